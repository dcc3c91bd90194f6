/* The verifier for one plant under uncertainty. It carries a set along a policy, which holds every
 * error that the closed loop can have.
 *
 * At each stage, a Taylor model of the step over that set gives A, B and a remainder:
 *
 *   next error = step(centre) - next reference + A (error - centre) + B (offset - centre)
 *                + remainder + disturbance.
 *
 * It accepts if every input and every limit holds on the whole set at each stage, and on the box
 * that invariance.c proves for the last. A plant that never rests has to end with its whole set in
 * the terminal set instead, which recurrence.c has proved. An accepted policy is thus safe for
 * ever, and to follow it needs no new proof. Nothing is forgiven here: rounding is part of the set.
 */
#include "verify/tube.h"

static const double NEGLIGIBLE = 0.02; /* Of a reach. */

void pg_lay_out_tube(pg_tube *tube, const pg_design *design, pg_arena *scratch) {
  const pg_plant_design *plant = design->plant;
  const int stages = pg_most_stages(design), both = plant->n + design->m;
  const int generators = plant->tube->most_generators + pg_line_count(design);
  tube->design = design;
  pg_lay_out_feedback(&tube->feedback, design, scratch);
  pg_lay_out_error_set(&tube->errors, &tube->feedback, 0, false, generators, scratch);
  pg_lay_out_dynamics(&tube->dynamics, design, scratch);
  pg_lay_out_encloser(&tube->limits, &plant->limits, scratch);
  pg_lay_out_encloser(&tube->input_limits, &plant->input_limits, scratch);
  if (plant->tube->ending == PG_ENDS_IN_SET) {
    pg_lay_out_encloser(&tube->terminal, &plant->terminal, scratch);
  }
  pg_lay_out_dropout_bounds(&tube->dropouts, design, scratch);
  pg_lay_out_invariance(&tube->invariance, &tube->feedback, scratch);
  pg_lay_out_zonotope(&tube->along, 1, generators + plant->n, scratch);
  tube->bounds = pg_doubles(scratch, stages, 2 * both);
  tube->least = pg_doubles(scratch, stages, pg_limit_count(plant));
  tube->least_terminal = pg_doubles(scratch, plant->terminal.size_out, 1);
  tube->noises = pg_doubles(scratch, design->dropouts ? stages : 0, design->n);
  tube->point = pg_doubles(scratch, both, 1);
  tube->radius = pg_doubles(scratch, both, 1);
  tube->weights = pg_doubles(scratch, both, 1);
  tube->slips = pg_doubles(scratch, both, 1);
  tube->sizes = pg_doubles(scratch, tube->errors.inputs, 1);
  tube->box = pg_doubles(scratch, tube->errors.inputs, 1);
}

/* Sets the region of the states and inputs around `point`. They are the point, plus the set's
 * generators, plus rounding of at most `slips`. */
static void locate(pg_tube *tube, const double *reference) {
  const pg_error_set *set = &tube->errors;
  const pg_zonotope *z = &set->now;
  const int n = tube->design->plant->n, m = tube->design->m;
  for (int row = 0; row < set->inputs; row++) {
    tube->sizes[row] = fabs(z->centre[row]) + z->radius[row];
  }
  for (int i = 0, row = set->states; i < n + m; i++, row++) {
    double slip = i < n ? 0 : pg_feedback_rounding(set->feedback, row - n, tube->sizes);
    tube->point[i] = reference[i] + z->centre[row];
    if (slip != 0 || z->centre[row] != 0 || z->radius[row] != 0) {
      slip += PG_ULPS * fabs(tube->point[i]) + PG_SUM_ULPS * z->radius[row];
    }
    tube->slips[i] = slip;
    tube->radius[i] = z->radius[row] + slip;
  }
}

