/* Planning for one plant under uncertainty.
 *
 * The optimiser starts where the best estimate and the inputs that are on their way lead. Each plan
 * that holds without errors gets feedback gains, and is submitted with the estimate's box as its
 * entry set. If its tube does not fit, the optimiser backs off and tries again. */
#include "solve/plant/tube_planner.h"

enum { ENDINGS = 3 };
enum { PATIENCE = 12 }; /* With a backup in hand: the stages after a broken limit. */

static const double *pending_inputs(const pg_tube_strategy *s) {
  return s->supervisor->now.sent + s->design->problem.m;
}

/* Sets `start` to where `present` leads under the inputs that are on their way. */
static void look_ahead(pg_tube_strategy *s) {
  const pg_problem *problem = &s->design->problem;
  pg_copy(problem->plant->n, s->present, s->start);
  for (int k = 0; k < problem->delay; k++) {
    pg_evaluate(&s->nominal.step, s->start, pending_inputs(s) + k * problem->m, s->spare);
    pg_copy(problem->plant->n, s->spare, s->start);
  }
}

/* A fresh filter knows a measured state only by its reading. */
static void choose_entry_set(pg_tube_strategy *s, bool is_fresh) {
  const pg_plant_problem *plant = s->design->problem.plant;
  const pg_zonotope_estimator *estimator = &s->plant->estimator;
  for (int i = 0; i < plant->n; i++) {
    const bool is_read = is_fresh && pg_is_finite(estimator->reading[i]);
    s->present[i] = is_read ? estimator->reading[i] : estimator->centre[i];
    s->thin[i] = is_read ? plant->errors->noise[i] : estimator->radius[i];
  }
  pg_fill(s->design->problem.m, 0, s->thin + plant->n);
  look_ahead(s);
}

static void restart_backoff(pg_tube_strategy *s, bool continues) {
  pg_begin_backoff(&s->backoff, continues, s->has_backup);
  pg_narrow_planner(s);
}

static void begin(void *self, double mismatch) {
  pg_tube_strategy *s = (pg_tube_strategy *)self;
  const pg_problem *problem = &s->design->problem;
  (void)mismatch;
  s->last.exists = s->supervisor->now.has_past;
  s->has_backup = s->plant->may_follow;
  s->has_tried_reuse = false;
  s->proofs = 0;
  s->wanted = NULL;
  s->age = s->plant->tracker.progress->age;
  if (!s->last.exists && !s->supervisor->is_trial) {
    pg_copy(problem->m, s->supervisor->now.sent + problem->delay * problem->m, s->undisturbed);
    pg_make_admissible(problem, s->undisturbed);
  }
  choose_entry_set(s, false);
  restart_backoff(s, s->last.exists);
  pg_begin_plant_call(&s->planner);
}

static void plan_afresh(void *self, bool is_fresh) {
  pg_tube_strategy *s = (pg_tube_strategy *)self;
  if (s->last.exists) pg_set_backoff_aside(&s->backoff);
  s->last.exists = !is_fresh;
  s->has_backup = false;
  choose_entry_set(s, is_fresh);
  restart_backoff(s, !is_fresh);
}

/* It returns the squared distance from rest at which the reference stops. */
static double make_certificate(pg_tube_strategy *s, const double *inputs, double early) {
  const int beyond = s->design->hints.horizon * s->design->problem.m;
  const pg_outline outline = {s->present,
                              pending_inputs(s),
                              inputs,
                              s->backoff.lower + beyond,
                              s->backoff.upper + beyond,
                              *s->backoff.settled,
                              early};
  pg_copy(s->design->problem.plant->n + s->design->problem.m, s->thin,
          s->synthesis.certificate.entry);
  s->synthesis.certificate.settling = (int)*s->backoff.lingering;
  s->synthesis.certificate.patience = s->has_backup ? (int)PATIENCE : (int)PG_MOST_SETTLING;
  return pg_synthesise(&s->synthesis, &outline);
}

static pg_limit out_of_rounds(pg_tube_strategy *s) {
  s->clock->is_spent = true;
  return pg_broken(PG_UNPROVED, -1, -1);
}

