/* A basin for the verifier to judge, around where a tail has nearly stopped.
 *
 * K and P are those of an LQR for the Jacobian there, from a Riccati recursion that starts at the
 * last basin's P. The centre is where that feedback would come to rest, by one Newton step, and R'
 * R = P. How slow a tail has to be is learnt from the basins that were refused. */
#include "solve/basin_drafter.h"

#include "solve/dense.h"
#include "solve/jacobians.h"

enum { MOST_REPEATS = 600 };      /* Of the recursion, for one tail. */
static const double STEADY = 0.2; /* The change of P, against the weights on the states. */
static const double ROOMY = 1.1, BEYOND = 0.02, SMALLEST = 1e-9;
static const double FIRST_SLOW = 1e-7, SLOWER = 0.2, BOLDER = 1.15; /* Of the squared motion. */

void pg_lay_out_basin_drafter(pg_basin_drafter *d, const pg_design *design, pg_memory *memory) {
  const int n = design->plant->n, both = n + design->m;
  pg_arena *scratch = &memory->scratch;
  d->design = design;
  d->jacobian = pg_lay_out_evaluator(&design->plant->jacobian, scratch);
  d->pitch = pg_padded(both);
  d->kept = pg_doubles(&memory->kept, n * d->pitch + 1, 1);
  d->cost = pg_doubles(scratch, n * d->pitch + 1, 1);
  d->slow = d->cost ? d->cost + n * d->pitch : NULL;
  d->weighted = pg_doubles(scratch, n, d->pitch);
  d->hessian = pg_doubles(scratch, both, d->pitch);
  d->stage = pg_doubles(scratch, both, d->pitch);
  d->square = pg_doubles(scratch, n, both);
  d->point = pg_doubles(scratch, both, 1);
}

void pg_begin_basins(pg_basin_drafter *d, bool continues) {
  const int n = d->design->plant->n;
  const double *first = d->design->plant->tail->cost;
  d->repeats = 0;
  pg_copy(n * d->pitch + 1, d->kept, d->cost);
  if (continues && *d->slow > 0) return;
  pg_fill(n * d->pitch + 1, 0, d->cost);
  for (int i = 0; first && i < n; i++) pg_copy(n, first + i * n, d->cost + i * d->pitch);
  *d->slow = first ? FIRST_SLOW : 0;
}

void pg_wait_longer(pg_basin_drafter *d, const pg_tail *tail) {
  if (tail->motion < *d->slow) *d->slow = SLOWER * tail->motion;
}

void pg_keep_basins(pg_basin_drafter *d) {
  *d->slow *= BOLDER;
  pg_copy(d->design->plant->n * d->pitch + 1, d->cost, d->kept);
}

/* The feedback leaves alone the states that are set apart, and an input that is at its bound. */
static void linearise(pg_basin_drafter *d, const pg_tail *tail) {
  const pg_design *design = d->design;
  const int n = design->plant->n, both = n + design->m;
  pg_evaluate_jacobian(design, &d->jacobian, tail->state, tail->input, d->point, d->square);
  pg_fill(n * d->pitch, 0, d->stage);
  for (int j = 0; j < both; j++) {
    const bool is_idle = j < n ? pg_is_set_apart(design->plant, j)
                               : tail->input[j - n] == design->lower[j - n] ||
                                     tail->input[j - n] == design->upper[j - n];
    for (int i = 0; !is_idle && i < n; i++) {
      d->stage[i * d->pitch + j] = pg_is_set_apart(design->plant, i) ? 0 : d->square[i * both + j];
    }
  }
}

static bool find_gain(pg_basin_drafter *d) {
  const int n = d->design->plant->n;
  const double *weights = d->design->plant->tail->weights;
  const pg_riccati work = {n, d->design->m, d->pitch, d->cost, d->weighted, d->hessian};
  while (d->repeats++ < MOST_REPEATS) {
    double change = 0;
    for (int i = 0; i < n; i++) d->point[i] = d->cost[i * d->pitch + i];
    pg_step_riccati(&work, weights, d->stage);
    for (int i = 0; i < n; i++) {
      change += fabs(d->cost[i * d->pitch + i] - d->point[i]) / weights[i];
    }
    if (!(change > STEADY)) return change <= STEADY;
  }
  return false;
}

