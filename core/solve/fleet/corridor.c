/* A convex region around each robot's braking path, clear of points and, for a footprint, of all
 * else that stands still.
 *
 * The nearest point gives a side, which faces the path. That parts from the robot all points behind
 * it too, so a few sides stand for a whole scan. A first input moves a path only a little, so the
 * sides are found once in a call. */
#include "solve/fleet/corridor.h"

enum { MOST_SIDES = 24, DIRECTIONS = 32 };

void pg_lay_out_corridors(pg_corridors *c, const pg_motions *motions, pg_arena *scratch) {
  const pg_problem *problem = &motions->design->problem;
  c->motions = motions;
  c->most = pg_footprint_of(problem->fleet) || pg_most_points(problem->fleet) ? MOST_SIDES : 0;
  c->counts = pg_ints(scratch, c->most ? problem->robots : 0, 1);
  c->sides = (pg_side *)pg_take(scratch, problem->robots, c->most, sizeof(pg_side));
  c->near = pg_ints(scratch, pg_most_points(problem->fleet), 1);
  c->nearness = pg_doubles(scratch, pg_most_points(problem->fleet), 1);
}

pg_point pg_way_apart(const pg_path *path, const pg_shape *shape, const pg_path *other) {
  const int last = other ? pg_most(path->steps, other->steps) : path->steps;
  const pg_encounter whole = pg_encounter_of(path, 0, last, shape, other);
  const pg_encounter start = pg_encounter_of(path, 0, 0, shape, other);
  pg_point normal = pg_point_at(1, 0, 0);
  if (pg_widest_gap(&whole, INFINITY, &normal) > 0) return normal;
  double best = pg_widest_gap(&start, INFINITY, &normal);
  for (int i = 0; best <= 0 && i < DIRECTIONS; i++) {
    const double angle = path->headings->low + PG_TURN * i / DIRECTIONS;
    const pg_point tried = pg_point_at(cos(angle), sin(angle), 0);
    const double gap = pg_gap_along(&start, tried);
    if (!(gap > best)) continue;
    best = gap;
    normal = tried;
  }
  return normal;
}

static pg_point normal_from(const pg_path *path, const pg_shape *shape) {
  if (path->headings) return pg_way_apart(path, shape, NULL);
  const pg_contact whole = pg_separate(shape, path->places, path->places + path->steps, INFINITY);
  /* A path that runs into a point should at least get no nearer than it must. */
  if (pg_min(whole.from, whole.to) > 1e-9) return whole.normal;
  return pg_separate(shape, path->places, path->places, INFINITY).normal;
}

static void add_side(pg_corridors *c, const pg_path *path, pg_point normal, double offset,
                     double reach, bool is_sensed) {
  const double braked = pg_rearmost_on(path, normal, pg_point_at(0, 0, 0)) - offset;
  const pg_side side = {normal, offset, braked, is_sensed};
  if (!(braked < 2 * reach + PG_TINY)) return;
  if (c->counts[path->robot] < c->most) {
    c->sides[path->robot * c->most + c->counts[path->robot]] = side;
  }
  c->counts[path->robot]++;
}

static double foremost(const pg_shape *shape, pg_point normal) {
  double most = -INFINITY;
  for (int i = 0; i < shape->corner_count; i++) {
    most = pg_max(most, pg_inner(normal, pg_corner_of(shape, i)));
  }
  return most;
}

void pg_leave_out(pg_corridors *c, int robot, const pg_shape *shape, double reach) {
  const pg_path path = pg_path_of(c->motions, &c->motions->braked, robot);
  const double needed =
      pg_needed_clearance(&c->motions->scene->obstacles, shape, path.fleet->radii[robot], 0);
  for (int i = 0; i < pg_least(c->counts[robot], c->most); i++) {
    const pg_side *side = &c->sides[robot * c->most + i];
    if (!side->is_sensed && foremost(shape, side->normal) + needed <= side->offset + 1e-12) return;
  }
  const pg_point normal = normal_from(&path, shape);
  add_side(c, &path, normal, foremost(shape, normal) + needed, reach, false);
}

/* The braking path as one straight move, at its last heading. It only decides the order of the
 * points. `box` holds the footprint. */
typedef struct {
  pg_point start, move, per_move, way;
  pg_box box;
  const pg_footprint *footprint;
} sweep;

static sweep sweep_of(const pg_path *path) {
  const pg_point origin = pg_point_at(0, 0, 0), start = pg_centre(path->places[0]);
  const pg_point move = pg_minus(pg_centre(path->places[path->steps]), start);
  sweep s = {start,
             move,
             pg_times(1 / pg_max(pg_squared(move), 1e-300), move),
             pg_point_at(1, 0, 0),
             pg_box_of(origin, origin),
             NULL};
  if (!path->headings) return s;
  s.way = path->headings[path->steps].at_low;
  s.footprint = path->fleet->footprint;
  for (int i = 0; i < s.footprint->corner_count; i++) {
    const double *corner = s.footprint->outline + 2 * i;
    s.box.low = pg_point_at(pg_min(s.box.low.x, corner[0]), pg_min(s.box.low.y, corner[1]), 0);
    s.box.high = pg_point_at(pg_max(s.box.high.x, corner[0]), pg_max(s.box.high.y, corner[1]), 0);
  }
  return s;
}

