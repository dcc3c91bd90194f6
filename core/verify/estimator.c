/* Where a fleet's robots are. Without uncertainty a body is the measured state, or on a blind step
 * the model's prediction. With it, a body is a box that holds the true state (set-membership
 * estimation):
 *
 *   X[0] = y[0] + V,    X[k+1] = step(X[k], u[k - delay])  intersected with  y[k+1] + V,
 *
 * where V is the box of the noise and `step` includes the disturbance. A measurement only shrinks a
 * box, so a plan that verified once verifies again. If nothing is left, a promised bound was
 * exceeded: that is a surprise, and the robot's box starts afresh. */
#include "verify/estimator.h"

void pg_lay_out_estimator(pg_estimator *e, const pg_design *design, pg_memory *memory) {
  const pg_fleet_design *fleet = design->fleet;
  const int size = fleet->corners * design->n;
  pg_arena *scratch = &memory->scratch;
  e->design = design;
  e->step = pg_lay_out_evaluator(&fleet->step, scratch);
  e->intersect = pg_lay_out_evaluator(&fleet->intersect, scratch);
  e->last = pg_doubles(&memory->kept, design->robots, size);
  e->present = pg_doubles(scratch, design->robots, size);
  e->measured = pg_doubles(scratch, design->n, 1);
  e->predicted = pg_doubles(scratch, size, 1);
  e->both = pg_doubles(scratch, size + design->n, 1);
}

static void correct(pg_estimator *e, int robot, const double *acted, double *box) {
  const int n = e->design->n;
  pg_evaluate(&e->step, e->last + robot * 2 * n, acted + robot * e->design->m, e->predicted);
  pg_evaluate(&e->intersect, e->predicted, e->measured, e->both);
  pg_copy(2 * n, e->both, box);
  for (int i = 0; i < n && e->surprised_state < 0; i++) {
    if (e->both[2 * n + i] == 0) continue;
    e->surprised_state = i;
    e->surprised_robot = robot;
  }
}

void pg_estimate(pg_estimator *e, const double *x, const double *acted) {
  const pg_design *design = e->design;
  const pg_fleet_design *fleet = design->fleet;
  const int n = design->n, size = fleet->corners * n;
  e->surprised_state = e->surprised_robot = -1;
  for (int robot = 0; robot < design->robots; robot++) {
    double *body = e->present + robot * size;
    if (!x) {
      pg_evaluate(&e->step, e->last + robot * size, acted + robot * design->m, body);
      continue;
    }
    double *measured = fleet->corners == 1 ? body : e->measured;
    pg_copy(n, x + robot * n, measured);
    pg_wrap_angles(design, measured);
    if (fleet->corners == 1) continue;
    if (acted) {
      correct(e, robot, acted, body);
      continue;
    }
    for (int i = 0; i < n; i++) {
      body[i] = measured[i] - fleet->noise[i];
      body[n + i] = measured[i] + fleet->noise[i];
    }
  }
}

void pg_keep_estimate(pg_estimator *e) {
  const pg_design *design = e->design;
  pg_copy(design->robots * design->fleet->corners * design->n, e->present, e->last);
}
