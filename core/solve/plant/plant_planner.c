/* Proposes plans for one plant, the cheapest first:
 *
 *   cheap      the command, and then the terminal policy or the stored plan under feedback,
 *   optimised  SQP from any path that holds,
 *   backups    the stored plan u[1..N-1] and then the policy's input, or any path that holds.
 *
 * Where none holds, recovery follows the path with the least violation. */
#include "solve/plant/plant_planner.h"

enum { RESTARTS = 2, HELPING_ITERATIONS = 3, STALLED_ITERATIONS = 3 };
/* Of the violation's sure fall. A command that pushes the right way may waste it. */
static const double SPARED = 0.5;
static const double TIE = 1e-9;
/* In scaled states. A plan this far off was made for another situation. */
static const double JUMP = 0.05;

void pg_lay_out_plant_planner(pg_plant_planner *p, const pg_design *design, pg_clock *clock,
                              pg_memory *memory) {
  pg_arena *scratch = &memory->scratch;
  p->design = design;
  pg_lay_out_sqp(&p->sqp, design, clock, memory);
  pg_lay_out_projector(&p->projector, &p->sqp.simulator, scratch);
  pg_lay_out_path(&p->found, design, scratch);
  pg_lay_out_path(&p->guess, design, scratch);
  pg_lay_out_path(&p->seed, design, scratch);
  p->inputs = pg_doubles(scratch, design->hints.horizon, design->problem.m);
  p->first = pg_doubles(scratch, design->problem.m, 1);
  p->lower = pg_doubles(scratch, design->problem.m, 1);
  p->upper = pg_doubles(scratch, design->problem.m, 1);
}

void pg_begin_plant_call(pg_plant_planner *p) {
  p->has_searched = false;
  p->has_optimised = false;
}

void pg_end_plant_call(pg_plant_planner *p) {
  if (!p->has_optimised) *p->sqp.next_call.count = 0;
}

/* Narrows the first input's bounds by the rate limits, and sets `first` to the command within them,
 * unless it misses by rounding only. It returns the rate limit that changed the command. */
static pg_limit limit_rates(pg_plant_planner *p, const pg_request *request) {
  const pg_design *design = p->design;
  const pg_plant_problem *plant = design->problem.plant;
  const double share = design->plant->tube ? 1 - 1e-9 : 1; /* A tube forgives no rounding. */
  pg_limit limit = pg_holds();
  const pg_margins *bounds = &p->sqp.simulator.margins;
  pg_copy(design->problem.m, bounds->lower, p->lower);
  pg_copy(design->problem.m, bounds->upper, p->upper);
  pg_copy(design->problem.m, request->command->admissible, p->first);
  pg_pin_first_input(&p->sqp.simulator, p->first);
  for (int i = 0; i < plant->rated_count; i++) {
    const int j = plant->rated[i];
    const double last = request->state[design->problem.n + i],
                 change = share * design->plant->max_change[j];
    p->lower[j] = pg_clip(last - change, bounds->lower[j], bounds->upper[j]);
    p->upper[j] = pg_clip(last + change, bounds->lower[j], bounds->upper[j]);
    if (!(pg_max(p->lower[j] - p->first[j], p->first[j] - p->upper[j]) > PG_ROUNDING * change)) {
      continue;
    }
    p->first[j] = pg_clip(p->first[j], p->lower[j], p->upper[j]);
    if (!limit.kind) limit = pg_broken(PG_RATE_LIMIT, j, -1);
  }
  return limit;
}

/* Sets `first` to the command within all that limits the first input by itself. */
static pg_limit limit_command(pg_plant_planner *p, const pg_request *request) {
  const pg_limit rate = limit_rates(p, request);
  const pg_goal goal = {request->command->values, p->lower, p->upper};
  const pg_limit own = pg_project(&p->projector, request->state, &goal, p->first);
  p->is_projected = own.kind != PG_NO_LIMIT;
  return p->is_projected ? own : rate;
}

/* A step towards a command far beyond a curved input limit would overshoot that limit. */
static pg_goal goal_of(const pg_plant_planner *p, const pg_request *request) {
  const pg_goal goal = {p->is_projected ? p->first : request->command->values, p->lower, p->upper};
  return goal;
}

static void shift_stored(pg_plant_planner *p, const pg_request *request) {
  const int m = p->design->problem.m, horizon = p->design->hints.horizon;
  pg_copy((horizon - 1) * m, request->stored_inputs + m, p->inputs);
  double *last = p->inputs + (horizon - 1) * m;
  if (request->ending) {
    pg_copy(m, request->ending, last);
  } else {
    pg_evaluate(&p->sqp.simulator.policy,
                request->stored_states + horizon * p->design->problem.plant->n, NULL, last);
  }
  pg_pin_first_input(&p->sqp.simulator, p->inputs);
}

