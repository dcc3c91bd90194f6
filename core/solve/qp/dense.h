/* The two loops in which the solvers spend their time: sums of scaled rows, and dot products.
 *
 * Rows are padded with zeros to a multiple of four. The inner loops then have fixed sizes, so the
 * compiler keeps their sums in vector registers without reordering any addition. */
#ifndef PG_DENSE_H
#define PG_DENSE_H

#include "kernel/sets/vector.h"

/* `count` weights, each `step` after the last. */
typedef struct {
  const double *values;
  int count, step;
} pg_weights;

static inline pg_weights pg_weights_of(const double *values, int count, int step) {
  const pg_weights weights = {values, count, step};
  return weights;
}

static inline void pg_add_block(int width, double *restrict out, pg_weights weights,
                                const double *restrict rows, int pitch) {
  double sums[PG_BLOCK];
  PG_UNROLLED for (int i = 0; i < width; i++) sums[i] = out[i];
  /* If gcc can count these passes, it vectorises across the rows, which is far slower. */
  for (int at = 0, j = 0; at != weights.count * pitch; at += pitch, j += weights.step) {
    const double *row = rows + at;
    PG_UNROLLED for (int i = 0; i < width; i++) sums[i] += weights.values[j] * row[i];
  }
  PG_UNROLLED for (int i = 0; i < width; i++) out[i] = sums[i];
}

/* out += sum of weights[j] rows[j], over a padded `width`. */
static inline void pg_add_rows(int width, double *out, pg_weights weights, const double *rows,
                               int pitch) {
  int i = 0;
  for (; i + PG_BLOCK <= width; i += PG_BLOCK) {
    pg_add_block(PG_BLOCK, out + i, weights, rows + i, pitch);
  }
  if (PG_BLOCK > 12 && width - i == 12) pg_add_block(12, out + i, weights, rows + i, pitch);
  if (PG_BLOCK > 8 && width - i == 8) pg_add_block(8, out + i, weights, rows + i, pitch);
  if (width - i == 4) pg_add_block(4, out + i, weights, rows + i, pitch);
}

/* Over a padded `width`. */
static inline double pg_wide_dot(int width, const double *a, const double *b) {
  double sums[8] = {0};
  int i = 0;
  for (; i + 8 <= width; i += 8) {
    PG_UNROLLED for (int j = 0; j < 8; j++) sums[j] += a[i + j] * b[i + j];
  }
  for (int j = 0; i < width && j < 4; j++) sums[j] += a[i + j] * b[i + j];
  return ((sums[0] + sums[4]) + (sums[2] + sums[6])) + ((sums[1] + sums[5]) + (sums[3] + sums[7]));
}

/* Over any length. */
static inline double pg_long_dot(int count, const double *a, const double *b) {
  const int whole = count / 4 * 4;
  return pg_wide_dot(whole, a, b) + pg_dot(count - whole, a + whole, b + whole);
}

/* As the pitch of a triangle: its rows follow each other with no gap. */
enum { PG_PACKED = 0 };

static inline int pg_row_start(int row, int pitch) {
  return pitch == PG_PACKED ? row * (row + 1) / 2 : row * pitch;
}

/* x := L^-1 x */
static inline void pg_solve_lower(int size, const double *factor, int pitch, double *x) {
  for (int i = 0; i < size; i++) {
    const double *row = factor + pg_row_start(i, pitch);
    x[i] = (x[i] - pg_dot(i, row, x)) / row[i];
  }
}

/* x := L'^-1 x */
static inline void pg_solve_upper(int size, const double *factor, int pitch, double *x) {
  for (int i = size - 1; i >= 0; i--) {
    const double *row = factor + pg_row_start(i, pitch);
    x[i] /= row[i];
    pg_axpy(i, -x[i], row, x);
  }
}

#endif
