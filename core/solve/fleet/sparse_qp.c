/* A large cluster's program, by a primal-dual interior-point method with Mehrotra's corrector:
 *
 *   minimise |z - target|_W^2 / 2  subject to  A z - b = s >= 0,  with multipliers y >= 0.
 *
 * For the residual r = A z - b - s, and a wanted change c of each product s y, a Newton step is
 *
 *   (W + A' (y / s) A) dz = W (target - z) + A' (y + (c - y r) / s),
 *   ds = A dz + r,    dy = (c - y ds) / s.
 *
 * That matrix is sparse, where the active-set method's factor would be dense. And the number of
 * steps hardly grows with the length of a chain of robots that push each other. */
#include "solve/fleet/sparse_qp.h"

#include "solve/qp/dense.h"

enum { ITERATIONS = 50 };
static const double GAP = 1e-9, TOLERANCE = 1e-12;
static const double PINNED = 1e30; /* The weight of a variable whose bounds are equal. */

void pg_lay_out_sparse_qp(pg_sparse_qp *qp, const pg_rows *rows, int robots, pg_arena *scratch) {
  const int count = robots * rows->width, most = robots ? rows->capacity + 2 * count : 0;
  qp->rows = rows;
  pg_lay_out_envelope(&qp->envelope, rows, robots, scratch);
  qp->z = pg_doubles(scratch, count, 1);
  qp->step = pg_doubles(scratch, count, 1);
  qp->diagonal = pg_doubles(scratch, count, 1);
  qp->slacks = pg_doubles(scratch, most, 1);
  qp->multipliers = pg_doubles(scratch, most, 1);
  qp->slack_steps = pg_doubles(scratch, most, 1);
  qp->multiplier_steps = pg_doubles(scratch, most, 1);
  qp->residuals = pg_doubles(scratch, most, 1);
  qp->terms = pg_doubles(scratch, most, 1);
  qp->inverses = pg_doubles(scratch, most, 1);
  qp->is_touched = pg_ints(scratch, robots, 1);
}

static bool is_pinned(const pg_aim *aim, int i) { return aim->lower[i] == aim->upper[i]; }

/* out = A z */
static void multiply(const pg_sparse_qp *qp, const double *z, double *out) {
  double *lower = out + qp->rows->count, *upper = lower + qp->count;
  for (int i = 0; i < qp->rows->count; i++) out[i] = pg_row_value(qp->rows, i, z);
  for (int i = 0; i < qp->count; i++) {
    lower[i] = z[i];
    upper[i] = -z[i];
  }
}

/* Sets `residuals` to A z - b, and returns whether z is feasible. A pinned variable's bounds never
 * bind. */
static bool measure(pg_sparse_qp *qp) {
  double *lower = qp->residuals + qp->rows->count, *upper = lower + qp->count;
  bool is_feasible = true;
  multiply(qp, qp->z, qp->residuals);
  for (int i = 0; i < qp->rows->count; i++) {
    const pg_row *row = &qp->rows->rows[i];
    qp->residuals[i] -= row->bound;
    is_feasible &= qp->residuals[i] >= -TOLERANCE - 1e-3 * (row->bound - row->floor);
  }
  for (int i = 0; i < qp->count; i++) {
    lower[i] += is_pinned(qp->aim, i) - qp->aim->lower[i];
    upper[i] += is_pinned(qp->aim, i) + qp->aim->upper[i];
    is_feasible &= pg_min(lower[i], upper[i]) >= -TOLERANCE;
  }
  return is_feasible;
}

static bool factorise(pg_sparse_qp *qp, pg_clock *clock) {
  const double *lower = qp->terms + qp->rows->count, *upper = lower + qp->count;
  for (int i = 0; i < qp->constraints; i++) {
    qp->inverses[i] = 1 / qp->slacks[i];
    qp->terms[i] = qp->multipliers[i] * qp->inverses[i];
    qp->residuals[i] -= qp->slacks[i];
    qp->slack_steps[i] = qp->multiplier_steps[i] = 0;
  }
  for (int i = 0; i < qp->count; i++) {
    qp->diagonal[i] = is_pinned(qp->aim, i) ? PINNED : qp->aim->weights[i] + lower[i] + upper[i];
  }
  return pg_factorise(&qp->envelope, qp->diagonal, qp->terms, clock);
}

/* The step that brings each product to `centre`, with the last step's own product as the corrector.
 * It returns the length at which a slack or a multiplier reaches zero. */
