/* A dual active-set method (Goldfarb and Idnani, Mathematical Programming 27, 1983) for
 *
 *   minimise |z - target|^2 / 2  subject to  a_i . z >= b_i.
 *
 * The active rows are kept as N = R' Q, where the rows of Q are orthonormal and R is upper
 * triangular. With those as equalities, z = target + Q' y and the multipliers are R^-1 y, for y =
 * R'^-1 b - Q target. A broken row a is added by moving z along a - Q' Q a, which keeps the active
 * rows as they are, while their multipliers move along -R^-1 Q a. One that reaches zero on the way
 * is dropped.
 *
 * It needs no constraint matrix, and can stop and go on after any row. */
#include "solve/qp/qp.h"

/* Of a row's squared length. With less outside the active rows' span, it depends on them. */
static const double DEPENDENT = 1e-22, DOUBTFUL = 1e-10;

void pg_lay_out_qp(pg_qp *qp, int most_size, int id_count, pg_arena *scratch) {
  const int pitch = pg_padded(most_size);
  qp->count = 0;
  qp->z = pg_doubles(scratch, pitch, 1);
  qp->target = pg_doubles(scratch, pitch, 1);
  qp->row = pg_doubles(scratch, pitch, 1);
  qp->multipliers = pg_doubles(scratch, pitch, 1);
  qp->bounds = pg_doubles(scratch, pitch, 1);
  qp->along = pg_doubles(scratch, pitch, 1);
  qp->across = pg_doubles(scratch, pitch, 1);
  qp->dual = pg_doubles(scratch, pitch, 1);
  qp->rotations = pg_doubles(scratch, pitch, 2);
  qp->ids = pg_ints(scratch, pitch, 1);
  qp->basis = pg_doubles(scratch, most_size, pitch);
  qp->factor = pg_doubles(scratch, pg_row_start(most_size, PG_PACKED), 1);
  qp->is_active = (unsigned char *)pg_take(scratch, id_count, 1, 1);
  if (qp->is_active) memset(qp->is_active, 0, (size_t)id_count);
}

void pg_clear_qp(pg_qp *qp, int size) {
  for (int j = 0; j < qp->count; j++) qp->is_active[qp->ids[j]] = 0;
  qp->size = size;
  qp->pitch = pg_padded(size);
  qp->count = qp->extent = 0;
  pg_fill(qp->pitch, 0, qp->target);
  pg_fill(qp->pitch, 0, qp->row);
}

/* Of R, down to its diagonal. */
static double *column_of(const pg_qp *qp, int j) { return qp->factor + pg_row_start(j, PG_PACKED); }

/* Splits the row into Q' along + across, and returns |across|^2. */
static double orthogonalise(pg_qp *qp, int width, double squared) {
  const int count = qp->count, pitch = qp->pitch;
  qp->extent = pg_most(qp->extent, width);
  pg_copy(pitch, qp->row, qp->across);
  pg_fill(count, 0, qp->along);
  /* Gram-Schmidt, and once more where half of the row has cancelled. With a laxer test, rounding
   * grows from each row to the next. */
  for (int pass = 0; pass < 2 && count > 0; pass++) {
    for (int j = 0; j < count; j++) {
      qp->dual[j] = -pg_wide_dot(width, qp->basis + j * pitch, qp->across);
    }
    pg_add_rows(qp->extent, qp->across, pg_weights_of(qp->dual, count, 1), qp->basis, pitch);
    pg_axpy(count, -1, qp->dual, qp->along);
    const double before = squared;
    width = qp->extent;
    squared = pg_wide_dot(width, qp->across, qp->across);
    if (squared > 0.5 * before) break;
  }
  return squared;
}

static void append(pg_qp *qp, int id, double bound, double multiplier, double squared) {
  const int count = qp->count;
  const double length = sqrt(squared), inverse = 1 / length;
  double *vector = qp->basis + count * qp->pitch, *column = column_of(qp, count);
  for (int i = 0; i < qp->pitch; i++) vector[i] = inverse * qp->across[i];
  pg_copy(count, qp->along, column);
  column[count] = length;
  qp->ids[count] = id;
  qp->bounds[count] = bound;
  qp->multipliers[count] = multiplier;
  qp->is_active[id] = 1;
  qp->count++;
}

static void rotate(int count, const double *rotation, double *restrict a, double *restrict b) {
  const double cosine = rotation[0], sine = rotation[1];
  for (int i = 0; i < count; i++) {
    const double first = a[i];
    a[i] = cosine * first + sine * b[i];
    b[i] = cosine * b[i] - sine * first;
  }
}

/* Givens rotations make R triangular again, and turn `along` with Q. The direction that leaves the
 * span ends up just past the last row of Q, and its coordinate just past the end of `along`. */
