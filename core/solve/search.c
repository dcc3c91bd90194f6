/* The part of planning that all kinds of system share. It reads the command, smooths corrections,
 * asks a strategy for plans from the cheapest to the dearest, and explains the decision. */
#include "solve/search.h"

/* Of an input's scale. A smaller correction is not carried over. */
static const double FADED = 1e-3;
enum { PARTS = 3 }; /* The compromises that go a part of the way. */

/* The command is untrusted. Whatever it holds, the result is finite. */
static void read_command(pg_search *s, const double *u) {
  const pg_problem *problem = &s->design->problem;
  pg_command *command = &s->command;
  const int m = problem->m;
  s->first_lost = -1;
  s->lost_count = 0;
  for (int robot = 0; robot < problem->robots; robot++) {
    command->is_usable[robot] = u && pg_all_finite(m, u + robot * m);
    const double *row = command->is_usable[robot] ? u + robot * m : problem->rest;
    for (int j = 0; j < m; j++) {
      command->values[robot * m + j] = row[j];
      command->admissible[robot * m + j] = pg_clip(row[j], problem->lower[j], problem->upper[j]);
    }
    if (pg_has_any_levels(problem)) pg_make_admissible(problem, command->admissible);
    if (!command->is_usable[robot] && s->lost_count++ == 0) s->first_lost = robot;
  }
  command->is_faulty = s->lost_count > 0;
}

/* The penalty on a change of the correction amounts to a shift of the command. */
static const pg_command *choose_goal(pg_search *s) {
  const pg_design *design = s->design;
  const pg_problem *problem = &design->problem;
  const pg_command *command = &s->command;
  const int count = problem->robots * problem->m;
  if (s->supervisor->is_trial || (design->carry == 0 && !s->strategy.redirect)) return command;
  pg_command *goal = &s->changed;
  pg_copy(count, command->values, goal->values);
  pg_copy(count, command->admissible, goal->admissible);
  memcpy(goal->is_usable, command->is_usable, (size_t)problem->robots * sizeof(int));
  goal->is_faulty = command->is_faulty;
  for (int i = 0; design->carry > 0 && !command->is_faulty && i < count; i++) {
    const int j = i % problem->m;
    const double carried = design->carry * s->correction[i];
    if (fabs(carried) < FADED * design->hints.input_scale[j]) continue;
    goal->values[i] = command->admissible[i] + carried;
    goal->admissible[i] = pg_clip(goal->values[i], problem->lower[j], problem->upper[j]);
  }
  if (s->strategy.redirect) s->strategy.redirect(s->strategy.self, goal);
  return goal;
}

/* An exact model's prediction was made for the last decision, so an override leaves nothing to
 * compare the measurement with. */
static void begin(void *self) {
  pg_search *s = (pg_search *)self;
  const pg_situation *now = &s->supervisor->now;
  const bool is_expected = now->has_past && !now->is_overridden;
  s->binding = s->first_refusal = s->last_refusal = pg_holds();
  s->strategy.begin(s->strategy.self,
                    pg_compare(&s->monitor, is_expected ? now->measured : NULL, now->has_past));
  read_command(s, now->command);
  s->goal = choose_goal(s);
}

static bool accepts(void *context, const double *inputs, pg_limit binding) {
  pg_search *s = (pg_search *)context;
  if (s->supervisor->is_accepted) return true;
  s->binding = binding;
  s->last_refusal = s->strategy.submit(s->strategy.self, inputs);
  if (!s->first_refusal.kind) s->first_refusal = s->last_refusal;
  return s->supervisor->is_accepted;
}

static void try_rung(pg_search *s, pg_rung rung) {
  const pg_judge judge = {accepts, s};
  if (!s->supervisor->is_accepted) s->strategy.propose(s->strategy.self, rung, s->goal, &judge);
}

/* One of the inputs between the goal and the stored input. The first leave one entry at the stored
 * input's, the next all but one, and the last go a part of the way in all. It returns the squared
 * distance from the goal, or NaN if that is no compromise. */
