/* A tube: the sets that hold every state and input that a certificate's closed loop can have.
 *
 * It begins as the entry set. At each stage the feedback gives the set of inputs (error_set.c), the
 * limits are checked on states and inputs together (limits.c), and a Taylor model of the step moves
 * the set on (set.c). After the last stage, the ending answers for all that follows. Nothing is
 * forgiven here: rounding is part of the set. */
#include "kernel/reach/tube.h"

enum { MOST_TERMS = 8000 }; /* PG_SUM_ULPS covers a sum of so many generators. */
static const double NEGLIGIBLE = 0.02, WORTH_CUTTING = 1.001;

static bool ends_at_rest(const pg_tube *tube) {
  return tube->problem->plant->ending.kind == PG_ENDS_AT_REST;
}

void pg_lay_out_tube(pg_tube *tube, const pg_problem *problem, const pg_hints *hints,
                     pg_memory *memory) {
  pg_arena *scratch = &memory->scratch, *lasting = hints->pauses ? &memory->kept : scratch;
  const pg_proof_memory both_kinds = {lasting, scratch};
  const pg_plant_problem *plant = problem->plant;
  const int stages = pg_most_stages(problem, hints), both = plant->n + problem->m;
  tube->problem = problem;
  tube->most_stages = stages;
  pg_lay_out_feedback(&tube->feedback, problem, hints, scratch);
  pg_lay_out_dynamics(&tube->dynamics, problem, hints, scratch);
  /* A set needs four generators for each of its rows, whatever the hint says. */
  const int most =
      pg_most(pg_least(hints->most_generators, MOST_TERMS), 4 * (tube->feedback.memory + plant->n));
  const int generators = most + tube->dynamics.channel_count;
  pg_lay_out_error_set(&tube->errors, &tube->feedback, 0, false, generators, both_kinds);
  tube->errors.most_generators = most;
  pg_lay_out_set(&tube->set, both, generators + pg_most_added(problem), scratch);
  tube->set.first = tube->errors.states;
  pg_allow_rough_supports(&tube->set, NEGLIGIBLE, scratch);
  pg_lay_out_limits(&tube->limits, problem, true, scratch);
  pg_lay_out_dropout_bounds(&tube->dropouts, problem, hints, scratch);
  tube->ending = ends_at_rest(tube)
                     ? pg_lay_out_superposition(&tube->superposition, &tube->errors,
                                                &tube->dynamics, &tube->dropouts, hints, both_kinds)
                     : pg_lay_out_recurrent_set(&tube->terminal_set, plant,
                                                plant->ending.kind == PG_ENDS_IN_SET, scratch);
  tube->pause = (pg_pause *)pg_take(lasting, 1, 1, sizeof(pg_pause));
  tube->rounds = 0;
  tube->bounds = pg_doubles(lasting, stages, 2 * both);
  tube->least = pg_doubles(scratch, stages, pg_limit_count(plant));
  tube->noises = pg_doubles(scratch, problem->dropouts ? stages : 0, problem->n);
  tube->reference = pg_doubles(scratch, both, 1);
  tube->sizes = pg_doubles(scratch, tube->errors.inputs, 1);
  tube->box = pg_doubles(scratch, tube->errors.inputs, 1);
  tube->lines = pg_doubles(lasting, pg_drift_count(plant->errors), tube->errors.inputs);
  tube->ranges =
      (pg_interval *)pg_take(lasting, pg_drift_count(plant->errors), 1, sizeof(pg_interval));
  tube->shifts = pg_doubles(scratch, problem->m, 1);
  if (tube->shifts) pg_fill(problem->m, 0, tube->shifts);
}

/* Makes `set` the reference plus the errors. */
static void locate(pg_tube *tube) {
  const pg_error_set *errors = &tube->errors;
  const pg_zonotope *z = &errors->now;
  const int n = tube->problem->plant->n;
  pg_set *set = &tube->set;
  set->zonotope = z;
  for (int row = 0; row < errors->inputs; row++) {
    tube->sizes[row] = fabs(z->centre[row]) + z->radius[row];
  }
  for (int i = 0, row = errors->states; i < set->size; i++, row++) {
    double rounding = i < n ? 0 : pg_feedback_rounding(errors->feedback, row - n, tube->sizes);
    set->centre[i] = tube->reference[i] + z->centre[row];
    if (rounding != 0 || z->centre[row] != 0 || z->radius[row] != 0) {
      rounding += PG_ULPS * fabs(set->centre[i]) + PG_SUM_ULPS * z->radius[row];
    }
    set->rounding[i] = rounding;
    set->radius[i] = z->radius[row] + rounding;
  }
}

