#ifndef PG_TRAJECTORY_H
#define PG_TRAJECTORY_H

#include "kernel/reach/limits.h"

/* A plan with no feedback, on an exact model. `inputs` and `states` are the last that was checked.
 */
typedef struct {
  const pg_problem *problem;
  int horizon;
  pg_evaluator step;
  pg_limits limits;
  double *inputs, *states;
} pg_trajectory;

void pg_lay_out_trajectory(pg_trajectory *t, const pg_problem *problem, int horizon,
                           pg_arena *scratch);

/* The first limit that these inputs break from this start. The states are written up to there. */
pg_limit pg_check_trajectory(pg_trajectory *t, const double *start, const double *inputs,
                             bool is_backup);

static inline const double *pg_last_state(const pg_trajectory *t) {
  return t->states + t->horizon * t->problem->plant->n;
}

#endif