static double write_compromise(pg_search *s, const double *stored, int index) {
  const pg_design *design = s->design;
  const int m = design->problem.m;
  double *u = s->compromise.admissible, distance = 0;
  for (int j = 0; j < m; j++) {
    const double wanted = s->goal->admissible[j];
    const double share =
        index >= 2 * m ? (index - 2 * m + 1.0) / (PARTS + 1) : (j == index % m) == (index < m);
    u[j] = pg_nearest_level(&design->problem, j,
                            share == 1 ? stored[j] : wanted + share * (stored[j] - wanted));
    distance += pg_correction_cost(design, j, u[j] - wanted);
  }
  return distance > 0 && !pg_equal(m, u, stored) ? distance : NAN;
}

/* Where the optimiser has failed, the stored input would ignore the command altogether. */
static void compromise(pg_search *s) {
  const pg_judge judge = {accepts, s};
  const int m = s->design->problem.m;
  const double *stored =
      s->strategy.stored_input ? s->strategy.stored_input(s->strategy.self) : NULL;
  if (!stored || s->supervisor->is_accepted) return;
  if (!s->first_refusal.kind) s->first_refusal = pg_broken(PG_TERMINAL_SET, -1, -1);
  s->compromise.is_usable[0] = 1;
  s->compromise.is_faulty = false;
  for (double last = 0; !s->supervisor->is_accepted && !pg_expired(&s->clock);) {
    double least = INFINITY;
    int nearest = -1;
    for (int index = 0; index < 2 * m + PARTS; index++) {
      const double distance = write_compromise(s, stored, index);
      if (!(distance > last && distance < least)) continue;
      least = distance;
      nearest = index;
    }
    if (nearest < 0) return;
    last = write_compromise(s, stored, nearest);
    pg_copy(m, s->compromise.admissible, s->compromise.values);
    s->strategy.propose(s->strategy.self, PG_COMPROMISES, &s->compromise, &judge);
  }
}

/* What the planner has learnt from earlier calls can hide a plan that a fresh filter would find.
 * The backups get a fresh start of their own, so that they repeat pg_can_certify's search. */
static void search_afresh(pg_search *s) {
  const pg_limit refusal = s->last_refusal;
  s->strategy.plan_afresh(s->strategy.self, true);
  if (!s->goal->is_faulty) try_rung(s, PG_CHEAP_PLANS);
  if (s->supervisor->is_accepted) return;
  s->strategy.plan_afresh(s->strategy.self, true);
  try_rung(s, PG_BACKUPS);
  if (s->supervisor->is_accepted) return;
  s->strategy.plan_afresh(s->strategy.self, false);
  s->last_refusal = refusal;
}

static void propose(void *self) {
  pg_search *s = (pg_search *)self;
  const pg_supervisor *supervisor = s->supervisor;
  const pg_situation *now = &supervisor->now;
  if (!supervisor->seeks_backup) {
    if (s->lost_count == s->design->problem.robots) return;
    try_rung(s, PG_CHEAP_PLANS);
    try_rung(s, PG_OPTIMISED);
    compromise(s);
    return;
  }
  s->last_refusal = supervisor->refusal;
  try_rung(s, PG_BACKUPS);
  const bool has_time = !pg_is_limited(&s->clock);
  if (!supervisor->is_accepted && now->has_past && now->loss == PG_NOTHING_LOST && has_time &&
      s->strategy.plan_afresh) {
    search_afresh(s);
  }
}

static const double *recover(void *self) {
  pg_search *s = (pg_search *)self;
  return s->strategy.recover(s->strategy.self, &s->command);
}

static pg_limit modifying_limit(const pg_search *s) {
  const pg_problem *problem = &s->design->problem;
  if (s->binding.kind) return s->binding;
  if (s->first_refusal.kind) return s->first_refusal;
  if (s->design->carry > 0) return pg_broken(PG_SMOOTHING, -1, -1);
  const bool is_redirected =
      !pg_same_bits(problem->robots * problem->m, s->goal->admissible, s->command.admissible);
  return pg_broken(is_redirected ? PG_DETOUR : PG_INPUT_BOUND, -1, -1);
}

