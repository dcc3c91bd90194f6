/* What the Python binding needs beside plantguard.h. An export has none of it. */
#ifndef PG_HOST_H
#define PG_HOST_H

#include "plantguard.h"

/* The arguments of one call of pg_filter. */
typedef struct {
  void *memory;
  const pg_signals *signals;
  pg_outcome *outcome;
  double *plan;
} pg_call;

void pg_host_filter_each(int count, const pg_call *calls);

/* The interpreter by itself. `registers` begins with the function's constants. */
void pg_host_interpret(const pg_function *function, double *registers, const double *a,
                       const double *b, double *out);

/* A monotonic clock, in seconds. */
double pg_host_now(void);

/* 512 for AVX-512 and 256 for AVX2, each with FMA and with an operating system that saves those
 * registers. Otherwise zero. */
int pg_host_vector_bits(void);

#endif
