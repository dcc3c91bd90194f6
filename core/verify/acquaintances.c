/* On board: telling a neighbour that has kept to the rules from one that has just appeared.
 *
 * Neighbours come in any order and have no names. One is accounted for if it can have come from a
 * place at which a neighbour was last seen, or from beyond the sensing range. Any other was
 * switched on, put down or hidden, so nothing is known of it but its present state. */
#include "verify/acquaintances.h"

enum { OLDEST = 1000000 };
static const double ROUNDING = 1e-9; /* Of a distance, and of the coordinates that it comes from. */

void pg_lay_out_acquaintances(pg_acquaintances *a, const pg_design *design, pg_memory *memory) {
  a->design = design;
  a->kept = (pg_sighting *)pg_take(&memory->kept, 1, 1, sizeof(pg_sighting));
  a->next = (pg_sighting *)pg_take(&memory->scratch, 1, 1, sizeof(pg_sighting));
  a->rooms = pg_doubles(&memory->scratch, PG_MOST_ACQUAINTANCES, 1);
}

bool pg_is_acquainted(const pg_acquaintances *a, const double *body, const double *neighbour) {
  const pg_fleet_design *fleet = a->design->fleet;
  const pg_point place = pg_position(fleet, neighbour);
  const double noise = pg_length(pg_position(fleet, fleet->noise));
  const double travel = a->kept->age * fleet->onboard->stride;
  const double reach = (1 + ROUNDING) * (travel + 2 * noise) + ROUNDING * pg_largest(place);
  for (int i = 0; i < a->kept->count; i++) {
    if (pg_squared(pg_minus(place, a->kept->places[i])) <= reach * reach) return true;
  }
  /* Both robots have moved, and both were measured with noise, then and now. */
  const pg_box own = pg_place(a->design, body);
  const double farthest =
      pg_length(pg_minus(place, pg_centre(own))) + pg_length(pg_half_widths(own)) + noise;
  return farthest + 2 * travel + 2 * noise >= fleet->onboard->sensing_range;
}

static int roomiest(const pg_acquaintances *a) {
  int found = 0;
  for (int i = 1; i < a->next->count; i++) {
    if (a->rooms[i] > a->rooms[found]) found = i;
  }
  return found;
}

void pg_meet(pg_acquaintances *a, const pg_planes *planes, const double *neighbours) {
  pg_sighting *next = a->next;
  if (!planes) {
    *next = *a->kept;
    next->age = pg_least(next->age + 1, OLDEST);
    return;
  }
  next->count = 0;
  next->age = 1;
  for (int i = 0; i < planes->count; i++) {
    const pg_plane *plane = &planes->planes[i];
    const bool is_full = next->count == PG_MOST_ACQUAINTANCES;
    const int slot = is_full ? roomiest(a) : next->count++;
    if (is_full && !(plane->room < a->rooms[slot])) continue;
    a->rooms[slot] = plane->room;
    next->places[slot] = pg_position(a->design->fleet, neighbours + plane->row * a->design->n);
  }
}
