/* The distance from a footprint to a convex shape, or to another footprint.
 *
 * Take all offsets from a point of the one to a point of the other, for every position in the box,
 * every heading in the range, and both samples. Call their convex hull G. For any unit normal n, no
 * offset is shorter than the least n . g over G, which a corner attains. So the search for n proves
 * nothing. It is that of Gilbert, Johnson and Keerthi, which finds the nearest point of G.
 *
 * Between two samples, the position and the heading are taken to change steadily. In a turn by t, a
 * corner at the distance r then strays from its chord by at most r t^2 / 8. The chord's offsets are
 * in G, so the caller takes that sag from the gap. */
#include "kernel/geometry/footprints.h"

enum { ROUNDS = 40 };
static const double CONVERGED = 1e-14; /* Of the size of the offsets. */

pg_heading pg_heading_in(const pg_problem *problem, const double *enclosure) {
  const int state = problem->fleet->footprint->heading, last = problem->fleet->corners - 1;
  pg_heading h;
  h.low = state < 0 ? 0 : enclosure[state];
  h.high = state < 0 ? 0 : enclosure[last * problem->n + state];
  h.at_low = pg_point_at(cos(h.low), sin(h.low), 0);
  h.at_high = h.high == h.low ? h.at_low : pg_point_at(cos(h.high), sin(h.high), 0);
  return h;
}

static double cross(pg_point a, pg_point b) { return a.x * b.y - a.y * b.x; }

static pg_point turned(const double *corner, pg_point way) {
  return pg_point_at(way.x * corner[0] - way.y * corner[1], way.y * corner[0] + way.x * corner[1],
                     0);
}

pg_point pg_rearmost_of_corner(const pg_footprint *footprint, int corner, const pg_heading *heading,
                               pg_point normal) {
  const pg_point first = turned(footprint->outline + 2 * corner, heading->at_low);
  if (heading->high == heading->low) return first;
  const pg_point last = turned(footprint->outline + 2 * corner, heading->at_high);
  const double at_first = pg_inner(normal, first), at_last = pg_inner(normal, last);
  /* On its arc, the corner may come to point straight against the normal. */
  const bool passes =
      cross(normal, first) >= 0 && cross(normal, last) <= 0 && at_first + at_last < 0;
  if (passes || !(heading->high - heading->low < 3)) return pg_times(-pg_length(first), normal);
  return at_last < at_first ? last : first;
}

pg_point pg_rearmost_of_outline(const pg_footprint *footprint, const pg_heading *heading,
                                pg_point normal) {
  pg_point best = pg_rearmost_of_corner(footprint, 0, heading, normal);
  for (int corner = 1; corner < footprint->corner_count; corner++) {
    const pg_point found = pg_rearmost_of_corner(footprint, corner, heading, normal);
    if (pg_inner(normal, found) < pg_inner(normal, best)) best = found;
  }
  return best;
}

static pg_point rearmost_at(const pg_encounter *e, int end, pg_point normal) {
  const pg_point place = pg_rearmost(e->places[end], normal);
  const pg_point own = pg_rearmost_of_outline(e->footprint, e->own[end], normal);
  if (!e->shape) {
    const pg_point other =
        pg_rearmost_of_outline(e->footprint, e->other[end], pg_times(-1, normal));
    return pg_plus(place, pg_minus(own, other));
  }
  pg_point best = pg_minus(place, pg_corner_of(e->shape, 0));
  for (int corner = 1; corner < e->shape->corner_count; corner++) {
    const pg_point found = pg_minus(place, pg_corner_of(e->shape, corner));
    if (pg_inner(normal, found) < pg_inner(normal, best)) best = found;
  }
  return pg_plus(best, own);
}

static pg_point rearmost(const pg_encounter *e, pg_point normal) {
  const pg_point from = rearmost_at(e, 0, normal), to = rearmost_at(e, 1, normal);
  return pg_inner(normal, to) < pg_inner(normal, from) ? to : from;
}

double pg_gap_along(const pg_encounter *e, pg_point normal) {
  return pg_inner(normal, rearmost(e, normal));
}

static pg_point nearest_between(pg_point a, pg_point b) {
  return pg_between(a, b, pg_nearest_share(a, b));
}

/* Towards the segment's nearest point. Where that is near, its side gives this more precisely. */
static pg_point facing(pg_point a, pg_point b) {
  const double share = pg_nearest_share(a, b);
  if (share == 0 || share == 1) return pg_unit(share == 0 ? a : b);
  const pg_point across = pg_unit(pg_point_at(a.y - b.y, b.x - a.x, 0));
  return pg_inner(across, a) < 0 ? pg_times(-1, across) : across;
}

double pg_widest_gap(const pg_encounter *e, double enough, pg_point *normal) {
  pg_point a = rearmost(e, *normal), b = a;
  double best = pg_inner(*normal, a);
  for (int round = 0; round < ROUNDS && !(best >= enough); round++) {
    const pg_point tried = facing(a, b);
    if (!(fabs(pg_squared(tried) - 1) < CONVERGED)) break;
    const pg_point found = rearmost(e, tried);
    const double gap = pg_inner(tried, found), most = pg_length(nearest_between(a, b));
    if (gap > best) {
      best = gap;
      *normal = tried;
    }
    const double side = cross(a, b);
    const bool surrounds = side * cross(b, found) > 0 && side * cross(found, a) > 0;
    if (surrounds || most - gap <= CONVERGED * pg_largest(found)) break;
    const bool keeps_a =
        pg_squared(nearest_between(a, found)) < pg_squared(nearest_between(b, found));
    *(keeps_a ? &b : &a) = found;
  }
  return best;
}
