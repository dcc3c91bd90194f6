/* How a path responds to small changes. The variables are offsets v from a time-varying LQR along
 * the path, which keeps the sensitivities of an unstable plant bounded:
 *
 *   du[k] = K[k] dx[k] + v[k],    dx[k+1] = (A[k] + B[k] K[k]) dx[k] + B[k] v[k],    dx[0] = 0.
 *
 * K comes from the Riccati recursion with unit weights.
 *
 * No sensitivity matrix is formed. A forward pass gives every response to one v, and an adjoint
 * pass gives one response's gradient by v. */
#include "solve/plant/linearisation.h"

#include "solve/plant/jacobians.h"

static const double NEAR = 0.3; /* In scaled states and inputs. */

void pg_lay_out_linearisation(pg_linearisation *lin, const pg_design *design, pg_arena *scratch) {
  const pg_plant_problem *plant = design->problem.plant;
  const int n = plant->n, both = n + design->problem.m, pitch = pg_padded(both),
            horizon = design->hints.horizon;
  const int varying = design->plant->has_affine_limits ? 1 : horizon;
  lin->design = design;
  lin->jacobian = pg_lay_out_evaluator(&design->plant->jacobian, scratch);
  lin->limit_jacobian = pg_lay_out_evaluator(&design->plant->limit_jacobian, scratch);
  lin->input_jacobian = pg_lay_out_evaluator(&design->plant->input_jacobian, scratch);
  lin->cone_jacobian = pg_lay_out_evaluator(&design->plant->cone_jacobian, scratch);
  lin->pitch = pitch;
  lin->has_stages = lin->has_limits = false;
  lin->stages = pg_doubles(scratch, horizon * both, pitch);
  lin->transposed = pg_doubles(scratch, horizon * both, pitch);
  lin->gains = pg_doubles(scratch, horizon * design->problem.m, n);
  lin->limit_gradients = pg_doubles(scratch, varying, design->plant->limit_jacobian.size_out);
  lin->steepness = pg_doubles(scratch, varying, pg_limit_count(plant));
  lin->input_gradients = pg_doubles(scratch, varying, design->plant->input_jacobian.size_out);
  lin->cone_gradients = pg_doubles(scratch, design->plant->cone.size_out, n);
  lin->response = pg_doubles(scratch, horizon, pitch);
  lin->cost = pg_doubles(scratch, n, pitch);
  lin->weighted = pg_doubles(scratch, n, pitch);
  lin->hessian = pg_doubles(scratch, both, pitch);
  lin->raw = pg_doubles(scratch, n, both);
  lin->point = pg_doubles(scratch, both, 1);
  lin->adjoints = pg_doubles(scratch, 2, pitch);
  if (lin->transposed) pg_fill(horizon * both * pitch, 0, lin->transposed);
}

static void evaluate_jacobian(pg_linearisation *lin, const pg_evaluator *f, const double *x,
                              const double *u, double *out) {
  pg_evaluate_jacobian(lin->design, f, x, u, lin->point, out);
}

static void reset_cost(pg_linearisation *lin) {
  const int n = lin->design->problem.plant->n;
  pg_fill(n * lin->pitch, 0, lin->cost);
  for (int i = 0; i < n; i++) lin->cost[i * lin->pitch + i] = 1;
}

/* Turns [A B], in the first n rows of `stage`, into the closed loop, and takes P one step back. */
static void close_loop(pg_linearisation *lin, double *stage) {
  const int n = lin->design->problem.plant->n, m = lin->design->problem.m, pitch = lin->pitch;
  const pg_riccati work = {n, m, pitch, lin->cost, lin->weighted, lin->hessian};
  const double trace = pg_step_riccati(&work, NULL, stage);
  double *gains = stage + n * pitch;
  for (int i = 0; i < n; i++) {
    pg_copy(m, stage + i * pitch + n, lin->point);
    pg_add_rows(pitch, stage + i * pitch, pg_weights_of(lin->point, m, 1), gains, pitch);
  }
  for (int j = 0; j < m; j++) gains[j * pitch + n + j] = 1;
  /* Where a path has run off to infinity, it starts again, so that earlier steps count. */
  if (!(trace < 1e12)) reset_cost(lin);
}

