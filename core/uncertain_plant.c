/* One plant under uncertainty, as the ladder sees it.
 *
 * The planner starts where the best estimate and the inputs that are on their way lead. Each plan
 * that it offers is drafted into a policy, and verified from all that the estimator allows. If the
 * tube does not fit, the planner backs off and tries again. The backup is the last policy that was
 * accepted, which needs no new proof.
 *
 * After more lost measurements than were promised there is no feedback, and so no such backup. A
 * new plan is then proved from the estimator's wider set. Its first input needs no measurement, but
 * all later ones do. */
#include "solve/backoff.h"
#include "stored_plan.h"
#include "system.h"
#include "verify/certificate.h"

enum { OPTIMISING_ROUNDS = 3, SEARCHING_ROUNDS = 6, TAILS = 3 };
/* With a backup in hand: the stages after a broken limit, and the whole proofs in one call. */
enum { PATIENCE = 12, MOST_PROOFS = 2 };

typedef enum { UNPROVED, PROVED, FOLLOWED } standing;

typedef struct {
  const pg_design *design;
  pg_set_estimator estimator;
  pg_plant_verifier nominal;
  pg_tube tube;
  pg_certificate certificate;
  pg_plant_planner planner;
  pg_drafter drafter;
  pg_backoff backoff;
  pg_clock *clock;

  pg_stored_plan stored;
  double *undisturbed; /* Kept: the input that was acting at the first call. */

  bool has_plan, may_follow, is_accepted, has_learnt;
  int losses;           /* The measurements in a row that were incomplete, up to this one. */
  bool has_begun_proof; /* For this call's command, or for its new backup. */
  int proofs;           /* Whole ones, in this call. */
  standing candidate;
  pg_obligation obligation;
  const double *parameters, *pending, *newest;
  double *start, *spare;
  double *estimated; /* The estimator's centre and radius, while a fresh search replaces them. */
} uncertain_system;

/* It returns how many of the measured states were read, and sets `is_whole` if that is all. */
static int take_reading(uncertain_system *s, const pg_signals *signals, const double *acted,
                        bool *is_whole) {
  const pg_design *design = s->design;
  double *reading = s->estimator.reading;
  int count = 0;
  *is_whole = true;
  for (int i = 0; i < design->n; i++) {
    const bool is_measured = pg_is_finite(design->plant->tube->noise[i]);
    const bool is_read = is_measured && signals->x && pg_is_finite(signals->x[i]);
    reading[i] = is_read ? signals->x[i] : NAN;
    count += is_read;
    *is_whole = *is_whole && is_read == is_measured;
  }
  pg_extend_state(design, acted, reading);
  pg_set_parameters(design, signals->parameters, reading);
  return count;
}

/* Sets `start` to where this state leads under the inputs that are on their way. */
static void look_ahead(uncertain_system *s, const double *present) {
  const int n = s->design->plant->n;
  pg_copy(n, present, s->start);
  for (int k = 0; k < s->design->plant->tube->delay; k++) {
    pg_evaluate(&s->nominal.step, s->start, s->pending + k * s->design->m, s->spare);
    pg_copy(n, s->spare, s->start);
  }
}

static bool holds_for_parameters(uncertain_system *s) {
  return pg_holds_for(&s->certificate, s->parameters, &s->tube, &s->drafter.policy);
}

/* At the first call, what the caller said of the start takes the place of what is not read. */
static bool observe(void *self, const pg_signals *signals, const double *x, const pg_past *past,
                    pg_view *view) {
  uncertain_system *s = (uncertain_system *)self;
  const pg_design *design = s->design;
  bool is_whole = true;
  (void)x;
  s->stored.exists = s->has_plan = past->has_plan;
  s->parameters = signals->parameters;
  s->pending = past->sent + design->m;
  s->newest = past->sent + design->plant->tube->delay * design->m;
  s->is_accepted = s->has_begun_proof = false;
  s->proofs = 0;
  view->fault = take_reading(s, signals, past->sent, &is_whole) ? PG_NO_FAULT : PG_LOST_STATE;
  s->losses = is_whole || !s->has_plan ? 0 : past->losses + 1;
  if (!pg_estimate_set(&s->estimator, s->has_plan ? past->sent : NULL, signals->start))
    return false;
  view->surprised_state = s->estimator.surprised_state;
  bool stands = past->is_certified && *s->certificate.age > 0;
  if (stands && view->surprised_state < 0) {
    view->surprised_state = pg_find_stray(&s->certificate, &s->estimator);
  }
  stands = stands && view->surprised_state < 0;
  look_ahead(s, s->estimator.centre);
  s->may_follow = stands && pg_consult(&s->certificate, &s->estimator, s->start, s->losses);
  if (s->losses > 0) {
    view->loss = !stands || !holds_for_parameters(s) ? PG_CERTIFICATE_VOID
                 : s->may_follow                     ? PG_LOSS_COVERED
                                                     : PG_LOSS_UNFORESEEN;
  }
  pg_begin_backoff(&s->backoff, s->has_plan, s->may_follow);
  pg_apply_backoff(&s->backoff, &s->planner.sqp.simulator);
  pg_begin_plant_call(&s->planner);
  return true;
}

