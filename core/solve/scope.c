/* Which robots and obstacles can matter to each other in one call.
 *
 * A first input moves a robot's path by at most its reach from its braking path. So a pair matters
 * only if the boxes around their braking paths are nearer than the separation plus both reaches.
 * Robots that such pairs connect form a cluster, and clusters are solved apart. */
#include "solve/scope.h"

static void lay_out_lists(pg_lists *lists, int robots, double capacity, pg_arena *scratch) {
  lists->capacity = (int)capacity;
  lists->heads = pg_ints(scratch, robots, 1);
  lists->next = pg_ints(scratch, lists->capacity, 1);
  lists->things = pg_ints(scratch, lists->capacity, 1);
}

void pg_lay_out_scope(pg_scope *scope, pg_motions *motions, pg_arena *scratch) {
  const pg_design *design = motions->scene->design;
  const pg_fleet_design *fleet = design->fleet;
  const int robots = design->robots;
  const double shapes = fleet->obstacle_count + fleet->most_moving;
  scope->motions = motions;
  pg_lay_out_grid(&scope->grid, robots, scratch);
  scope->hulls = (pg_box *)pg_take(scratch, robots, 1, sizeof(pg_box));
  scope->reach = pg_doubles(scratch, robots, 1);
  lay_out_lists(&scope->pairs, robots, robots * pg_min((robots - 1) / 2.0, 64) + 1, scratch);
  lay_out_lists(&scope->obstacles, robots, robots * pg_min(shapes, 16) + 4 * shapes, scratch);
  scope->starts = pg_ints(scratch, robots + 1, 1);
  scope->members = pg_ints(scratch, robots, 1);
  scope->places = pg_ints(scratch, robots, 1);
  scope->roots = pg_ints(scratch, robots, 1);
}

static bool push(pg_lists *lists, int robot, int thing) {
  if (lists->count == lists->capacity) return false;
  lists->things[lists->count] = thing;
  lists->next[lists->count] = lists->heads[robot];
  lists->heads[robot] = lists->count++;
  return true;
}

/* Union-find, with path halving. A root is the first robot of its cluster. */
static int root_of(int *roots, int robot) {
  while (roots[robot] != robot) {
    roots[robot] = roots[roots[robot]];
    robot = roots[robot];
  }
  return robot;
}

static void find_pairs(pg_scope *scope, double farthest) {
  const pg_scene *scene = scope->motions->scene;
  const pg_fleet_design *fleet = scene->design->fleet;
  for (int a = 0; a < scene->design->robots - 1; a++) {
    const int count = pg_search_grid(&scope->grid, &scope->hulls[a],
                                     scene->widest + scope->reach[a] + farthest, a + 1);
    for (int near = 0; near < count; near++) {
      const int b = scope->grid.found[near];
      const double within =
          fleet->separation + fleet->radii[a] + fleet->radii[b] + scope->reach[a] + scope->reach[b];
      if (!(pg_squared(pg_nearest(pg_offsets(scope->hulls[a], scope->hulls[b]))) <
            within * within)) {
        continue;
      }
      if (!push(&scope->pairs, a, b)) return;
      const int first = root_of(scope->roots, a), second = root_of(scope->roots, b);
      scope->roots[pg_most(first, second)] = pg_least(first, second);
    }
  }
}

static void find_obstacles(pg_scope *scope, double farthest) {
  const pg_scene *scene = scope->motions->scene;
  const int steps = scene->design->fleet->delay + scope->motions->depth;
  for (int i = 0; i < scene->obstacles.count; i++) {
    const pg_shape *shape = &scene->obstacles.shapes[i];
    const double most = pg_needed_clearance(&scene->obstacles, shape, scene->widest / 2, steps);
    const int count = pg_search_grid(&scope->grid, &shape->bounds, most + farthest, 0);
    for (int near = 0; near < count; near++) push(&scope->obstacles, scope->grid.found[near], i);
  }
}

/* A counting sort by root. Until the end, a root's place is its cluster's index. */
static void gather_clusters(pg_scope *scope, int robots) {
  int *roots = scope->roots, *starts = scope->starts, count = 0;
  for (int robot = 0; robot < robots; robot++) {
    roots[robot] = roots[roots[robot]];
    if (roots[robot] == robot) {
      starts[count + 1] = 0;
      scope->places[robot] = count++;
    }
    starts[scope->places[roots[robot]] + 1]++;
  }
  for (int index = 0, total = 0; index < count; index++) {
    const int size = starts[index + 1];
    starts[index + 1] = total;
    total += size;
  }
  for (int robot = 0; robot < robots; robot++) {
    scope->members[starts[scope->places[roots[robot]] + 1]++] = robot;
  }
  starts[0] = 0;
  scope->cluster_count = count;
  for (int index = 0; index < count; index++) {
    for (int at = starts[index]; at < starts[index + 1]; at++) {
      scope->places[scope->members[at]] = at - starts[index];
    }
  }
}

void pg_survey(pg_scope *scope) {
  pg_motions *motions = scope->motions;
  const int robots = motions->scene->design->robots;
  double farthest = 0;
  scope->pairs.count = scope->obstacles.count = 0;
  for (int robot = 0; robot < robots; robot++) {
    pg_linearise_braking(motions, robot);
    scope->hulls[robot] = *pg_place_at(motions, &motions->braked, robot, 0);
    scope->reach[robot] = 0;
    for (int k = 1; k <= motions->braked.steps[robot]; k++) {
      scope->hulls[robot] =
          pg_hull(scope->hulls[robot], *pg_place_at(motions, &motions->braked, robot, k));
      scope->reach[robot] = pg_max(scope->reach[robot], pg_reach_at(motions, robot, k));
    }
    farthest = pg_max(farthest, scope->reach[robot]);
    scope->pairs.heads[robot] = scope->obstacles.heads[robot] = -1;
    scope->roots[robot] = robot;
  }
  pg_fill_grid(&scope->grid, scope->hulls, motions->scene->widest + 2 * farthest);
  find_pairs(scope, farthest);
  find_obstacles(scope, farthest);
  gather_clusters(scope, robots);
}
