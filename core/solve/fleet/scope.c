/* Which robots and obstacles can matter to each other in one call.
 *
 * A first input moves a robot's path by at most its reach from its braking path. So a pair matters
 * only if the boxes around their braking paths are nearer than the separation plus both reaches.
 * Robots that such pairs connect form a cluster, and clusters are solved apart. */
#include "solve/fleet/scope.h"

#include "solve/fleet/map_exit.h"

/* Pairs for each robot. Robots that keep their distance have far fewer, so this bounds the work. */
enum { MOST_PAIRS = 128, LATE_PAIRS = 8, SPARE_PAIRS = 4096 };

static void lay_out_lists(pg_lists *lists, int robots, double capacity, pg_arena *scratch) {
  lists->capacity = (int)capacity;
  lists->heads = pg_ints(scratch, robots, 1);
  lists->next = pg_ints(scratch, lists->capacity, 1);
  lists->things = pg_ints(scratch, lists->capacity, 1);
}

void pg_lay_out_scope(pg_scope *scope, pg_motions *motions, pg_clock *clock, pg_arena *scratch) {
  const pg_design *design = motions->design;
  const pg_fleet_problem *fleet = design->problem.fleet;
  const int robots = design->problem.robots;
  const double shapes = fleet->obstacle_count + fleet->most_moving;
  scope->motions = motions;
  scope->clock = clock;
  pg_lay_out_grid(&scope->grid, robots, scratch);
  scope->hulls = (pg_box *)pg_take(scratch, robots, 1, sizeof(pg_box));
  scope->exits = (pg_point *)pg_take(scratch, robots, 1, sizeof(pg_point));
  scope->reach = pg_doubles(scratch, robots, 1);
  lay_out_lists(&scope->pairs, robots, robots * pg_min((robots - 1) / 2.0, 64) + 1, scratch);
  lay_out_lists(&scope->obstacles, robots, robots * pg_min(shapes, 16) + 4 * shapes, scratch);
  scope->most_contacts = scope->obstacles.capacity + (fleet->map_count ? 16 * robots + 64 : 0);
  pg_lay_out_corridors(&scope->corridors, motions, scratch);
  scope->starts = pg_ints(scratch, robots + 1, 1);
  scope->members = pg_ints(scratch, robots, 1);
  scope->places = pg_ints(scratch, robots, 1);
  scope->roots = pg_ints(scratch, robots, 1);
}

static void push(pg_lists *lists, int robot, int thing) {
  lists->things[lists->count] = thing;
  lists->next[lists->count] = lists->heads[robot];
  lists->heads[robot] = lists->count++;
}

/* Union-find, with path halving. A root is the first robot of its cluster. */
static int root_of(int *roots, int robot) {
  while (roots[robot] != robot) {
    roots[robot] = roots[roots[robot]];
    robot = roots[robot];
  }
  return robot;
}

static void unite(int *roots, int a, int b) {
  const int first = root_of(roots, a), second = root_of(roots, b);
  roots[pg_most(first, second)] = pg_least(first, second);
}

int pg_find_partners(pg_scope *scope, int robot) {
  const pg_scene *scene = scope->motions->scene;
  const pg_fleet_problem *fleet = scene->problem->fleet;
  const pg_box *hull = &scope->hulls[robot];
  const double reach = scope->reach[robot],
               own = fleet->separation + pg_outer_radius(fleet, robot) + reach;
  const int count =
      pg_search_grid(&scope->grid, hull, scene->widest + reach + scope->farthest, robot + 1);
  int *found = scope->grid.found, kept = 0;
  for (int near = 0; near < count; near++) {
    const int other = found[near];
    const double within = own + pg_outer_radius(fleet, other) + scope->reach[other];
    found[kept] = other;
    kept += pg_squared(pg_nearest(pg_offsets(*hull, scope->hulls[other]))) < within * within;
  }
  return kept;
}

static bool are_too_many(const pg_scope *scope, int pairs) {
  const int robots = scope->motions->design->problem.robots;
  if (pairs > MOST_PAIRS * robots + SPARE_PAIRS) return true;
  return pairs > LATE_PAIRS * robots + SPARE_PAIRS && pg_is_late(scope->clock);
}

/* The robots that are not listed form one cluster, which saves listing all their pairs here. */
static void find_pairs(pg_scope *scope, int robots) {
  pg_lists *pairs = &scope->pairs;
  for (pairs->listed = 0; pairs->listed < robots; pairs->listed++) {
    const int count = pg_find_partners(scope, pairs->listed);
    if (count > pairs->capacity - pairs->count || are_too_many(scope, pairs->count)) break;
    for (int near = 0; near < count; near++) {
      push(pairs, pairs->listed, scope->grid.found[near]);
      unite(scope->roots, pairs->listed, scope->grid.found[near]);
    }
  }
  for (int robot = pairs->listed + 1; robot < robots; robot++) {
    unite(scope->roots, pairs->listed, robot);
  }
  scope->is_heaped = false;
  for (int robot = pairs->listed, count = pairs->count; robot < robots && !scope->is_heaped;
       robot++) {
    count += pg_find_partners(scope, robot);
    scope->is_heaped = are_too_many(scope, count);
  }
}

