/* An ellipsoid for the kernel to judge, around where a backup trajectory has nearly stopped.
 *
 * K and P are those of an LQR for the Jacobian there, from a Riccati recursion that starts at the
 * last ellipsoid's P. The centre is where that feedback would come to rest, by one Newton step, and
 * R' R = P. How slow a backup trajectory has to be is learnt from the ellipsoids that were refused.
 */
#include "solve/plant/ellipsoid_synthesis.h"

#include "solve/plant/jacobians.h"
#include "solve/qp/dense.h"

enum { MOST_REPEATS = 600 };      /* Of the recursion, for one backup trajectory. */
static const double STEADY = 0.2; /* The change of P, against the weights on the states. */
static const double ROOMY = 1.1, BEYOND = 0.02;
/* Of a radius. In less, the allowance for an arm's many sines would outweigh the contraction. */
static const double SMALLEST = 1e-7;
static const double FIRST_SLOW = 1e-7, BOLDER = 1.15; /* Of the squared motion. */

void pg_lay_out_ellipsoid_synthesis(pg_ellipsoid_synthesis *d, const pg_design *design,
                                    pg_memory *memory) {
  const int n = design->problem.plant->n, both = n + design->problem.m;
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
  d->units = pg_doubles(scratch, n, 1);
  d->result = pg_doubles(scratch, pg_ellipsoid_size(&design->problem), 1);
  for (int i = 0; d->units && i < n; i++) d->units[i] = 1 / design->hints.state_scale[i];
}

void pg_begin_ellipsoids(pg_ellipsoid_synthesis *d, bool continues) {
  const int n = d->design->problem.plant->n;
  const double *first = d->design->plant->ellipsoid_cost;
  d->repeats = 0;
  pg_copy(n * d->pitch + 1, d->kept, d->cost);
  if (continues && *d->slow > 0) return;
  pg_fill(n * d->pitch + 1, 0, d->cost);
  for (int i = 0; first && i < n; i++) pg_copy(n, first + i * n, d->cost + i * d->pitch);
  *d->slow = first ? FIRST_SLOW : 0;
}

void pg_keep_ellipsoids(pg_ellipsoid_synthesis *d) {
  *d->slow *= BOLDER;
  pg_copy(d->design->problem.plant->n * d->pitch + 1, d->cost, d->kept);
}

static bool is_set_apart(const pg_ellipsoid_synthesis *d, int state) {
  return pg_is_set_apart(&d->design->problem, d->design->hints.is_slow, state);
}

/* The feedback leaves alone the states that are set apart, and an input that is at its bound. */
static void linearise(pg_ellipsoid_synthesis *d, const pg_backup *backup) {
  const pg_design *design = d->design;
  const int n = design->problem.plant->n, both = n + design->problem.m;
  pg_evaluate_jacobian(design, &d->jacobian, backup->state, backup->input, d->point, d->square);
  pg_fill(n * d->pitch, 0, d->stage);
  for (int j = 0; j < both; j++) {
    const bool is_idle = j < n ? is_set_apart(d, j)
                               : backup->input[j - n] == design->problem.lower[j - n] ||
                                     backup->input[j - n] == design->problem.upper[j - n];
    for (int i = 0; !is_idle && i < n; i++) {
      d->stage[i * d->pitch + j] = is_set_apart(d, i) ? 0 : d->square[i * both + j];
    }
  }
}

static bool find_gain(pg_ellipsoid_synthesis *d) {
  const int n = d->design->problem.plant->n;
  const pg_riccati work = {n, d->design->problem.m, d->pitch, d->cost, d->weighted, d->hessian};
  while (d->repeats < pg_least(d->most_repeats, MOST_REPEATS)) {
    d->repeats++;
    double change = 0;
    for (int i = 0; i < n; i++) d->point[i] = d->cost[i * d->pitch + i];
    pg_step_riccati(&work, NULL, d->stage);
    for (int i = 0; i < n; i++) {
      change += fabs(d->cost[i * d->pitch + i] - d->point[i]);
    }
    if (!(change > STEADY)) return change <= STEADY;
  }
  return false;
}

