#ifndef PG_ACTUATORS_H
#define PG_ACTUATORS_H

#include "kernel/reach/limits.h"
#include "kernel/sets/tape.h"

typedef struct {
  const pg_problem *problem;
  pg_evaluator curves;
  double *command; /* Within its bounds, or the resting input if it was lost. */
  double *acting, *near, *far, *middle, *at_near, *at_middle;
} pg_actuators;

void pg_lay_out_actuators(pg_actuators *a, const pg_problem *problem, pg_arena *scratch);

/* What a command comes to after the curves. Both are null if it is lost. */
const double *pg_pass_through(pg_actuators *a, const double *u);

/* The input nearest to that command which gives `acting`, into `u`. It returns false if there is
 * none. The two may be the same array. */
bool pg_invert_curves(pg_actuators *a, const double *acting, double *u);

#endif
