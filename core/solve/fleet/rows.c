/* A fleet's limits along its plans, as linear rows on the first inputs.
 *
 * A limit g with gradients G at a guess z0 becomes  g + G (z - z0) >= min(g under braking,
 * tightening). It never asks for more than braking gives, so the rows always have a solution, and
 * while a limit is broken they keep it from getting worse. If they do not all fit, only those are
 * kept that the guess breaks or comes near. */
#include "solve/fleet/rows.h"

void pg_lay_out_rows(pg_rows *rows, pg_scope *scope, pg_arena *scratch) {
  const pg_design *design = scope->motions->design;
  const pg_fleet_problem *fleet = design->problem.fleet;
  const int each = (design->fleet->is_inertial ? 4 : 1) * (fleet->footprint ? 4 : 1),
            depth = scope->motions->depth;
  const int pairs = pg_least(scope->pairs.capacity, 16 * design->problem.robots + 4096);
  const int contacts =
      pg_least(scope->most_contacts * 2 * depth, 8 * each * design->problem.robots + 8192);
  const int planes = fleet->onboard ? 2 * fleet->onboard->most_neighbours : 0;
  const int sides = scope->corridors.most ? 8 * each * design->problem.robots + 256 : 0;
  const int own = pg_least(scope->motions->own_count * design->problem.robots,
                           8 * design->problem.robots + 1024);
  rows->scope = scope;
  rows->eagerness = 0;
  rows->width = scope->motions->width;
  /* With inertia, rows from earlier rounds stay. */
  rows->capacity =
      (each * pairs + contacts + planes + sides + own) * (design->fleet->is_inertial ? 2 : 1);
  rows->rows = (pg_row *)pg_take(scratch, rows->capacity, 1, sizeof(pg_row));
  rows->gradients = pg_doubles(scratch, rows->capacity + 1, 2 * rows->width);
}

void pg_add_limit(pg_rows *rows, const pg_linear_limit *limit) {
  const pg_motions *motions = rows->scope->motions;
  const int width = rows->width;
  double *gradients = pg_next_gradients(rows), at_guess = 0, lowest = 0, size = 0;
  if (limit->value - limit->aim > rows->slack * limit->unit) return;
  if (limit->a == limit->b) pg_fill(width, 0, gradients + width);
  for (int i = 0; i < width; i++) {
    const double a = gradients[i], b = gradients[width + i];
    at_guess += a * motions->z[limit->a * width + i] + b * motions->z[limit->b * width + i];
    lowest += pg_min(a * motions->lower[i], a * motions->upper[i]) +
              pg_min(b * motions->lower[i], b * motions->upper[i]);
    size += fabs(a) + fabs(b);
  }
  const double more = limit->a != limit->b && limit->least < 0 ? rows->eagerness * limit->unit : 0;
  const double bound = limit->aim + more - limit->value + at_guess,
               least = limit->least - limit->value + at_guess;
  /* Rounding in a slope that should be zero must not forbid one direction of travel. */
  if (bound <= lowest || (size < 1e-12 * limit->unit && least < 1e-12 * limit->unit)) return;
  const double inverse = 1 / pg_max(limit->unit, PG_TINY);
  if (rows->count == rows->capacity || !pg_is_finite((bound + size) * inverse)) {
    rows->is_complete = false;
    return;
  }
  for (int i = 0; i < 2 * width; i++) gradients[i] *= inverse;
  const int *places = rows->scope->places;
  const pg_row row = {
      {places[limit->a], places[limit->b]}, bound * inverse, least * inverse, limit->is_shared};
  rows->rows[rows->count++] = row;
}

void pg_forbid(pg_rows *rows, int robot) {
  const pg_linear_limit limit = {robot, robot, -1, 0, 0, 1, true};
  pg_fill(rows->width, 0, pg_next_gradients(rows));
  pg_add_limit(rows, &limit);
}

/* For the robot that was linearised last. */
static void add_own_rows(pg_rows *rows, int robot) {
  const pg_motions *motions = rows->scope->motions;
  const pg_fleet_settings *fleet = motions->design->fleet;
  const int width = rows->width;
  for (int i = 0; i < motions->own_count; i++) {
    const double *own = motions->own + i * (width + 2),
                 braked = motions->braked_own[robot * motions->own_count + i];
    if (own[0] == INFINITY) continue;
    double unit = 0;
    for (int j = 0; j < width; j++) unit += fabs(own[2 + j]) * motions->span[j];
    if (!fleet->is_inertial) unit = pg_max(unit, own[1] * pg_reach_at(motions, robot, 1));
    if (own[0] > 3 * unit) continue;
    const double tightening = pg_min(pg_tightening(motions->design, unit), 0.01 * unit);
    const pg_linear_limit limit = {
        robot, robot, own[0], pg_min(tightening, braked), pg_min(0, braked), pg_max(unit, PG_TINY),
        false};
    pg_copy(width, own + 2, pg_next_gradients(rows));
    pg_add_limit(rows, &limit);
  }
}

