/* The verifier for fleets. Each robot's plan is one input and then its brake. It accepts if
 *
 *   every first input is within its bounds, and is the brake if a signal is lost,
 *   every body is finite,
 *   limits(body[k]) >= 0 for each robot at each sample,
 *   every robot is clear of each obstacle and map and, on board, keeps to its side of each plane,
 *   |p_i - p_j| >= separation + r_i + r_j for each pair, and
 *   braking no longer changes the last body.
 *
 * If the fleet is swept, distances hold along the straight ways between samples too. A plan without
 * its first step is braking throughout, so braking is accepted one step later. Under uncertainty a
 * body is a box, and `step` encloses every successor of every state in it. */
#include "verify/fleet_verifier.h"

#include "verify/maps.h"

void pg_lay_out_scene(pg_scene *scene, const pg_design *design, pg_arena *scratch) {
  const pg_fleet_design *fleet = design->fleet;
  scene->design = design;
  scene->body_size = fleet->corners * design->n;
  scene->widest = 0;
  for (int i = 0; i < design->robots; i++) {
    scene->widest = pg_max(scene->widest, fleet->separation + 2 * fleet->radii[i]);
  }
  scene->start = pg_doubles(scratch, design->robots, scene->body_size);
  pg_lay_out_obstacles(&scene->obstacles, fleet, scratch);
  pg_lay_out_planes(&scene->planes, design, scratch);
}

void pg_lay_out_fleet_verifier(pg_fleet_verifier *v, const pg_scene *scene, pg_arena *scratch) {
  const pg_design *design = scene->design;
  const pg_fleet_design *fleet = design->fleet;
  const int robots = design->robots;
  v->scene = scene;
  v->samples = pg_most(design->horizon, fleet->delay) + 1;
  v->step = pg_lay_out_evaluator(&fleet->step, scratch);
  v->brake = pg_lay_out_evaluator(&fleet->brake, scratch);
  v->limits = pg_lay_out_evaluator(&fleet->limits, scratch);
  v->drift = pg_lay_out_evaluator(&fleet->drift, scratch);
  v->inputs = pg_doubles(scratch, design->horizon * robots, design->m);
  v->bodies = pg_doubles(scratch, v->samples * robots, scene->body_size);
  v->context = pg_doubles(scratch, 1 + design->parameter_count, 1);
  v->values = pg_doubles(scratch, pg_most(fleet->limits.size_out, fleet->brake.size_out), 1);
  v->floors = pg_doubles(scratch, fleet->limits.size_out, 1);
  v->paths = (pg_box *)pg_take(scratch, robots, v->samples, sizeof(pg_box));
  v->hulls = (pg_box *)pg_take(scratch, robots, 1, sizeof(pg_box));
  v->steps = pg_ints(scratch, robots, 1);
  pg_lay_out_grid(&v->grid, robots, scratch);
}

static double *body_at(const pg_fleet_verifier *v, int k, int robot) {
  return v->bodies + (k * v->scene->design->robots + robot) * v->scene->body_size;
}

static void roll_out_robot(pg_fleet_verifier *v, int robot, const double *first) {
  const pg_design *design = v->scene->design;
  const int size = v->scene->body_size, m = design->m;
  pg_copy(size, v->scene->start + robot * size, body_at(v, 0, robot));
  pg_copy(m, first + robot * m, v->inputs + robot * m);
  pg_evaluate(&v->step, body_at(v, 0, robot), first + robot * m, body_at(v, 1, robot));
  v->steps[robot] = 1;
  for (int k = 1; k < design->horizon; k++) {
    /* Once braking leaves a body as it is, it gives the same again. */
    if (v->steps[robot] == k) {
      pg_evaluate(&v->brake, body_at(v, k, robot), NULL, v->values);
      if (!pg_same_bits(size, body_at(v, k, robot), v->values)) v->steps[robot] = k + 1;
    }
    pg_copy(size, v->values, body_at(v, k + 1, robot));
    pg_copy(m, v->values + size, v->inputs + (k * design->robots + robot) * m);
  }
}

void pg_roll_out_fleet(pg_fleet_verifier *v, const double *first) {
  for (int robot = 0; robot < v->scene->design->robots; robot++) roll_out_robot(v, robot, first);
}

