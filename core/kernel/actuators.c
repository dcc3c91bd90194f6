/* Inputs that act through a curve v = c(u), which may be flat where the plant rests.
 *
 * A flat curve defeats linear feedback, so plans are made and checked in v. Bisection then finds
 * the u with c(u) = v that is nearest to the command. If the command itself gives v, it keeps its
 * bits. The model ignores a pinned input, so any v will do for that. */
#include "kernel/actuators.h"

enum { HALVINGS = 62 };
static const double MISS = 1e-14; /* Of half the range of what a curve gives. */

void pg_lay_out_actuators(pg_actuators *a, const pg_problem *problem, pg_arena *scratch) {
  a->problem = problem;
  a->curves = pg_lay_out_evaluator(&problem->actuators->curves, scratch);
  a->command = pg_doubles(scratch, problem->m, 1);
  a->acting = pg_doubles(scratch, problem->m, 1);
  a->near = pg_doubles(scratch, problem->m, 1);
  a->far = pg_doubles(scratch, problem->m, 1);
  a->middle = pg_doubles(scratch, problem->m, 1);
  a->at_near = pg_doubles(scratch, problem->m, 1);
  a->at_middle = pg_doubles(scratch, problem->m, 1);
}

const double *pg_pass_through(pg_actuators *a, const double *u) {
  const pg_actuator_problem *given = a->problem->actuators;
  const int m = a->problem->m;
  const bool is_lost = !u || !pg_all_finite(m, u);
  for (int j = 0; j < m; j++) {
    a->command[j] = is_lost ? given->rest[j] : pg_clip(u[j], given->lower[j], given->upper[j]);
  }
  if (is_lost) return NULL;
  pg_evaluate(&a->curves, a->command, NULL, a->acting);
  for (int j = 0; j < m; j++) {
    if (!given->is_curved[j]) a->acting[j] = u[j];
  }
  return a->acting;
}

/* Into `far`. It stays on the side of `wanted` that is away from the start, or on it. */
static void bisect(pg_actuators *a, const double *start, const double *wanted) {
  const pg_actuator_problem *given = a->problem->actuators;
  const int m = a->problem->m;
  bool is_open = false;
  pg_copy(m, start, a->near);
  pg_evaluate(&a->curves, start, NULL, a->at_near);
  pg_evaluate(&a->curves, given->upper, NULL, a->at_middle);
  for (int j = 0; j < m; j++) {
    const bool is_above = (wanted[j] > a->at_near[j] && a->at_middle[j] > a->at_near[j]) ||
                          (wanted[j] < a->at_near[j] && a->at_middle[j] < a->at_near[j]);
    const bool is_found = !given->is_curved[j] || wanted[j] == a->at_near[j];
    a->far[j] = is_found ? start[j] : (is_above ? given->upper : given->lower)[j];
    is_open = is_open || a->far[j] != start[j];
  }
  for (int halving = 0; is_open && halving < HALVINGS; halving++) {
    for (int j = 0; j < m; j++) a->middle[j] = a->near[j] + (a->far[j] - a->near[j]) / 2;
    pg_evaluate(&a->curves, a->middle, NULL, a->at_middle);
    for (int j = 0; j < m; j++) {
      const bool is_short =
          wanted[j] > a->at_near[j] ? a->at_middle[j] < wanted[j] : a->at_middle[j] > wanted[j];
      (is_short ? a->near : a->far)[j] = a->middle[j];
    }
  }
}

bool pg_invert_curves(pg_actuators *a, const double *acting, double *u) {
  const pg_problem *problem = a->problem;
  const pg_actuator_problem *given = problem->actuators;
  bool is_reached = true;
  bisect(a, a->command, acting);
  pg_evaluate(&a->curves, a->far, NULL, a->at_middle);
  for (int j = 0; j < problem->m; j++) {
    const double most = MISS * ((problem->upper[j] - problem->lower[j]) / 2 + fabs(acting[j]));
    const bool matters = given->is_curved[j] && given->lower[j] < given->upper[j];
    if (matters && !(fabs(a->at_middle[j] - acting[j]) <= most)) is_reached = false;
    u[j] = given->is_curved[j] ? a->far[j] : acting[j];
  }
  return is_reached;
}
