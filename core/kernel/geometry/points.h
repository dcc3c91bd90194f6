#ifndef PG_POINTS_H
#define PG_POINTS_H

#include "kernel/geometry/grid.h"
#include "kernel/geometry/paths.h"

/* The points that were sensed at this call. None of them is remembered. */
typedef struct {
  const pg_problem *problem;
  const double *rows;
  pg_grid grid;
} pg_points;

void pg_lay_out_points(pg_points *points, const pg_problem *problem, pg_arena *scratch);

/* It returns what is wrong with the list. If that is only some rows, the others still count. */
pg_fault pg_sense_points(pg_points *points, const double *rows, int count, double typical);

static inline int pg_point_count(const pg_points *points) {
  return PG_IS_PLAIN ? 0 : points->grid.count;
}

static inline pg_point pg_sensed_point(const pg_points *points, int index) {
  const int dimensions = points->problem->fleet->dimensions;
  const double *row = points->rows + index * dimensions;
  return pg_point_at(row[0], row[1], dimensions == 3 ? row[2] : 0);
}

/* Whether the path keeps its clearance from each point, and `spare` more. */
bool pg_misses_points(pg_points *points, const pg_path *path, const pg_box *hull,
                      const pg_obstacles *obstacles, double spare, bool is_backup);

#endif
