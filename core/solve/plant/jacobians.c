/* Jacobians that are always finite, and one step of the Riccati recursion:
 *
 *   K = -(R + B' P B)^-1 B' P A,    P := Q + A' P (A + B K). */
#include "solve/plant/jacobians.h"

#include "solve/planner.h"
#include "solve/qp/dense.h"

/* Quicker than pg_all_finite, as it has no branch. It takes a huge value for an infinite one. */
static bool is_moderate(int count, const double *values) {
  return pg_is_finite(pg_long_dot(count, values, values));
}

/* A norm or a root has no derivative at zero, but has one just beside it. */
void pg_evaluate_jacobian(const pg_design *design, const pg_evaluator *f, const double *x,
                          const double *u, double *point, double *out) {
  const int n = design->problem.plant->n, count = f->function->size_out;
  pg_evaluate(f, x, u, out);
  for (int side = 1; !is_moderate(count, out); side -= 2) {
    if (side < -1) {
      for (int i = 0; i < count; i++) out[i] = fabs(out[i]) < 1e100 ? out[i] : 0;
      return;
    }
    for (int i = 0; i < n; i++) {
      point[i] = x[i] + side * 1e-7 * (0.5 + 0.5 * pg_scatter(i)) * design->hints.state_scale[i];
    }
    for (int j = 0; u && j < design->problem.m; j++) {
      point[n + j] = u[j] + side * 1e-7 * design->hints.input_scale[j];
    }
    pg_evaluate(f, point, point + n, out);
  }
}

/* The rows of K, with zeros from column n on, from the last rows of [A B]' P [A B]. */
static void solve_for_gains(const pg_riccati *work, const double *weights, double *gains) {
  const int n = work->n, m = work->m, pitch = work->pitch;
  double *factor = work->hessian + n * pitch + n;
  for (int j = 0; j < m; j++) {
    if (weights) pg_axpy(m, 1, weights + n + j * m, factor + j * pitch);
    if (!weights) factor[j * pitch + j] += 1;
  }
  pg_cholesky(m, factor, pitch);
  pg_fill(m * pitch, 0, gains);
  for (int j = 0; j < m; j++) {
    double *row = gains + j * pitch;
    const double inverse = 1 / factor[j * pitch + j];
    pg_axpy(n, -inverse, work->hessian + (n + j) * pitch, row);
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

double pg_step_riccati(const pg_riccati *work, const double *weights, double *stage) {
  const int n = work->n, m = work->m, pitch = work->pitch;
  double *gains = stage + n * pitch, trace = 0;
  pg_fill(n * pitch, 0, work->weighted);
  pg_fill((n + m) * pitch, 0, work->hessian);
  for (int i = 0; i < n; i++) {
    pg_add_rows(pitch, work->weighted + i * pitch, pg_weights_of(work->cost + i * pitch, n, 1),
                stage, pitch);
  }
  for (int i = 0; i < n + m; i++) {
    pg_add_rows(pitch, work->hessian + i * pitch, pg_weights_of(stage + i, n, pitch),
                work->weighted, pitch);
  }
  solve_for_gains(work, weights, gains);
  for (int i = 0; i < n; i++) {
    double *cost = work->cost + i * pitch;
    pg_copy(pitch, work->hessian + i * pitch, cost);
    pg_add_rows(pitch, cost, pg_weights_of(work->hessian + i * pitch + n, m, 1), gains, pitch);
    cost[i] += weights ? weights[i] : 1;
    trace += cost[i];
    for (int j = 0; j < i; j++) work->cost[j * pitch + i] = cost[j];
  }
  return trace;
}
