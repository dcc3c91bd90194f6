/* The fast path for sets with no width. One step of such a set is one evaluation of the model:
 *
 *   x[0] = start,    x[k+1] = step(x[k], u[k]). */
#include "kernel/reach/trajectory.h"

void pg_lay_out_trajectory(pg_trajectory *t, const pg_problem *problem, int horizon,
                           pg_arena *scratch) {
  t->problem = problem;
  t->horizon = horizon;
  t->step = pg_lay_out_evaluator(&problem->plant->step, scratch);
  pg_lay_out_limits(&t->limits, problem, false, scratch);
  t->inputs = pg_doubles(scratch, horizon, problem->m);
  t->states = pg_doubles(scratch, horizon + 1, problem->plant->n);
}

pg_limit pg_check_trajectory(pg_trajectory *t, const double *start, const double *inputs,
                             bool is_backup) {
  const int n = t->problem->plant->n, m = t->problem->m;
  pg_copy(t->horizon * m, inputs, t->inputs);
  pg_copy(n, start, t->states);
  pg_limit broken = pg_check_start(&t->limits, start, is_backup);
  for (int k = 0; k < t->horizon && !broken.kind; k++) {
    double *x = t->states + k * n;
    pg_evaluate(&t->step, x, t->inputs + k * m, x + n);
    broken = pg_check_step(&t->limits, x, t->inputs + k * m, x + n);
  }
  return broken;
}
