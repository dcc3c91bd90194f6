#ifndef PG_DYNAMICS_H
#define PG_DYNAMICS_H

#include "verify/enclosure.h"

/* An uncertain plant's step, with what it takes to bound it over a region. */
typedef struct {
  const pg_sensitivity_design *given;
  pg_encloser step, derivative;
  int line_count;
  double *along; /* By line: how much of it the step may add, beside the remainder. */
  double *radius, *shares;
  const pg_region *region;
} pg_dynamics;

static inline int pg_line_count(const pg_design *design) {
  return design->plant->tube->sensitivity ? design->plant->tube->sensitivity->line_count : 0;
}

void pg_lay_out_dynamics(pg_dynamics *d, const pg_design *design, pg_arena *scratch);

/* Sets `along`, and the value, gradient, extent and remainder of each of `step.outputs`. */
void pg_enclose_dynamics(pg_dynamics *d, const pg_region *region);

/* The most that the last enclosure's lines add to one state. */
static inline double pg_pushed(const pg_dynamics *d, int state) {
  const int n = d->step.function.function->size_out;
  double most = 0;
  for (int line = 0; line < d->line_count; line++) {
    most += fabs(d->given->lines[line * n + state]) * d->along[line];
  }
  return most;
}

#endif