/* The most that gradient . d can be on the set. Terms below `negligible` are bounded one by one. */
static double reach_on_set(pg_tube *tube, int count, const double *gradient, double negligible) {
  double rest = 0;
  for (int i = 0; i < count; i++) {
    const bool is_joint = fabs(gradient[i]) * tube->radius[i] > negligible;
    tube->weights[i] = is_joint ? gradient[i] : 0;
    rest += fabs(gradient[i]) * (is_joint ? tube->slips[i] : tube->radius[i]);
  }
  const pg_matrix weights = pg_matrix_of(tube->weights, 1, count, count);
  pg_transform(&tube->errors.now, tube->errors.states, weights, &tube->along, 0);
  return tube->along.radius[0] + rest;
}

static double joint_reach(void *context, const double *gradient, double by_box) {
  pg_tube *tube = (pg_tube *)context;
  return reach_on_set(tube, tube->dynamics.step.size, gradient, NEGLIGIBLE * by_box);
}

/* A limit that sees several states gains from how their errors go together. */
static double least_of(pg_tube *tube, int n, const pg_taylor *limit, bool is_on_set) {
  int seen = 0;
  for (int i = 0; i < n; i++) seen += limit->gradient[i] != 0;
  const double reach = is_on_set && seen > 1 ? reach_on_set(tube, n, limit->gradient, 0)
                                             : pg_reach(n, limit->gradient, tube->radius);
  const double least = limit->value - (1 + PG_SUM_ULPS) * (reach + limit->remainder);
  return pg_max(limit->low, least);
}

/* Into `least`, unless that holds less from an earlier pass over this stage. */
static void find_least(pg_tube *tube, pg_encloser *limits, bool is_on_set, bool is_new,
                       double *least) {
  const pg_region region = pg_box_region(limits->size, tube->point, tube->radius);
  const int count = limits->function.function->size_out;
  if (count) pg_enclose(limits, &region);
  for (int i = 0; i < count; i++) {
    const double found = least_of(tube, limits->size, &limits->outputs[i], is_on_set);
    least[i] = is_new ? found : pg_min(found, least[i]);
  }
}

/* Adds the region to what describes a stage, and returns the first limit that may break in it. */
static pg_limit check_stage(pg_tube *tube, int stage, bool is_on_set) {
  const pg_design *design = tube->design;
  const int n = design->plant->n, both = n + design->m, count = pg_limit_count(design->plant);
  double *low = pg_bounds_at(design, tube->bounds, stage), *high = low + both;
  double *least = tube->least + stage * count;
  const bool is_new = stage == tube->reached;
  tube->reached = stage + 1;
  for (int i = 0; i < both; i++) {
    const pg_interval range =
        pg_outward(tube->point[i] - tube->radius[i], tube->point[i] + tube->radius[i],
                   tube->radius[i] == 0 ? 0 : PG_ULPS);
    low[i] = is_new ? range.low : pg_min(range.low, low[i]);
    high[i] = is_new ? range.high : pg_max(range.high, high[i]);
  }
  for (int i = 0; design->dropouts && i < design->n; i++) {
    double *noise = tube->noises + stage * design->n + i;
    *noise = is_new ? tube->feedback.noise[i] : pg_min(tube->feedback.noise[i], *noise);
  }
  find_least(tube, &tube->limits, is_on_set, is_new, least);
  find_least(tube, &tube->input_limits, is_on_set, is_new, least + design->plant->limits.size_out);
  for (int i = 0; i < count; i++) {
    if (!(least[i] >= 0)) return pg_broken(PG_STATE_LIMIT, i, -1);
  }
  if (!pg_all_finite(2 * both, low)) return pg_broken(PG_NOT_FINITE, -1, -1);
  const int input =
      pg_most(pg_first_inadmissible(design, low + n), pg_first_inadmissible(design, high + n));
  return input >= 0 ? pg_broken(PG_INPUT_BOUND, input, -1) : pg_holds();
}