/* to = from, unless an earlier pass over the same stage left less there. */
static void keep_least(int count, const double *from, bool is_new, double *to) {
  for (int i = 0; i < count; i++) to[i] = is_new ? from[i] : pg_min(from[i], to[i]);
}

/* Adds the set that was just checked to what describes this stage. */
static void record(pg_tube *tube, int stage) {
  const pg_problem *problem = tube->problem;
  const pg_constraints *on_state = &tube->limits.on_state, *on_input = &tube->limits.on_input;
  const pg_set *set = &tube->set;
  const bool is_new = stage == tube->reached;
  double *low = pg_bounds_at(tube, stage), *high = low + set->size;
  double *least = tube->least + stage * pg_limit_count(problem->plant);
  tube->reached = stage + 1;
  for (int i = 0; i < set->size; i++) {
    const pg_interval range = pg_around(set->centre[i], set->radius[i]);
    low[i] = is_new ? range.low : pg_min(range.low, low[i]);
    high[i] = is_new ? range.high : pg_max(range.high, high[i]);
  }
  keep_least(on_state->count, on_state->least, is_new, least);
  keep_least(on_input->count, on_input->least, is_new, least + on_state->count);
  if (problem->dropouts) {
    keep_least(problem->n, tube->feedback.noise, is_new, tube->noises + stage * problem->n);
  }
}

/* Widens the set's inputs to all that may act, and checks again the limits that see them. Each of
 * those inputs meets its own bounds at the stage at which it is due. */
static pg_limit allow_for_jitter(pg_tube *tube, const pg_certificate *c, int stage) {
  const pg_problem *problem = tube->problem;
  pg_constraints *on_input = &tube->limits.on_input;
  pg_set *set = &tube->set;
  for (int j = 0, i = problem->plant->n; j < problem->m; j++, i++) {
    pg_interval skew = pg_skew_at(&tube->errors, tube->sizes, c, stage, j);
    if (problem->plant->ending.switches && stage + problem->jitter >= c->last) {
      skew = pg_skew_to_any_level(problem, set, j, skew);
    }
    const double more = skew.high / 2 - skew.low / 2 + PG_SUM_ULPS * set->radius[i];
    tube->shifts[j] = skew.low / 2 + skew.high / 2;
    set->centre[i] += tube->shifts[j];
    set->rounding[i] += more;
    set->radius[i] += more;
  }
  const int broken = pg_first_broken_on(on_input, set);
  double *least = tube->least + pg_least(stage, c->last) * pg_limit_count(problem->plant);
  keep_least(on_input->count, on_input->least, false, least + tube->limits.on_state.count);
  return pg_verdict(&tube->limits, -1, broken, -1, true);
}

/* The running feedback takes an angle's error the short way round, and the proof does not. */
static bool are_turns_clear(const pg_tube *tube) {
  const pg_problem *problem = tube->problem;
  for (int k = 0; k < problem->angle_count; k++) {
    const int i = problem->angles[k];
    const double most = fabs(tube->set.centre[i] - tube->reference[i]) + tube->set.radius[i] +
                        tube->feedback.noise[i];
    if (pg_is_fed_back(problem, i) && !(most < PG_NEARLY_HALF_TURN)) return false;
  }
  return true;
}

static pg_limit check_stage(pg_tube *tube, const pg_certificate *c, int stage, bool is_end) {
  const pg_end end = {tube->reference, NULL, NULL, &tube->set, c};
  /* The proof at rest applies the feedback itself, and makes the set all that can follow. */
  const bool is_widened = is_end && ends_at_rest(tube);
  if (!is_widened) {
    pg_feed_back(&tube->errors, stage > 0 ? tube->feedback.noise : NULL);
    locate(tube);
  }
  const pg_limit unended = is_end ? tube->ending.check(tube->ending.self, &end) : pg_holds();
  if (is_widened && unended.kind) return unended;
  pg_limit broken = pg_check_set(&tube->limits, &tube->set);
  record(tube, pg_least(stage, c->last));
  if (pg_jitter_of(tube->problem) && !is_widened) {
    const pg_limit when_early = allow_for_jitter(tube, c, stage);
    broken = broken.kind ? broken : when_early;
  }
  if (broken.kind || unended.kind) return broken.kind ? broken : unended;
  return are_turns_clear(tube) ? pg_holds() : pg_broken(PG_NOT_FINITE, -1, -1);
}

/* Takes the bounds for lost measurements to the next stage. They need to know how far the step, as
 * just enclosed, is from the feedback's linear model, and what the running prediction may round. */