static void linearise_stages(pg_linearisation *lin, const pg_path *path) {
  const pg_design *design = lin->design;
  const int n = design->problem.plant->n, m = design->problem.m, both = n + m, pitch = lin->pitch;
  reset_cost(lin);
  for (int k = design->hints.horizon - 1; k >= 0; k--) {
    double *stage = lin->stages + k * both * pitch,
           *transposed = lin->transposed + k * both * pitch;
    evaluate_jacobian(lin, &lin->jacobian, path->states + k * n, path->inputs + k * m, lin->raw);
    pg_fill(n * pitch, 0, stage);
    for (int i = 0; i < n; i++) pg_copy(both, lin->raw + i * both, stage + i * pitch);
    close_loop(lin, stage);
    for (int i = 0; i < both; i++) {
      for (int j = 0; j < both; j++) transposed[j * pitch + i] = stage[i * pitch + j];
    }
    for (int j = 0; j < m; j++) {
      for (int i = 0; i < n; i++) {
        lin->gains[(k * m + j) * n + i] = design->hints.input_scale[j] *
                                          stage[(n + j) * pitch + i] / design->hints.state_scale[i];
      }
    }
  }
}

/* Their Jacobian may be long, as for an arm's torques, so it is left out where none is near. That
 * of affine limits is found only once, and has to serve every path. */
static void linearise_input_limits(pg_linearisation *lin, const pg_path *path, int k) {
  const pg_plant_problem *plant = lin->design->problem.plant;
  const int m = lin->design->problem.m, first = plant->limits.size_out;
  const double *values = path->limits + (k + 1) * pg_limit_count(plant) + first;
  bool is_near = lin->design->plant->has_affine_limits;
  for (int i = 0; i < plant->input_limits.size_out; i++) is_near = is_near || values[i] < NEAR;
  if (is_near) {
    evaluate_jacobian(lin, &lin->input_jacobian, path->states + k * plant->n, path->inputs + k * m,
                      pg_input_gradient(lin, k, 0));
  } else {
    pg_fill(lin->design->plant->input_jacobian.size_out, 0, pg_input_gradient(lin, k, 0));
  }
  for (int i = 0; i < plant->input_limits.size_out; i++) {
    pg_steepness(lin, k)[first + i] = pg_norm(plant->n + m, pg_input_gradient(lin, k, i));
  }
}

static void linearise_limits(pg_linearisation *lin, const pg_path *path) {
  const pg_plant_problem *plant = lin->design->problem.plant;
  const int count = plant->limits.size_out, *starts = lin->design->plant->limit_row_starts;
  for (int k = 0; k < (lin->design->plant->has_affine_limits ? 1 : lin->design->hints.horizon);
       k++) {
    double *gradients = lin->limit_gradients + k * lin->design->plant->limit_jacobian.size_out;
    evaluate_jacobian(lin, &lin->limit_jacobian, path->states + (k + 1) * plant->n, NULL,
                      gradients);
    for (int i = 0; i < count; i++) {
      pg_steepness(lin, k)[i] = pg_norm(starts[i + 1] - starts[i], gradients + starts[i]);
    }
    if (plant->input_limits.size_out) linearise_input_limits(lin, path, k);
  }
}

void pg_linearise(pg_linearisation *lin, const pg_path *path) {
  const pg_plant_problem *plant = lin->design->problem.plant;
  if (!lin->has_stages) linearise_stages(lin, path);
  if (!lin->has_limits) linearise_limits(lin, path);
  lin->has_stages = lin->design->plant->has_affine_step;
  lin->has_limits = lin->design->plant->has_affine_limits;
  evaluate_jacobian(lin, &lin->cone_jacobian, path->states + lin->design->hints.horizon * plant->n,
                    NULL, lin->cone_gradients);
}

void pg_respond(pg_linearisation *lin, const double *offsets) {
  const int n = lin->design->problem.plant->n, m = lin->design->problem.m, pitch = lin->pitch;
  pg_fill(lin->design->hints.horizon * pitch, 0, lin->response);
  for (int k = 0; k < lin->design->hints.horizon; k++) {
    const double *columns = lin->transposed + k * (n + m) * pitch;
    double *out = lin->response + k * pitch;
    pg_add_rows(pitch, out, pg_weights_of(offsets + k * m, m, 1), columns + n * pitch, pitch);
    if (k > 0) pg_add_rows(pitch, out, pg_weights_of(out - pitch, n, 1), columns, pitch);
  }
}

double *pg_seed_adjoint(pg_linearisation *lin) {
  pg_fill(2 * lin->pitch, 0, lin->adjoints);
  return lin->adjoints;
}

void pg_pull_back(pg_linearisation *lin, int k, double *gradient) {
  const int n = lin->design->problem.plant->n, m = lin->design->problem.m, pitch = lin->pitch;
  double *adjoint = lin->adjoints, *before = lin->adjoints + pitch;
  for (int count = n + m; k >= 0; k--, count = n) {
    if (count == n) pg_fill(pitch, 0, before);
    pg_add_rows(pitch, before, pg_weights_of(adjoint, count, 1), lin->stages + k * (n + m) * pitch,
                pitch);
    pg_copy(m, before + n, gradient + k * m);
    double *spare = adjoint;
    adjoint = before;
    before = spare;
  }
}
