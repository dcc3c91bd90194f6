/* The input nearest to a command that holds the input limits at the present state.
 *
 * Dykstra's method projects onto each limit and onto the bounds in turn, and first takes back what
 * that one moved in the last sweep. Each projection is by Newton steps along the gradient. That is
 * exact for a plane and for a ball. */
#include "solve/plant/projection.h"

#include "solve/plant/jacobians.h"

enum { SWEEPS = 40, NEWTON_STEPS = 12 };
static const double INSIDE = 1e-6, SETTLED = 1e-4, FARTHEST = 10; /* In scaled inputs. */

void pg_lay_out_projector(pg_projector *p, const pg_simulator *simulator, pg_arena *scratch) {
  const pg_design *design = simulator->design;
  const int count = design->problem.plant->input_limits.size_out,
            both = design->problem.plant->n + design->problem.m;
  p->simulator = simulator;
  p->jacobian = pg_lay_out_evaluator(&design->plant->input_jacobian, scratch);
  p->values = pg_doubles(scratch, count, 1);
  p->gradients = pg_doubles(scratch, count, both);
  p->point = pg_doubles(scratch, both, 1);
  p->moves = pg_doubles(scratch, count + 1, design->problem.m);
  p->u = pg_doubles(scratch, design->problem.m, 1);
}

/* Sets `values`, and returns the limit that is broken most, or -1. */
static int evaluate(pg_projector *p, const double *x, const double *u) {
  const pg_plant_problem *plant = p->simulator->design->problem.plant;
  const double *backoffs = p->simulator->margins.backoffs;
  int worst = -1;
  pg_evaluate(&p->simulator->input_limits, x, u, p->values);
  for (int i = 0; i < plant->input_limits.size_out; i++) {
    if (backoffs) p->values[i] -= backoffs[pg_limit_count(plant) + plant->limits.size_out + i];
    if (p->values[i] < (worst < 0 ? -PG_ROUNDING : p->values[worst])) worst = i;
  }
  return worst;
}

static void project_onto(pg_projector *p, const double *x, int limit) {
  const pg_design *design = p->simulator->design;
  const double *gradient = p->gradients + limit * (design->problem.plant->n + design->problem.m) +
                           design->problem.plant->n;
  for (int step = 0; step < NEWTON_STEPS; step++) {
    double squared = 0;
    evaluate(p, x, p->u);
    if (!(p->values[limit] < INSIDE / 2)) return;
    pg_evaluate_jacobian(design, &p->jacobian, x, p->u, p->point, p->gradients);
    for (int j = 0; j < design->problem.m; j++) {
      squared += gradient[j] * gradient[j] / design->weights[j];
    }
    const double length = (INSIDE - p->values[limit]) / squared;
    for (int j = 0; length < 1e6 && j < design->problem.m; j++) {
      p->u[j] += length * design->hints.input_scale[j] * gradient[j] / design->weights[j];
    }
  }
}

/* It returns how far that moved the input. Without `recalls`, it only looks for one that holds. */
static double sweep(pg_projector *p, const double *x, const pg_goal *goal, bool recalls) {
  const pg_design *design = p->simulator->design;
  const int m = design->problem.m, count = design->problem.plant->input_limits.size_out;
  double moved = 0;
  for (int i = 0; i <= count; i++) {
    double *move = p->moves + i * m;
    if (!recalls) pg_fill(m, 0, move);
    if (i < count && p->values[i] >= 0 && pg_dot(m, move, move) == 0) continue;
    for (int j = 0; j < m; j++) {
      p->u[j] -= move[j];
      move[j] = -p->u[j];
    }
    if (i < count) project_onto(p, x, i);
    for (int j = 0; j < m; j++) {
      if (i == count) p->u[j] = pg_clip(p->u[j], goal->lower[j], goal->upper[j]);
      move[j] += p->u[j];
      moved += fabs(move[j]) / design->hints.input_scale[j];
    }
  }
  return moved;
}

pg_limit pg_project(pg_projector *p, const double *x, const pg_goal *goal, double *u) {
  const pg_design *design = p->simulator->design;
  const int worst = design->problem.plant->input_limits.size_out ? evaluate(p, x, u) : -1;
  if (worst < 0) return pg_holds();
  pg_fill((design->problem.plant->input_limits.size_out + 1) * design->problem.m, 0, p->moves);
  for (int j = 0; j < design->problem.m; j++) {
    const double reach = FARTHEST * design->hints.input_scale[j];
    p->u[j] =
        pg_clip(goal->wanted[j], design->problem.rest[j] - reach, design->problem.rest[j] + reach);
  }
  double before = -1;
  bool recalls = true;
  for (int count = 0; count < SWEEPS; count++) {
    const double moved = sweep(p, x, goal, recalls);
    recalls = recalls && fabs(moved - before) > SETTLED && count < SWEEPS / 2;
    before = moved;
    if (evaluate(p, x, p->u) < 0 && !recalls) break;
  }
  if (pg_all_finite(design->problem.m, p->u)) pg_copy(design->problem.m, p->u, u);
  return pg_broken(PG_STATE_LIMIT, design->problem.plant->limits.size_out + worst, -1);
}