static double find_step(pg_sparse_qp *qp, double centre) {
  const pg_rows *rows = qp->rows;
  const double *s = qp->slacks, *y = qp->multipliers, *lower = qp->terms + rows->count,
               *upper = lower + qp->count;
  double *ds = qp->slack_steps, *dy = qp->multiplier_steps, steepest = PG_TINY;
  for (int i = 0; i < qp->constraints; i++) {
    dy[i] = (centre - ds[i] * dy[i]) * qp->inverses[i] - y[i];
    qp->terms[i] = y[i] + dy[i] - y[i] * qp->residuals[i] * qp->inverses[i];
  }
  for (int i = 0; i < qp->count; i++) {
    qp->step[i] = qp->aim->weights[i] * (qp->aim->target[i] - qp->z[i]) + lower[i] - upper[i];
  }
  for (int i = 0; i < 2 * rows->count; i++) {
    pg_axpy(rows->width, qp->terms[i / 2], rows->gradients + i * rows->width,
            qp->step + rows->rows[i / 2].robots[i % 2] * rows->width);
  }
  pg_solve_envelope(&qp->envelope, qp->step);
  multiply(qp, qp->step, ds);
  for (int i = 0; i < qp->constraints; i++) {
    ds[i] += qp->residuals[i];
    dy[i] -= y[i] * ds[i] * qp->inverses[i];
  }
  for (int i = 0; i < qp->constraints; i++) {
    if (-ds[i] > steepest * s[i]) steepest = -ds[i] / s[i];
    if (-dy[i] > steepest * y[i]) steepest = -dy[i] / y[i];
  }
  return 1 / steepest;
}

/* The mean product of a slack and its multiplier, after a step of `length`. */
static double gap_after(const pg_sparse_qp *qp, double length) {
  double sum = 0;
  for (int i = 0; i < qp->constraints; i++) {
    sum += (qp->slacks[i] + length * qp->slack_steps[i]) *
           (qp->multipliers[i] + length * qp->multiplier_steps[i]);
  }
  return sum / qp->constraints;
}

/* A robot that no row touches gets its target exactly, and so keeps its command's bits. */
static void write_solution(pg_sparse_qp *qp, double *z) {
  const pg_aim *aim = qp->aim;
  for (int robot = 0; robot < aim->size; robot++) qp->is_touched[robot] = 0;
  for (int i = 0; i < 2 * qp->rows->count; i++) {
    qp->is_touched[qp->rows->rows[i / 2].robots[i % 2]] |= qp->residuals[i / 2] < 5e-3;
  }
  for (int i = 0; i < qp->count; i++) {
    const double wanted = pg_clip(aim->target[i], aim->lower[i], aim->upper[i]);
    const bool is_free = !qp->is_touched[i / qp->rows->width] && fabs(qp->z[i] - wanted) < 5e-4;
    z[i] = is_free ? wanted : pg_clip(qp->z[i], aim->lower[i], aim->upper[i]);
  }
}

bool pg_solve_sparse_qp(pg_sparse_qp *qp, const pg_aim *aim, double *z, pg_clock *clock) {
  qp->aim = aim;
  qp->count = aim->size * qp->rows->width;
  qp->constraints = qp->rows->count + 2 * qp->count;
  if (!pg_find_envelope(&qp->envelope, aim->size)) return false;
  for (int i = 0; i < qp->count; i++) qp->z[i] = pg_clip(z[i], aim->lower[i], aim->upper[i]);
  measure(qp);
  for (int i = 0; i < qp->constraints; i++) {
    qp->slacks[i] = pg_max(0.3, qp->residuals[i]);
    qp->multipliers[i] = 1 / qp->slacks[i];
  }
  double gap = 1;
  for (int iteration = 0; iteration < ITERATIONS && gap > 0 && factorise(qp, clock); iteration++) {
    const double progress = gap_after(qp, pg_min(1, find_step(qp, 0))) / gap;
    const double length =
        pg_min(1, 0.995 * find_step(qp, pg_max(progress * progress * progress * gap, GAP / 10)));
    gap = gap_after(qp, length);
    pg_axpy(qp->count, length, qp->step, qp->z);
    pg_axpy(qp->constraints, length, qp->slack_steps, qp->slacks);
    pg_axpy(qp->constraints, length, qp->multiplier_steps, qp->multipliers);
    if (!measure(qp) || !(gap < GAP)) continue;
    write_solution(qp, z);
    return true;
  }
  return false;
}
