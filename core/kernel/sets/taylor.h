/* First-order Taylor models: what a value can be while the variables range over a region. */
#ifndef PG_TAYLOR_H
#define PG_TAYLOR_H

#include "kernel/sets/rounding.h"

/* How one model was made from those of steps a and b. `own` bounds what it adds to their misses. */
typedef struct {
  double alpha, beta, own;
  int a, b;
} pg_traced_step;

/* All the steps of one enclosure, for adjoint.c. Step 0 stands for any model that misses nothing.
 */
typedef struct {
  int count, capacity;
  pg_traced_step *steps;
  double *adjoints;
} pg_trace;

/* The offsets d of the variables from a centre:  |d| <= radius.  If more is known of how they go
 * together, `joint` gives the most that gradient . d can be. It is told what the box gives. */
typedef struct pg_region {
  int size;
  const double *centre, *radius;
  double (*joint)(const struct pg_region *region, const double *gradient, double by_box);
  void *context;
  pg_trace *trace; /* The encloser sets it. It may be null. */
} pg_region;

static inline pg_region pg_box_region(int size, const double *centre, const double *radius) {
  const pg_region region = {size, centre, radius, NULL, NULL, NULL};
  return region;
}

/* It lies within `remainder` of value + gradient . d, and from low to high. If it may be NaN or
 * infinite, low and high are infinite. The gradient is padded with zeros to a multiple of four. */
typedef struct {
  double low, value, high, remainder; /* With the two ends adjacent, gcc stalls on loading them. */
  double extent;                      /* At least |gradient| . radius. */
  double support; /* At least |gradient . d|, or negative if that is still to be found. */
  double *gradient;
  int step; /* In the trace, if there is one. */
} pg_taylor;

static inline bool pg_is_known(const pg_taylor *a) { return pg_is_finite(a->high - a->low); }

/* In each of these, `out` may be one of the operands. */

void pg_set_interval(const pg_region *region, pg_taylor *out, pg_interval interval);

/* out = sign a, where the sign is 1 or -1. */
void pg_copy_model(const pg_region *region, pg_taylor *out, double sign, const pg_taylor *a);

/* out = alpha a + beta b + error, where `range` holds the result too. */
void pg_set_affine(const pg_region *region, pg_taylor *out, double alpha, const pg_taylor *a,
                   double beta, const pg_taylor *b, pg_interval error, pg_interval range);

/* out = a + sign b, where the sign is 1 or -1. */
void pg_add(const pg_region *region, pg_taylor *out, const pg_taylor *a, double sign,
            const pg_taylor *b);
void pg_multiply(const pg_region *region, pg_taylor *out, pg_taylor *a, pg_taylor *b);

/* The most that gradient . d can be. It also sets an `extent` for it, unless that is null. */
double pg_support_over(const pg_region *region, const double *gradient, double *extent);

/* Narrows low and high to what the gradient allows, and returns how far `a` can stray. */
double pg_tighten(const pg_region *region, pg_taylor *a);

/* Drops the gradient if the plain interval says more than it does. */
void pg_simplify(const pg_region *region, pg_taylor *a);

/* out = f(a), for a function of the maths library, for a^exponent, and for 1 / a as PG_DIV. */
void pg_apply_smooth(const pg_region *region, pg_taylor *out, int operation, pg_taylor *a,
                     double exponent);

#endif
