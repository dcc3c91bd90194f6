/* Sequential quadratic programming for one plant, by single shooting and with bounded work.
 *
 * An iteration linearises a path, solves the subproblem and simulates the step under the LQR. What
 * the linearisation got wrong is removed by second-order corrections: the same program, with the
 * same factorisation, is solved again for the limits' simulated values. That is the chord method,
 * and costs a small part of an iteration. A step that stays far from feasible is rejected, and
 * taken again with more damping, as in a trust-region method. Only a path that holds is ever
 * returned.
 *
 * Restoration minimises the violation instead, with damping and a line search. */
#include "solve/plant/sqp.h"

enum { ITERATIONS = 5, CORRECTIONS = 6, STEP_LENGTHS = 4 };

/* In scaled inputs. */
static const double SETTLED = 0.1, ALMOST = 0.05;

/* The violations up to which a step is worth correcting, and worth linearising again. */
static const double CORRECTABLE = 0.1, NEAR = 0.02;

/* The damping grows with each iteration, which forces convergence, and more after a rejected step.
 * The next call starts a little below what this one needed. */
static const double LEAST_DAMPING = 0.03, MOST_DAMPING = 10;
static const double GROWTH = 3, GROWTH_ON_REJECTION = 10, DECAY = 1.5;

void pg_lay_out_sqp(pg_sqp *sqp, const pg_design *design, pg_clock *clock, pg_memory *memory) {
  pg_arena *scratch = &memory->scratch;
  sqp->design = design;
  sqp->clock = clock;
  pg_lay_out_simulator(&sqp->simulator, design, scratch);
  pg_lay_out_subproblem(&sqp->subproblem, &sqp->simulator, scratch);
  pg_lay_out_warm_start(&sqp->next_call, &sqp->subproblem, &memory->kept);
  pg_lay_out_warm_start(&sqp->next_iteration, &sqp->subproblem, scratch);
  pg_lay_out_path(&sqp->iterate, design, scratch);
  pg_lay_out_path(&sqp->trial, design, scratch);
  pg_lay_out_path(&sqp->best, design, scratch);
  sqp->inputs = pg_doubles(scratch, design->hints.horizon, design->problem.m);
  sqp->damping = pg_doubles(&memory->kept, 1, 1);
  sqp->admissible = pg_doubles(scratch, design->problem.m, 1);
}

void pg_admit(const pg_goal *goal, int m, const double *u, double *admitted) {
  for (int j = 0; j < m; j++) {
    admitted[j] =
        goal->lower == goal->upper ? goal->lower[j] : pg_clip(u[j], goal->lower[j], goal->upper[j]);
  }
}

/* Simulates a share of the subproblem's step, into `trial`. */
static void take_step(pg_sqp *sqp, const pg_goal *goal, double share) {
  const pg_design *design = sqp->design;
  const pg_subproblem *sub = &sqp->subproblem;
  const int m = design->problem.m;
  for (int i = 0; i < design->hints.horizon * m; i += m) {
    for (int j = 0; j < m; j++) {
      sqp->inputs[i + j] =
          sub->base->inputs[i + j] + share * design->hints.input_scale[j] * sub->offsets[i + j];
    }
  }
  pg_admit(goal, m, sqp->inputs, sqp->inputs);
  const pg_law law = {sub->base->states, sqp->inputs, sub->linearisation.gains,
                      m * design->problem.plant->n};
  pg_track(&sqp->simulator, sub->base->states, &law, false, &sqp->trial);
}

/* How far the step's first input is from `u`, in scaled inputs. */
static double distance_to(const pg_sqp *sqp, const double *u) {
  const pg_subproblem *sub = &sqp->subproblem;
  double distance = 0;
  for (int j = 0; j < sqp->design->problem.m; j++) {
    distance = pg_max(distance, fabs(sub->offsets[j] + (sub->base->inputs[j] - u[j]) /
                                                           sqp->design->hints.input_scale[j]));
  }
  return distance;
}

/* The damping holds the first input a little short of a command that it could reach, so near one it
 * is pinned there. `arrives` says whether it is. */
static bool solve_towards(pg_sqp *sqp, const pg_goal *goal, const pg_goal *pinned, bool *arrives) {
  pg_subproblem *sub = &sqp->subproblem;
  if (!pg_solve_subproblem(sub, sqp->clock)) return false;
  const double distance = distance_to(sqp, pinned->wanted), relaxation = pg_relaxation(sub);
  *arrives = distance < 1e-12;
  if (*arrives || distance >= ALMOST) return true;
  pg_bound_first_input(sub, pinned);
  *arrives = pg_solve_subproblem(sub, sqp->clock) && pg_relaxation(sub) < relaxation + 0.5;
  if (*arrives) return true;
  pg_bound_first_input(sub, goal);
  return pg_solve_subproblem(sub, sqp->clock);
}

/* One iteration from the posed subproblem, into `trial`. It returns that path's violation, which is
 * infinite if there was no step. */
