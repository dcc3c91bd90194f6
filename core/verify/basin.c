/* The proof that an ellipsoid around a resting point is invariant, for an exact model.
 *
 * With G the inverse of R, its errors are e = G z for |z| <= r, and the input's offset is K G z.
 * One Taylor model of the step over their box gives A, B, and a bound b on all that those leave
 * out:
 *
 *   R (next e) = M z + R [-b, b],   M = R (A + B K) G.
 *
 * So no state leaves if  |M| r + | |R| b | <= r.  As b falls with the square of r, that holds for
 * a small basin. |M| <= g is shown by a Cholesky factorisation of g^2 I - M' M.
 *
 * G need only be near the inverse. What it misses, and the rounding, fit into SLACK.
 *
 * A slow state, such as a temperature, would take too long to get there. So it has an interval
 * instead, which the step must not leave, and its effect on the others is part of b. A constant's
 * interval is a point. */
#include "verify/basin.h"

static const double SLACK = 1e-6;
static const double TURNING = 1e-14; /* The rounding in taking whole turns off an angle. */

void pg_lay_out_basin(pg_basin *basin, const pg_design *design, pg_arena *arena) {
  const int n = design->plant->n, m = design->m;
  basin->size = 1 + (n + m) * (n + 1) + n;
  basin->radius = basin->all = pg_doubles(arena, basin->size, 1);
  if (!basin->all) return;
  basin->centre = basin->radius + 1;
  basin->held = basin->centre + n;
  basin->gain = basin->held + m;
  basin->root = basin->gain + m * n;
  basin->reach = basin->root + n * n;
}

void pg_lay_out_basin_prover(pg_basin_prover *p, const pg_design *design, pg_arena *scratch) {
  const int n = design->plant->n, both = n + design->m;
  p->design = design;
  pg_lay_out_encloser(&p->step, &design->plant->step, scratch);
  pg_lay_out_encloser(&p->limits, &design->plant->limits, scratch);
  pg_lay_out_encloser(&p->input_limits, &design->plant->input_limits, scratch);
  p->inverse = pg_doubles(scratch, both, n); /* K G goes below it. */
  p->radius = pg_doubles(scratch, both, 1);
  p->slips = pg_doubles(scratch, both, 1);
  p->rest = pg_doubles(scratch, n, 1);
  p->moved = pg_doubles(scratch, n, n);
  p->product = pg_doubles(scratch, n, n);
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
    const double most = pg_reach(n, root + i * n, sizes);
    sum += most * most;
  }
  return (1 + PG_SUM_ULPS) * sqrt(sum);
}

/* Sets the box of the states and the inputs. It returns whether G is near enough to the inverse. */
static bool locate(pg_basin_prover *p, pg_basin *basin) {
  const pg_plant_design *plant = p->design->plant;
  const int n = plant->n, m = p->design->m;
  const double widest = (1 + SLACK) * *basin->radius;
  double missed = 0;
  for (int i = 0; i < n; i++) {
    p->slips[i] = plant->wraps[i] && !plant->is_constant[i] ? TURNING : 0;
    if (pg_is_set_apart(plant, i)) {
      pg_fill(n, 0, p->inverse + i * n);
      for (int row = 0; row < n; row++) basin->root[row * n + i] = 0;
      for (int j = 0; j < m; j++) basin->gain[j * n + i] = 0;
      basin->reach[i] = plant->is_constant[i] ? 0 : fabs(basin->reach[i]);
      p->slips[i] += (1 + PG_ULPS) * basin->reach[i];
      p->radius[i] = p->slips[i];
    } else {
      basin->reach[i] = widest * pg_norm(n, p->inverse + i * n);
      p->radius[i] = basin->reach[i] + p->slips[i];
    }
  }
  for (int j = 0; j < m; j++) {
    double *row = p->inverse + (n + j) * n;
    const double most = pg_reach(n, basin->gain + j * n, basin->reach);
    combine(n, n, basin->gain + j * n, p->inverse, row);
    p->slips[n + j] = most == 0 ? 0 : PG_SUM_ULPS * most + PG_ULPS * fabs(basin->held[j]);
    p->radius[n + j] = widest * pg_norm(n, row) + p->slips[n + j];
  }
  for (int i = 0; i < n; i++) {
    combine(n, n, basin->root + i * n, p->inverse, p->rest);
    p->rest[i] -= !pg_is_set_apart(plant, i);
    missed += pg_dot(n, p->rest, p->rest);
  }
  return sqrt(missed) + PG_SUM_ULPS * stretched(n, basin->root, basin->reach) / widest <= SLACK / 4;
}

