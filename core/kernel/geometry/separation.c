/* The distances that robots must keep, at every sample of their paths:
 *
 *   from each obstacle and each block of a map, the clearance that obstacles.c asks for, and
 *   from each other, |p_i - p_j| >= separation + r_i + r_j.
 *
 * If the fleet is swept, they must hold along the straight ways between samples too. */
#include "kernel/geometry/separation.h"

#include "kernel/geometry/maps.h"

void pg_lay_out_scene(pg_scene *scene, const pg_problem *problem, pg_arena *scratch) {
  const pg_fleet_problem *fleet = problem->fleet;
  scene->problem = problem;
  scene->enclosure_size = fleet->corners * problem->n;
  scene->widest = 0;
  for (int i = 0; i < problem->robots; i++) {
    scene->widest = pg_max(scene->widest, fleet->separation + 2 * fleet->radii[i]);
  }
  scene->start = pg_doubles(scratch, problem->robots, scene->enclosure_size);
  pg_lay_out_obstacles(&scene->obstacles, fleet, scratch);
  pg_lay_out_planes(&scene->planes, problem, scratch);
}

void pg_lay_out_paths(pg_paths *p, const pg_scene *scene, int samples, pg_arena *scratch) {
  const int robots = scene->problem->robots;
  p->scene = scene;
  p->samples = samples;
  p->places = (pg_box *)pg_take(scratch, robots, samples, sizeof(pg_box));
  p->hulls = (pg_box *)pg_take(scratch, robots, 1, sizeof(pg_box));
  p->steps = pg_ints(scratch, robots, 1);
  pg_lay_out_grid(&p->grid, robots, scratch);
}

static bool is_clear(const pg_paths *p, const pg_shape *shape, int robot, int lead,
                     bool is_backup) {
  const pg_fleet_problem *fleet = p->scene->problem->fleet;
  const pg_box *path = p->places + robot * p->samples;
  for (int k = 0; k <= p->steps[robot]; k++) {
    const pg_box *before = &path[pg_most(k - 1, 0)];
    if (pg_is_excused(shape, before, &path[k])) continue;
    const double needed =
        pg_needed_clearance(&p->scene->obstacles, shape, fleet->radii[robot], lead + k);
    const pg_box *from = fleet->is_swept || shape->is_moving ? before : &path[k];
    const pg_contact contact = pg_separate(shape, from, &path[k], needed);
    /* A step that stays where the robot is inherits that place's miss. */
    const bool inherits = is_backup || pg_movement(path[0], path[k]) == 0;
    if (!(contact.to - needed >= -(inherits ? PG_INHERITED : PG_ROUNDING))) return false;
    if (!(contact.from - needed >= -PG_INHERITED)) return false;
  }
  return true;
}

static pg_limit check_obstacles(pg_paths *p, int lead, bool is_backup) {
  const pg_obstacles *obstacles = &p->scene->obstacles;
  for (int i = 0; i < obstacles->count; i++) {
    const pg_shape *shape = &obstacles->shapes[i];
    const double most =
        pg_needed_clearance(obstacles, shape, p->scene->widest / 2, lead + p->samples);
    const int count = pg_search_grid(&p->grid, &shape->bounds, most, 0);
    for (int near = 0; near < count; near++) {
      const int robot = p->grid.found[near];
      if (is_clear(p, shape, robot, lead, is_backup)) continue;
      if (!shape->is_moving) return pg_broken(PG_OBSTACLE, i, robot);
      return pg_broken(PG_MOVING_OBSTACLE, shape->row, robot);
    }
  }
  return pg_holds();
}

static pg_limit check_maps(const pg_paths *p, int lead, bool is_backup) {
  const pg_problem *problem = p->scene->problem;
  const pg_fleet_problem *fleet = problem->fleet;
  for (int robot = 0; fleet->map_count && robot < problem->robots; robot++) {
    pg_block_search search;
    pg_search_maps(&search, fleet, &p->hulls[robot],
                   pg_fixed_clearance(fleet, fleet->radii[robot]));
    for (const pg_shape *block; (block = pg_next_block(&search));) {
      if (!is_clear(p, block, robot, lead, is_backup)) return pg_broken(PG_MAP, search.map, robot);
    }
  }
  return pg_holds();
}

static bool are_apart(const pg_paths *p, int a, int b, bool is_backup) {
  const pg_fleet_problem *fleet = p->scene->problem->fleet;
  const double needed = fleet->separation + (fleet->radii[a] + fleet->radii[b]);
  if (pg_squared(pg_nearest(pg_offsets(p->hulls[a], p->hulls[b]))) > needed * needed) return true;
  const pg_box *path_a = p->places + a * p->samples, *path_b = p->places + b * p->samples;
  pg_box before = pg_offsets(path_a[0], path_b[0]);
  const double present = pg_length(pg_nearest(before)) - needed;
  const double least = pg_floor(present, is_backup);
  if (!(present >= least)) return false;
  for (int k = 1; k <= pg_most(p->steps[a], p->steps[b]); k++) {
    const pg_box now =
        pg_offsets(path_a[pg_least(k, p->steps[a])], path_b[pg_least(k, p->steps[b])]);
    const pg_point nearest = fleet->is_swept ? pg_swept_nearest(&before, &now) : pg_nearest(now);
    if (!(pg_length(nearest) - needed >= least)) return false;
    before = now;
  }
  return true;
}

static pg_limit check_pairs(pg_paths *p, bool is_backup) {
  for (int a = 0; a < p->scene->problem->robots - 1; a++) {
    const int count = pg_search_grid(&p->grid, &p->hulls[a], p->scene->widest, a + 1);
    for (int near = 0; near < count; near++) {
      const int b = p->grid.found[near];
      if (!are_apart(p, a, b, is_backup)) return pg_broken(PG_SEPARATION, b, a);
    }
  }
  return pg_holds();
}

pg_limit pg_check_distances(pg_paths *p, int lead, bool is_backup) {
  pg_fill_grid(&p->grid, p->hulls, p->scene->widest);
  pg_limit broken = check_obstacles(p, lead, is_backup);
  if (!broken.kind) broken = check_maps(p, lead, is_backup);
  return broken.kind ? broken : check_pairs(p, is_backup);
}