static double iterate(pg_sqp *sqp, const pg_goal *goal, const pg_goal *pinned, bool *arrives) {
  if (!solve_towards(sqp, goal, pinned, arrives)) return INFINITY;
  double wanted = CORRECTABLE;
  for (int correction = 0;; correction++) {
    take_step(sqp, *arrives ? pinned : goal, 1);
    if (sqp->trial.holds) return 0;
    const double violation = pg_measure(sqp->design, &sqp->trial).total;
    if (correction == CORRECTIONS || !(violation < wanted)) return violation;
    wanted = 0.7 * violation;
    pg_correct_rows(&sqp->subproblem, &sqp->trial);
    if (!pg_solve_subproblem(&sqp->subproblem, sqp->clock)) return violation;
    *arrives = distance_to(sqp, pinned->wanted) < 1e-12;
  }
}

const pg_path *pg_improve(pg_sqp *sqp, const pg_path *start, const pg_goal *goal,
                          pg_limit *binding) {
  const pg_goal pinned = {sqp->admissible, sqp->admissible, sqp->admissible};
  pg_subproblem *sub = &sqp->subproblem;
  const pg_warm_start *warm = &sqp->next_call;
  const pg_path *base = start, *found = NULL;
  pg_limit limit = pg_broken(PG_TERMINAL_SET, -1, -1);
  pg_terms terms = {false, pg_max(LEAST_DAMPING, *sqp->damping / DECAY), 1};
  pg_admit(goal, sqp->design->problem.m, goal->wanted, sqp->admissible);
  *sqp->damping = terms.damping;
  double allowed = NEAR;
  bool is_linearised = false;
  for (int iteration = 0; iteration < ITERATIONS && !pg_expired(sqp->clock); iteration++) {
    bool arrives = false;
    if (!is_linearised) pg_linearise(&sub->linearisation, base);
    pg_pose(sub, base, goal, terms, warm);
    const double violation = iterate(sqp, goal, &pinned, &arrives);
    if (!(violation < allowed)) {
      if (found) break;
      is_linearised = base == start;
      base = start;
      allowed = NEAR;
      warm = &sqp->next_call;
      terms.damping *= GROWTH_ON_REJECTION;
      *sqp->damping = pg_min(terms.damping, MOST_DAMPING);
      continue;
    }
    pg_save_warm_start(sub, &sqp->next_iteration);
    warm = &sqp->next_iteration;
    is_linearised = false;
    allowed = sqp->trial.holds ? NEAR : violation / 2;
    terms.damping *= GROWTH;
    if (pg_binding_limit(sub).kind) limit = pg_binding_limit(sub);
    if (!sqp->trial.holds) {
      pg_swap_paths(&sqp->trial, &sqp->iterate);
      base = &sqp->iterate;
      continue;
    }
    const bool is_settled = distance_to(sqp, base->inputs) < SETTLED;
    pg_swap_paths(&sqp->trial, &sqp->best);
    base = found = &sqp->best;
    *binding = arrives ? pg_holds() : limit;
    if (arrives || is_settled) break;
  }
  if (found) {
    const int shift = pg_observed_shift(sub, &sqp->next_call);
    pg_save_warm_start(sub, &sqp->next_call);
    *sqp->next_call.shift = shift;
  }
  return found;
}

/* Takes the longest step that lessens the violation. It returns the shortenings, or -1. */
static int search_line(pg_sqp *sqp, pg_path *path, const pg_goal *goal, double *violation) {
  const double shares[STEP_LENGTHS] = {1, 0.5, 0.2, 0.05};
  for (int shortened = 0; shortened < STEP_LENGTHS; shortened++) {
    take_step(sqp, goal, shares[shortened]);
    const double reached = pg_measure(sqp->design, &sqp->trial).total;
    if (!sqp->trial.holds && !(reached < *violation)) continue;
    pg_swap_paths(&sqp->trial, path);
    *violation = reached;
    return shortened;
  }
  return -1;
}

void pg_restore(pg_sqp *sqp, pg_path *path, const pg_goal *goal, int at_least, int at_most) {
  pg_subproblem *sub = &sqp->subproblem;
  pg_terms terms = {true, 1e-5, 1};
  double violation = pg_measure(sqp->design, path).total;
  pg_clock *clock = sqp->clock;
  clock->is_urgent = at_least > 0;
  for (int iteration = 0; iteration < at_most && !path->holds; iteration++) {
    clock->is_patient = iteration < at_least;
    if (pg_expired(clock)) break;
    const double before = violation;
    pg_linearise(&sub->linearisation, path);
    pg_pose(sub, path, goal, terms, NULL);
    const int shortened =
        pg_solve_subproblem(sub, clock) ? search_line(sqp, path, goal, &violation) : -1;
    if (shortened != 0) terms.damping *= shortened < 0 ? 100 : 5;
    if (violation <= 0.98 * before) continue;
    /* Near the edge of what can be certified, the tightening may be what is in the way. */
    if (terms.caution == 1 && violation < 0.05) {
      terms.caution = 1e-3;
    } else if (violation < before || terms.damping > 1) {
      break;
    }
  }
  clock->is_urgent = clock->is_patient = false;
}
