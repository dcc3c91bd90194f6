#ifndef PG_ENVELOPE_H
#define PG_ENVELOPE_H

#include "solve/clock.h"
#include "solve/fleet/rows.h"

/* A positive definite matrix over a cluster's variables, or its Cholesky factor. */
typedef struct {
  const pg_rows *rows;
  int size, count;                        /* Of robots, and of variables. */
  int *heads, *links, *order, *positions; /* The graph of the rows, and its ordering. */
  /* Entry (i, j) is at starts[i] + j, from j = firsts[i] on. */
  int *firsts, *starts, used, capacity;
  double *entries, *permuted;
} pg_envelope;

void pg_lay_out_envelope(pg_envelope *e, const pg_rows *rows, int robots, pg_arena *scratch);

/* Orders `size` robots by the present rows. It returns false if the factor would not fit. */
bool pg_find_envelope(pg_envelope *e, int size);

/* Factorises diag(diagonal) + sum weights[i] a_i a_i'. It returns false if time ran out. */
bool pg_factorise(pg_envelope *e, const double *diagonal, const double *weights, pg_clock *clock);

/* x := matrix^-1 x */
void pg_solve_envelope(pg_envelope *e, double *x);

#endif
