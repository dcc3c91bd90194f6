#ifndef PG_PLANES_H
#define PG_PLANES_H

#include "kernel/geometry/footprints.h"
#include "kernel/reach/limits.h"
#include "kernel/sets/tape.h"

/* normal . e + margin >= 0 must hold for a step e from a point of the robot's own braking path. The
 * true normal may be turned from this one by an angle with this sine. A normal of zero stands for
 * any. */
typedef struct {
  pg_point normal;
  double sine, cosine, margin;
  double most_margin; /* What the true margin can be, if all errors hide some. */
  int row;            /* The neighbour's, in the list that was sensed. */
} pg_plane;

/* A braking path. The true one is within `error` of it. `anchor` is its far end, from its start. */
typedef struct {
  pg_point start, end;
  double error;
  pg_box anchor;
} pg_segment;

/* One plane for each neighbour. */
typedef struct {
  const pg_problem *problem;
  pg_evaluator brake, settle, under_any_input, under_braking;
  pg_plane *planes;
  int count;
  bool is_whole; /* Whether every neighbour has one. */
  pg_segment own;
  bool is_in_range; /* Whether its own braking path is as short as the sensing range assumes. */
  pg_box *path;
  double *enclosures;
} pg_planes;

/* A box of steps, as seen along a plane's normal and across it. */
typedef struct {
  double along;
  pg_point middle, aside;
} pg_bearing;

void pg_lay_out_planes(pg_planes *planes, const pg_problem *problem, pg_arena *scratch);

/* Starts with no plane. `is_assured` says that braking is the rest of a certified plan. */
void pg_begin_planes(pg_planes *planes, const double *enclosure, bool is_assured);

/* From the sensed states alone. */
pg_plane *pg_add_plane(pg_planes *planes, const double *neighbour, int row);

/* For braking paths that were known to be apart one step ago. They still are, unless the
 * measurement rules that out. */
static inline void pg_assure(pg_plane *plane) {
  if (plane->most_margin < -PG_INHERITED) return;
  plane->margin = pg_max(plane->margin, pg_min(plane->most_margin, 0));
}

/* `path` has steps + 1 samples. */
pg_limit pg_check_planes(const pg_planes *planes, const pg_box *path, int steps, bool is_braking);

pg_bearing pg_bearing_of(pg_point normal, pg_box steps);

/* The least of n . e, over the steps e and the normals n that the plane allows. */
double pg_least_advance(const pg_plane *plane, pg_box steps);

/* Where `place` is from the start of the path and, second, from the anchor. */
void pg_steps_to(const pg_planes *planes, const pg_box *start, const pg_box *place,
                 pg_box steps[2]);

/* |I - n n'| h: how far across the normal a box of half-widths h reaches. */
pg_point pg_spread_across(pg_point normal, pg_point half);

#endif
