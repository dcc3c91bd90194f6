#ifndef PG_OBSTACLES_H
#define PG_OBSTACLES_H

#include "kernel/geometry/boxes.h"
#include "kernel/memory.h"

/* An obstacle, fixed or moving. Only a polygon has normals, one for each corner's side. */
typedef struct {
  const double *corners, *normals;
  int corner_count, is_flat, is_moving;
  int row; /* Of a moving one, in the list that was sensed. */
  double radius, skin;
  double growth; /* How far it may get in one step. */
  pg_box bounds; /* Around its corners. */
} pg_shape;

/* The fixed obstacles, and then the moving ones of this call. */
typedef struct {
  const pg_fleet_problem *fleet;
  pg_shape *shapes;
  double *centres;
  int count;
} pg_obstacles;

/* A plane that bounds an obstacle's hull, and how far beyond it the two ends of a way are. */
typedef struct {
  pg_point normal;
  double from, to;
} pg_contact;

static inline pg_point pg_corner_of(const pg_shape *shape, int corner) {
  return pg_point_in(shape->corners, corner);
}

/* One that is fixed, and has no normals yet. */
pg_shape pg_shape_of(const double *corners, int count, double radius);

void pg_lay_out_obstacles(pg_obstacles *obstacles, const pg_fleet_problem *fleet,
                          pg_arena *scratch);

/* Returns false if the list or one of its rows is lost. The other rows still count. */
bool pg_sense_obstacles(pg_obstacles *obstacles, const double *moving, int count);

/* What a robot's centre must keep from the hull, `steps` from the present. */
double pg_needed_clearance(const pg_obstacles *obstacles, const pg_shape *shape, double radius,
                           int steps);

/* The same for a fixed polygon. */
double pg_fixed_clearance(const pg_fleet_problem *fleet, double radius);

/* The plane that leaves the most to the way's worse end, or the first that leaves `enough`. */
pg_contact pg_separate(const pg_shape *shape, const pg_box *from, const pg_box *to, double enough);

#endif