/* Follows `inputs`, with the terminal policy's feedback towards `states` if there are any. */
static void follow(pg_plant_planner *p, const double *start, const double *states, bool gives_up,
                   pg_path *path) {
  const pg_law law = {states, p->inputs, states ? p->design->plant->feedback : NULL, 0};
  pg_track(&p->sqp.simulator, start, &law, gives_up, path);
}

static double violation_of(const pg_plant_planner *p, const pg_path *path) {
  return pg_measure(p->design, path).total;
}

static void keep_better(const pg_plant_planner *p, pg_path *best, pg_path *other) {
  if (other->holds || violation_of(p, other) < violation_of(p, best)) pg_swap_paths(best, other);
}

/* Into `found`: the first that holds, or else the least bad. */
static void guess_cheaply(pg_plant_planner *p, const pg_request *request) {
  if (!request->stored_inputs) {
    pg_settle(&p->sqp.simulator, request->state, NULL, false, &p->found);
    return;
  }
  shift_stored(p, request);
  follow(p, request->state, NULL, false, &p->found);
  if (p->found.holds) return;
  follow(p, request->state, request->stored_states + p->design->problem.plant->n, false, &p->guess);
  keep_better(p, &p->found, &p->guess);
  if (p->found.holds) return;
  pg_settle(&p->sqp.simulator, request->state, NULL, false, &p->guess);
  keep_better(p, &p->found, &p->guess);
}

static bool is_under_way(const pg_design *design, const pg_request *request) {
  const pg_plant_problem *plant = design->problem.plant;
  for (int i = 0; request->stored_states && i < plant->n; i++) {
    if (!(fabs(request->state[i] - request->stored_states[plant->n + i]) <
          JUMP * design->hints.state_scale[i])) {
      return false;
    }
  }
  return request->stored_states != NULL;
}

/* Into `guess`. Uneven inputs break a symmetry, such as a path through an obstacle's centre. */
static void guess_unevenly(pg_plant_planner *p, const pg_request *request, int restart) {
  const pg_design *design = p->design;
  const int m = design->problem.m;
  for (int j = 0; j < m; j++) {
    const double push = (restart % 2 ? -1 : 1) * (0.2 + 0.4 * pg_scatter(restart * m + j)) *
                        design->hints.input_scale[j];
    for (int k = 0; k < design->hints.horizon; k++) {
      const double u =
          p->seed.inputs[k * m + j] + push * (design->hints.horizon - k) / design->hints.horizon;
      p->inputs[k * m + j] = pg_clip(u, design->problem.lower[j], design->problem.upper[j]);
    }
  }
  follow(p, request->state, p->seed.states, false, &p->guess);
}

/* Into `found`: a path that holds, whatever it starts with, or else the least bad one. There is
 * nothing safe to fall back on, so a deadline still leaves it one iteration, and the very first
 * search all. A budget counts them all the same. */
static void search(pg_plant_planner *p, const pg_request *request) {
  const pg_design *design = p->design;
  const pg_goal goal = goal_of(p, request);
  const int at_least = request->stored_inputs ? 1 : PG_RESTORING_ITERATIONS;
  if (p->has_searched) return;
  p->has_searched = true;
  guess_cheaply(p, request);
  if (p->found.holds) return;
  pg_copy((design->hints.horizon + 1) * design->problem.plant->n, p->found.states, p->seed.states);
  pg_copy(design->hints.horizon * design->problem.m, p->found.inputs, p->seed.inputs);
  if (request->has_backup) {
    pg_restore(&p->sqp, &p->found, &goal, 0, request->is_stalled ? STALLED_ITERATIONS : 1);
    return;
  }
  pg_restore(&p->sqp, &p->found, &goal, at_least, PG_RESTORING_ITERATIONS);
  /* A linear plant's problem is convex, and a plan under way has been searched around before. */
  if (design->plant->is_linear || is_under_way(design, request)) return;
  for (int restart = 0; restart < RESTARTS && !p->found.holds; restart++) {
    if (request->stored_inputs ? pg_expired(p->sqp.clock) : p->sqp.clock->is_spent) break;
    guess_unevenly(p, request, restart);
    pg_restore(&p->sqp, &p->guess, &goal, at_least, PG_RESTORING_ITERATIONS);
    keep_better(p, &p->found, &p->guess);
  }
}

static bool starts_within_limits(pg_plant_planner *p, const pg_request *request) {
  pg_evaluate(&p->sqp.simulator.limits, request->state, NULL, p->guess.limits);
  for (int i = 0; i < p->design->problem.plant->limits.size_out; i++) {
    if (!(p->guess.limits[i] >= -PG_INHERITED)) return false;
  }
  return true;
}

/* Into `guess`: the command, and then feedback towards the stored plan. */
static void rejoin_stored(pg_plant_planner *p, const pg_request *request, bool gives_up) {
  shift_stored(p, request);
  pg_copy(p->design->problem.m, p->first, p->inputs);
  follow(p, request->state, request->stored_states + p->design->problem.plant->n, gives_up,
         &p->guess);
}