/* A fresh filter knows a measured state only by its reading. That box holds the true state too. */
static void plan_afresh(void *self, bool is_fresh) {
  uncertain_system *s = (uncertain_system *)self;
  pg_set_estimator *estimator = &s->estimator;
  const int n = s->design->plant->n;
  if (s->stored.exists) {
    pg_copy(n, estimator->centre, s->estimated);
    pg_copy(n, estimator->radius, s->estimated + n);
    pg_set_backoff_aside(&s->backoff);
  }
  for (int i = 0; i < n; i++) {
    const bool is_replaced = is_fresh && pg_is_finite(estimator->reading[i]);
    estimator->centre[i] = is_replaced ? estimator->reading[i] : s->estimated[i];
    estimator->radius[i] = is_replaced ? s->design->plant->tube->noise[i] : s->estimated[n + i];
  }
  s->stored.exists = !is_fresh;
  s->may_follow = false;
  look_ahead(s, estimator->centre);
  pg_begin_backoff(&s->backoff, !is_fresh, false);
  pg_apply_backoff(&s->backoff, &s->planner.sqp.simulator);
  pg_forget_search(&s->planner);
}

static pg_request request_for(const uncertain_system *s, const pg_command *command) {
  pg_request request = pg_request_after(&s->stored, s->start, command);
  request.has_backup = s->may_follow;
  return request;
}

/* With a backup in hand, a better plan is not worth a late answer. */
static bool has_tried_enough(const uncertain_system *s) {
  return s->may_follow && (s->proofs >= MOST_PROOFS || pg_expired(s->clock));
}

/* A budget leaves one proof for the command and one for a new backup. The very first call gets all
 * that it needs. */
static bool may_prove(const uncertain_system *s) {
  return !s->stored.exists || !s->has_begun_proof || !pg_is_spent(s->clock);
}

static void propose(void *self, pg_rung rung, const pg_command *goal, const pg_judge *judge) {
  uncertain_system *s = (uncertain_system *)self;
  const pg_request request = request_for(s, goal);
  const int rounds = rung == PG_TAILS       ? 1
                     : rung == PG_OPTIMISED ? OPTIMISING_ROUNDS
                                            : SEARCHING_ROUNDS;
  if (rung == PG_BACKUPS && s->may_follow && pg_offer(judge, NULL, pg_holds())) return;
  /* An attacker's command must not use up the proof that would give the plant a backup again. */
  if (rung == PG_BACKUPS) s->has_begun_proof = false;
  for (int round = 0; round < rounds && !s->is_accepted; round++) {
    if (rung == PG_OPTIMISED && has_tried_enough(s)) break;
    s->has_learnt = false;
    pg_propose_for_plant(&s->planner, rung, &request, judge);
    if (!s->has_learnt) break;
    pg_apply_backoff(&s->backoff, &s->planner.sqp.simulator);
    pg_forget_search(&s->planner);
    if (s->stored.exists && pg_expired(s->clock)) break;
  }
}

static double draft(uncertain_system *s, const double *inputs) {
  const int tail = s->design->horizon * s->design->m;
  const pg_outline outline = {
      s->estimator.centre,     s->pending,         inputs, s->backoff.lower + tail,
      s->backoff.upper + tail, *s->backoff.settled};
  return pg_draft(&s->drafter, &outline);
}

