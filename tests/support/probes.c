/* Entry points for the tests, into parts of the core that plantguard.h does not offer. */
#include <stdlib.h>

#include "kernel/reach/tube.h"
#include "kernel/supervisor.h"
#include "kernel/terminal/ellipsoid.h"
#include "kernel/uncertain_plant.h"
#include "solve/fleet/cluster_qp.h"
#include "solve/plant/lqr_synthesis.h"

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
  const pg_rows rows = {.count = count,
                        .capacity = count,
                        .width = width,
                        .is_complete = true,
                        .rows = calloc(count, sizeof(pg_row)),
                        .gradients = gradients};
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
static void enclose(const pg_function *function, const double *centre, const double *radius,
                    double *out, int traced) {
  pg_encloser e;
  pg_trace trace;
  pg_arena arena = {NULL, 0, 0};
  pg_lay_out_encloser(&e, function, &arena);
  pg_lay_out_trace(&trace, traced, &arena);
  pg_arena block = {calloc(arena.used, 1), 0, 0};
  pg_lay_out_encloser(&e, function, &block);
  pg_lay_out_trace(&trace, traced, &block);
  const pg_region region = pg_box_region(e.size, centre, radius);
  pg_enclose_finely(&e, &region, traced ? &trace : NULL);
  for (int i = 0; i < function->size_out; i++, out += 4 + e.size) {
    const pg_taylor *model = &e.outputs[i];
    const double parts[4] = {model->value, model->remainder, model->low, model->high};
    pg_copy(4, parts, out);
    pg_copy(e.size, model->gradient, out + 4);
  }
  free(block.base);
}

/* Its remainders are never above the plain ones, so what holds for these holds for those. */
void probe_enclosure(const pg_function *function, const double *centre, const double *radius,
                     double *out) {
  enclose(function, centre, radius, out,
          12 * function->length + 2 * (function->size_a + function->size_b) + 2);
}

void probe_traced(const pg_function *function, const double *centre, const double *radius,
                  double *out, int steps) {
  enclose(function, centre, radius, out, steps);
}

/* `rows` holds the generators, and `radius` bounds the sums of their magnitudes. */
double probe_rough_support(int count, int generators, double *rows, const double *radius,
                           const double *direction, double negligible) {
  const pg_zonotope z = {
      .rows = count, .pitch = generators, .count = generators, .generators = rows};
  pg_shadow shadow;
  pg_arena arena = {NULL, 0, 0};
  pg_lay_out_shadow(&shadow, count, generators, &arena);
  pg_arena block = {calloc(arena.used, 1), 0, 0};
  pg_lay_out_shadow(&shadow, count, generators, &block);
  pg_cast_shadow(&shadow, &z, 0, count, radius);
  const double found = pg_rough_support(&shadow, count, direction, radius,
                                        pg_support(count, direction, radius), negligible);
  free(block.base);
  return found;
}

/* `inputs` are those on their way and then the plan's. It fills the arrays of `out` and the tube's
 * bounds, and returns the kind of limit that may break. */
int probe_tube(const pg_design *design, const double *state, const double *radius,
               const double *inputs, double *const *out, int *last, double *bounds) {
  const pg_problem *problem = &design->problem;
  const pg_outline outline = {state,
                              inputs,
                              inputs + problem->delay * problem->m,
                              problem->lower,
                              problem->upper,
                              design->plant->tube->settled / 100,
                              0};
  pg_lqr_synthesis synthesis;
  pg_tube tube;
  pg_memory memory = {{NULL, 0, 0}, {NULL, 0, 0}};
  pg_hints hints = design->hints;
  hints.pauses = 0;
  for (int pass = 0; pass < 2; pass++) {
    memory.scratch.base = pass ? calloc(memory.scratch.used, 1) : NULL;
    memory.scratch.used = 0;
    pg_lay_out_lqr_synthesis(&synthesis, design, &memory.scratch);
    pg_lay_out_tube(&tube, problem, &hints, &memory);
  }
  pg_certificate *made = &synthesis.certificate;
  pg_certificate copy = {.inputs = out[0],
                         .entry = out[1],
                         .states = out[2],
                         .gains = out[3],
                         .models = out[4],
                         .jump = out[5],
                         .slopes = out[6]};
  pg_synthesise(&synthesis, &outline);
  pg_copy(problem->plant->n, radius, made->entry);
  made->patience = made->last;
  made->rounds = PG_UNLIMITED;
  const pg_limit broken = pg_check_tube(&tube, made, 0, 0);
  pg_copy_certificate(problem, made, &copy);
  *last = made->last;
  pg_copy(tube.reached * 2 * tube.set.size, tube.bounds, bounds);
  free(memory.scratch.base);
  return broken.kind;
}

