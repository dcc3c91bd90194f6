/* Planning for one plant whose model is exact.
 *
 * A certificate is a plan's inputs. If plans end at rest, the kernel pauses its check where the
 * backup trajectory has nearly stopped. An ellipsoid is then made for that place, and the
 * certificate is submitted again with it. */
#include "kernel/exact_plant.h"
#include "solve/plant/ellipsoid_synthesis.h"
#include "solve/plant/last_plan.h"
#include "solve/strategy.h"

enum { FIRST_PAUSE = 1024 }; /* Steps. An ellipsoid is tried then, however fast the plant moves. */
enum { STEPS_PER_ROUND = 16, REPEATS_PER_ROUND = 4, ELLIPSOID_ROUNDS = 2 };
static const double SLOWER = 0.2; /* Of the squared motion, after an ellipsoid that failed. */

typedef struct {
  const pg_design *design;
  pg_supervisor *supervisor;
  pg_exact_plant *plant;
  pg_clock *clock;
  pg_plant_planner planner;
  pg_last_plan last;
  pg_ellipsoid_synthesis synthesis;
  const double *recovery;
} exact_strategy;

static bool ends_at_rest(const exact_strategy *s) {
  return s->design->problem.plant->ending.kind == PG_ENDS_AT_REST;
}

static void begin(void *self, double mismatch) {
  exact_strategy *s = (exact_strategy *)self;
  s->planner.sqp.simulator.margins.mismatch = mismatch;
  s->last.exists = s->supervisor->now.has_past;
  pg_begin_plant_call(&s->planner);
}

static void plan_afresh(void *self, bool is_fresh) {
  exact_strategy *s = (exact_strategy *)self;
  s->last.exists = !is_fresh;
  pg_forget_search(&s->planner);
}

static pg_request request_for(const exact_strategy *s, const pg_command *command) {
  const int final_input = (s->design->hints.horizon - 1) * s->design->problem.m;
  pg_request request = pg_request_after(&s->last, s->plant->estimator.present, command);
  if (s->supervisor->now.was_certified) request.ending = s->supervisor->stored.inputs + final_input;
  return request;
}

static void propose(void *self, pg_rung rung, const pg_command *goal, const pg_judge *judge) {
  exact_strategy *s = (exact_strategy *)self;
  const pg_request request = request_for(s, goal);
  pg_propose_for_plant(&s->planner, rung, &request, judge);
}

static const double *stored_input(void *self) {
  const pg_supervisor *supervisor = ((exact_strategy *)self)->supervisor;
  return supervisor->now.was_certified ? supervisor->stored.inputs : NULL;
}

typedef pg_limit checking(exact_strategy *s, const pg_certificate *certificate);

/* So many, or else as many as the rounds that are left pay for. */
static int affordable(const exact_strategy *s, int wanted, int per_round) {
  return pg_least(wanted, pg_least(s->clock->left, PG_MOST_SETTLING) * per_round);
}

static void pay(exact_strategy *s, int count, int per_round) {
  pg_spend(s->clock, pg_least((count + per_round - 1) / per_round, s->clock->left));
}

static double *make_ellipsoid(exact_strategy *s) {
  pg_ellipsoid_synthesis *synthesis = &s->synthesis;
  const int before = synthesis->repeats;
  pg_spend(s->clock, ELLIPSOID_ROUNDS);
  synthesis->most_repeats = before + affordable(s, PG_MOST_SETTLING, REPEATS_PER_ROUND);
  double *made = pg_make_ellipsoid(synthesis, &s->plant->backup);
  pay(s, synthesis->repeats - before, REPEATS_PER_ROUND);
  return made;
}