/* Checks what limits one robot alone, and records its path for the checks that follow. */
static pg_limit trace_robot(pg_fleet_verifier *v, int robot, bool is_stored) {
  const pg_design *design = v->scene->design;
  const int count = design->fleet->limits.size_out;
  pg_box *path = v->paths + robot * v->samples;
  pg_set_context(v->scene, robot, v->context);
  for (int k = 0; k <= v->steps[robot]; k++) {
    const double *body = body_at(v, k, robot);
    if (!pg_all_finite(v->scene->body_size, body)) return pg_broken(PG_NOT_FINITE, -1, robot);
    pg_evaluate(&v->limits, body, v->context, v->values);
    for (int i = 0; k == 0 && i < count; i++) v->floors[i] = pg_floor(v->values[i], is_stored);
    const int broken = pg_first_broken(count, v->values, v->floors);
    if (broken >= 0) return pg_broken(PG_STATE_LIMIT, broken, robot);
    path[k] = pg_place(design, body);
    v->hulls[robot] = k == 0 ? path[0] : pg_hull(v->hulls[robot], path[k]);
  }
  return pg_holds();
}

/* `lead` is the number of steps from the present to the first sample. */
static bool is_clear(const pg_fleet_verifier *v, const pg_shape *shape, int robot, int lead,
                     bool is_stored) {
  const pg_fleet_design *fleet = v->scene->design->fleet;
  const pg_box *path = v->paths + robot * v->samples;
  for (int k = 0; k <= v->steps[robot]; k++) {
    const pg_box *before = &path[pg_most(k - 1, 0)];
    if (pg_is_excused(shape, before, &path[k])) continue;
    const double needed =
        pg_needed_clearance(&v->scene->obstacles, shape, fleet->radii[robot], lead + k);
    const pg_box *from = fleet->is_swept || shape->is_moving ? before : &path[k];
    const pg_contact contact = pg_separate(shape, from, &path[k], needed);
    /* A step that stays where the robot is inherits that place's miss. */
    const bool inherits = is_stored || pg_movement(path[0], path[k]) == 0;
    if (!(contact.to - needed >= -(inherits ? PG_INHERITED : PG_ROUNDING))) return false;
    if (!(contact.from - needed >= -PG_INHERITED)) return false;
  }
  return true;
}

static pg_limit check_obstacles(pg_fleet_verifier *v, int lead, bool is_stored) {
  const pg_obstacles *obstacles = &v->scene->obstacles;
  for (int i = 0; i < obstacles->count; i++) {
    const pg_shape *shape = &obstacles->shapes[i];
    const double most =
        pg_needed_clearance(obstacles, shape, v->scene->widest / 2, lead + v->samples);
    const int count = pg_search_grid(&v->grid, &shape->bounds, most, 0);
    for (int near = 0; near < count; near++) {
      const int robot = v->grid.found[near];
      if (is_clear(v, shape, robot, lead, is_stored)) continue;
      if (!shape->is_moving) return pg_broken(PG_OBSTACLE, i, robot);
      return pg_broken(PG_MOVING_OBSTACLE, shape->row, robot);
    }
  }
  return pg_holds();
}

static pg_limit check_maps(const pg_fleet_verifier *v, int lead, bool is_stored) {
  const pg_design *design = v->scene->design;
  const pg_fleet_design *fleet = design->fleet;
  for (int robot = 0; fleet->map_count && robot < design->robots; robot++) {
    pg_block_search search;
    pg_search_maps(&search, fleet, &v->hulls[robot],
                   pg_fixed_clearance(fleet, fleet->radii[robot]));
    for (const pg_shape *block; (block = pg_next_block(&search));) {
      if (!is_clear(v, block, robot, lead, is_stored)) return pg_broken(PG_MAP, search.map, robot);
    }
  }
  return pg_holds();
}