static pg_limit unheld_limit(const pg_search *s) {
  const pg_supervisor *supervisor = s->supervisor;
  if (supervisor->now.unavoidable.kind) return supervisor->now.unavoidable;
  const pg_limit refusal = supervisor->is_accepted ? supervisor->refusal : s->last_refusal;
  return refusal.kind ? refusal : pg_broken(PG_LOST_SIGNAL, -1, -1);
}

static void report(void *self, pg_status status, pg_outcome *outcome, double *plan) {
  pg_search *s = (pg_search *)self;
  const pg_design *design = s->design;
  const int count = design->problem.robots * design->problem.m;
  outcome->is_vague = false;
  s->strategy.report(s->strategy.self, outcome, plan);
  pg_expect(&s->monitor, plan + design->hints.horizon * count);
  for (int i = 0; design->carry > 0 && i < count; i++) {
    const bool is_optimised = status == PG_PASSED || status == PG_MODIFIED;
    s->correction[i] = is_optimised ? plan[i] - s->command.admissible[i] : 0;
  }
  /* A user sees the later inputs as they are before the curves, each the nearest to rest. */
  for (int k = 1; design->problem.actuators && k < design->hints.horizon; k++) {
    pg_pass_through(&s->supervisor->actuators, NULL);
    pg_invert_curves(&s->supervisor->actuators, plan + k * count, plan + k * count);
  }
  outcome->limit = status == PG_RECOVERING ? unheld_limit(s)
                   : status == PG_MODIFIED ? modifying_limit(s)
                                           : pg_holds();
  outcome->refusal = status == PG_BACKUP ? s->first_refusal : pg_holds();
  outcome->is_late = status == PG_BACKUP && pg_has_run_out(&s->clock);
  outcome->time_up = s->clock.time_up;
  outcome->first_lost = s->first_lost;
  outcome->lost_count = s->lost_count;
  outcome->strayed_state = s->monitor.strayed_state;
  pg_stop_clock(&s->clock, design, s->pace);
}

static void lay_out_command(pg_command *command, const pg_problem *problem, pg_arena *scratch) {
  command->values = pg_doubles(scratch, problem->robots, problem->m);
  command->admissible = pg_doubles(scratch, problem->robots, problem->m);
  command->is_usable = pg_ints(scratch, problem->robots, 1);
}

void pg_lay_out_search(pg_search *s, const pg_design *design, pg_supervisor *supervisor,
                       pg_memory *memory) {
  const pg_problem *problem = &design->problem;
  const pg_planner planner = {s, begin, propose, recover, report};
  s->design = design;
  s->supervisor = supervisor;
  s->planner = planner;
  s->pace = (pg_pace *)pg_take(&memory->kept, 1, 1, sizeof(pg_pace));
  const size_t kept_before = memory->kept.used;
  s->correction = pg_doubles(&memory->kept, design->carry > 0 ? problem->robots : 0, problem->m);
  lay_out_command(&s->command, problem, &memory->scratch);
  lay_out_command(&s->changed, problem, &memory->scratch);
  if (design->plant) lay_out_command(&s->compromise, problem, &memory->scratch);
  pg_lay_out_residual_monitor(&s->monitor, design, memory);
#ifdef PG_STRATEGY /* An export has only the one that it needs. */
  s->strategy = PG_STRATEGY(design, supervisor, &s->clock, memory);
#else
  s->strategy =
      (design->fleet         ? pg_lay_out_fleet_strategy
       : design->plant->tube ? pg_lay_out_tube_strategy
                             : pg_lay_out_exact_strategy)(design, supervisor, &s->clock, memory);
#endif
  s->cleared_size = memory->kept.used - kept_before;
}

/* All that is kept after `pace`. */
void pg_reset_search(pg_search *s) { memset(s->pace + 1, 0, s->cleared_size); }
