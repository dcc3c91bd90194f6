/* Entry points for the tests, into parts of the core that plantguard.h does not offer. */
#include <stdlib.h>

#include "solve/cluster_qp.h"

/* The point nearest to `target` with rows . z >= bounds. The first `guessed` rows are a warm start.
 */
int probe_qp(int size, int count, int guessed, const double *rows, const double *bounds,
             const double *target, double *z) {
  pg_qp qp;
  pg_arena arena = {NULL, 0, 0};
  pg_lay_out_qp(&qp, size, count, &arena);
  pg_arena block = {calloc(arena.used, 1), 0, 0};
  pg_lay_out_qp(&qp, size, count, &block);
  pg_clear_qp(&qp, size);
  pg_copy(size, target, qp.target);
  for (int i = 0; i < guessed; i++) {
    pg_copy(size, rows + i * size, qp.row);
    pg_assume_row(&qp, i, size, bounds[i]);
  }
  pg_settle_qp(&qp);
  int is_solved = 1;
  for (int i = 0; is_solved && i < count; i++) {
    if (qp.is_active[i] || pg_dot(size, rows + i * size, qp.z) >= bounds[i] - 1e-11) continue;
    pg_copy(size, rows + i * size, qp.row);
    is_solved = pg_add_row(&qp, i, size, bounds[i]);
    i = -1;
  }
  pg_copy(size, qp.z, z);
  free(block.base);
  return is_solved;
}

/* `aim` holds the targets, the weights, the lower bounds and the upper. */
int probe_cluster_qp(int robots, int width, int count, const int *pairs, double *slopes,
                     const double *bounds, double *aim, double *z) {
  const int size = robots * width;
  const pg_aim parts = {robots, aim, aim + size, aim + 2 * size, aim + 3 * size};
  const pg_rows rows = {NULL, count, count, width, true, calloc(count, sizeof(pg_row)), slopes, 0};
  for (int i = 0; i < count; i++) {
    const pg_row row = {{pairs[2 * i], pairs[2 * i + 1]}, bounds[i], bounds[i], true};
    rows.rows[i] = row;
  }
  pg_cluster_qp qp;
  pg_arena arena = {NULL, 0, 0};
  pg_lay_out_cluster_qp(&qp, &rows, robots, &arena);
  pg_arena block = {calloc(arena.used, 1), 0, 0};
  pg_lay_out_cluster_qp(&qp, &rows, robots, &block);
  bool is_free = false;
  const int is_solved = pg_solve_cluster(&qp, &parts, z, &is_free, NULL);
  free(block.base);
  free(rows.rows);
  return is_solved;
}