static void add_pair(pg_rows *rows, int a, int b, bool is_swept) {
  if (pg_has_run_out(rows->scope->clock) && rows->overtime-- <= 0) rows->is_complete = false;
  if (!rows->is_complete) return;
  if (pg_footprint_of(rows->scope->motions->design->problem.fleet)) {
    pg_add_footprint_rows(rows, a, b);
  } else {
    pg_add_pair_rows(rows, a, b, is_swept);
  }
}

/* A footprint's corridor keeps it from all that stands still. */
static void add_obstacle(pg_rows *rows, int robot, const pg_shape *shape) {
  if (shape->is_moving || !pg_footprint_of(rows->scope->motions->design->problem.fleet)) {
    pg_add_obstacle_rows(rows, robot, shape);
  }
}

static void add_shared_rows(pg_rows *rows, int robot, bool is_swept) {
  pg_scope *scope = rows->scope;
  const pg_obstacles *obstacles = &scope->motions->scene->obstacles;
  for (int at = scope->pairs.heads[robot]; at >= 0; at = scope->pairs.next[at]) {
    add_pair(rows, robot, scope->pairs.things[at], is_swept);
  }
  const int unlisted = robot < scope->pairs.listed ? 0 : pg_find_partners(scope, robot);
  for (int i = 0; i < unlisted; i++) add_pair(rows, robot, scope->grid.found[i], is_swept);
  for (int at = scope->obstacles.heads[robot]; at >= 0; at = scope->obstacles.next[at]) {
    add_obstacle(rows, robot, &obstacles->shapes[scope->obstacles.things[at]]);
  }
  for (int i = scope->obstacles.listed; i < obstacles->count; i++) {
    add_obstacle(rows, robot, &obstacles->shapes[i]);
  }
  pg_block_search search;
  pg_find_blocks(scope, robot, 0, &search);
  for (const pg_shape *block; (block = pg_next_own_block(scope, robot, &search));) {
    add_obstacle(rows, robot, block);
  }
  if (pg_has_corridor(&scope->corridors, robot)) pg_add_corridor_rows(rows, robot);
  if (pg_squared(scope->exits[robot]) > 0) pg_add_exit_row(rows, robot);
}

static void add_rows(pg_rows *rows, pg_cluster cluster, const double *guess, bool is_swept) {
  pg_motions *motions = rows->scope->motions;
  const pg_scene *scene = motions->scene;
  for (int i = 0; i < cluster.size; i++) {
    pg_linearise_guess(motions, cluster.members[i], guess + cluster.members[i] * scene->problem->m);
    add_own_rows(rows, cluster.members[i]);
  }
  for (int i = 0; i < cluster.size && rows->is_complete; i++) {
    if (i % 32 == 31) pg_is_late(rows->scope->clock);
    add_shared_rows(rows, cluster.members[i], is_swept);
  }
  for (int i = 0; i < scene->planes.count; i++) pg_add_plane_rows(rows, &scene->planes.planes[i]);
}

void pg_make_rows(pg_rows *rows, pg_cluster cluster, const double *guess, bool is_swept, int kept) {
  const double slacks[3] = {INFINITY, 0.1, 0};
  rows->is_complete = false;
  rows->count = kept;
  if (pg_is_heap(rows->scope, cluster)) return;
  for (int i = 0; i < 3 && !rows->is_complete && rows->overtime >= 0; i++) {
    rows->count = kept;
    rows->slack = slacks[i];
    rows->is_complete = true;
    add_rows(rows, cluster, guess, is_swept);
  }
}

int pg_keep_binding(pg_rows *rows, const double *z) {
  const int size = 2 * rows->width;
  int kept = 0;
  for (int i = 0; i < rows->count; i++) {
    if (!(pg_row_value(rows, i, z) < rows->rows[i].bound + 1e-6)) continue;
    rows->rows[kept] = rows->rows[i];
    pg_copy(size, rows->gradients + i * size, rows->gradients + kept++ * size);
  }
  return kept;
}
