/* What the robots of a fleet should do when a limit is broken.
 *
 * First each robot gets a shift of its state, such that all the shifts together repair every limit
 * at the places of rest, as if robots could move sideways. They come from Jacobi relaxation of the
 * linearised limits. A limit joins in if it is broken, or once one of its robots is pushed. Then
 * each robot turns towards its shift and drives along it. */
#include "solve/fleet/way_out.h"

#include "solve/qp/dense.h"

enum { SWEEPS = 40, LATE_PUSHES = 40000 };
/* Of the separation. Robots that make way keep this much from every limit. */
static const double CLEARANCE = 0.05;
static const double OVERSHOOT = 1.5;
/* Of its shift. A robot that can cover less stands nearly sideways to it. */
static const double SIDEWAYS = 0.3;
/* Of the best. Steering that keeps this much is left to the command. */
static const double ENOUGH_GRIP = 0.98;

void pg_lay_out_way_out(pg_way_out *w, pg_scope *scope, pg_arena *scratch) {
  const pg_design *design = scope->motions->design;
  const pg_fleet_problem *fleet = design->problem.fleet;
  w->scope = scope;
  w->limit_gradient = pg_lay_out_evaluator(&design->fleet->limit_gradient, scratch);
  w->drive_along = pg_lay_out_evaluator(&design->fleet->drive_along, scratch);
  w->grip = pg_lay_out_evaluator(&design->fleet->grip, scratch);
  w->capacity =
      pg_least(scope->pairs.capacity, 8 * design->problem.robots + 2048) +
      pg_least(scope->most_contacts, 2 * design->problem.robots + 1024) +
      pg_least(fleet->limits.size_out * design->problem.robots, 2 * design->problem.robots + 1024) +
      (fleet->footprint ? 4 * design->problem.robots + 32 : 0) +
      (fleet->onboard ? fleet->onboard->most_neighbours : 0);
  w->pushes = (pg_push *)pg_take(scratch, w->capacity, 1, sizeof(pg_push));
  w->directions = pg_doubles(scratch, w->capacity, design->problem.n);
  w->shifts = pg_doubles(scratch, design->problem.robots, design->problem.n);
  w->crowding = pg_ints(scratch, design->problem.robots, 1);
  w->values =
      pg_doubles(scratch, pg_most(design->fleet->limit_gradient.size_out, design->problem.m), 1);
  w->context = pg_doubles(scratch, 1 + design->problem.parameter_count, 1);
  w->argument = pg_doubles(scratch, design->problem.n + design->problem.m, 1);
}

static const pg_scene *scene_of(const pg_way_out *w) { return w->scope->motions->scene; }

/* It returns the direction, to be filled in, or null if the limit is far away or does not fit. */
static double *add_push(pg_way_out *w, int a, int b, double margin) {
  const int n = w->scope->motions->design->problem.n;
  if (!(margin < scene_of(w)->widest && pg_is_finite(margin)) || w->count == w->capacity) {
    return NULL;
  }
  const pg_push push = {a, b, margin, 0, margin < -PG_INHERITED};
  w->pushes[w->count] = push;
  pg_fill(n, 0, w->directions + w->count * n);
  return w->directions + w->count++ * n;
}

static void add_spatial_push(pg_way_out *w, int a, int b, double margin, pg_point normal) {
  const pg_fleet_problem *fleet = w->scope->motions->design->problem.fleet;
  double *direction = pg_squared(normal) > 0.5 ? add_push(w, a, b, margin) : NULL;
  if (!direction) return;
  direction[fleet->position[0]] = normal.x;
  direction[fleet->position[1]] = normal.y;
  if (fleet->dimensions == 3) direction[fleet->position[2]] = normal.z;
}

static void push_from_own_limits(pg_way_out *w, int robot) {
  const pg_scene *scene = scene_of(w);
  const int n = scene->problem->n;
  pg_set_context(scene, robot, w->context);
  pg_evaluate(&w->limit_gradient,
              w->scope->motions->resting_enclosures + robot * scene->enclosure_size, w->context,
              w->values);
  for (int i = 0; i < scene->problem->fleet->limits.size_out; i++) {
    const double *limit = w->values + i * (n + 1), steepness = pg_norm(n, limit + 1);
    double *direction =
        pg_is_finite(steepness) ? add_push(w, robot, -1, limit[0] / steepness) : NULL;
    if (direction) pg_axpy(n, 1 / steepness, limit + 1, direction);
  }
}