static pg_limit submit_certificate(pg_tube_strategy *s) {
  const int used = s->clock->used, before = s->plant->tube.rounds;
  pg_pay_for_synthesis(s);
  const pg_limit broken = pg_submit(s->supervisor, &s->synthesis.certificate);
  pg_spend(s->clock, s->plant->tube.rounds - before);
  if (!broken.kind) s->clock->accepted = s->clock->used - used;
  return broken;
}

/* Far from the limits, the proof at rest can take over long before the plan ends. Such a tube says
 * little of the plan, so the backoffs learn nothing from it. */
static bool submit_with_early_end(pg_tube_strategy *s, const double *inputs) {
  const pg_certificate *certificate = &s->synthesis.certificate;
  pg_shortcut *shortcut = &s->reuse.record->thin;
  if (s->reuse.record->passes < PG_CALM_CALLS || !s->has_backup) return false;
  shortcut->distance = make_certificate(s, inputs, shortcut->early);
  const pg_limit broken = submit_certificate(s);
  pg_note_shortcut(&s->reuse, shortcut, !broken.kind,
                   s->plant->tube.broken_at >= certificate->last);
  if (broken.kind && s->plant->tube.broken_at < certificate->last) s->reuse.record->passes = 0;
  return !broken.kind;
}

/* If only the ending is at fault, a longer one may repair it. */
static pg_limit submit_with_feedback(pg_tube_strategy *s, const double *inputs) {
  const pg_problem *problem = &s->design->problem;
  const pg_certificate *certificate = &s->synthesis.certificate;
  const pg_tube *tube = &s->plant->tube;
  const bool rests = problem->plant->ending.kind == PG_ENDS_AT_REST;
  const int horizon = s->design->hints.horizon;
  pg_limit broken = pg_holds();
  for (int ending = 0; ending < ENDINGS; ending++) {
    const double distance = make_certificate(s, inputs, 0);
    broken = submit_certificate(s);
    s->proofs += tube->reached > horizon;
    if (tube->reached > 0 && tube->pause->is_paused) return out_of_rounds(s);
    if (!broken.kind || !rests || tube->broken_at < certificate->last) break;
    if (!pg_lengthen_end(&s->backoff, broken, distance)) break;
    if (pg_has_tried_enough(s) || !pg_may_prove(s)) break;
  }
  pg_learn_backoff(&s->backoff, certificate, tube, !broken.kind);
  const int step = tube->broken_at - problem->delay;
  if (broken.kind && rests && step >= horizon) {
    pg_shrink_terminal(&s->backoff, tube, broken, pg_last_state(&s->nominal));
  }
  const bool is_on_input =
      broken.kind == PG_STATE_LIMIT && broken.index >= problem->plant->limits.size_out;
  s->has_learnt = s->has_learnt || (broken.kind && step + is_on_input > 0);
  return broken;
}

/* Once in a call, for the command itself. If they fail, there must be room for a usual proof. */
static bool may_take_shortcuts(const pg_tube_strategy *s, const double *inputs) {
  return s->plant->shelf.count > 0 && s->last.exists && s->clock->proofs >= PG_ROOM_TO_WIDEN &&
         !s->has_tried_reuse && !s->supervisor->seeks_backup && s->wanted &&
         pg_equal(s->design->problem.m, inputs, s->wanted);
}

static pg_limit submit(void *self, const double *given) {
  pg_tube_strategy *s = (pg_tube_strategy *)self;
  const double *inputs = pg_nearer_plan(s, given);
  const bool is_backup = s->supervisor->seeks_backup;
  const pg_end end = {pg_last_state(&s->nominal), NULL, is_backup ? NULL : s->start, NULL, NULL};
  pg_limit broken = pg_check_trajectory(&s->nominal, s->start, inputs, is_backup);
  if (!broken.kind) broken = s->in_terminal_set.check(s->in_terminal_set.self, &end);
  if (broken.kind) return broken;
  if (pg_must_pause(s->clock)) return pg_approach(s, inputs) ? pg_holds() : out_of_rounds(s);
  if (may_take_shortcuts(s, inputs)) {
    s->has_tried_reuse = true;
    if (pg_reuse_or_widen(s, inputs) || submit_with_early_end(s, inputs)) return pg_holds();
  }
  return pg_may_prove(s) ? submit_with_feedback(s, inputs) : out_of_rounds(s);
}

