/* Time-varying LQR synthesis: from a plan's inputs to a tube's certificate.
 *
 * The reference follows the inputs that are on their way, the plan, and then the terminal policy
 * until it is near rest. Its last stage is the nearest resting point. For a plant that never rests,
 * it ends with the plan. The gains are those of an LQR
 * along it, with the weights that the design tuned for a thin tube. At the last stage, the Riccati
 * recursion is repeated until it settles. A drifting parameter is fed forward along its slopes. */
#include "solve/plant/lqr_synthesis.h"

#include "solve/plant/jacobians.h"
#include "solve/qp/dense.h"

enum { MOST_REPEATS = 60 };
static const double STEADY = 2e-3;

void pg_lay_out_lqr_synthesis(pg_lqr_synthesis *d, const pg_design *design, pg_arena *scratch) {
  const pg_plant_problem *plant = design->problem.plant;
  const int n = plant->n, both = n + design->problem.m;
  d->design = design;
  d->step = pg_lay_out_evaluator(&plant->step, scratch);
  d->terminal_policy = pg_lay_out_evaluator(&plant->ending.policy, scratch);
  d->resting = pg_lay_out_evaluator(&design->plant->tube->resting, scratch);
  d->jacobian = pg_lay_out_evaluator(&design->plant->jacobian, scratch);
  pg_lay_out_certificate(&d->certificate, &design->problem, &design->hints, scratch);
  d->pitch = pg_padded(both);
  d->rest = pg_doubles(scratch, both + 1, 1);
  d->point = pg_doubles(scratch, both, 1);
  d->cost = pg_doubles(scratch, n, d->pitch);
  d->weighted = pg_doubles(scratch, n, d->pitch);
  d->hessian = pg_doubles(scratch, both, d->pitch);
  d->padded = pg_doubles(scratch, both, d->pitch);
}

static double *state_at(const pg_lqr_synthesis *d, int stage) {
  return d->certificate.states + stage * d->design->problem.plant->n;
}

static double *input_at(const pg_lqr_synthesis *d, int stage) {
  return d->certificate.inputs + stage * d->design->problem.m;
}

/* Sets the stage's model, and leaves it scaled in `padded`. No feedback can move a constant or a
 * parameter. */
static void linearise(pg_lqr_synthesis *d, int stage) {
  const pg_design *design = d->design;
  const int n = design->problem.plant->n, both = n + design->problem.m;
  const int *is_constant = design->problem.plant->is_constant;
  const double *scale = design->hints.state_scale;
  double *model = pg_model_at(&design->problem, &d->certificate, stage);
  pg_evaluate_jacobian(design, &d->jacobian, state_at(d, stage), input_at(d, stage), d->point,
                       model);
  for (int j = 0; j < both; j++) {
    d->point[j] = 1 / (j < n ? scale[j] : design->hints.input_scale[j - n]);
  }
  pg_fill(n * d->pitch, 0, d->padded);
  for (int i = 0; i < n; i++) {
    for (int j = 0; j < both; j++) {
      const double entry = is_constant[i] || (j < n && is_constant[j]) ? 0 : model[i * both + j];
      d->padded[i * d->pitch + j] = entry;
      model[i * both + j] = entry * scale[i] * d->point[j];
    }
  }
  for (int k = 0; k < pg_drift_count(design->problem.plant->errors); k++) {
    const int state = design->problem.plant->errors->drifts[k].state;
    for (int i = 0; i < n; i++) d->padded[i * d->pitch + state] = 0;
    model[state * both + state] = design->plant->tube->slopes[k * both + state];
  }
}

/* So that the feedback gives each slope's input at its state. */
static void feed_forward(const pg_design *design, double *gain) {
  const pg_plant_problem *plant = design->problem.plant;
  const int n = plant->n, m = design->problem.m;
  for (int k = 0; k < pg_drift_count(plant->errors); k++) {
    const double *slopes = design->plant->tube->slopes + k * (n + m);
    for (int j = 0; j < m; j++) {
      const double fed_back = pg_dot(n - design->problem.parameter_count, gain + j * n, slopes);
      gain[j * n + plant->errors->drifts[k].state] = slopes[n + j] - fed_back;
    }
  }
}

/* Takes P one step back, and returns its trace. */
static double step_back(pg_lqr_synthesis *d, int stage) {
  const pg_design *design = d->design;
  const int n = design->problem.plant->n, m = design->problem.m;
  const pg_riccati work = {n, m, d->pitch, d->cost, d->weighted, d->hessian};
  const double trace = pg_step_riccati(&work, design->plant->tube->weights, d->padded);
  double *gain = pg_gain_at(&design->problem, &d->certificate, stage);
  for (int j = 0; j < m; j++) {
    for (int i = 0; i < n; i++) {
      gain[j * n + i] = design->hints.input_scale[j] * d->padded[(n + j) * d->pitch + i] /
                        design->hints.state_scale[i];
    }
  }
  feed_forward(design, gain);
  return trace;
}

