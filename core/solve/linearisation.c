/* How a path responds to small changes. The variables are offsets v from a time-varying LQR along
 * the path, which keeps the sensitivities of an unstable plant bounded:
 *
 *   du[k] = K[k] dx[k] + v[k],    dx[k+1] = (A[k] + B[k] K[k]) dx[k] + B[k] v[k],    dx[0] = 0.
 *
 * K comes from the Riccati recursion with unit weights:
 *
 *   K = -(I + B' P B)^-1 B' P A,    P := I + A' P (A + B K).
 *
 * No sensitivity matrix is formed. A forward pass gives every response to one v, and an adjoint
 * pass gives one response's gradient by v. */
#include "solve/linearisation.h"

void pg_lay_out_linearisation(pg_linearisation *lin, const pg_design *design, pg_arena *scratch) {
  const pg_plant_design *plant = design->plant;
  const int n = plant->n, both = n + design->m, pitch = pg_padded(both), horizon = design->horizon;
  const int varying = plant->has_affine_limits ? 1 : horizon;
  lin->design = design;
  lin->jacobian = pg_lay_out_evaluator(&plant->jacobian, scratch);
  lin->limit_jacobian = pg_lay_out_evaluator(&plant->limit_jacobian, scratch);
  lin->cone_jacobian = pg_lay_out_evaluator(&plant->cone_jacobian, scratch);
  lin->pitch = pitch;
  lin->has_stages = lin->has_limits = false;
  lin->stages = pg_doubles(scratch, horizon * both, pitch);
  lin->transposed = pg_doubles(scratch, horizon * both, pitch);
  lin->gains = pg_doubles(scratch, horizon * design->m, n);
  lin->limit_slopes = pg_doubles(scratch, varying, plant->limit_jacobian.size_out);
  lin->steepness = pg_doubles(scratch, varying, plant->scaled_limits.size_out);
  lin->cone_slopes = pg_doubles(scratch, plant->cone.size_out, n);
  lin->response = pg_doubles(scratch, horizon, pitch);
  lin->cost = pg_doubles(scratch, n, pitch);
  lin->weighted = pg_doubles(scratch, n, pitch);
  lin->hessian = pg_doubles(scratch, both, pitch);
  lin->raw = pg_doubles(scratch, n, both);
  lin->point = pg_doubles(scratch, both, 1);
  lin->adjoints = pg_doubles(scratch, 2, pitch);
  if (lin->transposed) pg_fill(horizon * both * pitch, 0, lin->transposed);
}

/* Quicker than pg_all_finite, as it has no branch. It takes a huge value for an infinite one. */
static bool is_moderate(int count, const double *values) {
  return pg_is_finite(pg_long_dot(count, values, values));
}

/* A norm or a root has no derivative at zero, but has one just beside it. */
static void evaluate_slopes(pg_linearisation *lin, const pg_evaluator *f, const double *x,
                            const double *u, double *out) {
  const pg_design *design = lin->design;
  const int n = design->plant->n, count = f->function->size_out;
  pg_evaluate(f, x, u, out);
  for (int side = 1; !is_moderate(count, out); side -= 2) {
    if (side < -1) {
      for (int i = 0; i < count; i++) out[i] = fabs(out[i]) < 1e100 ? out[i] : 0;
      return;
    }
    for (int i = 0; i < n; i++) {
      lin->point[i] =
          x[i] + side * 1e-7 * (0.5 + 0.5 * pg_scatter(i)) * design->plant->state_scale[i];
    }
    for (int j = 0; u && j < design->m; j++) {
      lin->point[n + j] = u[j] + side * 1e-7 * design->input_scale[j];
    }
    pg_evaluate(f, lin->point, lin->point + n, out);
  }
}

static void reset_cost(pg_linearisation *lin) {
  const int n = lin->design->plant->n;
  pg_fill(n * lin->pitch, 0, lin->cost);
  for (int i = 0; i < n; i++) lin->cost[i * lin->pitch + i] = 1;
}

/* The rows of K, with zeros from column n on, from the last rows of [A B]' P [A B]. */
static void solve_for_gains(pg_linearisation *lin, double *gains) {
  const int n = lin->design->plant->n, m = lin->design->m, pitch = lin->pitch;
  double *factor = lin->hessian + n * pitch + n;
  for (int j = 0; j < m; j++) factor[j * pitch + j] += 1;
  pg_cholesky(m, factor, pitch);
  pg_fill(m * pitch, 0, gains);
  for (int j = 0; j < m; j++) {
    double *row = gains + j * pitch;
    const double inverse = 1 / factor[j * pitch + j];
    pg_axpy(n, -inverse, lin->hessian + (n + j) * pitch, row);
    for (int i = 0; i < j; i++) {
      pg_axpy(n, -inverse * factor[j * pitch + i], gains + i * pitch, row);
    }
  }
  for (int j = m - 1; j >= 0; j--) {
    double *row = gains + j * pitch;
    const double inverse = 1 / factor[j * pitch + j];
    for (int i = 0; i < n; i++) row[i] *= inverse;
    for (int i = 0; i < j; i++) pg_axpy(n, -factor[j * pitch + i], row, gains + i * pitch);
  }
  if (!is_moderate(m * pitch, gains)) pg_fill(m * pitch, 0, gains);
}

