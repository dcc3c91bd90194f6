/* Ending under feedback around a resting point, for an exact model: an invariant ellipsoid.
 *
 * With G the inverse of R, its errors are e = G z for |z| <= r, and the input's offset is K G z.
 * One Taylor model of the step over their box gives A, B, and a bound b on all that those leave
 * out:
 *
 *   R (next e) = M z + R [-b, b],   M = R (A + B K) G.
 *
 * So no state leaves if  |M| r + | |R| b | <= r.  As b falls with the square of r, that holds for
 * a small ellipsoid. |M| <= g is shown by a Cholesky factorisation of g^2 I - M' M.
 *
 * G need only be near the inverse. What it misses, and the rounding, fit into SLACK.
 *
 * A slow state, such as a temperature, would take too long to get there. So it has an interval
 * instead, which the step must not leave, and its effect on the others is part of b. A constant's
 * interval is a point. */
#include "kernel/terminal/ellipsoid.h"

static const double SLACK = 1e-6;
static const double FARTHEST = 1e50; /* From one, for a radius. Squares then keep their digits. */
static const double TURNING = 1e-14; /* The rounding in taking whole turns off an angle. */

pg_ellipsoid pg_parts_of_ellipsoid(const pg_problem *problem, double *all) {
  const int n = problem->plant->n, m = problem->m;
  pg_ellipsoid parts = {NULL, NULL, NULL, NULL, NULL, NULL, NULL};
  if (!all) return parts;
  parts.radius = all;
  parts.centre = parts.radius + 1;
  parts.held = parts.centre + n;
  parts.gain = parts.held + m;
  parts.root = parts.gain + m * n;
  parts.extent = parts.root + n * n;
  parts.inverse = parts.extent + n;
  return parts;
}

/* out = weights times a matrix of `count` rows and n columns. */
static void combine(int n, int count, const double *weights, const double *matrix, double *out) {
  pg_fill(n, 0, out);
  for (int j = 0; j < count; j++) {
    if (weights[j] != 0) pg_axpy(n, weights[j], matrix + j * n, out);
  }
}

/* At least the length of R v, for |v| <= sizes. */
static double stretched(int n, const double *root, const double *sizes) {
  double sum = 0;
  for (int i = 0; i < n; i++) {
    const double most = pg_support(n, root + i * n, sizes);
    sum += most * most;
  }
  return (1 + PG_SUM_ULPS) * sqrt(sum);
}

/* Sets the box around the candidate's states and inputs, and writes K G below G. The box's
 * `rounding` is the part of it that lies beside the ellipsoid. */
static void set_box(pg_ellipsoids *e) {
  const pg_plant_problem *plant = e->problem->plant;
  const pg_ellipsoid *c = &e->candidate;
  const int n = plant->n, m = e->problem->m;
  const double widest = (1 + SLACK) * *c->radius;
  double *radius = e->box.radius, *beside = e->box.rounding;
  pg_copy(n + m, c->centre, e->box.centre);
  for (int i = 0; i < n; i++) {
    beside[i] = plant->wraps[i] && !plant->is_constant[i] ? TURNING : 0;
    if (pg_is_set_apart(e->problem, e->is_slow, i)) {
      pg_fill(n, 0, c->inverse + i * n);
      for (int row = 0; row < n; row++) c->root[row * n + i] = 0;
      for (int j = 0; j < m; j++) c->gain[j * n + i] = 0;
      c->extent[i] = plant->is_constant[i] ? 0 : fabs(c->extent[i]);
      beside[i] += (1 + PG_ULPS) * c->extent[i];
      radius[i] = beside[i];
    } else {
      c->extent[i] = widest * pg_norm(n, c->inverse + i * n);
      radius[i] = c->extent[i] + beside[i];
    }
  }
  for (int j = 0; j < m; j++) {
    double *row = c->inverse + (n + j) * n;
    const double most = pg_support(n, c->gain + j * n, c->extent);
    combine(n, n, c->gain + j * n, c->inverse, row);
    beside[n + j] = most == 0 ? 0 : PG_SUM_ULPS * most + PG_ULPS * fabs(c->held[j]);
    radius[n + j] = widest * pg_norm(n, row) + beside[n + j];
  }
}

static bool has_near_inverse(pg_ellipsoids *e) {
  const pg_ellipsoid *c = &e->candidate;
  const int n = e->problem->plant->n;
  double missed = 0;
  for (int i = 0; i < n; i++) {
    combine(n, n, c->root + i * n, c->inverse, e->rest);
    e->rest[i] -= !pg_is_set_apart(e->problem, e->is_slow, i);
    missed += pg_dot(n, e->rest, e->rest);
  }
  return sqrt(missed) + PG_SUM_ULPS * stretched(n, c->root, c->extent) / *c->radius <= SLACK / 4;
}

/* Whether the spectral norm of the matrix is at most `most`. It overwrites `square`. */
static bool is_norm_within(int n, const double *matrix, double most, double *square) {
  pg_fill(n * n, 0, square);
  for (int k = 0; k < n; k++) {
    for (int i = 0; i < n; i++) pg_axpy(i + 1, -matrix[k * n + i], matrix + k * n, square + i * n);
  }
  for (int i = 0; i < n; i++) square[i * n + i] += most * most - n * PG_SUM_ULPS;
  pg_cholesky(n, square, n);
  return most > 0 && square[n * n - 1] > 0;
}

