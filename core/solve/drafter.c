/* From a plan's inputs to a whole policy, for the verifier to judge.
 *
 * The reference follows the inputs that are on their way, the plan, and then the terminal policy
 * until it is near rest. Its last stage is the nearest resting point. For a plant that never rests,
 * it ends with the plan. The gains are those of an LQR
 * along it, with the weights that the design tuned for a thin tube. At the last stage, the Riccati
 * recursion is repeated until it settles. */
#include "solve/drafter.h"

#include "solve/dense.h"
#include "solve/jacobians.h"

enum { MOST_REPEATS = 60 };
static const double STEADY = 2e-3;

void pg_lay_out_drafter(pg_drafter *d, const pg_design *design, pg_arena *scratch) {
  const pg_plant_design *plant = design->plant;
  const int n = plant->n, both = n + design->m;
  d->design = design;
  d->step = pg_lay_out_evaluator(&plant->step, scratch);
  d->terminal_policy = pg_lay_out_evaluator(&plant->policy, scratch);
  d->resting = pg_lay_out_evaluator(&plant->tube->resting, scratch);
  d->jacobian = pg_lay_out_evaluator(&plant->jacobian, scratch);
  pg_lay_out_policy(&d->policy, design, scratch);
  d->pitch = pg_padded(both);
  d->rest = pg_doubles(scratch, both + 1, 1);
  d->point = pg_doubles(scratch, both, 1);
  d->cost = pg_doubles(scratch, n, d->pitch);
  d->weighted = pg_doubles(scratch, n, d->pitch);
  d->hessian = pg_doubles(scratch, both, d->pitch);
  d->padded = pg_doubles(scratch, both, d->pitch);
}

static double *reference_at(const pg_drafter *d, int stage) {
  return d->policy.references + stage * (d->design->plant->n + d->design->m);
}

/* Sets the stage's model, and leaves it scaled in `padded`. No feedback can move a constant. */
static void linearise(pg_drafter *d, int stage) {
  const pg_design *design = d->design;
  const int n = design->plant->n, both = n + design->m;
  const int *is_constant = design->plant->is_constant;
  const double *reference = reference_at(d, stage), *scale = design->plant->state_scale;
  double *model = pg_model(design, &d->policy, stage);
  pg_evaluate_jacobian(design, &d->jacobian, reference, reference + n, d->point, model);
  for (int j = 0; j < both; j++) d->point[j] = 1 / (j < n ? scale[j] : design->input_scale[j - n]);
  pg_fill(n * d->pitch, 0, d->padded);
  for (int i = 0; i < n; i++) {
    for (int j = 0; j < both; j++) {
      const double entry = is_constant[i] || (j < n && is_constant[j]) ? 0 : model[i * both + j];
      d->padded[i * d->pitch + j] = entry;
      model[i * both + j] = entry * scale[i] * d->point[j];
    }
  }
}

/* Takes P one step back, and returns its trace. */
static double step_back(pg_drafter *d, int stage) {
  const pg_design *design = d->design;
  const int n = design->plant->n, m = design->m;
  const pg_riccati work = {n, m, d->pitch, d->cost, d->weighted, d->hessian};
  const double trace = pg_step_riccati(&work, design->plant->tube->weights, d->padded);
  double *gain = pg_gain(design, &d->policy, stage);
  for (int j = 0; j < m; j++) {
    for (int i = 0; i < n; i++) {
      gain[j * n + i] = design->input_scale[j] * d->padded[(n + j) * d->pitch + i] /
                        design->plant->state_scale[i];
    }
  }
  return trace;
}

