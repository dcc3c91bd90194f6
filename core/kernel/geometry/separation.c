/* Finding all that each robot of a fleet comes near. paths.c says which distance it must keep. */
#include "kernel/geometry/separation.h"

#include "kernel/geometry/maps.h"

void pg_lay_out_paths(pg_paths *p, pg_scene *scene, int samples, pg_arena *scratch) {
  const int robots = scene->problem->robots;
  p->scene = scene;
  p->samples = samples;
  p->places = (pg_box *)pg_take(scratch, robots, samples, sizeof(pg_box));
  p->headings = pg_footprint_of(scene->problem->fleet)
                    ? (pg_heading *)pg_take(scratch, robots, samples, sizeof(pg_heading))
                    : NULL;
  p->hulls = (pg_box *)pg_take(scratch, robots, 1, sizeof(pg_box));
  p->steps = pg_ints(scratch, robots, 1);
  p->is_driven = pg_ints(scratch, robots, 1);
  pg_lay_out_grid(&p->grid, robots, scratch);
}

static pg_path path_of(const pg_paths *p, int robot) {
  const pg_path path = {p->scene->problem->fleet,
                        p->places + robot * p->samples,
                        p->headings ? p->headings + robot * p->samples : NULL,
                        robot,
                        p->steps[robot],
                        p->is_driven[robot] != 0,
                        p->timed};
  return path;
}

/* A robot's own limits keep its position from the walls, and this keeps its footprint from them. */
static pg_limit check_walls(const pg_paths *p, bool is_backup) {
  const pg_fleet_problem *fleet = p->scene->problem->fleet;
  const pg_footprint *footprint = pg_footprint_of(fleet);
  for (int robot = 0; footprint && robot < p->scene->problem->robots; robot++) {
    pg_path path = path_of(p, robot), start = path;
    start.steps = 0;
    for (int i = 0; i < footprint->wall_count; i++) {
      const double *wall = footprint->walls + 3 * i;
      const pg_point normal = pg_point_at(wall[0], wall[1], 0), origin = pg_point_at(0, 0, 0);
      const double least = wall[2] + fleet->wall_margin + fleet->radii[robot];
      const double nearest = pg_inner(normal, pg_rearmost(p->hulls[robot], normal));
      if (nearest - footprint->radius >= least) continue;
      const double floor = pg_floor(pg_rearmost_on(&start, normal, origin) - least, is_backup);
      if (pg_rearmost_on(&path, normal, origin) - least >= floor) continue;
      return pg_broken(PG_STATE_LIMIT, footprint->first_wall + i, robot);
    }
  }
  return pg_holds();
}

static pg_limit check_obstacles(pg_paths *p, int lead, bool is_backup) {
  const pg_obstacles *obstacles = &p->scene->obstacles;
  for (int i = 0; i < obstacles->count; i++) {
    const pg_shape *shape = &obstacles->shapes[i];
    const double most =
        pg_needed_clearance(obstacles, shape, p->scene->widest / 2, lead + p->samples);
    const int count = pg_search_grid(&p->grid, &shape->bounds, most, 0);
    for (int near = 0; near < count; near++) {
      const pg_path path = path_of(p, p->grid.found[near]);
      if (pg_is_clear(&path, obstacles, shape, lead, is_backup)) continue;
      if (!shape->is_moving) return pg_broken(PG_OBSTACLE, i, path.robot);
      return pg_broken(PG_MOVING_OBSTACLE, shape->row, path.robot);
    }
  }
  return pg_holds();
}

static pg_limit check_maps(const pg_paths *p, int lead, bool is_backup) {
  const pg_problem *problem = p->scene->problem;
  const pg_fleet_problem *fleet = problem->fleet;
  for (int robot = 0; fleet->map_count && robot < problem->robots; robot++) {
    const pg_path path = path_of(p, robot);
    pg_block_search search;
    pg_search_maps(&search, fleet, &p->hulls[robot],
                   pg_fixed_clearance(fleet, pg_outer_radius(fleet, robot)));
    for (const pg_shape *block; (block = pg_next_block(&search));) {
      if (pg_is_clear(&path, &p->scene->obstacles, block, lead, is_backup)) continue;
      return pg_broken(PG_MAP, search.map, robot);
    }
  }
  return pg_holds();
}

static pg_limit check_points(pg_paths *p, double spare, bool is_backup) {
  pg_scene *scene = p->scene;
  for (int robot = 0; pg_point_count(&scene->points) && robot < scene->problem->robots; robot++) {
    const pg_path path = path_of(p, robot);
    if (!pg_misses_points(&scene->points, &path, &p->hulls[robot], &scene->obstacles, spare,
                          is_backup)) {
      return pg_broken(PG_POINT, -1, robot);
    }
  }
  return pg_holds();
}

static pg_limit check_pairs(pg_paths *p, bool is_backup) {
  const pg_fleet_problem *fleet = p->scene->problem->fleet;
  for (int a = 0; a < p->scene->problem->robots - 1; a++) {
    const int count = pg_search_grid(&p->grid, &p->hulls[a], p->scene->widest, a + 1);
    for (int near = 0; near < count; near++) {
      const int b = p->grid.found[near];
      const double far =
          fleet->separation + (pg_outer_radius(fleet, a) + pg_outer_radius(fleet, b));
      if (pg_squared(pg_nearest(pg_offsets(p->hulls[a], p->hulls[b]))) > far * far) continue;
      const pg_path first = path_of(p, a), second = path_of(p, b);
      if (!pg_are_separated(&first, &second, is_backup)) return pg_broken(PG_SEPARATION, b, a);
    }
  }
  return pg_holds();
}

pg_limit pg_check_distances(pg_paths *p, int lead, double spare, bool is_backup) {
  pg_fill_grid(&p->grid, p->hulls, p->scene->widest);
  pg_limit broken = check_walls(p, is_backup);
  if (!broken.kind) broken = check_obstacles(p, lead, is_backup);
  if (!broken.kind) broken = check_maps(p, lead, is_backup);
  if (!broken.kind) broken = check_points(p, spare, is_backup);
  return broken.kind ? broken : check_pairs(p, is_backup);
}