static void find_obstacles(pg_scope *scope) {
  const pg_scene *scene = scope->motions->scene;
  const int steps = scene->problem->delay + scope->motions->depth;
  pg_lists *lists = &scope->obstacles;
  for (lists->listed = 0; lists->listed < scene->obstacles.count; lists->listed++) {
    const pg_shape *shape = &scene->obstacles.shapes[lists->listed];
    const double most = pg_needed_clearance(&scene->obstacles, shape, scene->widest / 2, steps);
    const int count = pg_search_grid(&scope->grid, &shape->bounds, most + scope->farthest, 0);
    if (count > lists->capacity - lists->count) break;
    for (int near = 0; near < count; near++) push(lists, scope->grid.found[near], lists->listed);
  }
}

void pg_find_blocks(const pg_scope *scope, int robot, double spare, pg_block_search *search) {
  const pg_fleet_problem *fleet = scope->motions->design->problem.fleet;
  pg_search_maps(
      search, fleet, &scope->hulls[robot],
      pg_fixed_clearance(fleet, pg_outer_radius(fleet, robot)) + scope->reach[robot] + spare);
}

const pg_shape *pg_next_own_block(const pg_scope *scope, int robot, pg_block_search *search) {
  const pg_point exit = scope->exits[robot];
  const pg_box *start = pg_place_at(scope->motions, &scope->motions->braked, robot, 0);
  const pg_box end = pg_box_of(pg_plus(start->low, exit), pg_plus(start->high, exit));
  const double needed = pg_fixed_clearance(search->fleet, search->fleet->radii[robot]);
  for (const pg_shape *block; (block = pg_next_block(search));) {
    if (pg_squared(exit) == 0) return block;
    const pg_contact contact = pg_separate(block, start, &end, needed);
    /* One that the way out approaches, without touching it, is another wall. */
    const bool is_ahead = contact.to > 0 && contact.to < contact.from;
    if (is_ahead || pg_min(contact.from, contact.to) >= needed) return block;
  }
  return NULL;
}

static void find_corridor(pg_scope *scope, int robot) {
  const pg_scene *scene = scope->motions->scene;
  const pg_lists *lists = &scope->obstacles;
  const double reach = scope->reach[robot];
  pg_open_corridor(&scope->corridors, robot, &scope->hulls[robot], reach);
  if (!pg_footprint_of(scene->problem->fleet)) return;
  for (int at = lists->heads[robot]; at >= 0; at = lists->next[at]) {
    const pg_shape *shape = &scene->obstacles.shapes[lists->things[at]];
    if (!shape->is_moving) pg_leave_out(&scope->corridors, robot, shape, reach);
  }
  for (int i = lists->listed; i < scene->problem->fleet->obstacle_count; i++) {
    pg_leave_out(&scope->corridors, robot, &scene->obstacles.shapes[i], reach);
  }
  pg_block_search search;
  pg_find_blocks(scope, robot, 0, &search);
  for (const pg_shape *block; (block = pg_next_own_block(scope, robot, &search));) {
    pg_leave_out(&scope->corridors, robot, block, reach);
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
  const int robots = motions->design->problem.robots;
  scope->farthest = 0;
  scope->pairs.count = scope->obstacles.count = 0;
  for (int robot = 0; robot < robots; robot++) {
    pg_linearise_braking(motions, robot);
    scope->hulls[robot] = *pg_place_at(motions, &motions->braked, robot, 0);
    scope->exits[robot] = pg_find_exit(motions->design->problem.fleet, &scope->hulls[robot]);
    scope->reach[robot] = 0;
    for (int k = 1; k <= motions->braked.steps[robot]; k++) {
      scope->hulls[robot] =
          pg_hull(scope->hulls[robot], *pg_place_at(motions, &motions->braked, robot, k));
      scope->reach[robot] = pg_max(scope->reach[robot], pg_reach_at(motions, robot, k));
    }
    scope->farthest = pg_max(scope->farthest, scope->reach[robot]);
    scope->pairs.heads[robot] = scope->obstacles.heads[robot] = -1;
    scope->roots[robot] = robot;
  }
  pg_fill_grid(&scope->grid, scope->hulls, motions->scene->widest + 2 * scope->farthest);
  find_pairs(scope, robots);
  find_obstacles(scope);
  for (int robot = 0; !PG_IS_PLAIN && scope->corridors.most && robot < robots; robot++) {
    find_corridor(scope, robot);
  }
  gather_clusters(scope, robots);
}