/* `given` is a certificate's ellipsoid. Each of `points` is then replaced by whether it is inside,
 * and the input there. */
int probe_ellipsoid(const pg_design *design, const double *given, int count, double *points) {
  const int n = design->problem.plant->n;
  pg_ellipsoids ellipsoids;
  pg_memory memory = {{NULL, 0, 0}, {NULL, 0, 0}};
  pg_lay_out_ellipsoids(&ellipsoids, &design->problem, &design->hints, &memory);
  pg_memory block = {{calloc(memory.kept.used, 1), 0, 0}, {calloc(memory.scratch.used, 1), 0, 0}};
  const pg_ending ending =
      pg_lay_out_ellipsoids(&ellipsoids, &design->problem, &design->hints, &block);
  const int is_proved = pg_prove_ellipsoid(&ellipsoids, given);
  ellipsoids.ends_in_candidate = is_proved;
  pg_store_ellipsoid(&ellipsoids);
  for (double *x = points; x < points + count * n; x += n)
    x[0] = ending.steer(&ellipsoids, x, x + 1);
  free(block.kept.base);
  free(block.scratch.base);
  return is_proved;
}

/* By state: its value and remainder, and then its gradient. `along` is by channel. */
void probe_dynamics(const pg_design *design, const double *centre, const double *radius,
                    double *out, double *along) {
  pg_dynamics d;
  pg_arena arena = {NULL, 0, 0};
  pg_lay_out_dynamics(&d, &design->problem, &design->hints, &arena);
  pg_arena block = {calloc(arena.used, 1), 0, 0};
  pg_lay_out_dynamics(&d, &design->problem, &design->hints, &block);
  const pg_region region = pg_box_region(d.step.size, centre, radius);
  pg_enclose_dynamics(&d, &region, true);
  for (int i = 0; i < d.n; i++, out += 2 + d.step.size) {
    out[0] = d.step.outputs[i].value;
    out[1] = d.step.outputs[i].remainder;
    pg_copy(d.step.size, d.step.outputs[i].gradient, out + 2);
  }
  pg_copy(d.channel_count, d.along, along);
  free(block.base);
}

/* The tracker takes the estimator's centre for a lost reading only if that is within these. */
void probe_distrust_estimator(pg_supervisor *supervisor) {
  const pg_uncertain_plant *plant = supervisor->checker.self;
  pg_fill(plant->tube.most_stages * plant->problem->n, 0, plant->tracker.noises);
}

int probe_is_fed_back(const pg_design *design, int state) {
  return pg_is_fed_back(&design->problem, state);
}

/* With one model at every stage. `given` is the first error and then what each step may add.
 * `noises` gets a row for each later stage, and a last one that holds for ever. */
int probe_dropout_bounds(const pg_design *design, const double *model, const double *given,
                         int stages, double *noises) {
  const int n = design->problem.plant->n;
  pg_dropout_bounds bounds;
  pg_arena arena = {NULL, 0, 0};
  for (int pass = 0; pass < 2; pass++) {
    arena.base = pass ? calloc(arena.used, 1) : NULL;
    arena.used = 0;
    pg_lay_out_dropout_bounds(&bounds, &design->problem, &design->hints, &arena);
  }
  pg_start_dropout_bounds(&bounds, given, 0);
  pg_copy(n, given + n, bounds.rest);
  for (int stage = 0; stage < stages; stage++) {
    if (stage > 0) pg_allow_for_reading(&bounds);
    pg_advance_dropout_bounds(&bounds, model);
    pg_find_feedback_noise(&bounds, noises + stage * n);
  }
  const bool lasts = pg_find_lasting_noise(&bounds, model, noises + stages * n);
  free(arena.base);
  return lasts;
}
