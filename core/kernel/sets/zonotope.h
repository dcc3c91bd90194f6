#ifndef PG_ZONOTOPE_H
#define PG_ZONOTOPE_H

#include "kernel/memory.h"
#include "kernel/sets/taylor.h"

/* Scratch for removing generators. */
typedef struct {
  double *units, *squares, *growths;
  float *directions, *weights;
} pg_reduction;

/* The points centre + G s with |s| <= 1. Each column of G is a generator, and a row's `radius` is
 * at least the sum of its magnitudes. */
typedef struct {
  int rows, pitch, count;
  double *generators, *centre, *radius;
  pg_reduction work;
} pg_zonotope;

typedef struct {
  const double *values;
  int rows, columns, pitch;
} pg_matrix;

static inline pg_matrix pg_matrix_of(const double *values, int rows, int columns, int pitch) {
  const pg_matrix matrix = {values, rows, columns, pitch};
  return matrix;
}

static inline double *pg_row_of(const pg_zonotope *z, int row) {
  return z->generators + row * z->pitch;
}

static inline void pg_swap_zonotopes(pg_zonotope *a, pg_zonotope *b) {
  const pg_zonotope kept = *a;
  *a = *b;
  *b = kept;
}

void pg_lay_out_zonotope(pg_zonotope *z, int rows, int capacity, pg_arena *arena);

/* Lets pg_add_box work on the first `rows` of two zonotopes that have the same capacity. */
void pg_lay_out_reduction(pg_zonotope *a, pg_zonotope *b, int rows, pg_arena *arena);

/* Makes it the set that holds only the origin. */
void pg_clear_zonotope(pg_zonotope *z);

/* Adds a generator of this size along one row. There must be room for it. */
void pg_widen(pg_zonotope *z, int row, double size);

/* Likewise, for `size` times a line through `count` rows from `first` on. */
void pg_widen_along(pg_zonotope *z, int first, int count, const double *line, double size);

/* The rows of `to` from `target` on become `matrix` times the rows of `from` from `first` on. The
 * two sets of rows must not overlap. Rounding is for the caller to allow for. */
void pg_transform(const pg_zonotope *from, int first, pg_matrix matrix, pg_zonotope *to,
                  int target);

/* The generators of `row` gain `factor` times those of `other`. Rounding is for the caller. */
void pg_add_row_to(pg_zonotope *z, int row, double factor, int other);

/* Adds a box to the first `rows`, and leaves at most `most` generators, which must be twice the
 * rows or more. It overwrites `box`. */
void pg_add_box(pg_zonotope *z, int rows, double *box, int most);

#endif
