/* Correcting commands by slowing them alone. Each robot takes
 *
 *   u = slowest + share (wanted - slowest),  0 <= share <= 1,
 *
 * or else brakes. All shares are bisected at once. A robot is blamed if a row is broken that its
 * braking would help. A row never asks for more than braking gives, so beyond a limit this passes
 * what leads back, and stops the rest. */
#include "solve/fleet/slowing.h"

enum { HALVINGS = 8 };
static const double BRAKING = -1; /* As a share. */

void pg_lay_out_slowing(pg_slowing *s, pg_descent *descent, pg_arena *scratch) {
  const int robots = descent->design->fleet->rules ? descent->design->problem.robots : 0;
  s->descent = descent;
  s->slowest = pg_doubles(scratch, robots, descent->design->problem.m);
  s->shares = pg_doubles(scratch, robots, 1);
  s->lows = pg_doubles(scratch, robots, 1);
  s->highs = pg_doubles(scratch, robots, 1);
  s->is_blamed = pg_ints(scratch, robots, 1);
}

static void write_inputs(const pg_slowing *s, pg_cluster cluster, double *inputs) {
  const pg_design *design = s->descent->design;
  for (int place = 0; place < cluster.size; place++) {
    const double share = s->shares[place];
    for (int j = 0, at = cluster.members[place] * design->problem.m; j < design->problem.m;
         j++, at++) {
      const double between = s->slowest[at] + share * (s->wanted[at] - s->slowest[at]);
      inputs[at] = share == BRAKING ? s->descent->motions.brakes[at]
                   : share == 1
                       ? s->wanted[at]
                       : pg_clip(between, design->problem.lower[j], design->problem.upper[j]);
    }
  }
}

/* Writes the inputs of the present shares, and returns whether they break a row. The descent's
 * `previous` holds the brakes. */
static bool blame(pg_slowing *s, pg_cluster cluster, double *inputs) {
  pg_descent *d = s->descent;
  const pg_rows *rows = &d->rows;
  const int width = rows->width;
  write_inputs(s, cluster, inputs);
  pg_scale_inputs(d, cluster, inputs, d->z);
  pg_make_rows(&d->rows, cluster, inputs, true, 0);
  bool is_broken = !rows->is_complete;
  for (int place = 0; place < cluster.size; place++) s->is_blamed[place] = is_broken;
  for (int i = 0; i < rows->count; i++) {
    if (pg_row_value(rows, i, d->z) >= rows->rows[i].bound - 2 * PG_ROW_TOLERANCE) continue;
    bool helps[2];
    for (int end = 0; end < 2; end++) {
      const double *gradient = rows->gradients + (2 * i + end) * width;
      const int first = rows->rows[i].robots[end] * width;
      helps[end] =
          pg_dot(width, gradient, d->previous + first) > pg_dot(width, gradient, d->z + first) &&
          s->shares[rows->rows[i].robots[end]] != BRAKING;
    }
    for (int end = 0; end < 2; end++) {
      s->is_blamed[rows->rows[i].robots[end]] |= helps[end] || !helps[1 - end];
    }
    is_broken = true;
  }
  return is_broken;
}

/* It returns whether any blamed robot could still be slowed. */
static bool step_down(pg_slowing *s, pg_cluster cluster) {
  bool has_changed = false;
  for (int place = 0; place < cluster.size; place++) {
    if (!s->is_blamed[place] || s->shares[place] == BRAKING) continue;
    s->shares[place] = s->shares[place] > 0 ? 0 : BRAKING;
    has_changed = true;
  }
  return has_changed;
}

void pg_slow_down(pg_slowing *s, pg_cluster cluster, const double *wanted, double *inputs) {
  pg_descent *d = s->descent;
  s->wanted = wanted;
  pg_scale_inputs(d, cluster, d->motions.brakes, d->previous);
  pg_fill(cluster.size, 1, s->shares);
  pg_fill(cluster.size, 0, s->lows);
  pg_fill(cluster.size, 1, s->highs);
  for (int halving = 0; halving <= HALVINGS; halving++) {
    if (!blame(s, cluster, inputs) && halving == 0) return;
    for (int place = 0; place < cluster.size; place++) {
      *(s->is_blamed[place] ? &s->highs[place] : &s->lows[place]) = s->shares[place];
      /* A share that was fine may not be so once another robot has slowed. */
      if (s->is_blamed[place] && s->lows[place] == s->highs[place]) s->lows[place] = 0;
      s->shares[place] = (s->lows[place] + s->highs[place]) / 2;
    }
    if (pg_expired(d->clock)) break;
  }
  pg_copy(cluster.size, s->lows, s->shares);
  /* Each robot steps down at most twice. */
  while (blame(s, cluster, inputs)) {
    if (!step_down(s, cluster)) return;
  }
}
