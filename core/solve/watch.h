#ifndef PG_WATCH_H
#define PG_WATCH_H

#include "memory.h"
#include "plantguard.h"
#include "verify/vector.h"

typedef struct {
  const pg_design *design;
  double *expected, *kept_mismatch; /* Kept. */
  double mismatch;
  int strayed_state;
} pg_watch;

void pg_lay_out_watch(pg_watch *w, const pg_design *design, pg_memory *memory);

/* It returns the mismatch, and changes nothing that is kept. `x` is null if there is nothing to
 * compare. */
double pg_compare(pg_watch *w, const double *x, bool has_past);

/* Ends a call, with its plan's states. */
void pg_expect(pg_watch *w, const double *states);

#endif
