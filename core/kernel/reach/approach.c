/* One step into a certificate's entry set.
 *
 * The problem does not change with time, so a certificate that was proved once holds whenever the
 * plant is in its entry set. An input is thus safe if the limits hold now, and if all that it can
 * lead to lies in that set. That takes one Taylor model, where a whole proof takes one for each
 * stage. The entry set is of the state, and of the inputs that are on their way. */
#include "kernel/reach/approach.h"

static bool is_within(pg_interval range, double centre, double half_width) {
  const pg_interval offsets = pg_outward(range.low - centre, range.high - centre, PG_ULPS);
  return offsets.low >= -half_width && offsets.high <= half_width;
}

static bool holds_queue(const pg_tube *tube, const double *sent, const double *input,
                        const pg_certificate *target) {
  const pg_problem *problem = tube->problem;
  for (int k = 0; k < problem->delay; k++) {
    const double *pending = pg_next_pending(problem, sent, input, k);
    for (int j = 0; j < problem->m; j++) {
      /* Only a feedback's memory can hold an input's offset. */
      const double half_width = tube->feedback.queue ? target->entry[problem->plant->n + j] : 0;
      const double planned = pg_input_at(problem, target, k)[j];
      if (!is_within(pg_from_to(pending[j], pending[j]), planned, half_width)) return false;
    }
  }
  return true;
}

/* A tracker takes a parameter that does not drift to be what its certificate says. */
static bool has_parameters(const pg_zonotope_estimator *estimator, const pg_certificate *target) {
  const pg_problem *problem = estimator->problem;
  for (int i = problem->plant->n - problem->parameter_count; i < problem->plant->n; i++) {
    if (!pg_is_drifting(problem, i) && estimator->centre[i] != target->states[i]) return false;
  }
  return true;
}

static bool leads_inside(pg_tube *tube, const pg_certificate *target) {
  const pg_plant_problem *plant = tube->problem->plant;
  const pg_region region = pg_region_of(&tube->set, tube->set.size);
  pg_enclose(&tube->dynamics.step, &region);
  for (int i = 0; i < plant->n; i++) {
    const pg_interval range = pg_next_range(tube->problem, &tube->dynamics.step, &region, i);
    if (!is_within(range, target->states[i], target->entry[i])) return false;
  }
  return true;
}

pg_limit pg_check_approach(pg_tube *tube, const pg_zonotope_estimator *estimator,
                           const double *sent, const double *input, const pg_certificate *target) {
  const pg_problem *problem = tube->problem;
  const int n = problem->plant->n, m = problem->m;
  pg_set *set = &tube->set;
  if (!pg_has_approaches(problem) || !has_parameters(estimator, target) ||
      !holds_queue(tube, sent, input, target)) {
    return pg_no_ending();
  }
  set->zonotope = NULL;
  pg_copy(n, estimator->centre, set->centre);
  pg_copy(n, estimator->radius, set->radius);
  pg_copy(m, problem->delay ? sent + m : input, set->centre + n);
  pg_fill(m, 0, set->radius + n);
  if (!leads_inside(tube, target)) return pg_no_ending();
  return pg_check_set(&tube->limits, set);
}