static void drop(pg_qp *qp, int leaving) {
  const int pitch = qp->pitch;
  qp->is_active[qp->ids[leaving]] = 0;
  qp->count--;
  for (int j = leaving; j < qp->count; j++) {
    double *column = column_of(qp, j), *rotation = qp->rotations + 2 * j;
    memmove(column, column_of(qp, j + 1), (size_t)(j + 2) * sizeof(double));
    for (int i = leaving; i < j; i++) rotate(1, qp->rotations + 2 * i, column + i, column + i + 1);
    const double length = sqrt(column[j] * column[j] + column[j + 1] * column[j + 1]);
    rotation[0] = column[j] / length;
    rotation[1] = column[j + 1] / length;
    column[j] = length;
    rotate(qp->extent, rotation, qp->basis + j * pitch, qp->basis + (j + 1) * pitch);
    rotate(1, rotation, qp->along + j, qp->along + j + 1);
    qp->ids[j] = qp->ids[j + 1];
    qp->bounds[j] = qp->bounds[j + 1];
    qp->multipliers[j] = qp->multipliers[j + 1];
  }
}

void pg_assume_row(pg_qp *qp, int id, int length, double bound) {
  const int width = pg_padded(length);
  const double whole = pg_wide_dot(width, qp->row, qp->row);
  if (qp->count == qp->size || qp->is_active[id] || !pg_is_finite(whole + bound)) return;
  const double squared = orthogonalise(qp, width, whole);
  if (squared > DOUBTFUL * whole) append(qp, id, bound, 0, squared);
}

void pg_settle_qp(pg_qp *qp) {
  const int pitch = qp->pitch;
  pg_copy(qp->count, qp->bounds, qp->along);
  pg_solve_lower(qp->count, qp->factor, PG_PACKED, qp->along);
  for (int j = 0; j < qp->count; j++) {
    qp->along[j] -= pg_wide_dot(qp->extent, qp->basis + j * pitch, qp->target);
  }
  while (qp->count > 0) {
    pg_copy(qp->count, qp->along, qp->multipliers);
    pg_solve_upper(qp->count, qp->factor, PG_PACKED, qp->multipliers);
    int leaving = -1;
    double least = 0;
    for (int j = 0; j < qp->count; j++) {
      const double pull = qp->multipliers[j] * column_of(qp, j)[j];
      if (!(pull < least)) continue;
      least = pull;
      leaving = j;
    }
    if (leaving < 0) break;
    drop(qp, leaving);
  }
  pg_copy(pitch, qp->target, qp->z);
  pg_add_rows(qp->extent, qp->z, pg_weights_of(qp->along, qp->count, 1), qp->basis, pitch);
}

/* The active row whose multiplier reaches zero first, or -1, and the step at which it does. */
static int ratio_test(pg_qp *qp, double noise, double *step) {
  int leaving = -1;
  pg_copy(qp->count, qp->along, qp->dual);
  pg_solve_upper(qp->count, qp->factor, PG_PACKED, qp->dual);
  *step = INFINITY;
  for (int j = 0; j < qp->count; j++) {
    if (qp->dual[j] * column_of(qp, j)[j] > noise && qp->multipliers[j] < *step * qp->dual[j]) {
      *step = pg_max(0, qp->multipliers[j] / qp->dual[j]);
      leaving = j;
    }
  }
  return leaving;
}

bool pg_add_row(pg_qp *qp, int id, int length, double bound) {
  const int width = pg_padded(length);
  const double whole = pg_wide_dot(width, qp->row, qp->row);
  double miss = bound - pg_wide_dot(width, qp->row, qp->z), multiplier = 0;
  if (qp->is_active[id] || !pg_is_finite(whole + miss)) return false;
  double squared = orthogonalise(qp, width, whole);
  /* Each turn but the last drops a row. */
  for (;;) {
    double step = 0;
    const int leaving = ratio_test(qp, 1e-14 * sqrt(whole), &step);
    const bool is_independent = squared > DEPENDENT * whole && qp->count < qp->size;
    const bool arrives = is_independent && miss <= step * squared;
    if (!arrives && leaving < 0) break;
    if (arrives) step = pg_max(0, miss / squared);
    if (is_independent) {
      pg_axpy(qp->extent, step, qp->across, qp->z);
      miss -= step * squared;
    }
    pg_axpy(qp->count, -step, qp->dual, qp->multipliers);
    multiplier += step;
    if (arrives) {
      append(qp, id, bound, multiplier, squared);
      return true;
    }
    drop(qp, leaving);
    pg_axpy(qp->extent, qp->along[qp->count], qp->basis + qp->count * qp->pitch, qp->across);
    squared += qp->along[qp->count] * qp->along[qp->count];
  }
  pg_settle_qp(qp);
  return false;
}
