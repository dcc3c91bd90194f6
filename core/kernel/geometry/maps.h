#ifndef PG_MAPS_H
#define PG_MAPS_H

#include "kernel/geometry/obstacles.h"

/* A walk over the blocks of a fleet's maps that are near one box. `map` is the present block's. */
typedef struct {
  const pg_fleet_problem *fleet;
  pg_box box;
  double distance;
  int map, window[4]; /* In that map's cells, as a block is. */
  int column, row, at, end;
  double corners[12], normals[12];
  pg_shape shape;
} pg_block_search;

/* It will find at least the blocks that, seen from above, come within `distance` of `box`. */
void pg_search_maps(pg_block_search *s, const pg_fleet_problem *fleet, const pg_box *box,
                    double distance);

/* Null after the last. The shape lasts until the next call. */
const pg_shape *pg_next_block(pg_block_search *s);

#endif
