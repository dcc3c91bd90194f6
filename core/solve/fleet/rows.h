#ifndef PG_ROWS_H
#define PG_ROWS_H

#include "solve/fleet/scope.h"

/* gradients . (z of the first robot, z of the second) >= bound, with robots by their place in the
 * cluster. A row of one robot names it twice, with a second gradient of zero. */
typedef struct {
  int robots[2];
  double bound;
  double floor;   /* The bound without its tightening. */
  bool is_shared; /* Whether it keeps a robot from another or from an obstacle. */
} pg_row;

/* One cluster's limits, linearised. Braking satisfies every row, but for a moving obstacle's. */
typedef struct {
  pg_scope *scope;
  int count, capacity, width;
  bool is_complete; /* False if a row did not fit, was not finite, or took too long. */
  /* In units: by how much a pair that is too near should part, beyond what braking gives. */
  double eagerness;
  int overtime; /* The pairs that may still get rows once time is up. */
  pg_row *rows;
  double *gradients;
  double slack; /* In units. A limit with more room at the guess gets no row. */
} pg_rows;

/* A limit at the guess. `aim` is the value to ask for, and `least` the least that will do. */
typedef struct {
  int a, b;
  double value, aim, least;
  double unit; /* About what any input can change of it. */
  bool is_shared;
} pg_linear_limit;

void pg_lay_out_rows(pg_rows *rows, pg_scope *scope, pg_arena *scratch);

/* For each attempt in a call. Past that much work, a crowd brakes so that the call can end. */
static inline void pg_allow_overtime(pg_rows *rows) {
  rows->overtime = 8 * rows->scope->motions->design->problem.robots + 4096;
}

/* Whether this cluster has robots for whose pairs there is no time. */
static inline bool pg_is_heap(const pg_scope *scope, pg_cluster cluster) {
  return scope->is_heaped && cluster.members[cluster.size - 1] >= scope->pairs.listed;
}

/* Keeps the first `kept` rows, and adds those around `guess`, which has every robot's input. With
 * `is_swept`, they cover the ways between samples. */
void pg_make_rows(pg_rows *rows, pg_cluster cluster, const double *guess, bool is_swept, int kept);

/* Moves the rows that z rests against to the front, and returns their number. */
int pg_keep_binding(pg_rows *rows, const double *z);

/* For those that make rows: write the gradients into the next place, and then add the limit. */
static inline double *pg_next_gradients(const pg_rows *rows) {
  return rows->gradients + rows->count * 2 * rows->width;
}
void pg_add_limit(pg_rows *rows, const pg_linear_limit *limit);

/* A row that no input satisfies, so that the robot is made to brake. */
void pg_forbid(pg_rows *rows, int robot);

void pg_add_corridor_rows(pg_rows *rows, int robot);
void pg_add_footprint_rows(pg_rows *rows, int a, int b);
void pg_add_pair_rows(pg_rows *rows, int a, int b, bool is_swept);
void pg_add_obstacle_rows(pg_rows *rows, int robot, const pg_shape *shape);
void pg_add_exit_row(pg_rows *rows, int robot);
void pg_add_plane_rows(pg_rows *rows, const pg_plane *plane);

static inline double pg_row_value(const pg_rows *rows, int index, const double *z) {
  const int width = rows->width, *robots = rows->rows[index].robots;
  const double *gradients = rows->gradients + index * 2 * width, *a = z + robots[0] * width,
               *b = z + robots[1] * width;
  double value = 0;
  for (int i = 0; i < width; i++) value += gradients[i] * a[i] + gradients[width + i] * b[i];
  return value;
}

#endif