/* Into `point`, scaled: the e with (I - A - B K) e = the backup trajectory's step, by the normal
 * equations. */
static void find_rest(pg_ellipsoid_synthesis *d, const pg_backup *backup) {
  const int n = d->design->problem.plant->n, pitch = d->pitch;
  pg_fill(n * pitch, 0, d->hessian);
  pg_fill(n, 0, d->point);
  for (int i = 0; i < n; i++) {
    double *row = d->weighted + i * pitch;
    pg_copy(pitch, d->stage + i * pitch, row);
    pg_add_rows(pitch, row, pg_weights_of(d->stage + i * pitch + n, d->design->problem.m, 1),
                d->stage + n * pitch, pitch);
    row[i] -= 1;
    if (is_set_apart(d, i)) continue;
    pg_axpy(n, (backup->state[i] - backup->next[i]) * d->units[i], row, d->point);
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
static void span_slow_state(const pg_ellipsoid_synthesis *d, const pg_backup *backup, int i,
                            const pg_ellipsoid *ellipsoid) {
  const double kept = d->square[i * (d->design->problem.plant->n + d->design->problem.m) + i];
  const double way = (backup->next[i] - backup->state[i]) / (1 - kept);
  const double beyond = BEYOND * (fabs(way) + d->design->hints.state_scale[i]);
  const double span = way + copysign(beyond, way),
               behind = fabs(way) < beyond ? beyond : 1e-9 * beyond;
  ellipsoid->centre[i] = backup->state[i] + (span - copysign(behind, way)) / 2;
  ellipsoid->extent[i] = (fabs(span) + behind) / 2;
}

double *pg_make_ellipsoid(pg_ellipsoid_synthesis *d, const pg_backup *backup) {
  const pg_ellipsoid parts = pg_parts_of_ellipsoid(&d->design->problem, d->result),
                     *ellipsoid = &parts;
  double *inverse = parts.inverse;
  const pg_design *design = d->design;
  const int n = design->problem.plant->n, pitch = d->pitch;
  const double *scale = design->hints.state_scale;
  linearise(d, backup);
  if (!find_gain(d)) {
    if (d->repeats < d->most_repeats) *d->slow = 0;
    return NULL;
  }
  find_rest(d, backup);
  for (int j = 0; j < design->problem.m; j++) {
    const double *gain = d->stage + (n + j) * pitch, size = design->hints.input_scale[j];
    ellipsoid->held[j] = backup->input[j] + size * pg_dot(n, gain, d->point);
    for (int i = 0; i < n; i++) ellipsoid->gain[j * n + i] = size * gain[i] * d->units[i];
  }
  double *factor = d->hessian, square = 0;
  pg_copy(n * pitch, d->cost, factor);
  pg_cholesky(n, factor, pitch);
  for (int i = 0; i < n; i++) {
    double along = 0;
    ellipsoid->centre[i] = backup->state[i] + scale[i] * d->point[i];
    pg_fill(n, 0, ellipsoid->root + i * n);
    for (int j = i; j < n; j++) {
      ellipsoid->root[i * n + j] = factor[j * pitch + i] * d->units[j];
      along += factor[j * pitch + i] * d->point[j];
    }
    square += along * along;
    pg_fill(n, 0, inverse + i * n);
    inverse[i * n + i] = scale[i];
    pg_solve_lower(n - i, factor + i * pitch + i, pitch, inverse + i * n + i);
  }
  *ellipsoid->radius = pg_max(ROOMY * sqrt(square), SMALLEST);
  for (int i = 0; i < n; i++) {
    if (design->hints.is_slow[i]) span_slow_state(d, backup, i, ellipsoid);
  }
  return d->result;
}