/* The running feedback takes an angle's error the short way round, and the proof does not. */
static bool are_turns_clear(const pg_tube *tube, const double *reference) {
  const pg_design *design = tube->design;
  for (int k = 0; k < design->angle_count; k++) {
    const int i = design->angles[k];
    const double most =
        fabs(tube->point[i] - reference[i]) + tube->radius[i] + tube->feedback.noise[i];
    if (pg_is_fed_back(design->plant->tube, i) && !(most < PG_NEARLY_HALF_TURN)) return false;
  }
  return true;
}

/* Takes the bounds for lost measurements to the next stage. They need to know how far the step, as
 * just enclosed, is from the policy's linear model, and what the running prediction may round. */
static void advance_dropouts(pg_tube *tube, const pg_policy *policy, int stage) {
  const pg_design *design = tube->design;
  const int n = design->plant->n, both = n + design->m;
  const double *reference = pg_reference(design, policy, stage);
  const double *model = pg_model(design, policy, stage);
  pg_dropout_bounds *bounds = &tube->dropouts;
  for (int i = 0; i < n; i++) bounds->hidden[i] = pg_estimation_error(&tube->errors, i);
  if (stage > 0) pg_allow_for_reading(bounds);
  for (int i = 0; i < n; i++) {
    const pg_taylor *next = &tube->dynamics.step.outputs[i];
    const double jump = stage + 1 == *policy->last ? policy->jump[i] : 0;
    const double target = pg_reference(design, policy, stage + 1)[i];
    double miss = next->value - target - jump, spread = 0, size = fabs(target) + fabs(jump);
    for (int j = 0; j < both; j++) {
      const double weight = j < n && design->plant->is_constant[j] ? 0 : model[i * both + j];
      const double offset = tube->point[j] - reference[j];
      miss -= weight * offset;
      spread += fabs(next->gradient[j] - weight) * tube->radius[j] + fabs(weight) * tube->slips[j];
      size += fabs(weight) * (fabs(offset) + tube->radius[j]);
    }
    bounds->rest[i] = fabs(miss) + spread + next->remainder + pg_pushed(&tube->dynamics, i) +
                      design->plant->tube->disturbance[i] + PG_SUM_ULPS * size;
  }
  pg_advance_dropout_bounds(bounds, model);
}

/* It returns false if the set has no bound any more. */
static bool advance(pg_tube *tube, const pg_policy *policy, int stage) {
  const pg_design *design = tube->design;
  const double *next_reference = pg_reference(design, policy, stage + 1);
  const pg_tube_design *given = design->plant->tube;
  const int n = design->plant->n, both = n + design->m;
  const pg_region region = {both, tube->point, tube->radius, joint_reach, tube};
  pg_error_set *set = &tube->errors;
  const pg_encloser *step = &tube->dynamics.step;
  pg_enclose_dynamics(&tube->dynamics, &region);
  if (design->dropouts) advance_dropouts(tube, policy, stage);
  for (int row = 0; row < set->states; row++) {
    tube->box[row] = pg_feedback_rounding(set->feedback, row, tube->sizes);
  }
  pg_advance(set, step->outputs[0].gradient, step->pitch);
  for (int i = 0, row = set->states; i < n; i++, row++) {
    const pg_taylor *next = &step->outputs[i];
    set->now.centre[row] = next->value - next_reference[i];
    tube->box[row] = (1 + PG_SUM_ULPS) * (given->disturbance[i] + next->remainder +
                                          pg_reach(both, next->gradient, tube->slips) +
                                          PG_ULPS * fabs(set->now.centre[row]));
  }
  for (int line = 0; line < tube->dynamics.line_count; line++) {
    pg_widen_along(&set->now, set->states, n, given->sensitivity->lines + line * n,
                   tube->dynamics.along[line]);
  }
  pg_add_errors(set, tube->box, given->most_generators);
  return pg_all_finite(set->inputs, set->now.radius) && pg_all_finite(set->inputs, set->now.centre);
}

