/* Obstacles, each the convex hull of corners c plus a radius.
 *
 * For any unit normal n, a point p is at least n . p - max n . c from the hull. That is linear in
 * p, so a straight way is clear if both its ends are beyond one plane. The best plane lies along a
 * side of the hull or faces one of its corners, so all of those are tried.
 *
 * A centre keeps a skin from every obstacle, even with no margin and no radius. On a thin wall or
 * in a seam it would be beyond a plane on either side, and could go through. The skin exceeds all
 * forgiven rounding, so a certified path never meets an obstacle, and so never crosses one.
 * Where a corner's coordinates along n are so large that their rounding could exceed the skin, the
 * plane moves out by the excess. */
#include "kernel/geometry/obstacles.h"

static const double SKIN = 1e-9, RELATIVE_SKIN = 1e-13;

pg_shape pg_shape_of(const double *corners, int count, double radius) {
  pg_shape shape = {corners, NULL, count, 0, 0, 0, radius, 0, 0, {{0, 0, 0}, {0, 0, 0}}};
  shape.bounds = pg_box_of(pg_point_in(corners, 0), pg_point_in(corners, 0));
  for (int c = 1; c < count; c++) {
    shape.bounds =
        pg_hull(shape.bounds, pg_box_of(pg_point_in(corners, c), pg_point_in(corners, c)));
  }
  shape.skin = SKIN + RELATIVE_SKIN * radius;
  return shape;
}

void pg_lay_out_obstacles(pg_obstacles *obstacles, const pg_fleet_problem *fleet,
                          pg_arena *scratch) {
  obstacles->fleet = fleet;
  obstacles->count = fleet->obstacle_count;
  obstacles->shapes =
      (pg_shape *)pg_take(scratch, fleet->obstacle_count + fleet->most_moving, 1, sizeof(pg_shape));
  obstacles->centres = pg_doubles(scratch, fleet->most_moving, 3);
  for (int i = 0; obstacles->shapes && i < fleet->obstacle_count; i++) {
    const pg_obstacle *given = &fleet->obstacles[i];
    pg_shape *shape = &obstacles->shapes[i];
    *shape = pg_shape_of(fleet->obstacle_corners + 3 * given->first_corner, given->corner_count,
                         given->radius);
    shape->is_flat = given->is_flat;
    if (given->corner_count > 1) shape->normals = fleet->obstacle_normals + 3 * given->first_corner;
  }
}

bool pg_sense_obstacles(pg_obstacles *obstacles, const double *moving, int count) {
  const pg_fleet_problem *fleet = obstacles->fleet;
  const int dimensions = fleet->dimensions;
  obstacles->count = fleet->obstacle_count;
  if (count < 0 || count > fleet->most_moving || (count > 0 && !moving)) return false;
  bool is_whole = true;
  for (int i = 0; i < count; i++) {
    const double *row = moving + i * (dimensions + 2);
    const double radius = row[dimensions], speed = row[dimensions + 1];
    const bool is_known = pg_all_finite(dimensions + 2, row) && radius >= 0 && speed >= 0;
    is_whole = is_whole && is_known;
    if (!is_known) continue;
    double *centre = obstacles->centres + 3 * i;
    centre[2] = 0;
    pg_copy(dimensions, row, centre);
    pg_shape *shape = &obstacles->shapes[obstacles->count++];
    *shape = pg_shape_of(centre, 1, radius);
    shape->is_moving = 1;
    shape->row = i;
    shape->growth = fleet->dt * speed;
  }
  return is_whole;
}

static double clearance(const pg_fleet_problem *fleet, double radius, double skin) {
  return pg_max(fleet->wall_margin + radius, skin);
}

double pg_fixed_clearance(const pg_fleet_problem *fleet, double radius) {
  return clearance(fleet, radius, SKIN);
}

double pg_needed_clearance(const pg_obstacles *obstacles, const pg_shape *shape, double radius,
                           int steps) {
  return shape->radius + clearance(obstacles->fleet, radius, shape->skin) + shape->growth * steps;
}

static void try_plane(const pg_shape *shape, const pg_box *from, const pg_box *to, pg_point normal,
                      pg_contact *best) {
  pg_contact found = {normal, INFINITY, INFINITY};
  for (int c = 0; c < shape->corner_count; c++) {
    const pg_point corner = pg_point_in(shape->corners, c);
    const double size = pg_inner(pg_absolute(normal), pg_absolute(corner));
    const double excess = pg_max(0, RELATIVE_SKIN * size - SKIN);
    const double start = pg_inner(normal, pg_minus(pg_rearmost(*from, normal), corner)) - excess;
    const double end = pg_inner(normal, pg_minus(pg_rearmost(*to, normal), corner)) - excess;
    if (!pg_is_finite(start + end)) return;
    found.from = pg_min(found.from, start);
    found.to = pg_min(found.to, end);
  }
  if (pg_min(found.from, found.to) > pg_min(best->from, best->to)) *best = found;
}

/* From a corner to the way's nearest point. */
static pg_point facing(const pg_shape *shape, int corner, const pg_box *from, const pg_box *to) {
  const pg_box at =
      pg_box_of(pg_point_in(shape->corners, corner), pg_point_in(shape->corners, corner));
  pg_box start = pg_offsets(*from, at), end = pg_offsets(*to, at);
  if (shape->is_flat) start.low.z = start.high.z = end.low.z = end.high.z = 0;
  const pg_point gap = pg_swept_nearest(&start, &end);
  const double size = pg_largest(gap);
  /* Scaled first, so that the square of a huge gap does not overflow. */
  return size > PG_TINY ? pg_unit(pg_times(1 / size, gap)) : pg_point_at(1, 0, 0);
}

pg_contact pg_separate(const pg_shape *shape, const pg_box *from, const pg_box *to, double enough) {
  pg_contact best = {{1, 0, 0}, -INFINITY, -INFINITY};
  for (int c = 0; shape->normals && c < shape->corner_count; c++) {
    try_plane(shape, from, to, pg_point_in(shape->normals, c), &best);
    if (pg_min(best.from, best.to) >= enough) return best;
  }
  for (int c = 0; c < shape->corner_count; c++) {
    try_plane(shape, from, to, facing(shape, c, from, to), &best);
    if (pg_min(best.from, best.to) >= enough) return best;
  }
  return best;
}
