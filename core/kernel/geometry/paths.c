/* The distances that one robot must keep, at every sample of its path:
 *
 *   from a shape, the clearance that obstacles.c asks for, and
 *   from another robot, separation + r_i + r_j.
 *
 * They count from its position, or from all of its footprint. If the fleet is swept, they must hold
 * on the ways between samples too. To a moving obstacle, a footprint is the disc around it. */
#include "kernel/geometry/paths.h"

static bool has_outline(const pg_path *path) { return !PG_IS_PLAIN && path->headings; }

bool pg_is_excused(const pg_path *path, const pg_shape *shape, int k) {
  if (!shape->is_moving) return false;
  if (k == 1 && path->is_driven && path->fleet->settle.size_out) return false;
  const int before = pg_most(k - 1, 0);
  double movement = pg_movement(*pg_place_on(path, before), *pg_place_on(path, k));
  if (has_outline(path)) {
    movement += path->fleet->footprint->radius *
                pg_turn(pg_heading_on(path, before), pg_heading_on(path, k));
  }
  return k > path->timed || movement <= path->fleet->creep;
}

pg_encounter pg_encounter_of(const pg_path *path, int from, int to, const pg_shape *shape,
                             const pg_path *other) {
  pg_encounter e;
  e.footprint = path->fleet->footprint;
  e.shape = shape;
  for (int end = 0; end < 2; end++) {
    const int k = end ? to : from;
    e.places[end] = *pg_place_on(path, k);
    e.own[end] = pg_heading_on(path, k);
    e.other[end] = other ? pg_heading_on(other, k) : NULL;
    if (other) e.places[end] = pg_offsets(e.places[end], *pg_place_on(other, k));
  }
  return e;
}

double pg_rearmost_on(const pg_path *path, pg_point normal, pg_point origin) {
  double least = INFINITY, before = INFINITY;
  for (int k = 0; k <= path->steps; k++) {
    double now = pg_inner(normal, pg_minus(pg_rearmost(path->places[k], normal), origin));
    if (has_outline(path)) {
      now += pg_inner(normal,
                      pg_rearmost_of_outline(path->fleet->footprint, &path->headings[k], normal));
    }
    least = pg_min(least, pg_min(before, now) - pg_sag_on(path, k));
    before = now;
  }
  return least;
}

pg_point pg_parting_normal(const pg_path *path, const pg_shape *shape) {
  if (!has_outline(path)) {
    return pg_separate(shape, path->places, path->places + path->steps, INFINITY).normal;
  }
  const pg_encounter whole = pg_encounter_of(path, 0, path->steps, shape, NULL);
  pg_point normal = pg_point_at(1, 0, 0);
  pg_widest_gap(&whole, INFINITY, &normal);
  return normal;
}

static bool is_outline_clear(const pg_path *path, const pg_shape *shape, const pg_path *other,
                             double needed, bool is_backup) {
  const int steps = other ? pg_most(path->steps, other->steps) : path->steps;
  pg_point normal = pg_point_at(1, 0, 0);
  double floor = 0;
  for (int k = 0; k <= steps; k++) {
    const int from = path->fleet->is_swept ? pg_most(k - 1, 0) : k;
    const pg_encounter step = pg_encounter_of(path, from, k, shape, other);
    const double enough = needed + pg_sag_on(path, k) + (other ? pg_sag_on(other, k) : 0);
    const double room = pg_widest_gap(&step, enough, &normal) - enough;
    if (k == 0) floor = pg_floor(room, is_backup);
    if (!(room >= floor)) return false;
  }
  return true;
}

bool pg_is_clear(const pg_path *path, const pg_obstacles *obstacles, const pg_shape *shape,
                 int lead, bool is_backup) {
  const pg_fleet_problem *fleet = path->fleet;
  if (has_outline(path) && !shape->is_moving) {
    const double needed = pg_needed_clearance(obstacles, shape, fleet->radii[path->robot], 0);
    return is_outline_clear(path, shape, NULL, needed, is_backup);
  }
  for (int k = 0; k <= path->steps; k++) {
    const pg_box *before = &path->places[pg_most(k - 1, 0)], *to = &path->places[k];
    if (pg_is_excused(path, shape, k)) continue;
    const double needed =
        pg_needed_clearance(obstacles, shape, pg_outer_radius(fleet, path->robot), lead + k);
    const pg_box *from = fleet->is_swept || shape->is_moving ? before : to;
    const pg_contact contact = pg_separate(shape, from, to, needed);
    /* A step that stays where the robot is inherits that place's miss. */
    const bool inherits = is_backup || pg_movement(path->places[0], *to) == 0;
    if (!(contact.to - needed >= -(inherits ? PG_INHERITED : PG_ROUNDING))) return false;
    if (!(contact.from - needed >= -PG_INHERITED)) return false;
  }
  return true;
}

bool pg_are_separated(const pg_path *a, const pg_path *b, bool is_backup) {
  const pg_fleet_problem *fleet = a->fleet;
  const double needed = fleet->separation + (fleet->radii[a->robot] + fleet->radii[b->robot]);
  if (has_outline(a)) return is_outline_clear(a, NULL, b, needed, is_backup);
  pg_box before = pg_offsets(a->places[0], b->places[0]);
  const double present = pg_length(pg_nearest(before)) - needed;
  const double least = pg_floor(present, is_backup);
  if (!(present >= least)) return false;
  for (int k = 1; k <= pg_most(a->steps, b->steps); k++) {
    const pg_box now = pg_offsets(*pg_place_on(a, k), *pg_place_on(b, k));
    const pg_point nearest = fleet->is_swept ? pg_swept_nearest(&before, &now) : pg_nearest(now);
    if (!(pg_length(nearest) - needed >= least)) return false;
    before = now;
  }
  return true;
}
