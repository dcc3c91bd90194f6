/* The allowances for rounding that the kernel shares. docs/rounding.md explains each of them. */
#ifndef PG_ROUNDING_H
#define PG_ROUNDING_H

#include "kernel/sets/vector.h"

/* Shares of a magnitude that are added to a bound, so that it holds in spite of rounding. */
static const double PG_ULPS = 5e-16;     /* For up to four operations. */
static const double PG_SUM_ULPS = 1e-12; /* For a sum of up to 9,000 products. */

/* What is assumed of the maths library. A result is off by at most the share PG_LIBRARY. For sin,
 * cos and tan, that holds at some argument within PG_ULPS of the given one, so their reduction by
 * whole turns need not be exact. Of pow, nothing is assumed beyond this size of exponent. */
static const double PG_LIBRARY = 1e-13;
static const double PG_MOST_EXPONENT = 128;
/* Near one, a plain formula for acosh loses half its digits. So it may be off by this much more. */
static const double PG_ACOSH_ERROR = 5e-8;

/* Misses of a limit that are forgiven where no errors are declared, so that touching is safe.
 *
 * A new plan may miss by PG_ROUNDING. The present state and a backup may miss by PG_INHERITED: the
 * real plant rounds differently from the model, so with one tolerance a plan that was accepted at
 * its edge would be refused a step later. A new plan may keep a miss that it inherits from the
 * present state, but may not deepen it, so misses never add up. */
static const double PG_ROUNDING = 1e-13;
static const double PG_INHERITED = 5e-13;

/* The least value that a limit may take along a plan, given its value at the present state. */
static inline double pg_floor(double present, bool is_backup) {
  return is_backup ? -PG_INHERITED : pg_clip(present, -PG_INHERITED, -PG_ROUNDING);
}

typedef struct {
  double low, high;
} pg_interval;

static inline pg_interval pg_from_to(double low, double high) {
  const pg_interval interval = {low, high};
  return interval;
}

/* From a to b in either order, and beyond each end by this share of it. An end at zero stays. */
static inline pg_interval pg_outward(double a, double b, double share) {
  const double low = pg_min(a, b), high = pg_max(a, b);
  return pg_from_to(low - share * fabs(low), b == b ? high + share * fabs(high) : NAN);
}

/* It holds all that is within the radius of the centre. A radius of zero gives just the centre. */
static inline pg_interval pg_around(double centre, double radius) {
  return pg_outward(centre - radius, centre + radius, radius == 0 ? 0 : PG_ULPS);
}

/* What both allow. If that is nothing, low is above high. A side of `b` that is NaN says nothing.
 */
static inline pg_interval pg_intersect(pg_interval a, pg_interval b) {
  return pg_from_to(pg_max(a.low, b.low), pg_min(a.high, b.high));
}

/* Whether a gap of more than this size lies between them. */
static inline bool pg_are_apart(pg_interval a, pg_interval b, double gap) {
  return a.low > b.high + gap || a.high < b.low - gap;
}

#endif
