/* The least distance from the origin to a box B(t) = (1 - t) from + t to, for t in [0, 1].
 *
 * Its square d(t) is convex and piecewise quadratic. If it rises at 0 or falls at 1, that end is
 * the nearest. Otherwise the nearest part of the box is a corner, an edge or a face. Each of those
 * is nearest at one time, and the least distance is at one of these times. */
#include "kernel/geometry/boxes.h"

static pg_point nearest_at(const pg_box *from, const pg_box *to, double t) {
  return pg_nearest(
      pg_box_of(pg_between(from->low, to->low, t), pg_between(from->high, to->high, t)));
}

/* Half of d'(t), given the nearest point at that time. */
static double slope(const pg_box *from, const pg_box *to, pg_point nearest) {
  return pg_inner(nearest, pg_minus(pg_rearmost(*to, nearest), pg_rearmost(*from, nearest)));
}

/* A corner, edge or face. The ternary digits of `which` say for each axis: none, low or high. */
static pg_point feature(const pg_box *box, int which) {
  const double x[3] = {0, box->low.x, box->high.x};
  const double y[3] = {0, box->low.y, box->high.y};
  const double z[3] = {0, box->low.z, box->high.z};
  return pg_point_at(x[which % 3], y[which / 3 % 3], z[which / 9]);
}

pg_point pg_swept_nearest(const pg_box *from, const pg_box *to) {
  pg_point best = pg_nearest(*from);
  if (slope(from, to, best) >= 0) return best;
  best = pg_nearest(*to);
  if (slope(from, to, best) < 0) return best;
  if (pg_largest(pg_half_widths(*from)) == 0 && pg_largest(pg_half_widths(*to)) == 0) {
    return pg_between(from->low, to->low, pg_nearest_share(from->low, to->low));
  }
  const bool is_flat = from->low.z == 0 && from->high.z == 0 && to->low.z == 0 && to->high.z == 0;
  for (int which = 1; which < (is_flat ? 9 : 27); which++) {
    const pg_point found =
        nearest_at(from, to, pg_nearest_share(feature(from, which), feature(to, which)));
    if (pg_squared(found) < pg_squared(best)) best = found;
  }
  return best;
}
