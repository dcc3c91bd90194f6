/* The way out of a map's wall. The nearest side of one block may be a seam with the next, so the
 * blocks' own planes do not lead out. This tries shifts in growing rings instead. */
#include "solve/fleet/map_exit.h"

enum { DIRECTIONS = 16, RINGS = 24 };
static const double GROWTH = 1.25;

static bool overlaps(const pg_fleet_problem *fleet, const pg_box *box, pg_point shift) {
  const pg_box moved = pg_box_of(pg_plus(box->low, shift), pg_plus(box->high, shift));
  pg_block_search search;
  pg_search_maps(&search, fleet, &moved, 0);
  for (const pg_shape *block; (block = pg_next_block(&search));) {
    if (!(pg_separate(block, &moved, &moved, PG_TINY).to > 0)) return true;
  }
  return false;
}

pg_point pg_find_exit(const pg_fleet_problem *fleet, const pg_box *box) {
  const pg_point none = pg_point_at(0, 0, 0);
  if (!fleet->map_count || !pg_is_finite(pg_largest(pg_centre(*box))) ||
      !overlaps(fleet, box, none)) {
    return none;
  }
  double radius = fleet->maps[0].resolution / 2;
  for (int ring = 0; ring < RINGS; ring++) {
    /* The middle of the free directions, unless they lie on opposite sides. */
    pg_point first = none, sum = none;
    for (int i = 0; i < DIRECTIONS; i++) {
      const double angle = PG_TURN * i / DIRECTIONS;
      const pg_point shift = pg_point_at(radius * cos(angle), radius * sin(angle), 0);
      if (overlaps(fleet, box, shift)) continue;
      if (pg_squared(first) == 0) first = shift;
      if (pg_inner(first, shift) > 0) sum = pg_plus(sum, shift);
    }
    if (pg_squared(sum) > 0) return pg_times(radius, pg_unit(sum));
    radius *= GROWTH;
  }
  return none;
}
