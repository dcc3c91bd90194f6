/* Arithmetic on short vectors. Unlike fmin and fmax, nothing here calls the maths library. */
#ifndef PG_VECTOR_H
#define PG_VECTOR_H

#include <float.h>
#include <math.h>
#include <stdbool.h>
#include <string.h>

#if defined(__FAST_MATH__) || (defined(__FINITE_MATH_ONLY__) && __FINITE_MATH_ONLY__)
#error "The kernel relies on NaN failing every comparison. Do not build it with -ffast-math."
#endif

/* The innermost loops keep a block of sums in registers. A microcontroller has fewer of those, and
 * firmware is built with flags that leave such loops rolled up. */
#if defined(__SSE2__) || defined(__ARM_NEON) || !defined(__GNUC__)
enum { PG_BLOCK = 16 };
#define PG_UNROLLED
#else
enum { PG_BLOCK = 8 };
#define PG_UNROLLED _Pragma("GCC unroll 16")
#endif

/* The most sums that fit into eight vector registers. */
#if defined(__AVX512F__)
enum { PG_WIDEST = 64 };
#elif defined(__AVX2__)
enum { PG_WIDEST = 32 };
#else
enum { PG_WIDEST = PG_BLOCK };
#endif

#ifdef __GNUC__
#define PG_INLINED inline __attribute__((always_inline))
#else
#define PG_INLINED inline
#endif

static const double PG_TURN = 6.283185307179586;
static const double PG_NEARLY_HALF_TURN = 3.1415;
static const double PG_TINY = 1e-100;

/* The multiple of a full turn that is nearest to this angle. */
static inline double pg_whole_turns(double angle) { return PG_TURN * rint(angle / PG_TURN); }

/* Both return `a` if either is NaN. */
static inline double pg_min(double a, double b) { return b < a ? b : a; }
static inline double pg_max(double a, double b) { return b > a ? b : a; }

static inline int pg_least(int a, int b) { return b < a ? b : a; }
static inline int pg_most(int a, int b) { return b > a ? b : a; }

/* A value within the bounds keeps its bits, even -0.0 on a bound, and NaN stays NaN. */
static inline double pg_clip(double value, double lower, double upper) {
  return pg_min(pg_max(value, lower), upper);
}

static inline bool pg_is_finite(double value) { return fabs(value) <= DBL_MAX; }

static inline bool pg_all_finite(int count, const double *values) {
  for (int i = 0; i < count; i++) {
    if (!pg_is_finite(values[i])) return false;
  }
  return true;
}

static inline void pg_copy(int count, const double *from, double *to) {
  for (int i = 0; i < count; i++) to[i] = from[i];
}

static inline void pg_fill(int count, double value, double *to) {
  for (int i = 0; i < count; i++) to[i] = value;
}

static inline bool pg_equal(int count, const double *a, const double *b) {
  for (int i = 0; i < count; i++) {
    if (a[i] != b[i]) return false;
  }
  return true;
}

/* Stricter than pg_equal: it tells -0.0 from 0.0. */
static inline bool pg_same_bits(int count, const double *a, const double *b) {
  for (int i = 0; i < count; i++) {
    if (a[i] != b[i] || !signbit(a[i]) != !signbit(b[i])) return false;
  }
  return true;
}

static inline double pg_dot(int count, const double *a, const double *b) {
  double sum = 0;
  for (int i = 0; i < count; i++) sum += a[i] * b[i];
  return sum;
}

/* The support function of a box: the most that weights . d can be, for |d| <= radius. */
static inline double pg_support(int count, const double *weights, const double *radius) {
  double sums[4] = {0}, rest = 0;
  int i = 0;
  for (; i + 4 <= count; i += 4) {
    PG_UNROLLED for (int k = 0; k < 4; k++) sums[k] += fabs(weights[i + k]) * radius[i + k];
  }
  for (; i < count; i++) rest += fabs(weights[i]) * radius[i];
  return ((sums[0] + sums[2]) + (sums[1] + sums[3])) + rest;
}

static inline void pg_axpy(int count, double factor, const double *restrict x, double *restrict y) {
  for (int i = 0; i < count; i++) y[i] += factor * x[i];
}

/* To whole vectors of four. */
static inline int pg_padded(int size) { return (size + 3) / 4 * 4; }

static inline double pg_norm(int count, const double *a) { return sqrt(pg_dot(count, a, a)); }

/* Overwrites the lower triangle of a positive definite matrix with L, where L L' is the matrix.
 * For any other, the last entry is not above zero. */
static inline void pg_cholesky(int size, double *matrix, int pitch) {
  for (int i = 0; i < size; i++) {
    double *row = matrix + i * pitch;
    for (int j = 0; j < i; j++) {
      row[j] = (row[j] - pg_dot(j, row, matrix + j * pitch)) / matrix[j * pitch + j];
    }
    row[i] = sqrt(row[i] - pg_dot(i, row, row));
  }
}

#endif