/* At the worst step of the braking path. */
static void push_from(pg_way_out *w, int robot, const pg_shape *shape) {
  const pg_scene *scene = scene_of(w);
  const pg_fleet_problem *fleet = scene->problem->fleet;
  const pg_motions *motions = w->scope->motions;
  double least = INFINITY;
  pg_point normal = pg_point_at(0, 0, 0);
  const pg_path path = pg_path_of(motions, &motions->braked, robot);
  for (int k = 1; (shape->is_moving || !path.headings) && k <= path.steps; k++) {
    const pg_box *from = pg_place_at(motions, &motions->braked, robot, k - 1),
                 *to = pg_place_at(motions, &motions->braked, robot, k);
    if (pg_is_excused(&path, shape, k)) continue;
    const pg_contact contact = pg_separate(shape, from, to, INFINITY);
    const double margin =
        pg_min(contact.from, contact.to) - pg_needed_clearance(&scene->obstacles, shape,
                                                               pg_outer_radius(fleet, robot),
                                                               scene->problem->delay + k);
    if (!(margin < least)) continue;
    least = margin;
    normal = contact.normal;
  }
  add_spatial_push(w, robot, -1, least, normal);
}

static void push_from_obstacle(pg_way_out *w, const pg_shape *shape) {
  const pg_scene *scene = scene_of(w);
  const double most = pg_needed_clearance(&scene->obstacles, shape, scene->widest / 2,
                                          scene->problem->delay + w->scope->motions->depth);
  const int count = pg_search_grid(&w->scope->grid, &shape->bounds, most + scene->widest, 0);
  for (int near = 0; near < count; near++) push_from(w, w->scope->grid.found[near], shape);
}

static void push_from_maps(pg_way_out *w, int robot) {
  pg_block_search search;
  pg_find_blocks(w->scope, robot, CLEARANCE * scene_of(w)->widest, &search);
  for (const pg_shape *block; (block = pg_next_own_block(w->scope, robot, &search));) {
    push_from(w, robot, block);
  }
  const pg_point exit = w->scope->exits[robot];
  add_spatial_push(w, robot, -1, -pg_length(exit), pg_unit(exit));
}

/* A sensor may be blind to what is behind a robot, so no point sends it anywhere. */
static void push_from_corridor(pg_way_out *w, int robot) {
  const pg_corridors *corridors = &w->scope->corridors;
  if (!pg_has_corridor(corridors, robot)) return;
  for (int i = 0; i < pg_least(corridors->counts[robot], corridors->most); i++) {
    const pg_side *side = &corridors->sides[robot * corridors->most + i];
    if (!side->is_sensed) add_spatial_push(w, robot, -1, side->braked, side->normal);
  }
}

static void push_footprints_apart(pg_way_out *w, int a, int b) {
  const pg_motions *motions = w->scope->motions;
  const pg_fleet_problem *fleet = motions->design->problem.fleet;
  const pg_path first = pg_path_of(motions, &motions->braked, a);
  const pg_path second = pg_path_of(motions, &motions->braked, b);
  const pg_encounter rest = pg_encounter_of(&first, motions->depth, motions->depth, NULL, &second);
  const pg_point normal = pg_way_apart(&first, NULL, &second);
  const double needed = fleet->separation + fleet->radii[a] + fleet->radii[b];
  add_spatial_push(w, a, b, pg_gap_along(&rest, normal) - needed, normal);
}

static void push_apart(pg_way_out *w, int a) {
  const pg_scene *scene = scene_of(w);
  const pg_fleet_problem *fleet = scene->problem->fleet;
  const pg_motions *motions = w->scope->motions;
  const int count = pg_search_grid(&w->scope->grid, &w->scope->hulls[a], 2 * scene->widest, a + 1);
  for (int near = 0; near < count && w->count < w->capacity; near++) {
    const int b = w->scope->grid.found[near];
    if (pg_footprint_of(fleet)) {
      push_footprints_apart(w, a, b);
      continue;
    }
    const pg_box offsets = pg_offsets(*pg_place_at(motions, &motions->braked, a, motions->depth),
                                      *pg_place_at(motions, &motions->braked, b, motions->depth));
    const pg_point gap = pg_nearest(offsets);
    pg_point way = pg_largest(gap) > 0 ? gap : pg_centre(offsets);
    /* Robots in one place part in directions that differ from pair to pair. */
    if (pg_largest(way) == 0) {
      way = pg_point_at(cos(a + 2.0 * b), -sin(a + 2.0 * b),
                        fleet->dimensions == 3 ? -cos(a + 2.0 * b) : 0);
    }
    add_spatial_push(w, a, b,
                     pg_length(gap) - fleet->separation - fleet->radii[a] - fleet->radii[b],
                     pg_unit(way));
  }
}

/* Sets each limit's miss, counts those that push each robot, and returns the largest. */
static double measure_misses(pg_way_out *w, double clearance) {
  const pg_design *design = w->scope->motions->design;
  const int n = design->problem.n;
  double largest = 0;
  for (int robot = 0; robot < design->problem.robots; robot++) w->crowding[robot] = 0;
  for (int i = 0; i < w->count; i++) {
    pg_push *push = &w->pushes[i];
    const double *direction = w->directions + i * n;
    double gained = pg_dot(n, direction, w->shifts + push->a * n);
    if (push->b >= 0) gained -= pg_dot(n, direction, w->shifts + push->b * n);
    push->miss = push->is_active ? pg_max(0, clearance - push->margin - gained) : 0;
    largest = pg_max(largest, push->miss);
    w->crowding[push->a] += push->miss > 0;
    if (push->b >= 0) w->crowding[push->b] += push->miss > 0;
  }
  return largest;
}