static void find_gains(pg_lqr_synthesis *d) {
  const pg_design *design = d->design;
  const pg_plant_problem *plant = d->design->problem.plant;
  const int n = plant->n, last = d->certificate.last;
  double before = 0;
  pg_copy(pg_drift_count(plant->errors) * (n + design->problem.m), design->plant->tube->slopes,
          d->certificate.slopes);
  pg_fill(n * d->pitch, 0, d->cost);
  for (int i = 0; i < n; i++) {
    pg_copy(n, design->plant->tube->cost + i * n, d->cost + i * d->pitch);
    before += d->cost[i * d->pitch + i];
  }
  linearise(d, last);
  const int repeats = design->problem.plant->ending.kind == PG_ENDS_AT_REST ? MOST_REPEATS : 1;
  for (int repeat = 0; repeat < repeats; repeat++) {
    const double trace = step_back(d, last);
    if (fabs(trace - before) <= STEADY * trace && (repeat > 3 || design->plant->is_linear)) break;
    before = trace;
  }
  for (int stage = last - 1; stage >= 0; stage--) {
    if (design->plant->is_linear) {
      const int both = n + d->design->problem.m;
      pg_copy(n * both, pg_model_at(&d->design->problem, &d->certificate, last),
              pg_model_at(&d->design->problem, &d->certificate, stage));
      pg_copy(n * d->design->problem.m, pg_gain_at(&d->design->problem, &d->certificate, last),
              pg_gain_at(&d->design->problem, &d->certificate, stage));
      continue;
    }
    linearise(d, stage);
    step_back(d, stage);
  }
}

/* Leaves the resting point in `rest`. */
static double distance_from_rest(pg_lqr_synthesis *d, int stage) {
  pg_evaluate(&d->resting, state_at(d, stage), NULL, d->rest);
  return d->rest[d->design->problem.plant->n + d->design->problem.m];
}

static void steer(pg_lqr_synthesis *d, const pg_outline *outline, int stage) {
  double *u = input_at(d, stage);
  pg_evaluate(&d->terminal_policy, state_at(d, stage), NULL, u);
  for (int j = 0; j < d->design->problem.m; j++) {
    u[j] = pg_clip(u[j], outline->lower[j], outline->upper[j]);
  }
}

/* It returns the stage that is near enough to rest, or else the nearest. */
static int add_backup_trajectory(pg_lqr_synthesis *d, const pg_outline *outline, int first) {
  const int most = first + d->design->hints.most_backup_steps;
  double least = INFINITY;
  int nearest = first;
  for (int stage = first;; stage++) {
    const double distance = distance_from_rest(d, stage);
    if (distance < least) nearest = stage;
    least = pg_min(least, distance);
    steer(d, outline, stage);
    if (stage == most || distance <= pg_max(outline->settled, outline->early)) return nearest;
    pg_evaluate(&d->step, state_at(d, stage), input_at(d, stage), state_at(d, stage + 1));
  }
}

/* Sets the stages from the end of the plan on. */
static double end(pg_lqr_synthesis *d, const pg_outline *outline, int first) {
  const int n = d->design->problem.plant->n;
  if (d->design->problem.plant->ending.kind != PG_ENDS_AT_REST) {
    d->certificate.last = first;
    pg_fill(n, 0, d->certificate.jump);
    steer(d, outline, first);
    return 0;
  }
  const int last = d->certificate.last = add_backup_trajectory(d, outline, first);
  const double distance = distance_from_rest(d, last);
  for (int i = 0; i < n; i++) d->certificate.jump[i] = state_at(d, last)[i] - d->rest[i];
  pg_copy(n, d->rest, state_at(d, last));
  pg_copy(d->design->problem.m, d->rest + n, input_at(d, last));
  return distance;
}

double pg_synthesise(pg_lqr_synthesis *d, const pg_outline *outline) {
  const pg_problem *problem = &d->design->problem;
  const int m = problem->m, delay = problem->delay, horizon = d->design->hints.horizon;
  pg_copy(problem->plant->n, outline->present, state_at(d, 0));
  pg_copy(delay * m, outline->pending, input_at(d, 0));
  if (outline->inputs) pg_copy(horizon * m, outline->inputs, input_at(d, delay));
  const bool may_end_early = outline->early > 0 && problem->plant->ending.kind == PG_ENDS_AT_REST;
  int stage = 0;
  for (; stage < delay + horizon; stage++) {
    if (may_end_early && stage > delay && distance_from_rest(d, stage) <= outline->early) break;
    if (!outline->inputs && stage >= delay) steer(d, outline, stage);
    pg_evaluate(&d->step, state_at(d, stage), input_at(d, stage), state_at(d, stage + 1));
  }
  const double distance = end(d, outline, stage);
  find_gains(d);
  return distance;
}

void pg_synthesise_rest(pg_lqr_synthesis *d, const double *state, const double *input) {
  const int n = d->design->problem.plant->n;
  d->certificate.last = d->design->problem.delay + 1 + d->design->hints.most_backup_steps;
  for (int stage = 0; stage <= d->certificate.last; stage++) {
    pg_copy(n, state, state_at(d, stage));
    pg_copy(d->design->problem.m, input, input_at(d, stage));
  }
  pg_fill(n, 0, d->certificate.jump);
  find_gains(d);
}
