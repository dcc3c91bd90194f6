/* One cluster's program:
 *
 *   minimise |z - target|_W^2 / 2  subject to its rows and lower <= z <= upper.
 *
 * A small one goes to the active-set method, in the variables sqrt(W) z, and a large one to the
 * sparse method. */
#include "solve/fleet/cluster_qp.h"

enum { MOST_DENSE = 80 };

void pg_lay_out_cluster_qp(pg_cluster_qp *qp, const pg_rows *rows, int robots, pg_arena *scratch) {
  const int count = robots * rows->width;
  qp->rows = rows;
  qp->most_dense = pg_least(count, MOST_DENSE);
  pg_lay_out_qp(&qp->dense, qp->most_dense, rows->capacity + 2 * qp->most_dense, scratch);
  pg_lay_out_sparse_qp(&qp->sparse, rows, count > MOST_DENSE ? robots : 0, scratch);
  qp->z = pg_doubles(scratch, count, 1);
  qp->scales = pg_doubles(scratch, qp->most_dense, 1);
  qp->broken = pg_ints(scratch, rows->capacity + 2 * qp->most_dense, 1);
}

/* Ids go by row, and then by variable with its lower and its upper bound. */
static double miss_of(const pg_cluster_qp *qp, const pg_aim *aim, int id) {
  if (id < qp->rows->count) return qp->rows->rows[id].bound - pg_row_value(qp->rows, id, qp->z);
  const int i = (id - qp->rows->count) / 2;
  return (id - qp->rows->count) % 2 ? qp->z[i] - aim->upper[i] : aim->lower[i] - qp->z[i];
}

static bool add(pg_cluster_qp *qp, const pg_aim *aim, int id) {
  const int width = qp->rows->width;
  double *row = qp->dense.row;
  pg_fill(qp->dense.pitch, 0, row);
  if (id >= qp->rows->count) {
    const int i = (id - qp->rows->count) / 2;
    const bool is_upper = (id - qp->rows->count) % 2;
    row[i] = is_upper ? -qp->scales[i] : qp->scales[i];
    return pg_add_row(&qp->dense, id, i + 1, is_upper ? -aim->upper[i] : aim->lower[i]);
  }
  const int *robots = qp->rows->rows[id].robots;
  for (int end = 0; end < 2; end++) {
    for (int j = 0, i = robots[end] * width; j < width; j++, i++) {
      row[i] += qp->rows->gradients[(2 * id + end) * width + j] * qp->scales[i];
    }
  }
  return pg_add_row(&qp->dense, id, (pg_most(robots[0], robots[1]) + 1) * width,
                    qp->rows->rows[id].bound);
}

/* Keeps the listed rows that are still broken, and returns the worst, or -1. */
static int most_broken(pg_cluster_qp *qp, const pg_aim *aim, int *count, double tolerance) {
  int kept = 0, worst = -1;
  double most = 0;
  for (int i = 0; i < *count; i++) {
    const int id = qp->broken[i];
    const double miss = miss_of(qp, aim, id);
    if (!(miss > tolerance) || qp->dense.is_active[id]) continue;
    qp->broken[kept++] = id;
    if (miss < most) continue;
    most = miss;
    worst = id;
  }
  *count = kept;
  return worst;
}

static bool solve_dense(pg_cluster_qp *qp, const pg_aim *aim, pg_clock *clock) {
  pg_qp *dense = &qp->dense;
  const int size = aim->size * qp->rows->width, ids = qp->rows->count + 2 * size;
  double tolerance = PG_ROW_TOLERANCE;
  pg_clear_qp(dense, size);
  for (int i = 0; i < size; i++) {
    qp->scales[i] = aim->weights[i] == 1 ? 1 : 1 / sqrt(aim->weights[i]);
    dense->target[i] = aim->target[i] / qp->scales[i];
  }
  pg_settle_qp(dense);
  for (int iteration = 0, listed = 0; iteration < 50 + 20 * size; iteration++) {
    if (iteration % 8 == 7 && pg_expired(clock)) break;
    for (int i = 0; i < size; i++) qp->z[i] = dense->z[i] * qp->scales[i];
    int id = most_broken(qp, aim, &listed, tolerance);
    if (id < 0) {
      for (listed = 0; listed < ids; listed++) qp->broken[listed] = listed;
      id = most_broken(qp, aim, &listed, tolerance);
    }
    if (id < 0) return pg_all_finite(size, qp->z);
    const double miss = miss_of(qp, aim, id);
    if (add(qp, aim, id)) continue;
    /* In a ring of touching robots, rounding alone can make the rows contradict each other. */
    if (!(miss < 1e-9)) break;
    tolerance = 2 * miss;
  }
  return false;
}

bool pg_solve_cluster(pg_cluster_qp *qp, const pg_aim *aim, double *z, bool *is_free,
                      pg_clock *clock) {
  const pg_rows *rows = qp->rows;
  const int size = aim->size * rows->width;
  if (!rows->is_complete) return false;
  for (int i = 0; i < size; i++) qp->z[i] = pg_clip(aim->target[i], aim->lower[i], aim->upper[i]);
  *is_free = true;
  for (int i = 0; i < rows->count && *is_free; i++) {
    *is_free = pg_row_value(rows, i, qp->z) >= rows->rows[i].bound;
  }
  if (!*is_free && size > qp->most_dense) return pg_solve_sparse_qp(&qp->sparse, aim, z, clock);
  if (!*is_free && !solve_dense(qp, aim, clock)) return false;
  pg_copy(size, qp->z, z);
  return true;
}
