#ifndef PG_PLANES_H
#define PG_PLANES_H

#include "verify/geometry.h"
#include "verify/limits.h"
#include "verify/tape.h"

/* normal . e + room >= 0 must hold for a step e from a point of the robot's own braking path. The
 * true normal may be turned from this one by an angle with this sine. A normal of zero stands for
 * any. */
typedef struct {
  pg_point normal;
  double sine, cosine, room;
} pg_plane;

/* One plane for each neighbour. `anchor` is the far end of the robot's braking path, from its
 * start. */
typedef struct {
  const pg_design *design;
  pg_evaluator brake;
  pg_plane *planes;
  int count;
  pg_box anchor, *path;
  double *bodies;
} pg_planes;

/* A box of steps, as seen along a plane's normal and across it. */
typedef struct {
  double along;
  pg_point middle, aside;
} pg_bearing;

void pg_lay_out_planes(pg_planes *planes, const pg_design *design, pg_arena *scratch);

/* `is_assured` says that the braking paths were known to be apart one step ago. */
void pg_draw_planes(pg_planes *planes, const double *body, const double *neighbours, int count,
                    bool is_assured);

/* `path` has steps + 1 samples. */
pg_limit pg_verify_planes(const pg_planes *planes, const pg_box *path, int steps, bool is_braking);

pg_bearing pg_bearing_of(pg_point normal, pg_box steps);

/* The least of n . e, over the steps e and the normals n that the plane allows. */
double pg_least_advance(const pg_plane *plane, pg_box steps);

/* Where `place` is from the start of the path and, second, from the anchor. */
void pg_steps_to(const pg_planes *planes, const pg_box *start, const pg_box *place,
                 pg_box steps[2]);

/* |I - n n'| h: how far across the normal a box of half-widths h reaches. */
pg_point pg_spread_across(pg_point normal, pg_point half);

#endif
