#ifndef PG_PROJECTION_H
#define PG_PROJECTION_H

#include "solve/plant/subproblem.h"

typedef struct {
  const pg_simulator *simulator;
  pg_evaluator jacobian;
  double *values, *gradients, *point, *moves, *u;
} pg_projector;

void pg_lay_out_projector(pg_projector *p, const pg_simulator *simulator, pg_arena *scratch);

/* If `u` breaks an input limit at this state, it moves to the input nearest the goal that breaks
 * none, as far as that is found. It returns the limit that was broken most. */
pg_limit pg_project(pg_projector *p, const double *x, const pg_goal *goal, double *u);

#endif
