/* The Cholesky factor L L' of  D + sum w_i a_i a_i',  where each row a_i joins two near robots.
 *
 * In reverse Cuthill-McKee order, a robot's neighbours come shortly before it. L has no entry left
 * of a row's first, so only that envelope is stored. For a crowd of n in the plane it is about
 * sqrt(n) wide. */
#include "solve/fleet/envelope.h"

#include "solve/qp/dense.h"

void pg_lay_out_envelope(pg_envelope *e, const pg_rows *rows, int robots, pg_arena *scratch) {
  const int count = robots * rows->width;
  e->rows = rows;
  e->heads = pg_ints(scratch, robots, 1);
  e->links = pg_ints(scratch, robots ? rows->capacity : 0, 2);
  e->order = pg_ints(scratch, robots, 1);
  e->positions = pg_ints(scratch, robots, 1);
  e->firsts = pg_ints(scratch, count, 1);
  e->starts = pg_ints(scratch, count, 1);
  e->capacity = (int)pg_min((double)count * rows->width * pg_min(robots, 200), 3e7);
  e->entries = pg_doubles(scratch, e->capacity, 1);
  e->permuted = pg_doubles(scratch, count, 1);
}

/* Lists the robots that rows join to `root`, breadth first, from `count` on. It returns the new
 * count, and takes only robots whose position is `unseen`. */
static int sweep(pg_envelope *e, int root, int count, int unseen) {
  e->order[count] = root;
  e->positions[root] = unseen - 1;
  int end = count + 1;
  for (; count < end; count++) {
    for (int link = e->heads[e->order[count]]; link >= 0; link = e->links[link]) {
      const int other = e->rows->rows[link / 2].robots[1 - link % 2];
      if (e->positions[other] != unseen) continue;
      e->positions[other] = unseen - 1;
      e->order[end++] = other;
    }
  }
  return end;
}

static void order_robots(pg_envelope *e) {
  const int size = e->size;
  for (int robot = 0; robot < size; robot++) e->heads[robot] = e->positions[robot] = -1;
  for (int i = 0; i < e->rows->count; i++) {
    const int *robots = e->rows->rows[i].robots;
    for (int end = 0; end < 2 && robots[0] != robots[1]; end++) {
      e->links[2 * i + end] = e->heads[robots[end]];
      e->heads[robots[end]] = 2 * i + end;
    }
  }
  for (int robot = 0, count = 0; robot < size; robot++) {
    if (e->positions[robot] != -1) continue;
    /* The first sweep only finds a robot on the rim to start from. */
    count = sweep(e, e->order[sweep(e, robot, count, -1) - 1], count, -2);
  }
  for (int i = 0; i < size; i++) e->positions[e->order[i]] = size - 1 - i;
}

bool pg_find_envelope(pg_envelope *e, int size) {
  const int width = e->rows->width;
  e->size = size;
  e->count = size * width;
  e->used = 0;
  order_robots(e);
  for (int position = 0; position < size; position++) {
    int first = position;
    for (int link = e->heads[e->order[size - 1 - position]]; link >= 0; link = e->links[link]) {
      first = pg_least(first, e->positions[e->rows->rows[link / 2].robots[1 - link % 2]]);
    }
    for (int i = position * width; i < (position + 1) * width; i++) {
      e->firsts[i] = first * width;
      e->starts[i] = e->used - first * width;
      e->used += i - first * width + 1;
      if (e->used > e->capacity) return false;
    }
  }
  return true;
}

static void add_row(pg_envelope *e, int index, double weight) {
  const int width = e->rows->width, *robots = e->rows->rows[index].robots;
  const int ends = robots[0] == robots[1] ? 1 : 2;
  const double *gradients = e->rows->gradients + index * 2 * width;
  for (int end = 0; end < ends; end++) {
    for (int j = 0, i = e->positions[robots[end]] * width; j < width; j++, i++) {
      for (int other = 0; other < ends; other++) {
        const int first = e->positions[robots[other]] * width;
        if (first > i) continue;
        pg_axpy(pg_least(width, i - first + 1), weight * gradients[end * width + j],
                gradients + other * width, e->entries + (e->starts[i] + first));
      }
    }
  }
}

/* The diagonal of the factor holds its own inverse. */
bool pg_factorise(pg_envelope *e, const double *diagonal, const double *weights, pg_clock *clock) {
  const int width = e->rows->width;
  double *factor = e->entries;
  pg_fill(e->used, 0, factor);
  for (int robot = 0, i = 0; robot < e->size; robot++) {
    for (int at = e->positions[robot] * width; i < (robot + 1) * width; i++, at++) {
      factor[e->starts[at] + at] = diagonal[i];
    }
  }
  for (int i = 0; i < e->rows->count; i++) add_row(e, i, weights[i]);
  for (int i = 0; i < e->count; i++) {
    const int first = e->firsts[i], row = e->starts[i];
    if (i % 128 == 0 && pg_expired(clock)) return false;
    for (int j = first; j < i; j++) {
      const int from = pg_most(first, e->firsts[j]), other = e->starts[j];
      factor[row + j] = (factor[row + j] -
                         pg_long_dot(j - from, factor + (row + from), factor + (other + from))) *
                        factor[other + j];
    }
    const double *entries = factor + (row + first);
    /* Where rounding has eaten the pivot, the variable moves little. */
    factor[row + i] = 1 / sqrt(pg_max(factor[row + i] - pg_long_dot(i - first, entries, entries),
                                      1e-14 * factor[row + i]));
  }
  return true;
}

void pg_solve_envelope(pg_envelope *e, double *x) {
  const int width = e->rows->width;
  double *y = e->permuted;
  for (int robot = 0; robot < e->size; robot++) {
    pg_copy(width, x + robot * width, y + e->positions[robot] * width);
  }
  for (int i = 0; i < e->count; i++) {
    const int first = e->firsts[i];
    y[i] = (y[i] - pg_long_dot(i - first, e->entries + (e->starts[i] + first), y + first)) *
           e->entries[e->starts[i] + i];
  }
  for (int i = e->count - 1; i >= 0; i--) {
    const int first = e->firsts[i];
    y[i] *= e->entries[e->starts[i] + i];
    pg_axpy(i - first, -y[i], e->entries + (e->starts[i] + first), y + first);
  }
  for (int robot = 0; robot < e->size; robot++) {
    pg_copy(width, y + e->positions[robot] * width, x + robot * width);
  }
}