static void advance_dropouts(pg_tube *tube, const pg_certificate *c, int stage) {
  const pg_problem *problem = tube->problem;
  const pg_set *set = &tube->set;
  const int n = problem->plant->n;
  const double *model = pg_model_at(problem, c, stage);
  pg_dropout_bounds *bounds = &tube->dropouts;
  for (int i = 0; i < n; i++) bounds->hidden[i] = pg_estimation_error(&tube->errors, i);
  if (stage > 0) pg_allow_for_reading(bounds);
  for (int i = 0; i < n; i++) {
    const pg_taylor *next = &tube->dynamics.step.outputs[i];
    const double jump = stage + 1 == c->last ? c->jump[i] : 0;
    const double target = pg_state_at(problem, c, stage + 1)[i];
    double miss = next->value - target - jump, spread = 0, size = fabs(target) + fabs(jump);
    for (int j = 0; j < set->size; j++) {
      const double weight = j < n && problem->plant->is_constant[j] ? 0 : model[i * set->size + j];
      const double offset = set->centre[j] - tube->reference[j];
      miss -= weight * (offset - (j < n ? 0 : tube->shifts[j - n]));
      spread += fabs(next->gradient[j] - weight) * set->radius[j] + fabs(weight) * set->rounding[j];
      size += fabs(weight) * (fabs(offset) + set->radius[j]);
    }
    bounds->rest[i] = fabs(miss) + spread + next->remainder +
                      pg_along_channels(&tube->dynamics, i) +
                      problem->plant->errors->disturbance[i] + PG_SUM_ULPS * size;
  }
  pg_advance_dropout_bounds(bounds, model);
}

/* Cuts each drifting parameter to where it can be at the next stage, if the set goes beyond that.
 * Its part of the box is its rate, which has to join the set first. */
static void confine_drifts(pg_tube *tube, const double *next_reference) {
  const pg_error_bounds *given = tube->problem->plant->errors;
  pg_error_set *errors = &tube->errors;
  for (int k = 0; k < pg_drift_count(given); k++) {
    const int state = given->drifts[k].state, row = errors->states + state;
    const pg_interval range = tube->ranges[k] = pg_drift_on(&given->drifts[k], tube->ranges[k]);
    const pg_interval error =
        pg_outward(range.low - next_reference[state], range.high - next_reference[state], PG_ULPS);
    if (2 * (errors->now.radius[row] + tube->box[row]) <=
        WORTH_CUTTING * (error.high - error.low)) {
      continue;
    }
    pg_widen(&errors->now, row, tube->box[row]);
    tube->box[row] = 0;
    pg_detach(errors, tube->lines + k * errors->inputs, row, tube->box);
    pg_attach(errors, tube->lines + k * errors->inputs, error, tube->box);
  }
}

/* It returns false if the set has no bound any more. */
static bool advance(pg_tube *tube, const pg_certificate *c, int stage) {
  const pg_problem *problem = tube->problem;
  const double *next_reference = pg_state_at(problem, c, stage + 1);
  const int n = problem->plant->n;
  const pg_region region = pg_region_of(&tube->set, tube->set.size);
  const pg_dynamics *dynamics = &tube->dynamics;
  pg_error_set *errors = &tube->errors;
  pg_enclose_dynamics(&tube->dynamics, &region, false);
  if (problem->dropouts) advance_dropouts(tube, c, stage);
  for (int row = 0; row < errors->states; row++) {
    tube->box[row] = pg_feedback_rounding(errors->feedback, row, tube->sizes);
  }
  pg_step_set(&tube->set, &dynamics->step, n, problem->plant->errors->disturbance, &errors->next,
              errors->states, tube->box + errors->states);
  pg_swap_zonotopes(&errors->now, &errors->next);
  for (int i = 0, row = errors->states; i < n; i++, row++) {
    errors->now.centre[row] = dynamics->step.outputs[i].value - next_reference[i];
    tube->box[row] += PG_ULPS * fabs(errors->now.centre[row]);
  }
  for (int channel = 0; channel < dynamics->channel_count; channel++) {
    pg_widen_along(&errors->now, errors->states, n, dynamics->channels + channel * n,
                   dynamics->along[channel]);
  }
  confine_drifts(tube, next_reference);
  pg_add_errors(errors, tube->box, errors->most_generators);
  return pg_all_finite(errors->inputs, errors->now.radius) &&
         pg_all_finite(errors->inputs, errors->now.centre);
}

