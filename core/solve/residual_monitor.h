#ifndef PG_RESIDUAL_MONITOR_H
#define PG_RESIDUAL_MONITOR_H

#include "kernel/memory.h"
#include "kernel/sets/vector.h"
#include "solve/settings.h"

typedef struct {
  const pg_design *design;
  double *expected, *kept_mismatch; /* Kept. */
  double mismatch;
  int strayed_state;
} pg_residual_monitor;

void pg_lay_out_residual_monitor(pg_residual_monitor *w, const pg_design *design,
                                 pg_memory *memory);

/* It returns the mismatch, and changes nothing that is kept. `x` is null if there is nothing to
 * compare. */
double pg_compare(pg_residual_monitor *w, const double *x, bool has_past);

/* Ends a call, with its plan's states. */
void pg_expect(pg_residual_monitor *w, const double *states);

#endif