static void find_gains(pg_drafter *d) {
  const pg_plant_design *plant = d->design->plant;
  const int n = plant->n, last = *d->policy.last;
  double before = 0;
  pg_fill(n * d->pitch, 0, d->cost);
  for (int i = 0; i < n; i++) {
    pg_copy(n, plant->tube->cost + i * n, d->cost + i * d->pitch);
    before += d->cost[i * d->pitch + i];
  }
  linearise(d, last);
  const int repeats = plant->tube->ending == PG_ENDS_AT_REST ? MOST_REPEATS : 1;
  for (int repeat = 0; repeat < repeats; repeat++) {
    const double trace = step_back(d, last);
    if (fabs(trace - before) <= STEADY * trace && (repeat > 3 || plant->is_linear)) break;
    before = trace;
  }
  for (int stage = last - 1; stage >= 0; stage--) {
    if (plant->is_linear) {
      const int both = n + d->design->m;
      pg_copy(n * both, pg_model(d->design, &d->policy, last),
              pg_model(d->design, &d->policy, stage));
      pg_copy(n * d->design->m, pg_gain(d->design, &d->policy, last),
              pg_gain(d->design, &d->policy, stage));
      continue;
    }
    linearise(d, stage);
    step_back(d, stage);
  }
}

/* Leaves the resting point in `rest`. */
static double distance_from_rest(pg_drafter *d, int stage) {
  pg_evaluate(&d->resting, reference_at(d, stage), NULL, d->rest);
  return d->rest[d->design->plant->n + d->design->m];
}

static void steer(pg_drafter *d, const pg_outline *outline, double *reference) {
  double *u = reference + d->design->plant->n;
  pg_evaluate(&d->terminal_policy, reference, NULL, u);
  for (int j = 0; j < d->design->m; j++) u[j] = pg_clip(u[j], outline->lower[j], outline->upper[j]);
}

/* It returns the stage that is near enough to rest, or else the nearest. */
static int add_tail(pg_drafter *d, const pg_outline *outline, int first) {
  const int n = d->design->plant->n, most = first + d->design->plant->tube->most_tail;
  double least = INFINITY;
  int nearest = first;
  for (int stage = first;; stage++) {
    const double distance = distance_from_rest(d, stage);
    double *reference = reference_at(d, stage), *u = reference + n;
    if (distance < least) nearest = stage;
    least = pg_min(least, distance);
    steer(d, outline, reference);
    if (stage == most || distance <= outline->settled) return nearest;
    pg_evaluate(&d->step, reference, u, reference_at(d, stage + 1));
  }
}

/* Sets the stages from the end of the plan on. */
static double end(pg_drafter *d, const pg_outline *outline, int first) {
  const int n = d->design->plant->n;
  if (d->design->plant->tube->ending != PG_ENDS_AT_REST) {
    *d->policy.last = first;
    pg_fill(n, 0, d->policy.jump);
    steer(d, outline, reference_at(d, first));
    return 0;
  }
  const int last = *d->policy.last = add_tail(d, outline, first);
  const double distance = distance_from_rest(d, last);
  for (int i = 0; i < n; i++) d->policy.jump[i] = reference_at(d, last)[i] - d->rest[i];
  pg_copy(n + d->design->m, d->rest, reference_at(d, last));
  return distance;
}

double pg_draft(pg_drafter *d, const pg_outline *outline) {
  const pg_design *design = d->design;
  const int n = design->plant->n, m = design->m, delay = design->plant->tube->delay;
  pg_copy(n, outline->present, reference_at(d, 0));
  for (int stage = 0; stage < delay + design->horizon; stage++) {
    double *reference = reference_at(d, stage);
    pg_copy(m, stage < delay ? outline->pending + stage * m : outline->inputs + (stage - delay) * m,
            reference + n);
    pg_evaluate(&d->step, reference, reference + n, reference_at(d, stage + 1));
  }
  const double distance = end(d, outline, delay + design->horizon);
  find_gains(d);
  return distance;
}

void pg_draft_rest(pg_drafter *d, const double *state, const double *input) {
  const int n = d->design->plant->n;
  *d->policy.last = d->design->plant->tube->delay + 1 + d->design->plant->tube->most_tail;
  for (int stage = 0; stage <= *d->policy.last; stage++) {
    pg_copy(n, state, reference_at(d, stage));
    pg_copy(d->design->m, input, reference_at(d, stage) + n);
  }
  pg_fill(n, 0, d->policy.jump);
  find_gains(d);
}
