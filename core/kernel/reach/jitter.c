/* A delay that varies. Stages are counted by the longest delay, so at stage k any of the inputs of
 * stages k to k + jitter may act. Each differs from the one that is due by
 *
 *   (the difference of the two references) + (the difference of the two offsets).
 *
 * The first is known. The second is a skew of the error set, and is small where the feedback
 * changes slowly. The newest offset has only just been computed, so its rounding is added.
 *
 * Under a policy that switches, the inputs from the last stage on may be at any level. */
#include "kernel/reach/jitter.h"

static double newest_rounding(const pg_error_set *errors, const double *sizes, int input) {
  return pg_feedback_rounding(errors->feedback, pg_decided_row(errors->feedback) + input, sizes);
}

pg_interval pg_skew_at(const pg_error_set *errors, const double *sizes, const pg_certificate *c,
                       int stage, int input) {
  const pg_problem *problem = errors->feedback->problem;
  const bool has_offsets = pg_skew_count(errors->feedback) > 0;
  const double due = pg_input_at(problem, c, stage)[input];
  const double rounding = newest_rounding(errors, sizes, input);
  pg_interval skew = {0, 0};
  for (int k = 1; k <= pg_jitter_of(problem); k++) {
    const int row = errors->skews + (k - 1) * problem->m + input;
    const double planned = pg_input_at(problem, c, stage + k)[input];
    const double centre = planned - due + (has_offsets ? errors->now.centre[row] : 0);
    const double radius = (has_offsets ? errors->now.radius[row] : 0) + rounding;
    const double reach = radius + PG_SUM_ULPS * (fabs(planned) + fabs(due) + fabs(centre) + radius);
    if (!pg_is_finite(reach)) return pg_from_to(NAN, NAN);
    skew = pg_from_to(pg_min(centre - reach, skew.low), pg_max(centre + reach, skew.high));
  }
  return skew;
}

double pg_skew_at_rest(const pg_error_set *errors, const double *sizes, int input) {
  double most = 0;
  for (int i = input; i < pg_skew_count(errors->feedback); i += errors->feedback->problem->m) {
    const double size = sizes[errors->skews + i];
    const double rounding = PG_SUM_ULPS * (size + sizes[errors->inputs + input]);
    most = pg_max(size + rounding + newest_rounding(errors, sizes, input), most);
  }
  return most;
}

pg_interval pg_skew_to_any_level(const pg_problem *problem, const pg_set *set, int input,
                                 pg_interval skew) {
  const pg_level_problem *levels = problem->levels;
  const int i = problem->plant->n + input;
  const pg_interval due = pg_around(set->centre[i], set->radius[i]);
  const pg_interval any =
      pg_outward(levels->values[levels->starts[input]] - due.high,
                 levels->values[levels->starts[input + 1] - 1] - due.low, PG_ULPS);
  return pg_from_to(pg_min(any.low, skew.low), pg_max(any.high, skew.high));
}