static pg_limit check_the_end(pg_tube *tube, const pg_policy *policy) {
  const pg_design *design = tube->design;
  const pg_invariance *proof = &tube->invariance;
  const double *reference = pg_reference(design, policy, *policy->last);
  if (!pg_prove_invariance(&tube->invariance, policy, &tube->errors, &tube->dynamics,
                           &tube->dropouts)) {
    return pg_broken(PG_TERMINAL_SET, -1, -1);
  }
  for (int i = 0, row = tube->errors.states; i < design->plant->n + design->m; i++, row++) {
    tube->point[i] = reference[i] + (proof->low[row] + proof->high[row]) / 2;
    tube->radius[i] =
        (1 + PG_SUM_ULPS) * (proof->high[row] - proof->low[row]) / 2 + PG_ULPS * fabs(reference[i]);
  }
  return check_stage(tube, *policy->last, false);
}

static pg_limit check_terminal_set(pg_tube *tube) {
  find_least(tube, &tube->terminal, true, true, tube->least_terminal);
  for (int i = 0; i < tube->design->plant->terminal.size_out; i++) {
    if (!(tube->least_terminal[i] >= 0)) return pg_broken(PG_TERMINAL_SET, i, -1);
  }
  return pg_holds();
}

pg_limit pg_verify_tube(pg_tube *tube, const pg_policy *policy, pg_obligation obligation) {
  const pg_design *design = tube->design;
  const pg_tube_design *given = design->plant->tube;
  pg_error_set *set = &tube->errors;
  pg_limit first = pg_holds();
  tube->reached = 0;
  pg_clear_zonotope(&set->now);
  for (int i = 0; i < design->plant->n; i++) {
    if (obligation.radius[i] != 0) pg_widen(&set->now, set->states + i, obligation.radius[i]);
  }
  if (design->dropouts) {
    pg_start_dropout_bounds(&tube->dropouts, obligation.radius, obligation.losses);
  }
  for (int stage = 0; stage <= obligation.last; stage++) {
    pg_limit broken;
    if (design->dropouts) pg_find_feedback_noise(&tube->dropouts, tube->feedback.noise);
    if (stage <= *policy->last) pg_set_feedback(&tube->feedback, policy, stage);
    const bool is_end = stage == obligation.last && stage >= *policy->last;
    if (is_end && given->ending == PG_ENDS_AT_REST) {
      broken = first.kind ? first : check_the_end(tube, policy);
    } else {
      pg_feed_back(set, stage > 0 ? tube->feedback.noise : NULL);
      locate(tube, pg_reference(design, policy, stage));
      broken = check_stage(tube, pg_least(stage, *policy->last), true);
    }
    if (is_end && given->ending == PG_ENDS_IN_SET) {
      const pg_limit outside = check_terminal_set(tube);
      if (!broken.kind) broken = outside;
    }
    if (!broken.kind && !are_turns_clear(tube, pg_reference(design, policy, stage))) {
      broken = pg_broken(PG_NOT_FINITE, -1, -1);
    }
    if (stage < obligation.first) broken = pg_holds();
    const bool is_lost = stage < obligation.last && !advance(tube, policy, stage);
    if (is_lost && !broken.kind) broken = pg_broken(PG_NOT_FINITE, -1, -1);
    if (!first.kind) {
      first = broken;
      tube->broken_at = stage;
    }
    const int enough = pg_least(*policy->last, tube->broken_at + obligation.patience);
    if (is_lost || (first.kind && stage >= enough)) break;
  }
  return first;
}

bool pg_measure_tube(pg_tube *tube, const pg_policy *policy, const double *radius,
                     double *half_widths) {
  const pg_invariance *proof = &tube->invariance;
  const pg_obligation obligation = {radius, *policy->last, *policy->last, 0, 0};
  const pg_limit broken = pg_verify_tube(tube, policy, obligation);
  for (int i = 0, row = tube->errors.states; row < tube->errors.guides; i++, row++) {
    half_widths[i] =
        broken.kind == PG_NOT_FINITE ? INFINITY : pg_max(-proof->low[row], proof->high[row]);
  }
  return broken.kind != PG_NOT_FINITE && broken.kind != PG_TERMINAL_SET;
}
