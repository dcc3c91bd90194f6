#ifndef PG_CORRIDOR_H
#define PG_CORRIDOR_H

#include "solve/fleet/motions.h"

/* Every point p of the robot, but for its radius, should keep to normal . p >= offset. */
typedef struct {
  pg_point normal;
  double offset;
  double braked; /* By how much the braking path does. */
  bool is_sensed;
} pg_side;

/* For each robot, the sides of a convex region in which it is clear. */
typedef struct {
  const pg_motions *motions;
  int most;    /* Sides for one robot. It is zero if no robot can have any. */
  int *counts; /* Above `most` if they did not all fit. */
  pg_side *sides;
  int *near;        /* The points that no side parts from the robot yet. */
  double *nearness; /* Of each of those. */
} pg_corridors;

void pg_lay_out_corridors(pg_corridors *c, const pg_motions *motions, pg_arena *scratch);

static inline bool pg_has_corridor(const pg_corridors *c, int robot) {
  return !PG_IS_PLAIN && c->most && c->counts[robot];
}

/* What a plan keeps from a point, beyond what the kernel needs. The next scan may show that point
 * nearer by so much, and braking must then still be certified. */
static inline double pg_spare_for_points(const pg_fleet_problem *fleet) {
  return 2 * fleet->point_noise;
}

/* Starts a robot's corridor with the walls and the points. `hull` is around its braking path, and
 * no input moves that by more than `reach`. */
void pg_open_corridor(pg_corridors *c, int robot, const pg_box *hull, double reach);

/* Narrows a footprint's corridor, if need be, so that it leaves out this fixed shape. */
void pg_leave_out(pg_corridors *c, int robot, const pg_shape *shape, double reach);

/* The normal along which a braking footprint is farthest from a shape or from another one. Where
 * they overlap, it is that of the shortest way out. */
pg_point pg_way_apart(const pg_path *path, const pg_shape *shape, const pg_path *other);

#endif