static pg_limit check_with_ellipsoids(exact_strategy *s, pg_certificate *c, checking *check) {
  const pg_backup *backup = &s->plant->backup;
  double *slow = s->synthesis.slow;
  pg_begin_ellipsoids(&s->synthesis, s->last.exists);
  c->motion = *slow;
  for (int paused_at = 0, pause = FIRST_PAUSE;; pause = 2 * paused_at + FIRST_PAUSE / 8) {
    const int more = (*slow > 0 ? pause : PG_MOST_SETTLING) - paused_at;
    c->settling = paused_at + affordable(s, more, STEPS_PER_ROUND);
    const pg_limit broken = check(s, c);
    pay(s, pg_most(backup->steps - paused_at, 0), STEPS_PER_ROUND);
    if (c->ellipsoid && (broken.kind || backup->steps > paused_at)) *slow = c->motion;
    if (!broken.kind || !backup->is_paused || backup->steps >= PG_MOST_SETTLING) return broken;
    if (s->clock->left <= ELLIPSOID_ROUNDS) {
      s->clock->is_spent = true;
      return broken;
    }
    paused_at = backup->steps;
    c->ellipsoid = make_ellipsoid(s);
    c->motion = backup->motion < *slow ? SLOWER * backup->motion : *slow;
  }
}

static pg_limit by_supervisor(exact_strategy *s, const pg_certificate *certificate) {
  return pg_submit(s->supervisor, certificate);
}

static pg_limit submit(void *self, const double *inputs) {
  exact_strategy *s = (exact_strategy *)self;
  pg_certificate certificate = pg_certificate_of(inputs);
  const int before = s->clock->used;
  certificate.settling = s->design->problem.plant->ending.return_steps;
  const pg_limit broken = ends_at_rest(s) ? check_with_ellipsoids(s, &certificate, by_supervisor)
                                          : by_supervisor(s, &certificate);
  if (!broken.kind) s->clock->accepted = s->clock->used - before;
  return broken;
}

static pg_limit by_backup_alone(exact_strategy *s, const pg_certificate *certificate) {
  return pg_follow_backup(&s->plant->backup, certificate);
}

pg_limit pg_try_backup(void *self, const double *state) {
  exact_strategy *s = (exact_strategy *)self;
  pg_certificate certificate = pg_certificate_of(NULL);
  s->last.exists = false;
  pg_check_start(&s->plant->trajectory.limits, state, true);
  pg_start_backup(&s->plant->backup, state, false);
  return check_with_ellipsoids(s, &certificate, by_backup_alone);
}

static const double *recover(void *self, const pg_command *command) {
  exact_strategy *s = (exact_strategy *)self;
  const pg_request request = request_for(s, command);
  return s->recovery = pg_recover_plant(&s->planner, &request);
}

static void report(void *self, pg_outcome *outcome, double *plan) {
  (void)outcome;
  exact_strategy *s = (exact_strategy *)self;
  const pg_trajectory *checked = &s->plant->trajectory;
  if (s->supervisor->is_accepted) {
    pg_adopt(&s->last, checked->inputs, checked->states);
    if (ends_at_rest(s) && s->plant->backup.ellipsoids.ends_in_candidate) {
      pg_keep_ellipsoids(&s->synthesis);
    }
  } else {
    pg_roll_out(&s->last, &checked->step, s->plant->estimator.present, s->recovery);
  }
  pg_write_plan(&s->last, plan);
  pg_end_plant_call(&s->planner);
}

pg_strategy pg_lay_out_exact_strategy(const pg_design *design, pg_supervisor *supervisor,
                                      pg_clock *clock, pg_memory *memory) {
  void *self = pg_take(&memory->scratch, 1, 1, sizeof(exact_strategy));
  const pg_strategy strategy = {self,   begin,       NULL,    propose, stored_input,
                                submit, plan_afresh, recover, report};
  exact_strategy counted, *s = self ? (exact_strategy *)self : &counted;
  s->design = design;
  s->supervisor = supervisor;
  s->clock = clock;
  s->plant = (pg_exact_plant *)supervisor->checker.self;
  pg_lay_out_plant_planner(&s->planner, design, clock, memory);
  pg_lay_out_last_plan(&s->last, design, &memory->kept);
  if (ends_at_rest(s)) pg_lay_out_ellipsoid_synthesis(&s->synthesis, design, memory);
  return strategy;
}