static bool is_hidden(const pg_problem *problem, int state) {
  return state < problem->n && !pg_is_finite(problem->plant->errors->noise[state]);
}

/* Whether a state that is not measured is known less well than it will be at rest. */
static bool is_too_vague(const pg_tube_strategy *s) {
  const pg_problem *problem = &s->design->problem;
  const double *resting_radius = s->design->plant->tube->resting_radius;
  for (int i = 0; resting_radius && i < problem->n; i++) {
    if (!is_hidden(problem, i) || problem->plant->is_constant[i]) continue;
    if (!(s->plant->estimator.radius[i] <= resting_radius[i])) return true;
  }
  return false;
}

/* The plant may well be safe, and the margins that refused tubes have taught would only drive it
 * about. So a command passes if it is harmless at the estimate's centre, with half of each margin
 * left for that estimate's error. Otherwise the plant keeps the input that it had at the start. If
 * the centre itself has no safe future, that may be the estimate's fault: only trouble that remains
 * at its point nearest to rest is acted on. */
static const double *leave_alone(pg_tube_strategy *s, const pg_command *command) {
  const pg_problem *problem = &s->design->problem;
  const pg_zonotope_estimator *estimator = &s->plant->estimator;
  int is_usable = 1;
  const pg_command held = {s->undisturbed, s->undisturbed, &is_usable, false};
  s->has_backup = false;
  pg_request request = pg_tube_request(s, command);
  restart_backoff(s, false);
  if (!command->is_faulty) {
    pg_back_off_halfway(&s->backoff, s->start);
    const double *commanded = pg_recover_plant(&s->planner, &request);
    restart_backoff(s, false); /* The next tubes should not inherit those margins. */
    if (s->planner.is_command_harmless) return commanded;
  }
  request.command = &held;
  const double *inputs = pg_recover_plant(&s->planner, &request);
  if (s->planner.found.holds) return inputs;
  for (int i = 0; i < problem->n; i++) {
    const double centre = estimator->centre[i], radius = estimator->radius[i];
    const double rest = s->design->plant->tube->equilibrium[i];
    if (is_hidden(problem, i)) s->present[i] = pg_clip(rest, centre - radius, centre + radius);
  }
  look_ahead(s);
  pg_forget_search(&s->planner);
  return pg_recover_plant(&s->planner, &request);
}

static const double *recover(void *self, const pg_command *command) {
  pg_tube_strategy *s = (pg_tube_strategy *)self;
  /* A proof that pauses catches up only with a plant that no command drives about. */
  pg_command heeded = *command;
  heeded.is_faulty = heeded.is_faulty || pg_must_pause(s->clock);
  const pg_request request = pg_tube_request(s, &heeded);
  const bool is_left_alone = s->plant->losses == 0 && is_too_vague(s);
  s->recovery = is_left_alone ? leave_alone(s, command) : pg_recover_plant(&s->planner, &request);
  return s->recovery;
}

/* The plan of a certificate that is followed is what is left of its reference, and of what takes
 * over from that. */
static void recall_plan(pg_tube_strategy *s) {
  const pg_problem *problem = &s->design->problem;
  const pg_tracker *tracker = &s->plant->tracker;
  const int n = problem->plant->n, m = problem->m;
  for (int k = 0, stage = s->age + problem->delay; k <= s->design->hints.horizon; k++, stage++) {
    double *x = s->last.states + k * n, *u = s->last.inputs + k * m;
    const bool is_beyond = k > 0 && pg_is_beyond(tracker, stage);
    pg_copy(n, k == 0 ? s->start : pg_state_at(problem, tracker->certificate, stage), x);
    if (is_beyond) pg_evaluate(&s->nominal.step, x - n, u - m, x);
    if (k == s->design->hints.horizon) break;
    pg_copy(m, k == 0 ? tracker->input : pg_input_at(problem, tracker->certificate, stage), u);
    if (is_beyond) pg_evaluate(&tracker->terminal_policy, x, NULL, u);
  }
}