/* Into `point`, scaled: the e with (I - A - B K) e = the tail's step, by the normal equations. */
static void find_rest(pg_basin_drafter *d, const pg_tail *tail) {
  const int n = d->design->plant->n, pitch = d->pitch;
  pg_fill(n * pitch, 0, d->hessian);
  pg_fill(n, 0, d->point);
  for (int i = 0; i < n; i++) {
    double *row = d->weighted + i * pitch;
    pg_copy(pitch, d->stage + i * pitch, row);
    pg_add_rows(pitch, row, pg_weights_of(d->stage + i * pitch + n, d->design->m, 1),
                d->stage + n * pitch, pitch);
    row[i] -= 1;
    if (pg_is_set_apart(d->design->plant, i)) continue;
    pg_axpy(n, (tail->state[i] - tail->next[i]) * tail->units[i], row, d->point);
  }
  for (int i = 0; i < n; i++) {
    pg_add_rows(pitch, d->hessian + i * pitch, pg_weights_of(d->weighted + i, n, pitch),
                d->weighted, pitch);
  }
  pg_cholesky(n, d->hessian, pitch);
  pg_solve_lower(n, d->hessian, pitch, d->point);
  pg_solve_upper(n, d->hessian, pitch, d->point);
}

/* From where it is, to a little beyond where it is heading. `square` still holds the Jacobian. */
static void span_slow_state(const pg_basin_drafter *d, const pg_tail *tail, int i,
                            pg_basin *basin) {
  const double kept = d->square[i * (d->design->plant->n + d->design->m) + i];
  const double way = (tail->next[i] - tail->state[i]) / (1 - kept);
  const double beyond = BEYOND * (fabs(way) + d->design->plant->state_scale[i]);
  const double span = way + copysign(beyond, way),
               behind = fabs(way) < beyond ? beyond : 1e-9 * beyond;
  basin->centre[i] = tail->state[i] + (span - copysign(behind, way)) / 2;
  basin->reach[i] = (fabs(span) + behind) / 2;
}

bool pg_draft_basin(pg_basin_drafter *d, const pg_tail *tail, pg_basin *basin, double *inverse) {
  const pg_design *design = d->design;
  const int n = design->plant->n, pitch = d->pitch;
  const double *scale = design->plant->state_scale;
  linearise(d, tail);
  if (!find_gain(d)) {
    *d->slow = 0;
    return false;
  }
  find_rest(d, tail);
  for (int j = 0; j < design->m; j++) {
    const double *gain = d->stage + (n + j) * pitch, size = design->input_scale[j];
    basin->held[j] = tail->input[j] + size * pg_dot(n, gain, d->point);
    for (int i = 0; i < n; i++) basin->gain[j * n + i] = size * gain[i] * tail->units[i];
  }
  double *factor = d->hessian, square = 0;
  pg_copy(n * pitch, d->cost, factor);
  pg_cholesky(n, factor, pitch);
  for (int i = 0; i < n; i++) {
    double along = 0;
    basin->centre[i] = tail->state[i] + scale[i] * d->point[i];
    pg_fill(n, 0, basin->root + i * n);
    for (int j = i; j < n; j++) {
      basin->root[i * n + j] = factor[j * pitch + i] * tail->units[j];
      along += factor[j * pitch + i] * d->point[j];
    }
    square += along * along;
    pg_fill(n, 0, inverse + i * n);
    inverse[i * n + i] = scale[i];
    pg_solve_lower(n - i, factor + i * pitch + i, pitch, inverse + i * n + i);
  }
  *basin->radius = pg_max(ROOMY * sqrt(square), SMALLEST);
  for (int i = 0; i < n; i++) {
    if (design->plant->tail->is_slow[i]) span_slow_state(d, tail, i, basin);
  }
  return true;
}
