#include "kernel/scene.h"

void pg_lay_out_scene(pg_scene *scene, const pg_problem *problem, pg_arena *scratch) {
  const pg_fleet_problem *fleet = problem->fleet;
  scene->problem = problem;
  scene->enclosure_size = fleet->corners * problem->n;
  scene->widest = 0;
  for (int i = 0; i < problem->robots; i++) {
    scene->widest = pg_max(scene->widest, fleet->separation + 2 * pg_outer_radius(fleet, i));
  }
  scene->start = pg_doubles(scratch, problem->robots, scene->enclosure_size);
  pg_lay_out_obstacles(&scene->obstacles, fleet, scratch);
  pg_lay_out_points(&scene->points, problem, scratch);
  pg_lay_out_planes(&scene->planes, problem, scratch);
}
