/* Sensed points. Each is a fixed obstacle, whose radius is the sensor's noise.
 *
 * A scan has many points on one surface. A plane that parts one of them from the whole path parts
 * most of its neighbours too, which one product shows. So the last few planes are kept, and only a
 * point that none of them parts gets a check of its own. */
#include "kernel/geometry/points.h"

enum { KEPT = 8 };
static const double SURELY = 1 + 1e-9; /* Covers the rounding along a plane. */

/* The path keeps to normal . (p - origin) >= least. */
typedef struct {
  pg_point normal;
  double least;
} plane;

void pg_lay_out_points(pg_points *points, const pg_problem *problem, pg_arena *scratch) {
  points->problem = problem;
  pg_lay_out_grid(&points->grid, pg_most_points(problem->fleet), scratch);
  points->grid.count = 0;
}

pg_fault pg_sense_points(pg_points *points, const double *rows, int count, double typical) {
  const pg_problem *problem = points->problem;
  points->rows = rows;
  points->grid.count = 0;
  if (count > pg_most_points(problem->fleet)) return PG_TOO_MANY_POINTS;
  if (count < 0 || (count > 0 && !rows)) return PG_LOST_POINTS;
  return count == 0 || pg_fill_grid_with_points(&points->grid, rows, problem->fleet->dimensions,
                                                count, typical, problem->robots)
             ? PG_NO_FAULT
             : PG_LOST_POINTS;
}

static bool parts(const plane *p, pg_point offset, double needed) {
  return p->least - pg_inner(p->normal, offset) >= SURELY * needed;
}

bool pg_misses_points(pg_points *points, const pg_path *path, const pg_box *hull,
                      const pg_obstacles *obstacles, double spare, bool is_backup) {
  const pg_fleet_problem *fleet = path->fleet;
  const pg_point origin = path->places[0].low;
  double at[3] = {0, 0, 0};
  pg_shape shape = pg_shape_of(at, 1, fleet->point_noise + pg_max(0, spare));
  const double needed = pg_needed_clearance(obstacles, &shape, fleet->radii[path->robot], 0);
  const double far =
      SURELY * (needed + pg_outer_radius(fleet, path->robot) - fleet->radii[path->robot]);
  const int count = pg_search_grid(&points->grid, hull, far, 0);
  plane planes[KEPT];
  int made = 0, last = 0;
  for (int near = 0; near < count; near++) {
    const pg_point point = pg_sensed_point(points, points->grid.found[near]);
    const pg_point offset = pg_minus(point, origin);
    const int kept = pg_least(made, KEPT);
    if (kept && parts(&planes[last], offset, needed)) continue;
    if (pg_squared(pg_nearest(pg_offsets(*hull, pg_box_of(point, point)))) > far * far) continue;
    for (last = 0; last < kept && !parts(&planes[last], offset, needed);) last++;
    if (last < kept) continue;
    at[0] = point.x;
    at[1] = point.y;
    at[2] = point.z;
    last = made++ % KEPT;
    planes[last].normal = pg_parting_normal(path, &shape);
    planes[last].least = pg_rearmost_on(path, planes[last].normal, origin);
    if (parts(&planes[last], offset, needed)) continue;
    if (!pg_is_clear(path, obstacles, &shape, 0, is_backup)) return false;
  }
  return true;
}
