/* Sequential convex programming for one cluster. Every plan goes on by braking, so the variables
 * are the first inputs alone:
 *
 *   minimise sum |u_i - c_i|_W^2  subject to every limit along the way to rest.
 *
 * It alternates between choosing rows at a guess and solving for them. Where the rows are exact,
 * each result is feasible and nearer the target than the last. */
#include "solve/fleet/descent.h"

#include "solve/planner.h"

enum { ROUNDS = 6 };
/* In scaled inputs, where each input's range is 2. */
static const double SETTLED = 0.05, FARTHEST_GOAL = 100;
/* Of the robots. So few are not worth a round, where each is feasible. */
static const double STRAGGLERS = 0.02;

void pg_lay_out_descent(pg_descent *d, const pg_design *design, const pg_scene *scene,
                        pg_clock *clock, pg_arena *scratch) {
  const int robots = design->problem.robots, width = design->fleet->free_count;
  d->design = design;
  d->clock = clock;
  pg_lay_out_motions(&d->motions, design, scene, scratch);
  pg_lay_out_scope(&d->scope, &d->motions, clock, scratch);
  pg_lay_out_rows(&d->rows, &d->scope, scratch);
  pg_lay_out_cluster_qp(&d->qp, &d->rows, robots, scratch);
  d->aim.target = pg_doubles(scratch, robots, width);
  d->aim.weights = pg_doubles(scratch, robots, width);
  d->aim.lower = pg_doubles(scratch, robots, width);
  d->aim.upper = pg_doubles(scratch, robots, width);
  d->z = pg_doubles(scratch, robots, width);
  d->previous = pg_doubles(scratch, robots, width);
  d->nudged = pg_doubles(scratch, robots, width);
  d->guess = pg_doubles(scratch, robots, design->problem.m);
  d->is_braked = pg_ints(scratch, robots, 1);
}

void pg_find_clusters(pg_descent *d) {
  if (!d->is_surveyed) pg_survey(&d->scope);
  d->is_surveyed = true;
}

bool pg_is_exact(const pg_descent *d, pg_cluster cluster) {
  for (int i = 0; i < cluster.size; i++) {
    pg_block_search search;
    pg_find_blocks(&d->scope, cluster.members[i], 0, &search);
    if (d->scope.obstacles.heads[cluster.members[i]] >= 0 || pg_next_block(&search)) return false;
    if (pg_has_corridor(&d->scope.corridors, cluster.members[i])) return false;
  }
  const pg_scene *scene = d->motions.scene;
  return !d->design->fleet->is_inertial && scene->planes.count == 0 &&
         !scene->problem->fleet->footprint && d->scope.obstacles.listed == scene->obstacles.count;
}

static double scaled(const pg_descent *d, const double *inputs, int robot, int i) {
  return pg_scaled_input(&d->motions, robot, inputs + robot * d->design->problem.m, i);
}

void pg_scale_inputs(const pg_descent *d, pg_cluster cluster, const double *inputs, double *z) {
  for (int place = 0; place < cluster.size; place++) {
    for (int i = 0; i < d->motions.width; i++) *z++ = scaled(d, inputs, cluster.members[place], i);
  }
}

void pg_aim_at(pg_descent *d, pg_cluster cluster, int place, const double *u, double weight,
               bool is_held) {
  const pg_fleet_settings *fleet = d->design->fleet;
  const pg_motions *motions = &d->motions;
  d->aim.size = cluster.size;
  for (int i = 0, at = place * motions->width; i < motions->width; i++, at++) {
    const double braking = scaled(d, motions->brakes, cluster.members[place], i);
    const double target =
        pg_clip(pg_scaled_input(motions, cluster.members[place], u, i),
                motions->lower[i] - FARTHEST_GOAL, motions->upper[i] + FARTHEST_GOAL);
    const pg_interval range = pg_range_of(motions, cluster.members[place], i);
    d->aim.weights[at] = weight * d->design->weights[fleet->free_inputs[i]];
    d->aim.target[at] = is_held ? braking : target;
    /* A box's rows hold only for the guess's direction of travel. */
    d->aim.lower[at] =
        is_held || (pg_is_one_sided(d->design) && target >= braking) ? braking : range.low;
    d->aim.upper[at] =
        is_held || (pg_is_one_sided(d->design) && target < braking) ? braking : range.high;
  }
}

