/* On board: telling a neighbour that has kept to the rules from one that has just appeared.
 *
 * Neighbours come in any order and have no names. One is accounted for if it can have come from a
 * place at which a neighbour was last seen, or from beyond the sensing range. Any other was
 * switched on, put down or hidden, so nothing is known of it but its present state. */
#include "kernel/geometry/acquaintances.h"

enum { OLDEST = 1000000 };
static const double ROUNDING = 1e-9; /* Of a distance, and of the coordinates that it comes from. */

void pg_lay_out_acquaintances(pg_acquaintances *a, const pg_problem *problem, pg_arena *kept) {
  a->problem = problem;
  a->count = pg_ints(kept, 1, 1);
  a->age = pg_ints(kept, 1, 1);
  a->places = pg_doubles(kept, PG_MOST_ACQUAINTANCES, problem->fleet->dimensions);
}

bool pg_is_acquainted(const pg_acquaintances *a, const double *enclosure, const double *neighbour) {
  const pg_fleet_problem *fleet = a->problem->fleet;
  const pg_point place = pg_position(fleet, neighbour);
  const double noise = pg_length(pg_position(fleet, fleet->noise));
  const double travel = *a->age * fleet->onboard->stride;
  const double reach = (1 + ROUNDING) * (travel + 2 * noise) + ROUNDING * pg_largest(place);
  for (int i = 0; i < *a->count; i++) {
    const double *at = a->places + i * fleet->dimensions;
    const pg_point known = pg_point_at(at[0], at[1], fleet->dimensions == 3 ? at[2] : 0);
    if (pg_squared(pg_minus(place, known)) <= reach * reach) return true;
  }
  /* Both robots have moved, and both were measured with noise, then and now. */
  const pg_box own = pg_place(a->problem, enclosure);
  const double farthest =
      pg_length(pg_minus(place, pg_centre(own))) + pg_length(pg_half_widths(own)) + noise;
  return farthest + 2 * travel + 2 * noise >= fleet->onboard->sensing_range;
}

void pg_keep_acquaintances(pg_acquaintances *a, const pg_planes *planes, const double *neighbours) {
  const pg_fleet_problem *fleet = a->problem->fleet;
  double margins[PG_MOST_ACQUAINTANCES] = {0};
  *a->age = planes->is_whole ? 1 : pg_least(*a->age + 1, OLDEST);
  if (!planes->is_whole) return;
  *a->count = pg_least(planes->count, PG_MOST_ACQUAINTANCES);
  for (int i = 0; i < planes->count; i++) {
    const pg_plane *plane = &planes->planes[i];
    int slot = i < PG_MOST_ACQUAINTANCES ? i : 0;
    for (int k = 0; i >= PG_MOST_ACQUAINTANCES && k < PG_MOST_ACQUAINTANCES; k++) {
      if (margins[k] > margins[slot]) slot = k;
    }
    if (i >= PG_MOST_ACQUAINTANCES && !(plane->margin < margins[slot])) continue;
    margins[slot] = plane->margin;
    for (int axis = 0; axis < fleet->dimensions; axis++) {
      a->places[slot * fleet->dimensions + axis] =
          neighbours[plane->row * a->problem->reading_count + fleet->position[axis]];
    }
  }
}
