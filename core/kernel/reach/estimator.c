/* The estimator for points and boxes. A point is the measured state or, if that is lost, the
 * model's prediction. A box holds the true state by set-membership estimation:
 *
 *   X[0] = y[0] + V,    X[k+1] = step(X[k], u[k - delay])  intersected with  y[k+1] + V,
 *
 * where V is the box of the noise and `step` includes the disturbance. A measurement only shrinks a
 * box, so a plan that held once holds again. If nothing is left, a promised bound was exceeded:
 * that is a surprise, and the robot's box starts afresh. */
#include "kernel/reach/estimator.h"

static const double FORGIVEN = 1e-9; /* Of a reading, plus one. A smaller miss is no surprise. */

void pg_lay_out_estimator(pg_estimator *e, const pg_problem *problem, pg_memory *memory) {
  const pg_function *step = problem->fleet ? &problem->fleet->step : &problem->plant->step;
  e->problem = problem;
  e->step = pg_lay_out_evaluator(step, &memory->scratch);
  e->size = step->size_out;
  e->has_boxes = problem->fleet && problem->fleet->corners == 2;
  e->last = pg_doubles(&memory->kept, problem->robots, e->size);
  e->present = pg_doubles(&memory->scratch, problem->robots, e->size);
  e->reading = pg_doubles(&memory->scratch, e->has_boxes, problem->n);
}

/* A heading is read only up to whole turns, so its range moves to the reading's turn. If it is too
 * wide to tell which turn that is, it says nothing. */
static pg_interval predicted_range(const pg_estimator *e, const double *box, int state) {
  const pg_fleet_problem *fleet = e->problem->fleet;
  const pg_interval range = pg_from_to(box[state], box[e->problem->n + state]);
  if (!fleet->is_turning[state]) return range;
  if (!(range.high - range.low + 2 * fleet->noise[state] < PG_TURN)) return pg_from_to(NAN, NAN);
  const double shift = pg_whole_turns(e->reading[state] - (range.low + range.high) / 2);
  return shift == 0 ? range : pg_outward(range.low + shift, range.high + shift, PG_ULPS);
}

/* Cuts a predicted box to the reading. It returns the first state that rules that out, or -1. */
static int cut(const pg_estimator *e, double *box) {
  const int n = e->problem->n;
  for (int i = 0; i < n; i++) {
    const pg_interval read = pg_around(e->reading[i], e->problem->fleet->noise[i]);
    const pg_interval predicted = predicted_range(e, box, i);
    if (pg_are_apart(read, predicted, FORGIVEN * (1 + fabs(e->reading[i])))) return i;
    const pg_interval both = pg_intersect(read, predicted);
    box[i] = pg_min(both.low, read.high);
    box[n + i] = pg_max(both.high, read.low);
  }
  return -1;
}

static void read_box(pg_estimator *e, int robot, bool is_predicted, double *box) {
  const int n = e->problem->n, missed = is_predicted ? cut(e, box) : -1;
  if (missed >= 0 && e->surprised_state < 0) {
    e->surprised_state = missed;
    e->surprised_robot = robot;
  }
  for (int i = 0; (missed >= 0 || !is_predicted) && i < n; i++) {
    const pg_interval read = pg_around(e->reading[i], e->problem->fleet->noise[i]);
    box[i] = read.low;
    box[n + i] = read.high;
  }
}

void pg_estimate(pg_estimator *e, const double *x, const double *acted) {
  const pg_problem *problem = e->problem;
  e->surprised_state = e->surprised_robot = -1;
  for (int robot = 0; robot < problem->robots; robot++) {
    double *enclosure = e->present + robot * e->size;
    if (acted && (!x || e->has_boxes)) {
      pg_evaluate(&e->step, e->last + robot * e->size, acted + robot * problem->m, enclosure);
    }
    if (!x) continue;
    double *reading = e->has_boxes ? e->reading : enclosure;
    pg_copy(problem->n, x + robot * problem->n, reading);
    pg_wrap_angles(problem, reading);
    if (e->has_boxes) read_box(e, robot, acted != NULL, enclosure);
  }
}

void pg_keep_estimate(pg_estimator *e) {
  pg_copy(e->problem->robots * e->size, e->present, e->last);
}