/* Turns [A B], in the first n rows of `stage`, into the closed loop, and takes P one step back. */
static void close_loop(pg_linearisation *lin, double *stage) {
  const int n = lin->design->plant->n, m = lin->design->m, pitch = lin->pitch;
  double *gains = stage + n * pitch, trace = 0;
  pg_fill(n * pitch, 0, lin->weighted);
  pg_fill((n + m) * pitch, 0, lin->hessian);
  for (int i = 0; i < n; i++) {
    pg_add_rows(pitch, lin->weighted + i * pitch, pg_weights_of(lin->cost + i * pitch, n, 1), stage,
                pitch);
  }
  for (int i = 0; i < n + m; i++) {
    pg_add_rows(pitch, lin->hessian + i * pitch, pg_weights_of(stage + i, n, pitch), lin->weighted,
                pitch);
  }
  solve_for_gains(lin, gains);
  for (int i = 0; i < n; i++) {
    double *cost = lin->cost + i * pitch;
    pg_copy(pitch, lin->hessian + i * pitch, cost);
    pg_add_rows(pitch, cost, pg_weights_of(lin->hessian + i * pitch + n, m, 1), gains, pitch);
    pg_copy(m, stage + i * pitch + n, lin->point);
    pg_add_rows(pitch, stage + i * pitch, pg_weights_of(lin->point, m, 1), gains, pitch);
    cost[i] += 1;
    trace += cost[i];
    for (int j = 0; j < i; j++) lin->cost[j * pitch + i] = cost[j];
  }
  for (int j = 0; j < m; j++) gains[j * pitch + n + j] = 1;
  /* Where a path has run off to infinity, it starts again, so that earlier steps count. */
  if (!(trace < 1e12)) reset_cost(lin);
}

static void linearise_stages(pg_linearisation *lin, const pg_path *path) {
  const pg_design *design = lin->design;
  const int n = design->plant->n, m = design->m, both = n + m, pitch = lin->pitch;
  reset_cost(lin);
  for (int k = design->horizon - 1; k >= 0; k--) {
    double *stage = lin->stages + k * both * pitch,
           *transposed = lin->transposed + k * both * pitch;
    evaluate_slopes(lin, &lin->jacobian, path->states + k * n, path->inputs + k * m, lin->raw);
    pg_fill(n * pitch, 0, stage);
    for (int i = 0; i < n; i++) pg_copy(both, lin->raw + i * both, stage + i * pitch);
    close_loop(lin, stage);
    for (int i = 0; i < both; i++) {
      for (int j = 0; j < both; j++) transposed[j * pitch + i] = stage[i * pitch + j];
    }
    for (int j = 0; j < m; j++) {
      for (int i = 0; i < n; i++) {
        lin->gains[(k * m + j) * n + i] =
            design->input_scale[j] * stage[(n + j) * pitch + i] / design->plant->state_scale[i];
      }
    }
  }
}

static void linearise_limits(pg_linearisation *lin, const pg_path *path) {
  const pg_plant_design *plant = lin->design->plant;
  const int count = plant->scaled_limits.size_out, *starts = plant->limit_row_starts;
  for (int k = 0; k < (plant->has_affine_limits ? 1 : lin->design->horizon); k++) {
    double *slopes = lin->limit_slopes + k * plant->limit_jacobian.size_out;
    evaluate_slopes(lin, &lin->limit_jacobian, path->states + (k + 1) * plant->n, NULL, slopes);
    for (int i = 0; i < count; i++) {
      lin->steepness[k * count + i] = pg_norm(starts[i + 1] - starts[i], slopes + starts[i]);
    }
  }
}

void pg_linearise(pg_linearisation *lin, const pg_path *path) {
  const pg_plant_design *plant = lin->design->plant;
  if (!lin->has_stages) linearise_stages(lin, path);
  if (!lin->has_limits) linearise_limits(lin, path);
  lin->has_stages = plant->is_linear;
  lin->has_limits = plant->has_affine_limits;
  evaluate_slopes(lin, &lin->cone_jacobian, path->states + lin->design->horizon * plant->n, NULL,
                  lin->cone_slopes);
}

void pg_respond(pg_linearisation *lin, const double *offsets) {
  const int n = lin->design->plant->n, m = lin->design->m, pitch = lin->pitch;
  pg_fill(lin->design->horizon * pitch, 0, lin->response);
  for (int k = 0; k < lin->design->horizon; k++) {
    const double *columns = lin->transposed + k * (n + m) * pitch;
    double *out = lin->response + k * pitch;
    pg_add_rows(pitch, out, pg_weights_of(offsets + k * m, m, 1), columns + n * pitch, pitch);
    if (k > 0) pg_add_rows(pitch, out, pg_weights_of(out - pitch, n, 1), columns, pitch);
  }
}

double *pg_seed_adjoint(pg_linearisation *lin) {
  pg_fill(lin->pitch, 0, lin->adjoints);
  return lin->adjoints;
}

void pg_pull_back(pg_linearisation *lin, int k, double *gradient) {
  const int n = lin->design->plant->n, m = lin->design->m, pitch = lin->pitch;
  double *adjoint = lin->adjoints, *before = lin->adjoints + pitch;
  for (int count = n + m; k >= 0; k--, count = n) {
    pg_fill(pitch, 0, before);
    pg_add_rows(pitch, before, pg_weights_of(adjoint, count, 1), lin->stages + k * (n + m) * pitch,
                pitch);
    pg_copy(m, before + n, gradient + k * m);
    double *spare = adjoint;
    adjoint = before;
    before = spare;
  }
}