static void enter(pg_tube *tube, const pg_certificate *c, int losses) {
  const pg_problem *problem = tube->problem;
  const pg_bookmark empty = {0, 0};
  tube->reached = 0;
  if (ends_at_rest(tube)) tube->superposition.at->phase = PG_STARTING;
  pg_return_to(&tube->errors, empty);
  pg_clear_zonotope(&tube->errors.now);
  for (int i = 0; i < problem->plant->n; i++) {
    if (c->entry[i] != 0) pg_widen(&tube->errors.now, tube->errors.states + i, c->entry[i]);
  }
  for (int row = 0; row < tube->feedback.queue; row++) {
    const double half_width = c->entry[problem->plant->n + row % problem->m];
    if (half_width > 0) pg_widen(&tube->errors.now, row, half_width);
  }
  for (int k = 0; k < pg_drift_count(problem->plant->errors); k++) {
    const int state = problem->plant->errors->drifts[k].state;
    tube->ranges[k] = pg_around(c->states[state], c->entry[state]);
  }
  pg_draw_lines(&tube->errors, c, tube->lines);
  if (problem->dropouts) pg_start_dropout_bounds(&tube->dropouts, c->entry, losses);
}

static bool is_within_ending(const pg_tube *tube) {
  return ends_at_rest(tube) && tube->superposition.at->phase != PG_STARTING;
}

static pg_limit pause_at(pg_tube *tube, int stage) {
  const pg_pause pause = {1, stage, tube->reached, pg_bookmark_of(&tube->errors), 0};
  *tube->pause = pause;
  return pg_no_ending();
}

/* Each stage takes a round, and the proof at rest takes more of the same. */
static pg_limit walk(pg_tube *tube, const pg_certificate *c, int from, int first) {
  const pg_problem *problem = tube->problem;
  /* At rest the last stage repeats, so the tube may shrink for a while before its ending. */
  const int settling = ends_at_rest(tube) ? pg_least(c->settling, PG_MOST_SETTLING) : 0;
  const int end = c->last + pg_most(settling, 0);
  int *left = &tube->superposition.rounds_left;
  pg_limit verdict = pg_holds();
  for (int stage = from; stage <= end; stage++) {
    if (verdict.kind && stage == end && ends_at_rest(tube)) break;
    if (!is_within_ending(tube) && !pg_take_round(left)) {
      return verdict.kind ? verdict : pause_at(tube, stage);
    }
    if (problem->dropouts) pg_find_feedback_noise(&tube->dropouts, tube->feedback.noise);
    if (stage <= c->last || stage == from) {
      pg_set_feedback(&tube->feedback, c, pg_least(stage, c->last));
      pg_load_reference(problem, c, stage, tube->reference);
    }
    pg_limit broken = check_stage(tube, c, stage, stage == end);
    if (is_within_ending(tube)) return pause_at(tube, stage);
    if (stage < first) broken = pg_holds();
    const bool is_lost = stage < end && !advance(tube, c, stage);
    if (is_lost && !broken.kind) broken = pg_broken(PG_NOT_FINITE, -1, -1);
    if (!verdict.kind) {
      verdict = broken;
      tube->broken_at = stage;
    }
    const bool has_told_enough = stage >= c->last || stage - tube->broken_at >= c->patience;
    if (is_lost || (verdict.kind && has_told_enough)) break;
  }
  return verdict;
}

static pg_limit count_walk(pg_tube *tube, const pg_certificate *c, int from, int first) {
  const int allowed = pg_most(c->rounds, 0);
  tube->superposition.rounds_left = allowed;
  tube->pause->is_paused = tube->pause->is_for_shelf = 0;
  const pg_limit verdict = walk(tube, c, from, first);
  tube->rounds = pg_least(tube->rounds + (allowed - tube->superposition.rounds_left), PG_UNLIMITED);
  return verdict;
}

pg_limit pg_check_tube(pg_tube *tube, const pg_certificate *c, int first, int losses) {
  enter(tube, c, losses);
  return count_walk(tube, c, 0, first);
}

pg_limit pg_resume_tube(pg_tube *tube, const pg_certificate *c) {
  tube->reached = tube->pause->reached;
  pg_return_to(&tube->errors, tube->pause->errors);
  return count_walk(tube, c, tube->pause->stage, 0);
}

void pg_copy_state_bounds(const pg_tube *tube, double *bounds) {
  const int n = tube->problem->n;
  for (int stage = 0; stage < tube->reached; stage++) {
    pg_copy(n, pg_bounds_at(tube, stage), bounds + 2 * stage * n);
    pg_copy(n, pg_bounds_at(tube, stage) + tube->set.size, bounds + (2 * stage + 1) * n);
  }
}