/* In the robot's frame, where it passes nearest. */
static inline pg_point seen_from(const sweep *s, pg_point point) {
  const pg_point offset = pg_minus(point, s->start);
  const pg_point gap =
      pg_minus(offset, pg_times(pg_clip(pg_inner(offset, s->per_move), 0, 1), s->move));
  return pg_point_at(pg_inner(s->way, gap), s->way.x * gap.y - s->way.y * gap.x, gap.z);
}

/* Both distances are squared. This one is never the larger, and is far cheaper. */
static inline double from_box(const sweep *s, pg_point point) {
  const pg_point own = seen_from(s, point);
  return pg_squared(pg_nearest(pg_offsets(s->box, pg_box_of(own, own))));
}

static double from_outline(const sweep *s, pg_point point) {
  const pg_point own = seen_from(s, point);
  const int count = s->footprint->corner_count;
  double least = INFINITY;
  for (int i = 0, before = count - 1; i < count; before = i++) {
    const double *a = s->footprint->outline + 2 * before, *b = s->footprint->outline + 2 * i;
    const pg_point first = pg_point_at(a[0] - own.x, a[1] - own.y, 0);
    const pg_point second = pg_point_at(b[0] - own.x, b[1] - own.y, 0);
    least = pg_min(least, pg_squared(pg_between(first, second, pg_nearest_share(first, second))));
  }
  return least;
}

/* Its place in `near`. */
static int nearest_point(pg_corridors *c, const sweep *s, int count) {
  const pg_points *points = &c->motions->scene->points;
  double *nearness = c->nearness, least = nearness[0];
  int nearest = 0;
  for (int i = 1; i < count; i++) {
    if (!(nearness[i] < least)) continue;
    least = nearness[i];
    nearest = i;
  }
  if (!s->footprint) return nearest;
  const double by_box = least;
  least = from_outline(s, pg_sensed_point(points, c->near[nearest]));
  for (int i = 0; least > (1 + 1e-9) * by_box && i < count; i++) {
    if (!(nearness[i] < least)) continue;
    nearness[i] = from_outline(s, pg_sensed_point(points, c->near[i]));
    if (!(nearness[i] < least)) continue;
    least = nearness[i];
    nearest = i;
  }
  return nearest;
}

static void leave_out_points(pg_corridors *c, const pg_path *path, const pg_box *hull,
                             double reach) {
  const pg_scene *scene = c->motions->scene;
  const pg_fleet_problem *fleet = path->fleet;
  double at[3] = {0, 0, 0};
  const pg_shape shape = pg_shape_of(at, 1, fleet->point_noise + pg_spare_for_points(fleet));
  const double needed =
      pg_needed_clearance(&scene->obstacles, &shape, fleet->radii[path->robot], 0);
  const double far = needed + reach + (path->headings ? fleet->footprint->radius : 0);
  pg_grid grid = scene->points.grid;
  grid.found = c->near;
  int count = pg_search_grid(&grid, hull, far, 0);
  const sweep swept = sweep_of(path);
  for (int i = 0; i < count; i++) {
    c->nearness[i] = from_box(&swept, pg_sensed_point(&scene->points, c->near[i]));
  }
  while (count > 0 && c->counts[path->robot] <= c->most) {
    const int nearest = nearest_point(c, &swept, count);
    int kept = 0;
    const pg_point point = pg_sensed_point(&scene->points, c->near[nearest]);
    at[0] = point.x;
    at[1] = point.y;
    at[2] = point.z;
    const pg_point normal = normal_from(path, &shape);
    add_side(c, path, normal, pg_inner(normal, point) + needed, reach, true);
    /* Behind that point, or beyond all that an input can reach. */
    const double reached = pg_rearmost_on(path, normal, point) - needed - 2 * reach;
    for (int i = 0; i < count; i++) {
      const pg_point offset = pg_minus(pg_sensed_point(&scene->points, c->near[i]), point);
      if (i == nearest || !(pg_inner(normal, offset) > pg_max(1e-12, reached))) continue;
      c->near[kept] = c->near[i];
      c->nearness[kept++] = c->nearness[i];
    }
    count = kept;
  }
}

void pg_open_corridor(pg_corridors *c, int robot, const pg_box *hull, double reach) {
  const pg_path path = pg_path_of(c->motions, &c->motions->braked, robot);
  const pg_footprint *footprint = pg_footprint_of(path.fleet);
  c->counts[robot] = 0;
  for (int i = 0; footprint && i < footprint->wall_count; i++) {
    const double *wall = footprint->walls + 3 * i;
    add_side(c, &path, pg_point_at(wall[0], wall[1], 0),
             wall[2] + path.fleet->wall_margin + path.fleet->radii[robot], reach, false);
  }
  if (pg_point_count(&c->motions->scene->points)) leave_out_points(c, &path, hull, reach);
}