static bool holds_on_box(pg_basin_prover *p, const pg_basin *basin, pg_encloser *limits) {
  const pg_region region = pg_box_region(limits->size, basin->centre, p->radius);
  pg_enclose(limits, &region);
  for (int i = 0; i < limits->function.function->size_out; i++) {
    pg_tighten(&region, &limits->outputs[i]);
    if (!(limits->outputs[i].low >= -PG_ROUNDING)) return false;
  }
  return true;
}

static bool holds_limits(pg_basin_prover *p, const pg_basin *basin) {
  const pg_design *design = p->design;
  for (int j = 0; j < design->m; j++) {
    const double u = basin->held[j], reach = p->radius[design->plant->n + j];
    if (!(u - reach >= design->lower[j] && u + reach <= design->upper[j])) return false;
  }
  return holds_on_box(p, basin, &p->limits) && holds_on_box(p, basin, &p->input_limits);
}

/* Whether |M| <= most. It overwrites `square`. */
static bool is_within(int n, const double *matrix, double most, double *square) {
  pg_fill(n * n, 0, square);
  for (int k = 0; k < n; k++) {
    for (int i = 0; i < n; i++) pg_axpy(i + 1, -matrix[k * n + i], matrix + k * n, square + i * n);
  }
  for (int i = 0; i < n; i++) square[i * n + i] += most * most - n * PG_SUM_ULPS;
  pg_cholesky(n, square, n);
  return most > 0 && square[n * n - 1] > 0;
}

static bool contracts(pg_basin_prover *p, const pg_basin *basin) {
  const pg_plant_design *plant = p->design->plant;
  const int n = plant->n, both = n + p->design->m;
  const pg_region region = pg_box_region(both, basin->centre, p->radius);
  pg_enclose(&p->step, &region);
  for (int i = 0; i < n; i++) {
    const pg_taylor *next = &p->step.outputs[i];
    combine(n, both, next->gradient, p->inverse, p->moved + i * n);
    p->rest[i] = fabs(next->value - basin->centre[i]) + next->remainder +
                 (plant->wraps[i] ? TURNING : 0) + pg_reach(both, next->gradient, p->slips) +
                 PG_SUM_ULPS * next->extent;
    const double most =
        p->rest[i] + (1 + 2 * SLACK) * *basin->radius * pg_norm(n, p->moved + i * n);
    if (plant->is_constant[i]) p->rest[i] = 0;
    if (plant->tail->is_slow[i] && !((1 + PG_SUM_ULPS) * most <= basin->reach[i])) return false;
  }
  for (int i = 0; i < n; i++) combine(n, n, basin->root + i * n, p->moved, p->product + i * n);
  const double left = 1 - 2 * SLACK - stretched(n, basin->root, p->rest) / *basin->radius;
  return is_within(n, p->product, left, p->moved);
}

bool pg_prove_basin(pg_basin_prover *p, pg_basin *basin) {
  return *basin->radius > 0 && locate(p, basin) && holds_limits(p, basin) && contracts(p, basin);
}

bool pg_is_in_basin(const pg_design *design, const pg_basin *basin, const double *x,
                    double *error) {
  const int n = design->plant->n;
  double square = 0;
  if (!(*basin->radius > 0)) return false;
  for (int i = 0; i < n; i++) {
    error[i] = x[i] - basin->centre[i];
    if (design->plant->wraps[i]) error[i] -= PG_TURN * rint(error[i] / PG_TURN);
    if (!(fabs(error[i]) <= basin->reach[i])) return false;
  }
  for (int i = 0; i < n; i++) {
    const double along = pg_dot(n, basin->root + i * n, error);
    square += along * along;
  }
  return square <= *basin->radius * *basin->radius;
}

void pg_steer_in_basin(const pg_design *design, const pg_basin *basin, const double *error,
                       double *u) {
  const int n = design->plant->n;
  for (int j = 0; j < design->m; j++) u[j] = basin->held[j] + pg_dot(n, basin->gain + j * n, error);
}
