/* Parameters that drift. Their errors add up from step to step, and only their bounds stop that.
 *
 * Let e be the errors of a closed loop, and q that of one parameter among them. For any line S that
 * is 1 at q,
 *
 *   e = z + S q,    where z = e - S q has no error in the parameter.
 *
 * So if q is known to lie in some range, the set of z plus S times that range holds every e. If the
 * plant's resting point moves along S, then z feels only the parameter's rate. If S is otherwise
 * zero, the parameter is just an interval at each step. A certificate chooses, by its slopes. */
#include "kernel/reach/drift.h"

void pg_draw_lines(const pg_error_set *set, const pg_certificate *c, double *lines) {
  const pg_problem *problem = set->feedback->problem;
  const pg_plant_problem *plant = problem->plant;
  const int n = plant->n, m = problem->m, queue = set->feedback->queue;
  for (int k = 0; k < pg_drift_count(plant->errors); k++) {
    const double *slopes = c->slopes + k * (n + m);
    double *line = lines + k * set->inputs;
    for (int row = 0; row < queue; row++) line[row] = slopes[n + row % m];
    pg_copy(set->states - queue, slopes, line + queue);
    for (int i = 0; i < n; i++) {
      const bool may_follow = !plant->is_constant[i] && !pg_is_drifting(problem, i);
      line[set->states + i] = may_follow ? slopes[i] : i == plant->errors->drifts[k].state;
    }
  }
}

void pg_detach(pg_error_set *set, const double *line, int row, double *rounding) {
  pg_zonotope *z = &set->now;
  const double size = fabs(z->centre[row]) + z->radius[row];
  for (int i = 0; i < set->inputs; i++) {
    if (i == row || line[i] == 0) continue;
    const double sum = fabs(z->centre[i]) + z->radius[i] + fabs(line[i]) * size;
    if (rounding) rounding[i] += PG_SUM_ULPS * sum;
    pg_add_row_to(z, i, -line[i], row);
    z->centre[i] -= line[i] * z->centre[row];
  }
  pg_fill(z->count, 0, pg_row_of(z, row));
  z->centre[row] = z->radius[row] = 0;
}

void pg_attach(pg_error_set *set, const double *line, pg_interval error, double *rounding) {
  pg_zonotope *z = &set->now;
  const double middle = error.low / 2 + error.high / 2, size = fabs(error.low) + fabs(error.high);
  pg_widen_along(z, 0, set->inputs, line, error.high / 2 - error.low / 2);
  for (int i = 0; i < set->inputs; i++) {
    if (line[i] == 0) continue;
    rounding[i] += PG_SUM_ULPS * (fabs(z->centre[i]) + fabs(line[i]) * size);
    z->centre[i] += line[i] * middle;
  }
}
