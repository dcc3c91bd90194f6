/* Proposing plans under uncertainty. Each round backs off by what the last refused tube took. If
 * inputs have levels, that is repeated for the choices that are nearest to the command. */
#include "solve/plant/tube_planner.h"

#include "solve/plant/levels.h"

enum { OPTIMISING_ROUNDS = 3, SEARCHING_ROUNDS = 6, MOST_CHOICES = 4 };
enum { MORE_PROOFS = 2 }; /* For compromises. */

static bool is_cheap(pg_rung rung) { return rung == PG_CHEAP_PLANS || rung == PG_COMPROMISES; }

static void plan_in_rounds(pg_tube_strategy *s, pg_rung rung, const pg_command *goal,
                           const pg_judge *judge) {
  const pg_request request = pg_tube_request(s, goal);
  const int rounds = is_cheap(rung)         ? 1
                     : rung == PG_OPTIMISED ? OPTIMISING_ROUNDS
                                            : SEARCHING_ROUNDS;
  for (int round = 0; round < rounds && !s->supervisor->is_accepted; round++) {
    if (rung == PG_OPTIMISED && pg_has_tried_enough(s)) break;
    s->has_learnt = false;
    pg_propose_for_plant(&s->planner, rung, &request, judge);
    if (!s->has_learnt) break;
    pg_narrow_planner(s);
    if (s->last.exists ? pg_expired(s->clock) : !pg_may_prove(s)) break;
  }
}

/* A judge for plans that do not start with the command. It names what was wrong with that. */
typedef struct {
  const pg_judge *judge;
  pg_limit reason;
} explained;

static bool accepts_with_reason(void *context, const double *inputs, pg_limit binding) {
  const explained *e = (const explained *)context;
  return pg_offer(e->judge, inputs, binding.kind ? binding : e->reason);
}

static pg_limit last_obstacle(const pg_tube_strategy *s) {
  const pg_limit refusal = s->supervisor->refusal;
  return refusal.kind ? refusal : pg_worst_limit(s->design, &s->planner.found);
}

const double *pg_stored_tube_input(void *self) {
  const pg_tube_strategy *s = (const pg_tube_strategy *)self;
  return s->has_backup ? s->plant->tracker.input : NULL;
}

static bool is_stored(const pg_tube_strategy *s, const double *input) {
  return s->has_backup && pg_equal(s->design->problem.m, input, s->plant->tracker.input);
}

/* A plan's first input has to be at a level. The nearest choice had its cheap plans already. */
static void plan_by_levels(pg_tube_strategy *s, pg_rung rung, const pg_command *goal,
                           const pg_judge *judge) {
  explained other = {judge, pg_holds()};
  const pg_judge explaining = {accepts_with_reason, &other};
  pg_choice choice = PG_NO_CHOICE;
  for (int tried = 0; tried < (is_cheap(rung) ? 1 : MOST_CHOICES); tried++) {
    choice = pg_next_choice(s->design, goal->values, choice, s->backoff.pinned);
    if (choice.index < 0) break;
    /* If the stored certificate gives the command anyway, optimising can gain nothing. */
    if (tried == 0 && rung == PG_OPTIMISED && is_stored(s, goal->admissible)) break;
    pg_narrow_planner(s);
    if (!is_cheap(rung)) s->proofs = 0;
    if (tried > 0 && rung == PG_OPTIMISED) plan_in_rounds(s, PG_CHEAP_PLANS, goal, &explaining);
    plan_in_rounds(s, rung, goal, &explaining);
    if (s->supervisor->is_accepted || !pg_may_prove(s)) break;
    if (s->has_backup && pg_expired(s->clock)) break;
    if (tried == 0 && rung == PG_OPTIMISED) other.reason = last_obstacle(s);
  }
  pg_fill(s->design->problem.m, NAN, s->backoff.pinned);
  pg_narrow_planner(s);
}

/* With no room for a proof, a plan can only begin with an approach. */
static void propose_approach(pg_tube_strategy *s, const pg_command *goal, const pg_judge *judge) {
  const double *from = s->has_backup ? s->plant->tracker.input : s->last.inputs;
  pg_command partway = *goal;
  partway.values = partway.admissible = (double *)pg_nearest_approach(s, from, goal->admissible);
  s->clock->is_spent = true;
  explained late = {judge, pg_broken(PG_UNPROVED, -1, -1)};
  const pg_judge explaining = {accepts_with_reason, &late};
  if (partway.values) plan_in_rounds(s, PG_CHEAP_PLANS, &partway, &explaining);
}

void pg_propose_for_tube(void *self, pg_rung rung, const pg_command *goal, const pg_judge *judge) {
  pg_tube_strategy *s = (pg_tube_strategy *)self;
  s->wanted = goal->admissible;
  if (rung == PG_OPTIMISED && pg_must_pause(s->clock)) {
    propose_approach(s, goal, judge);
    return;
  }
  if (rung == PG_COMPROMISES && s->proofs >= PG_MOST_PROOFS + MORE_PROOFS) return;
  (pg_has_any_levels(&s->design->problem) ? plan_by_levels : plan_in_rounds)(s, rung, goal, judge);
}

static double distance_from_wanted(const pg_tube_strategy *s, const double *input) {
  double sum = 0;
  for (int j = 0; j < s->design->problem.m; j++) {
    sum += pg_correction_cost(s->design, j, input[j] - s->wanted[j]);
  }
  return sum;
}

/* With no feedback, the rest of the last plan holds as it is. Backoffs lag behind the tubes, so it
 * may well start nearer to the command than the optimiser's. */
const double *pg_nearer_plan(pg_tube_strategy *s, const double *inputs) {
  const int m = s->design->problem.m, shifted = (s->design->hints.horizon - 1) * m;
  const bool is_open = !s->design->problem.plant->errors->has_feedback;
  if (!is_open || !s->has_backup || !s->wanted || !shifted) return inputs;
  if (distance_from_wanted(s, inputs) <= distance_from_wanted(s, s->last.inputs + m)) return inputs;
  pg_copy(shifted, s->last.inputs + m, s->planner.inputs);
  pg_evaluate(&s->planner.sqp.simulator.policy,
              s->last.states + s->design->hints.horizon * s->design->problem.plant->n, NULL,
              s->planner.inputs + shifted);
  return s->planner.inputs;
}