/* The inputs at which to take rows: braking, with the free ones from z. */
static void set_guess(pg_descent *d, pg_cluster cluster, const double *z) {
  const pg_fleet_settings *fleet = d->design->fleet;
  const int m = d->design->problem.m, width = d->motions.width;
  for (int place = 0; place < cluster.size; place++) {
    const int robot = cluster.members[place];
    pg_copy(m, d->motions.brakes + robot * m, d->guess + robot * m);
    for (int i = 0, at = place * width; i < width; i++, at++) {
      double value = z[at];
      if (pg_is_one_sided(d->design)) {
        const double rest = scaled(d, d->motions.brakes, robot, i);
        value = d->aim.target[at] < rest ? pg_min(value, rest - PG_OFF_REST)
                                         : pg_max(value, rest + PG_OFF_REST);
      }
      d->guess[robot * m + fleet->free_inputs[i]] = value * d->motions.scale[i];
    }
  }
}

static bool has_settled(const pg_descent *d, pg_cluster cluster) {
  const int width = d->motions.width;
  int unsettled = 0;
  for (int place = 0; place < cluster.size; place++) {
    double change = 0;
    for (int at = place * width; at < (place + 1) * width; at++) {
      change = pg_max(change, fabs(d->z[at] - d->previous[at]));
    }
    unsettled += change >= SETTLED;
  }
  return unsettled <= (d->design->fleet->is_inertial ? 0 : STRAGGLERS * cluster.size);
}

/* From `z`. Swept rows admit braking, so a first round without them may find nothing. */
static bool descend(pg_descent *d, pg_cluster cluster, bool is_first_swept, bool is_swept) {
  const bool is_inertial = d->design->fleet->is_inertial, is_exact = pg_is_exact(d, cluster);
  bool has_result = false, is_free = false;
  for (int round = 0; round < ROUNDS && !pg_expired(d->clock); round++) {
    /* A way to rest has kinks. The rows from both sides of one keep the search from cycling. */
    const int kept = is_inertial && round > 1 ? pg_keep_binding(&d->rows, d->z) : 0;
    set_guess(d, cluster, d->z);
    pg_make_rows(&d->rows, cluster, d->guess, round == 0 ? is_first_swept : is_swept, kept);
    pg_copy(cluster.size * d->motions.width, d->z, d->previous);
    if (!pg_solve_cluster(&d->qp, &d->aim, d->z, &is_free, d->clock)) {
      pg_copy(cluster.size * d->motions.width, d->previous, d->z);
      break;
    }
    has_result = true;
    if ((is_exact && is_free) || has_settled(d, cluster)) break;
  }
  return has_result;
}

bool pg_descend(pg_descent *d, pg_cluster cluster, const double *start, bool is_swept) {
  pg_scale_inputs(d, cluster, start, d->z);
  return descend(d, cluster, true, is_swept);
}

static double cost_of(const pg_aim *aim, int count, const double *z) {
  double cost = 0;
  for (int i = 0; i < count; i++) {
    cost += aim->weights[i] * (z[i] - aim->target[i]) * (z[i] - aim->target[i]);
  }
  return cost;
}

/* A symmetric jam is stationary, although it would buckle if some robots gave way. */
int pg_leave_saddle(pg_descent *d, pg_cluster cluster, bool may_search) {
  const int width = d->motions.width, count = cluster.size * width;
  double *found = d->nudged;
  int stalled = 0;
  pg_copy(count, d->z, found);
  for (int at = 0; at < count; at++) {
    const int robot = cluster.members[at / width], i = at % width;
    if (!(fabs(found[at] - scaled(d, d->motions.brakes, robot, i)) <
          fabs(d->aim.target[at] - found[at]) / 100)) {
      continue;
    }
    d->z[at] += pg_scatter(robot * width + i) - 0.5;
    stalled++;
  }
  if (stalled >= 2 && may_search && descend(d, cluster, false, false) &&
      cost_of(&d->aim, count, d->z) < 0.999 * cost_of(&d->aim, count, found)) {
    return 1;
  }
  pg_copy(count, found, d->z);
  return stalled >= 2 ? -1 : 0;
}