static void report(void *self, pg_outcome *outcome, double *plan) {
  pg_tube_strategy *s = (pg_tube_strategy *)self;
  const pg_supervisor *supervisor = s->supervisor;
  if (!supervisor->is_accepted) {
    outcome->is_vague = is_too_vague(s);
    pg_roll_out(&s->last, &s->nominal.step, s->start, s->recovery);
  } else if (supervisor->continues) {
    recall_plan(s);
  } else {
    pg_adopt(&s->last, s->nominal.inputs, s->nominal.states);
  }
  pg_write_plan(&s->last, plan);
  pg_follow_motion(&s->reuse, s->plant->estimator.centre, supervisor->input);
  const double *command = supervisor->now.command;
  const bool has_passed = command && pg_equal(s->design->problem.m, command, supervisor->input);
  s->reuse.record->passes = has_passed ? pg_least(s->reuse.record->passes + 1, PG_CALM_CALLS) : 0;
  if (s->has_tried_reuse && s->plant->tube.rounds == 0) pg_hurry(s->clock, s->design);
  if (pg_must_pause(s->clock)) pg_prove_ahead(s, supervisor->input);
  pg_keep_backoff(&s->backoff, supervisor->is_accepted && !supervisor->continues);
  pg_end_plant_call(&s->planner);
}

bool pg_measure_rest(void *self, const double *state, const double *input, double *half_widths) {
  pg_tube_strategy *s = (pg_tube_strategy *)self;
  const pg_plant_problem *plant = s->design->problem.plant;
  pg_certificate *certificate = &s->synthesis.certificate;
  pg_tube *tube = &s->plant->tube;
  for (int i = 0; i < plant->n; i++) {
    certificate->entry[i] = pg_is_finite(plant->errors->noise[i]) ? plant->errors->noise[i] : 0;
  }
  pg_fill(s->design->problem.m, 0, certificate->entry + plant->n);
  pg_synthesise_rest(&s->synthesis, state, input);
  certificate->settling = certificate->patience = 0;
  certificate->rounds = PG_UNLIMITED;
  const pg_limit broken = pg_check_tube(tube, certificate, certificate->last, 0);
  for (int i = 0, row = tube->errors.states; i < tube->set.size; i++, row++) {
    const double width = pg_max(-tube->superposition.low[row], tube->superposition.high[row]);
    half_widths[i] = broken.kind == PG_NOT_FINITE ? INFINITY : width;
  }
  return broken.kind != PG_NOT_FINITE && broken.kind != PG_TERMINAL_SET;
}

pg_strategy pg_lay_out_tube_strategy(const pg_design *design, pg_supervisor *supervisor,
                                     pg_clock *clock, pg_memory *memory) {
  const pg_problem *problem = &design->problem;
  pg_arena *scratch = &memory->scratch;
  void *self = pg_take(scratch, 1, 1, sizeof(pg_tube_strategy));
  const pg_strategy strategy = {
      self,        begin,   NULL,  pg_propose_for_tube, pg_stored_tube_input, submit,
      plan_afresh, recover, report};
  pg_tube_strategy counted, *s = self ? (pg_tube_strategy *)self : &counted;
  s->design = design;
  s->supervisor = supervisor;
  s->plant = (pg_uncertain_plant *)supervisor->checker.self;
  s->clock = clock;
  pg_lay_out_trajectory(&s->nominal, problem, design->hints.horizon, scratch);
  s->in_terminal_set = pg_lay_out_recurrent_set(&s->terminal_set, problem->plant, false, scratch);
  pg_lay_out_plant_planner(&s->planner, design, clock, memory);
  pg_lay_out_lqr_synthesis(&s->synthesis, design, scratch);
  pg_lay_out_backoff(&s->backoff, design, memory);
  pg_lay_out_last_plan(&s->last, design, &memory->kept);
  pg_lay_out_reuse(&s->reuse, design, &memory->kept);
  s->thin = pg_doubles(scratch, problem->plant->n + problem->m, 1);
  s->box = pg_doubles(scratch, problem->plant->n + problem->m, 1);
  s->next = pg_doubles(scratch, problem->plant->n + problem->m, 1);
  s->partway = pg_doubles(scratch, problem->m, 1);
  s->queue = pg_doubles(scratch, problem->delay, problem->m);
  s->undisturbed = pg_doubles(&memory->kept, problem->m, 1);
  s->present = pg_doubles(scratch, problem->plant->n, 1);
  s->start = pg_doubles(scratch, problem->plant->n, 1);
  s->spare = pg_doubles(scratch, problem->plant->n, 1);
  return strategy;
}