/* The policy must start from what is known, and its first new input must be the one to apply. */
static pg_limit verify_draft(uncertain_system *s, int last) {
  const pg_design *design = s->design;
  const pg_policy *policy = &s->drafter.policy;
  const int n = design->plant->n, m = design->m, delay = design->plant->tube->delay;
  bool fits = *policy->last > delay && *policy->last < pg_most_stages(design) &&
              pg_same_bits(n, policy->references, s->estimator.centre);
  for (int k = 0; fits && k <= delay; k++) {
    fits = pg_same_bits(m, pg_reference(design, policy, k) + n,
                        k < delay ? s->pending + k * m : s->nominal.inputs);
  }
  s->tube.reached = s->tube.broken_at = 0;
  const pg_obligation obligation = {s->estimator.radius, 0, last, s->may_follow ? PATIENCE : last,
                                    s->losses};
  s->obligation = obligation;
  return fits ? pg_verify_tube(&s->tube, policy, obligation) : pg_broken(PG_NOT_FINITE, -1, -1);
}

/* If only the end is at fault, a longer one may repair it. */
static pg_limit verify_tube(uncertain_system *s, const double *inputs) {
  const pg_design *design = s->design;
  const pg_policy *policy = &s->drafter.policy;
  const bool rests = design->plant->tube->ending == PG_ENDS_AT_REST;
  pg_limit broken = pg_holds();
  for (int tail = 0; tail < TAILS; tail++) {
    const double distance = draft(s, inputs);
    broken = verify_draft(s, *policy->last + pg_most((int)*s->backoff.lingering, 0));
    s->proofs += s->tube.reached > design->horizon;
    s->has_begun_proof |= s->tube.reached > 0;
    pg_spend(s->clock, s->tube.reached);
    if (!broken.kind || !rests || s->tube.broken_at < *policy->last) break;
    if (!pg_lengthen_end(&s->backoff, broken, distance)) break;
    if (has_tried_enough(s) || !may_prove(s)) break;
  }
  pg_learn_backoff(&s->backoff, policy, &s->tube, !broken.kind);
  const int step = s->tube.broken_at - design->plant->tube->delay;
  if (broken.kind && rests && step >= design->horizon) {
    pg_shrink_terminal(&s->backoff, &s->tube, broken,
                       s->nominal.states + design->horizon * design->plant->n);
  }
  s->has_learnt =
      s->has_learnt || (broken.kind && step + pg_is_input_limit(design->plant, broken) > 0);
  return broken;
}

/* Null inputs stand for the policy that was accepted last. */
static pg_limit verify(void *self, const double *inputs, bool is_stored) {
  uncertain_system *s = (uncertain_system *)self;
  const pg_limit unproved = pg_broken(PG_TERMINAL_SET, -1, -1);
  pg_limit broken = unproved;
  if (!inputs) {
    s->candidate = FOLLOWED;
    if (s->may_follow && holds_for_parameters(s)) broken = pg_holds();
  } else {
    s->candidate = PROVED;
    broken = pg_verify_plant(&s->nominal, s->start, inputs, is_stored);
    if (!broken.kind) broken = may_prove(s) ? verify_tube(s, inputs) : unproved;
  }
  s->is_accepted = !broken.kind;
  return broken;
}

static bool is_too_vague(const uncertain_system *s) {
  for (int i = 0; i < s->design->n; i++) {
    if (pg_is_vague(s->design, i, s->estimator.radius[i])) return true;
  }
  return false;
}

/* The plant may well be safe, and the margins that refused tubes have taught would only drive it
 * about. So a command passes if it is harmless at the estimate's centre, and otherwise the plant
 * keeps the input that it had at the start. If the centre itself has no safe future, that may be
 * the estimate's fault: only trouble that remains at its point nearest to rest is acted on. */
static const double *leave_alone(uncertain_system *s, const pg_command *command) {
  const pg_design *design = s->design;
  const pg_set_estimator *estimator = &s->estimator;
  int is_usable = 1;
  const pg_command held = {s->undisturbed, s->undisturbed, &is_usable, false};
  pg_request request = request_for(s, command);
  if (!s->has_plan) pg_copy(design->m, s->newest, s->undisturbed);
  pg_make_admissible(design, design->rest, s->undisturbed);
  pg_begin_backoff(&s->backoff, false, false);
  pg_apply_backoff(&s->backoff, &s->planner.sqp.simulator);
  pg_forget_search(&s->planner);
  const double *inputs = pg_recover_plant(&s->planner, &request);
  if (s->planner.is_command_harmless) return inputs;
  if (!s->planner.found.holds) {
    for (int i = 0; i < design->plant->n; i++) {
      const double centre = estimator->centre[i], radius = estimator->radius[i];
      const bool is_hidden = i < design->n && !pg_is_finite(design->plant->tube->noise[i]);
      s->estimated[i] =
          is_hidden ? pg_clip(design->plant->tube->equilibrium[i], centre - radius, centre + radius)
                    : centre;
    }
    look_ahead(s, s->estimated);
    pg_forget_search(&s->planner);
  }
  request.command = &held;
  return pg_recover_plant(&s->planner, &request);
}

