#ifndef PG_ACTUATORS_H
#define PG_ACTUATORS_H

#include "verify/limits.h"
#include "verify/tape.h"

typedef struct {
  const pg_design *design;
  pg_evaluator curves;
  double *command; /* Within its bounds, or the resting input if it was lost. */
  double *acting, *near, *far, *middle, *at_near, *at_middle;
} pg_actuators;

void pg_lay_out_actuators(pg_actuators *a, const pg_design *design, pg_arena *scratch);

/* What a command comes to after the curves. Both are null if it is lost. */
const double *pg_pass_through(pg_actuators *a, const double *u);

/* Replaces each of these inputs by one that gives it. It returns false if the first has none. */
bool pg_invert_curves(pg_actuators *a, double *inputs, int count);

#endif