void pg_write_inputs(const pg_descent *d, pg_cluster cluster, const double *wanted,
                     double *inputs) {
  const pg_design *design = d->design;
  for (int place = 0; place < cluster.size; place++) {
    const int first = cluster.members[place] * design->problem.m;
    pg_copy(design->problem.m, wanted + first, inputs + first);
    for (int i = 0; i < d->motions.width; i++) {
      const int j = design->fleet->free_inputs[i];
      const double solved = d->z[place * d->motions.width + i] * d->motions.scale[i];
      if (fabs(d->z[place * d->motions.width + i] - scaled(d, wanted, cluster.members[place], i)) <
          1e-14) {
        continue;
      }
      inputs[first + j] = pg_clip(solved, design->problem.lower[j], design->problem.upper[j]);
    }
  }
}

/* It returns whether the robot was not braking before. */
static bool brake(pg_descent *d, pg_cluster cluster, int place, double *inputs) {
  const int robot = cluster.members[place];
  if (d->is_braked[place]) return false;
  d->is_braked[place] = 1;
  for (int i = 0; i < d->motions.width; i++) {
    const int at = robot * d->design->problem.m + d->design->fleet->free_inputs[i];
    inputs[at] = d->motions.brakes[at];
    d->z[place * d->motions.width + i] = scaled(d, inputs, robot, i);
  }
  return true;
}

static bool brake_for_rows(pg_descent *d, pg_cluster cluster, double *inputs) {
  const pg_rows *rows = &d->rows;
  bool has_braked = false;
  for (int place = 0; !rows->is_complete && place < cluster.size; place++) {
    has_braked |= brake(d, cluster, place, inputs);
  }
  for (int i = 0; i < rows->count; i++) {
    if (pg_row_value(rows, i, d->z) >= rows->rows[i].floor - 2 * PG_ROW_TOLERANCE) continue;
    for (int end = 0; end < 2; end++) {
      has_braked |= brake(d, cluster, rows->rows[i].robots[end], inputs);
    }
  }
  return has_braked;
}

void pg_brake_offenders(pg_descent *d, pg_cluster cluster, double *inputs) {
  const pg_fleet_problem *fleet = d->design->problem.fleet;
  const int width = d->motions.width;
  int braked = 0;
  pg_scale_inputs(d, cluster, inputs, d->z);
  pg_scale_inputs(d, cluster, d->motions.brakes, d->previous);
  for (int place = 0; place < cluster.size; place++) {
    d->is_braked[place] = pg_equal(width, d->z + place * width, d->previous + place * width);
  }
  /* Each turn of either loop but the last brakes another robot. */
  do {
    pg_make_rows(&d->rows, cluster, inputs, fleet->is_swept || !d->design->fleet->is_inertial, 0);
    for (braked = 0; brake_for_rows(d, cluster, inputs);) braked++;
  } while (braked > 0);
}

void pg_find_blocked(pg_descent *d, pg_cluster cluster, const double *wanted, int *is_blocked) {
  const pg_design *design = d->design;
  const pg_rows *rows = &d->rows;
  const int width = d->motions.width;
  pg_make_rows(&d->rows, cluster, d->motions.brakes, true, 0);
  pg_scale_inputs(d, cluster, wanted, d->z);
  for (int place = 0; place < cluster.size; place++) is_blocked[cluster.members[place]] = 0;
  for (int index = 0; index < rows->count; index++) {
    const pg_row *row = &rows->rows[index];
    for (int end = 0; end < 2 && row->is_shared && pg_row_value(rows, index, d->z) < row->bound;
         end++) {
      double effect = 0;
      for (int i = 0; i < width; i++) {
        effect += rows->gradients[(2 * index + end) * width + i] *
                  (d->z[row->robots[end] * width + i] -
                   pg_scaled_input(&d->motions, cluster.members[row->robots[end]],
                                   design->problem.rest, i));
      }
      /* Two wheels that spin on the spot cancel only to rounding. */
      if (effect < -1e-6) is_blocked[cluster.members[row->robots[end]]] = 1;
    }
  }
}