static void recover(void *self, const pg_command *command) {
  uncertain_system *s = (uncertain_system *)self;
  const pg_request request = request_for(s, command);
  const double *inputs = s->losses == 0 && is_too_vague(s)
                             ? leave_alone(s, command)
                             : pg_recover_plant(&s->planner, &request);
  pg_roll_out_plant(&s->nominal, s->start, inputs);
  pg_make_admissible(s->design, s->design->rest, s->nominal.inputs);
  s->candidate = UNPROVED;
}

/* The plan of a policy that is followed is what is left of its reference, and of what takes over
 * from that. */
static void recall_plan(uncertain_system *s) {
  const pg_design *design = s->design;
  const int n = design->plant->n, m = design->m;
  const int first = *s->certificate.age + design->plant->tube->delay;
  for (int k = 0; k <= design->horizon; k++) {
    const double *reference = pg_reference(design, &s->certificate.policy, first + k);
    double *x = s->nominal.states + k * n, *u = s->nominal.inputs + k * m;
    const bool is_beyond = k > 0 && pg_has_handed_over(&s->certificate, first + k);
    pg_copy(n, k == 0 ? s->start : reference, x);
    if (is_beyond) pg_evaluate(&s->nominal.step, x - n, u - m, x);
    if (k == design->horizon) break;
    pg_copy(m, k == 0 ? s->certificate.input : reference + n, u);
    if (is_beyond) pg_evaluate(&s->certificate.terminal_policy, x, NULL, u);
  }
}

static void commit(void *self, bool is_certified, double *plan) {
  uncertain_system *s = (uncertain_system *)self;
  if (!is_certified || s->candidate == UNPROVED) {
    *s->certificate.age = 0;
  } else if (s->candidate == FOLLOWED) {
    recall_plan(s);
    pg_follow(&s->certificate);
  } else {
    pg_certify(&s->certificate, &s->drafter.policy, &s->tube, s->obligation);
  }
  pg_store_plan(&s->stored, &s->nominal, plan);
  if (!s->has_plan) pg_copy(s->design->m, s->newest, s->undisturbed);
  pg_keep_set(&s->estimator);
  pg_keep_backoff(&s->backoff, s->candidate == PROVED);
  pg_end_plant_call(&s->planner);
}

bool pg_measure_rest(void *self, const double *state, const double *input, double *half_widths) {
  uncertain_system *s = (uncertain_system *)self;
  const pg_design *design = s->design;
  const int n = design->plant->n;
  for (int i = 0; i < n; i++) {
    const double noise = design->plant->tube->noise[i];
    s->spare[i] = pg_is_finite(noise) ? noise : 0;
  }
  pg_draft_rest(&s->drafter, state, input);
  return pg_measure_tube(&s->tube, &s->drafter.policy, s->spare, half_widths);
}

pg_system pg_lay_out_uncertain_plant(const pg_design *design, pg_clock *clock, pg_memory *memory) {
  pg_arena *scratch = &memory->scratch;
  const int n = design->plant->n, m = design->m;
  const pg_system system = {pg_take(scratch, 1, 1, sizeof(uncertain_system)),
                            observe,
                            NULL,
                            propose,
                            verify,
                            plan_afresh,
                            recover,
                            commit};
  uncertain_system counted, *s = system.self ? (uncertain_system *)system.self : &counted;
  s->design = design;
  s->clock = clock;
  pg_lay_out_set_estimator(&s->estimator, design, &s->tube.dynamics.step, memory);
  pg_lay_out_plant_verifier(&s->nominal, design, scratch);
  pg_lay_out_tube(&s->tube, design, scratch);
  pg_lay_out_certificate(&s->certificate, design, memory);
  pg_lay_out_plant_planner(&s->planner, design, clock, memory);
  pg_lay_out_drafter(&s->drafter, design, scratch);
  pg_lay_out_backoff(&s->backoff, design, memory);
  pg_lay_out_stored_plan(&s->stored, design, &memory->kept);
  s->undisturbed = pg_doubles(&memory->kept, m, 1);
  s->estimated = pg_doubles(scratch, 2, n);
  s->start = pg_doubles(scratch, n, 1);
  s->spare = pg_doubles(scratch, n, 1);
  return system;
}
