/* Points and boxes in space. In the plane, the third coordinate is zero. */
#ifndef PG_BOXES_H
#define PG_BOXES_H

#include "kernel/problem.h"
#include "kernel/sets/vector.h"

typedef struct {
  double x, y, z;
} pg_point;

/* A position that is known exactly has low = high. */
typedef struct {
  pg_point low, high;
} pg_box;

static inline pg_point pg_point_at(double x, double y, double z) {
  const pg_point p = {x, y, z};
  return p;
}

/* From an array with three values for each point. */
static inline pg_point pg_point_in(const double *values, int index) {
  return pg_point_at(values[3 * index], values[3 * index + 1], values[3 * index + 2]);
}

static inline pg_point pg_plus(pg_point a, pg_point b) {
  return pg_point_at(a.x + b.x, a.y + b.y, a.z + b.z);
}

static inline pg_point pg_minus(pg_point a, pg_point b) {
  return pg_point_at(a.x - b.x, a.y - b.y, a.z - b.z);
}

static inline pg_point pg_times(double factor, pg_point a) {
  return pg_point_at(factor * a.x, factor * a.y, factor * a.z);
}

static inline pg_point pg_absolute(pg_point a) {
  return pg_point_at(fabs(a.x), fabs(a.y), fabs(a.z));
}

static inline double pg_inner(pg_point a, pg_point b) { return a.x * b.x + a.y * b.y + a.z * b.z; }
static inline double pg_squared(pg_point a) { return pg_inner(a, a); }
static inline double pg_length(pg_point a) { return sqrt(pg_squared(a)); }

static inline double pg_largest(pg_point a) {
  return pg_max(pg_max(fabs(a.x), fabs(a.y)), fabs(a.z));
}

/* Zero stays zero. */
static inline pg_point pg_unit(pg_point a) {
  return pg_times(1 / pg_max(pg_length(a), PG_TINY), a);
}

static inline pg_point pg_between(pg_point from, pg_point to, double share) {
  return pg_plus(from, pg_times(share, pg_minus(to, from)));
}

/* How far along the segment its nearest point to the origin lies. */
static inline double pg_nearest_share(pg_point from, pg_point to) {
  const pg_point move = pg_minus(to, from);
  return pg_clip(-pg_inner(from, move) / pg_max(pg_squared(move), 1e-300), 0, 1);
}

static inline pg_box pg_box_of(pg_point low, pg_point high) {
  const pg_box box = {low, high};
  return box;
}

static inline pg_point pg_centre(pg_box box) {
  return pg_plus(pg_times(0.5, box.low), pg_times(0.5, box.high));
}

static inline pg_point pg_half_widths(pg_box box) {
  return pg_times(0.5, pg_minus(box.high, box.low));
}

/* Every offset from a point of b to a point of a. */
static inline pg_box pg_offsets(pg_box a, pg_box b) {
  return pg_box_of(pg_minus(a.low, b.high), pg_minus(a.high, b.low));
}

static inline pg_box pg_hull(pg_box a, pg_box b) {
  return pg_box_of(
      pg_point_at(pg_min(a.low.x, b.low.x), pg_min(a.low.y, b.low.y), pg_min(a.low.z, b.low.z)),
      pg_point_at(pg_max(a.high.x, b.high.x), pg_max(a.high.y, b.high.y),
                  pg_max(a.high.z, b.high.z)));
}

/* The box's nearest point to the origin. */
static inline pg_point pg_nearest(pg_box box) {
  return pg_point_at(pg_min(pg_max(box.low.x, 0), box.high.x),
                     pg_min(pg_max(box.low.y, 0), box.high.y),
                     pg_min(pg_max(box.low.z, 0), box.high.z));
}

/* The corner at which normal . p is least. */
static inline pg_point pg_rearmost(pg_box box, pg_point normal) {
  return pg_point_at(normal.x > 0 ? box.low.x : box.high.x, normal.y > 0 ? box.low.y : box.high.y,
                     normal.z > 0 ? box.low.z : box.high.z);
}

/* The most that any side of a box moves along any axis. */
static inline double pg_movement(pg_box from, pg_box to) {
  return pg_max(pg_largest(pg_minus(to.low, from.low)), pg_largest(pg_minus(to.high, from.high)));
}

/* The position in a robot's state. */
static inline pg_point pg_position(const pg_fleet_problem *fleet, const double *state) {
  const int *at = fleet->position;
  return pg_point_at(state[at[0]], state[at[1]], fleet->dimensions == 3 ? state[at[2]] : 0);
}

static inline pg_box pg_place_in(const pg_problem *problem, const double *enclosure, int corners) {
  return pg_box_of(pg_position(problem->fleet, enclosure),
                   pg_position(problem->fleet, enclosure + (corners - 1) * problem->n));
}

static inline pg_box pg_place(const pg_problem *problem, const double *enclosure) {
  return pg_place_in(problem, enclosure, problem->fleet->corners);
}

/* The nearest point to the origin of a box whose sides move in straight lines. */
pg_point pg_swept_nearest(const pg_box *from, const pg_box *to);

#endif