static bool are_apart(const pg_fleet_verifier *v, int a, int b, bool is_stored) {
  const pg_fleet_design *fleet = v->scene->design->fleet;
  const double needed = fleet->separation + (fleet->radii[a] + fleet->radii[b]);
  if (pg_squared(pg_nearest(pg_offsets(v->hulls[a], v->hulls[b]))) > needed * needed) return true;
  const pg_box *path_a = v->paths + a * v->samples, *path_b = v->paths + b * v->samples;
  pg_box before = pg_offsets(path_a[0], path_b[0]);
  const double present = pg_length(pg_nearest(before)) - needed;
  const double least = pg_floor(present, is_stored);
  if (!(present >= least)) return false;
  for (int k = 1; k <= pg_most(v->steps[a], v->steps[b]); k++) {
    const pg_box now =
        pg_offsets(path_a[pg_least(k, v->steps[a])], path_b[pg_least(k, v->steps[b])]);
    const pg_point nearest = fleet->is_swept ? pg_swept_nearest(&before, &now) : pg_nearest(now);
    if (!(pg_length(nearest) - needed >= least)) return false;
    before = now;
  }
  return true;
}

static pg_limit check_pairs(pg_fleet_verifier *v, bool is_stored) {
  for (int a = 0; a < v->scene->design->robots - 1; a++) {
    const int count = pg_search_grid(&v->grid, &v->hulls[a], v->scene->widest, a + 1);
    for (int near = 0; near < count; near++) {
      const int b = v->grid.found[near];
      if (!are_apart(v, a, b, is_stored)) return pg_broken(PG_SEPARATION, b, a);
    }
  }
  return pg_holds();
}

static pg_limit check_distances(pg_fleet_verifier *v, int lead, bool is_stored) {
  pg_fill_grid(&v->grid, v->hulls, v->scene->widest);
  pg_limit broken = check_obstacles(v, lead, is_stored);
  if (!broken.kind) broken = check_maps(v, lead, is_stored);
  return broken.kind ? broken : check_pairs(v, is_stored);
}

static bool is_braking(pg_fleet_verifier *v, int robot) {
  const int m = v->scene->design->m;
  pg_evaluate(&v->brake, body_at(v, 0, robot), NULL, v->values);
  return pg_equal(m, v->inputs + robot * m, v->values + v->scene->body_size);
}

static pg_limit check_rest(pg_fleet_verifier *v) {
  const pg_design *design = v->scene->design;
  for (int robot = 0; robot < design->robots; robot++) {
    pg_evaluate(&v->drift, body_at(v, design->horizon, robot), NULL, v->values);
    for (int i = 0; i < design->fleet->drift.size_out; i++) {
      if (!(fabs(v->values[i]) <= PG_ROUNDING)) return pg_broken(PG_REST, -1, robot);
    }
  }
  return pg_holds();
}

pg_limit pg_verify_fleet(pg_fleet_verifier *v, const double *first, bool is_stored) {
  const pg_design *design = v->scene->design;
  for (int robot = 0; robot < design->robots; robot++) {
    const int input = pg_first_inadmissible(design, first + robot * design->m);
    if (input >= 0) return pg_broken(PG_INPUT_BOUND, input, robot);
    roll_out_robot(v, robot, first);
    const pg_limit own = trace_robot(v, robot, is_stored);
    if (own.kind) return own;
    if (v->scene->is_blind && !is_braking(v, robot)) return pg_broken(PG_REST, -1, robot);
  }
  pg_limit broken = check_distances(v, design->fleet->delay, is_stored);
  if (!broken.kind && design->fleet->onboard) {
    broken = pg_verify_planes(&v->scene->planes, v->paths, v->steps[0], is_braking(v, 0));
  }
  return broken.kind ? broken : check_rest(v);
}

pg_limit pg_verify_pending(pg_fleet_verifier *v, const double *present, const double *pending,
                           double *start) {
  const pg_design *design = v->scene->design;
  const int size = v->scene->body_size, robots = design->robots, delay = design->fleet->delay;
  pg_limit broken = pg_holds();
  for (int robot = 0; robot < robots; robot++) {
    pg_copy(size, present + robot * size, body_at(v, 0, robot));
    for (int k = 0; k < delay; k++) {
      pg_evaluate(&v->step, body_at(v, k, robot), pending + (k * robots + robot) * design->m,
                  body_at(v, k + 1, robot));
    }
    pg_copy(size, body_at(v, delay, robot), start + robot * size);
    v->steps[robot] = delay;
    if (!broken.kind) broken = trace_robot(v, robot, true);
  }
  return broken.kind ? broken : check_distances(v, 0, true);
}
