#ifndef PG_SHADOW_H
#define PG_SHADOW_H

#include "kernel/sets/zonotope.h"

/* Some rows of a zonotope in single precision, each divided by a bound on its radius. */
typedef struct {
  int pitch, width;
  float *rows;
  float *weights; /* With `starts`, the terms of a sum of rows. A start below zero ends them. */
  int *starts;
} pg_shadow;

void pg_lay_out_shadow(pg_shadow *shadow, int rows, int generators, pg_arena *scratch);

/* Copies `count` rows from `first` on. Each of `radius` is at least that row's. */
void pg_cast_shadow(pg_shadow *shadow, const pg_zonotope *z, int first, int count,
                    const double *radius);

/* At least the sum of the magnitudes of direction . G, for those rows G and that `radius`. `size`
 * is about what their box gives, and a term below the share `negligible` of it is bounded alone. */
double pg_rough_support(pg_shadow *shadow, int count, const double *direction, const double *radius,
                        double size, double negligible);

#endif