void pg_find_shifts(pg_way_out *w) {
  const pg_scene *scene = scene_of(w);
  const int robots = scene->problem->robots, n = scene->problem->n;
  const double clearance = CLEARANCE * scene->widest;
  w->count = 0;
  for (int robot = 0; robot < robots; robot++) push_from_own_limits(w, robot);
  for (int i = 0; i < scene->obstacles.count; i++) {
    push_from_obstacle(w, &scene->obstacles.shapes[i]);
  }
  for (int robot = 0; robot < robots; robot++) push_from_maps(w, robot);
  for (int robot = 0; robot < robots; robot++) push_from_corridor(w, robot);
  for (int i = 0; i < scene->planes.count; i++) {
    add_spatial_push(w, 0, -1, scene->planes.planes[i].margin, scene->planes.planes[i].normal);
  }
  for (int robot = 0; robot < robots && w->count < w->capacity; robot++) push_apart(w, robot);
  pg_fill(robots * n, 0, w->shifts);
  for (int sweep = 0; sweep < SWEEPS && measure_misses(w, clearance) > 0.1 * clearance; sweep++) {
    if (sweep * w->count > LATE_PUSHES && pg_expired(w->scope->clock)) break;
    for (int i = 0; i < w->count; i++) {
      pg_push *push = &w->pushes[i];
      const int sharing = w->crowding[push->a] + (push->b >= 0 ? w->crowding[push->b] : 0);
      push->is_active = push->is_active || sharing > 0;
      if (push->miss == 0) continue;
      pg_axpy(n, OVERSHOOT * push->miss / sharing, w->directions + i * n, w->shifts + push->a * n);
      if (push->b >= 0) {
        pg_axpy(n, -OVERSHOOT * push->miss / sharing, w->directions + i * n,
                w->shifts + push->b * n);
      }
    }
  }
}

bool pg_must_move(const pg_way_out *w, int robot) {
  const int n = w->scope->motions->design->problem.n;
  return pg_norm(n, w->shifts + robot * n) > 0;
}

void pg_drive_out(pg_way_out *w, int robot, double *u) {
  const pg_scene *scene = scene_of(w);
  const pg_design *design = w->scope->motions->design;
  const double *brake = w->scope->motions->brakes + robot * design->problem.m;
  double *push = w->values, *repairing = w->argument, help = 0;
  if (!pg_must_move(w, robot)) return;
  pg_evaluate(&w->drive_along, scene->start + robot * scene->enclosure_size,
              w->shifts + robot * design->problem.n, push);
  for (int j = 0; j < design->problem.m; j++) {
    if (!pg_is_finite(push[j])) push[j] = 0;
    repairing[j] = pg_clip(brake[j] + push[j], design->problem.lower[j], design->problem.upper[j]);
    help += (u[j] - repairing[j]) * push[j];
  }
  for (int j = 0; help < 0 && j < design->problem.m; j++) {
    if (design->fleet->drives[j]) u[j] = repairing[j];
  }
}

void pg_steer_out(pg_way_out *w, int robot, const double *last, bool is_held_up, double *u) {
  const pg_scene *scene = scene_of(w);
  const pg_design *design = w->scope->motions->design;
  const int n = design->problem.n, m = design->problem.m, *drives = design->fleet->drives;
  const double *steering[3] = {u, design->problem.lower, design->problem.upper};
  double grips[3], turn = 0;
  int best = 0;
  if (!pg_must_move(w, robot)) return;
  pg_copy(n, w->shifts + robot * n, w->argument);
  for (int option = 0; option < 3; option++) {
    pg_copy(m, steering[option], w->argument + n);
    pg_evaluate(&w->grip, scene->start + robot * scene->enclosure_size, w->argument,
                &grips[option]);
    if (grips[option] > grips[best]) best = option;
  }
  for (int j = 0; j < m; j++) {
    turn += drives[j] ? 0 : last[j] - (design->problem.lower[j] + design->problem.upper[j]) / 2;
  }
  /* Nearly sideways, either turn will do, and a shift that wavers must not reverse it. */
  if (grips[best] < SIDEWAYS * pg_norm(n, w->argument)) {
    best = turn > 0 ? 2 : 1;
  } else if (grips[0] >= (is_held_up ? 1 : ENOUGH_GRIP) * grips[best]) {
    best = 0;
  }
  for (int j = 0; j < m; j++) u[j] = drives[j] ? u[j] : steering[best][j];
}
