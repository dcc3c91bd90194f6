#ifndef PG_PATHS_H
#define PG_PATHS_H

#include "kernel/geometry/footprints.h"
#include "kernel/reach/limits.h"

/* One robot's samples along a plan, from 0 to `steps`. Later ones are the same as the last. */
typedef struct {
  const pg_fleet_problem *fleet;
  const pg_box *places;
  const pg_heading *headings; /* Null without a footprint. */
  int robot, steps;
  bool is_driven; /* Whether the first step is under another input than the brake's. */
  int timed; /* The samples up to this one are a step apart. A later one holds all that follows. */
} pg_path;

static inline const pg_box *pg_place_on(const pg_path *path, int k) {
  return path->places + pg_least(k, path->steps);
}

static inline const pg_heading *pg_heading_on(const pg_path *path, int k) {
  return path->headings + pg_least(k, path->steps);
}

/* How far a footprint may bulge on the way to sample k. */
static inline double pg_sag_on(const pg_path *path, int k) {
  if (PG_IS_PLAIN || !path->headings || !path->fleet->is_swept || k == 0) return 0;
  return pg_sag(path->fleet->footprint, pg_heading_on(path, k - 1), pg_heading_on(path, k));
}

/* A robot is excused from a moving obstacle at each step in which it rests. One that coasts
 * never quite does. It is excused while it only creeps, but cannot be driven so. */
bool pg_is_excused(const pg_path *path, const pg_shape *shape, int k);

/* From one sample to another, for a footprint. Exactly one of `shape` and `other` is set. */
pg_encounter pg_encounter_of(const pg_path *path, int from, int to, const pg_shape *shape,
                             const pg_path *other);

/* The least of normal . (p - origin) over all points p of the robot, but for its radius. */
double pg_rearmost_on(const pg_path *path, pg_point normal, pg_point origin);

/* The normal of a plane that parts the shape from the path's first and last sample, if any does. */
pg_point pg_parting_normal(const pg_path *path, const pg_shape *shape);

/* Whether the robot keeps its clearance from the shape. The path begins `lead` steps from now. */
bool pg_is_clear(const pg_path *path, const pg_obstacles *obstacles, const pg_shape *shape,
                 int lead, bool is_backup);

/* Whether two robots keep their separation. */
bool pg_are_separated(const pg_path *a, const pg_path *b, bool is_backup);

#endif