static void propose_cheap_plans(pg_plant_planner *p, const pg_request *request, pg_limit given,
                                const pg_judge *judge) {
  pg_settle(&p->sqp.simulator, request->state, p->first, true, &p->guess);
  if (p->guess.holds && pg_offer(judge, p->guess.inputs, given)) return;
  if (!request->stored_inputs || p->design->carry > 0) return;
  rejoin_stored(p, request, true);
  if (p->guess.holds) pg_offer(judge, p->guess.inputs, given);
}

/* The backoffs have just failed to give a plan, so only the kernel can tell whether this holds. */
static void propose_compromise(pg_plant_planner *p, const pg_request *request,
                               const pg_judge *judge) {
  rejoin_stored(p, request, false);
  pg_offer(judge, p->guess.inputs, pg_holds());
}

static void propose_optimised(pg_plant_planner *p, const pg_request *request, pg_limit given,
                              const pg_judge *judge) {
  if (pg_expired(p->sqp.clock) || !starts_within_limits(p, request)) return;
  search(p, request);
  /* Backoffs have some to spare, so the least bad path may verify although it does not hold. */
  if (!p->found.holds && request->has_backup) {
    pg_offer(judge, p->found.inputs, pg_binding_limit(&p->sqp.subproblem));
  }
  if (!p->found.holds) return;
  const pg_goal goal = goal_of(p, request);
  pg_limit binding = pg_holds();
  const pg_path *path = pg_improve(&p->sqp, &p->found, &goal, &binding);
  p->has_optimised = true;
  if (path) pg_offer(judge, path->inputs, binding.kind ? binding : given);
}

static void propose_backups(pg_plant_planner *p, const pg_request *request, const pg_judge *judge) {
  if (request->stored_inputs) {
    shift_stored(p, request);
    if (pg_offer(judge, p->inputs, pg_holds())) return;
  } else {
    pg_settle(&p->sqp.simulator, request->state, NULL, false, &p->guess);
    if (pg_offer(judge, p->guess.inputs, pg_holds())) return;
  }
  if (!starts_within_limits(p, request)) return;
  search(p, request);
  pg_offer(judge, p->found.inputs, pg_holds());
}

void pg_propose_for_plant(pg_plant_planner *p, pg_rung rung, const pg_request *request,
                          const pg_judge *judge) {
  const pg_limit given = limit_command(p, request);
  if (rung == PG_COMPROMISES) propose_compromise(p, request, judge);
  if (rung == PG_CHEAP_PLANS) propose_cheap_plans(p, request, given, judge);
  if (rung == PG_OPTIMISED) propose_optimised(p, request, given, judge);
  if (rung == PG_BACKUPS) propose_backups(p, request, judge);
}

/* Whether `guess`, which starts with the command, gives up little of the progress that `found`
 * makes. */
static bool command_helps(const pg_plant_planner *p) {
  const pg_design *design = p->design;
  if (p->found.holds || p->guess.holds) return p->guess.holds;
  const pg_violation best = pg_measure(design, &p->found), own = pg_measure(design, &p->guess);
  const double present = pg_present_miss(design, &p->found);
  double agreement = 0;
  for (int j = 0; j < design->problem.m; j++) {
    const double scale = design->hints.input_scale[j];
    agreement += (p->found.inputs[j] - design->problem.rest[j]) / scale *
                 (p->first[j] - design->problem.rest[j]) / scale;
  }
  /* Short of the terminal set the violation need not fall, so there is no progress to give up. */
  const double most =
      best.total + (agreement > 0 && best.terminal <= TIE ? SPARED * present : 0) + TIE;
  const bool is_no_deeper =
      own.worst <= pg_max(best.worst, present) + TIE && own.guarded <= best.guarded;
  return is_no_deeper && own.total <= most && most < PG_LOST;
}

const double *pg_recover_plant(pg_plant_planner *p, const pg_request *request) {
  const pg_design *design = p->design;
  const pg_goal goal = {p->inputs, p->lower, p->upper}, pinned = {p->first, p->first, p->first};
  const pg_path *path = &p->found;
  limit_command(p, request);
  search(p, request);
  if (!request->command->is_faulty) {
    pg_copy(design->hints.horizon * design->problem.m, p->found.inputs, p->inputs);
    pg_copy(design->problem.m, p->first, p->inputs);
    follow(p, request->state, p->found.states, false, &p->guess);
    if (!command_helps(p)) pg_restore(&p->sqp, &p->guess, &pinned, 0, HELPING_ITERATIONS);
    if (command_helps(p)) path = &p->guess;
  }
  p->is_command_harmless = path == &p->guess && path->holds;
  for (int i = 0; i < design->hints.horizon * design->problem.m; i++) {
    p->inputs[i] = pg_is_finite(path->inputs[i]) ? path->inputs[i]
                                                 : design->problem.rest[i % design->problem.m];
  }
  pg_admit(&goal, design->problem.m, p->inputs, p->first);
  pg_project(&p->projector, request->state, &goal, p->first);
  pg_copy(design->problem.m, p->first, p->inputs);
  return p->inputs;
}
