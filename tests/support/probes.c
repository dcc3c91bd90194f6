/* Entry points for the tests, into parts of the core that plantguard.h does not offer. */
#include <stdlib.h>

#include "solve/cluster_qp.h"
#include "solve/drafter.h"
#include "verify/basin.h"
#include "verify/tube.h"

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
int probe_cluster_qp(int robots, int width, int count, const int *pairs, double *gradients,
                     const double *bounds, double *aim, double *z) {
  const int size = robots * width;
  const pg_aim parts = {robots, aim, aim + size, aim + 2 * size, aim + 3 * size};
  const pg_rows rows = {NULL,      count, count, width, true, calloc(count, sizeof(pg_row)),
                        gradients, 0};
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

/* By output: its value, remainder, low and high, and then its gradient. */
void probe_enclosure(const pg_function *function, const double *centre, const double *radius,
                     double *out) {
  pg_encloser e;
  pg_arena arena = {NULL, 0, 0};
  pg_lay_out_encloser(&e, function, &arena);
  pg_arena block = {calloc(arena.used, 1), 0, 0};
  pg_lay_out_encloser(&e, function, &block);
  const pg_region region = pg_box_region(e.size, centre, radius);
  pg_enclose(&e, &region);
  for (int i = 0; i < function->size_out; i++, out += 4 + e.size) {
    const pg_taylor *model = &e.outputs[i];
    const double parts[4] = {model->value, model->remainder, model->low, model->high};
    pg_copy(4, parts, out);
    pg_copy(e.size, model->gradient, out + 4);
  }
  free(block.base);
}

/* `inputs` are those on their way and then the plan's. It gives the policy and the tube's bounds,
 * and returns the kind of limit that may break. */
int probe_tube(const pg_design *design, const double *state, const double *radius,
               const double *inputs, pg_policy *policy, double *bounds) {
  const pg_tube_design *given = design->plant->tube;
  const pg_outline outline = {state,         inputs,        inputs + given->delay * design->m,
                              design->lower, design->upper, given->settled / 100};
  pg_drafter drafter;
  pg_tube tube;
  pg_arena arena = {NULL, 0, 0};
  for (int pass = 0; pass < 2; pass++) {
    arena.base = pass ? calloc(arena.used, 1) : NULL;
    arena.used = 0;
    pg_lay_out_drafter(&drafter, design, &arena);
    pg_lay_out_tube(&tube, design, &arena);
  }
  pg_draft(&drafter, &outline);
  const pg_obligation obligation = {radius, 0, *drafter.policy.last, *drafter.policy.last};
  const pg_limit broken = pg_verify_tube(&tube, &drafter.policy, obligation);
  pg_copy_policy(design, &drafter.policy, policy);
  pg_copy(tube.reached * 2 * (design->plant->n + design->m), tube.bounds, bounds);
  free(arena.base);
  return broken.kind;
}

/* `given` holds a basin as pg_basin orders it. Each of `points` is then replaced by whether it is
 * in the basin, and the input there. */
int probe_basin(const pg_design *design, const double *given, const double *inverse, int count,
                double *points) {
  const int n = design->plant->n;
  pg_basin basin;
  pg_basin_prover prover;
  pg_arena arena = {NULL, 0, 0};
  for (int pass = 0; pass < 2; pass++) {
    arena.base = pass ? calloc(arena.used, 1) : NULL;
    arena.used = 0;
    pg_lay_out_basin(&basin, design, &arena);
    pg_lay_out_basin_prover(&prover, design, &arena);
  }
  pg_copy(basin.size, given, basin.all);
  pg_copy(n * n, inverse, prover.inverse);
  const int is_proved = pg_prove_basin(&prover, &basin);
  for (double *x = points; x < points + count * n; x += n) {
    x[0] = pg_is_in_basin(design, &basin, x, prover.rest);
    pg_steer_in_basin(design, &basin, prover.rest, x + 1);
  }
  free(arena.base);
  return is_proved;
}

/* By state: its value and remainder, and then its gradient. `along` is by line. */
void probe_dynamics(const pg_design *design, const double *centre, const double *radius,
                    double *out, double *along) {
  pg_dynamics d;
  pg_arena arena = {NULL, 0, 0};
  pg_lay_out_dynamics(&d, design, &arena);
  pg_arena block = {calloc(arena.used, 1), 0, 0};
  pg_lay_out_dynamics(&d, design, &block);
  const pg_region region = pg_box_region(d.step.size, centre, radius);
  pg_enclose_dynamics(&d, &region);
  for (int i = 0; i < design->plant->n; i++, out += 2 + d.step.size) {
    out[0] = d.step.outputs[i].value;
    out[1] = d.step.outputs[i].remainder;
    pg_copy(d.step.size, d.step.outputs[i].gradient, out + 2);
  }
  pg_copy(d.line_count, d.along, along);
  free(block.base);
}