static bool contracts(pg_ellipsoids *e) {
  const pg_plant_problem *plant = e->problem->plant;
  const pg_ellipsoid *c = &e->candidate;
  const int n = plant->n, both = e->box.size;
  const pg_region region = pg_region_of(&e->box, both);
  pg_enclose(&e->step, &region);
  for (int i = 0; i < n; i++) {
    const pg_taylor *next = &e->step.outputs[i];
    combine(n, both, next->gradient, c->inverse, e->moved + i * n);
    e->rest[i] = fabs(next->value - c->centre[i]) + next->remainder +
                 (plant->wraps[i] ? TURNING : 0) +
                 pg_support(both, next->gradient, e->box.rounding) + PG_SUM_ULPS * next->extent;
    const double most = e->rest[i] + (1 + 2 * SLACK) * *c->radius * pg_norm(n, e->moved + i * n);
    if (plant->is_constant[i]) {
      e->rest[i] = 0;
    } else if (e->is_slow[i] && !((1 + PG_SUM_ULPS) * most <= c->extent[i])) {
      return false;
    }
  }
  for (int i = 0; i < n; i++) combine(n, n, c->root + i * n, e->moved, e->product + i * n);
  const double left = 1 - 2 * SLACK - stretched(n, c->root, e->rest) / *c->radius;
  return is_norm_within(n, e->product, left, e->moved);
}

bool pg_prove_ellipsoid(pg_ellipsoids *e, const double *all) {
  e->has_candidate = e->ends_in_candidate = false;
  if (!all || !(*all > 1 / FARTHEST && *all < FARTHEST)) return false;
  pg_copy(pg_ellipsoid_size(e->problem), all, e->candidate.radius);
  set_box(e);
  e->has_candidate = has_near_inverse(e) && !pg_check_set(&e->limits, &e->box).kind && contracts(e);
  return e->has_candidate;
}

/* For an ellipsoid that was proved. It leaves the state's offset from the centre in `error`. */
static bool is_inside(pg_ellipsoids *e, const pg_ellipsoid *proved, const double *x) {
  const pg_plant_problem *plant = e->problem->plant;
  double square = 0;
  if (!(*proved->radius > 0)) return false;
  for (int i = 0; i < plant->n; i++) {
    e->error[i] = x[i] - proved->centre[i];
    if (plant->wraps[i]) e->error[i] -= pg_whole_turns(e->error[i]);
    if (!(fabs(e->error[i]) <= proved->extent[i])) return false;
  }
  for (int i = 0; i < plant->n; i++) {
    const double along = pg_dot(plant->n, proved->root + i * plant->n, e->error);
    square += along * along;
  }
  return square <= *proved->radius * *proved->radius;
}

static pg_limit check(void *self, const pg_end *end) {
  pg_ellipsoids *e = (pg_ellipsoids *)self;
  if (e->has_stored && is_inside(e, &e->stored, end->state)) return pg_holds();
  e->ends_in_candidate = e->has_candidate && is_inside(e, &e->candidate, end->state);
  return e->ends_in_candidate ? pg_holds() : pg_no_ending();
}

static bool steer(void *self, const double *state, double *input) {
  pg_ellipsoids *e = (pg_ellipsoids *)self;
  const int n = e->problem->plant->n;
  if (!is_inside(e, &e->stored, state)) return false;
  for (int j = 0; j < e->problem->m; j++) {
    input[j] = e->stored.held[j] + pg_dot(n, e->stored.gain + j * n, e->error);
  }
  return true;
}

void pg_store_ellipsoid(pg_ellipsoids *e) {
  const int size = (int)(e->candidate.inverse - e->candidate.radius);
  if (e->ends_in_candidate) pg_copy(size, e->candidate.radius, e->stored.radius);
}

pg_ending pg_lay_out_ellipsoids(pg_ellipsoids *e, const pg_problem *problem, const pg_hints *hints,
                                pg_memory *memory) {
  const pg_ending ending = {e, check, steer};
  const int n = problem->plant->n, m = problem->m, size = pg_ellipsoid_size(problem);
  pg_arena *scratch = &memory->scratch;
  e->problem = problem;
  e->is_slow = hints->is_slow;
  pg_lay_out_encloser(&e->step, &problem->plant->step, scratch);
  pg_lay_out_limits(&e->limits, problem, true, scratch);
  pg_lay_out_set(&e->box, n + m, 0, scratch);
  e->stored = pg_parts_of_ellipsoid(problem, pg_doubles(&memory->kept, size - n * n, 1));
  e->candidate = pg_parts_of_ellipsoid(problem, pg_doubles(scratch, size + m * n, 1));
  e->error = pg_doubles(scratch, n, 1);
  e->rest = pg_doubles(scratch, n, 1);
  e->moved = pg_doubles(scratch, n, n);
  e->product = pg_doubles(scratch, n, n);
  if (!e->error) return ending;
  pg_fill(e->limits.on_state.count, -PG_ROUNDING, e->limits.on_state.floors);
  pg_fill(e->limits.on_input.count, -PG_ROUNDING, e->limits.on_input.floors);
  return ending;
}
