/* What a certificate's feedback sees while measurements are lost, and how wrong that can be.
 *
 * Let e be the error from the reference, and q an estimate of it. While measurements are lost, q
 * goes on through the certificate's own linear model, for which the tube bounds what is left out,
 * r:
 *
 *   next q = A q + B offset,    next e = A e + B offset + r,    next (e - q) = A (e - q) + r.
 *
 * A whole measurement y sets q anew. It takes the readings, and by default the feedback's own
 * estimate of the other states. That estimate suffers from the losses too, which an unstable plant
 * cannot bear for long. So the hints may give gains for those. When the last whole measurement was
 * j steps ago,
 *
 *   q = q + L[j] (y - q),    e - q = (I - L[j]) (e - q) - L[j] v,    where v is the noise.
 *
 * A set bounds e - q for each j. The largest of them is the noise that the tube allows for at that
 * stage. So one proof covers every pattern in which at most `dropouts` measurements in a row are
 * incomplete.
 *
 * A constant is not predicted, and its effect is a part of r. What follows the plant's own states
 * comes from the filter itself, and is never lost. */
#include "kernel/reach/dropouts.h"

enum { ROUNDS = 60 };
static const double HEADROOM = 1.03;

void pg_lay_out_dropout_bounds(pg_dropout_bounds *b, const pg_problem *problem,
                               const pg_hints *hints, pg_arena *scratch) {
  const int n = problem->dropouts ? problem->plant->n : 0;
  b->problem = problem;
  b->gains = hints->dropout_gains;
  b->pitch = n + 1;
  b->size = n * b->pitch;
  b->errors = pg_doubles(scratch, problem->dropouts + 2, b->size);
  b->hidden = pg_doubles(scratch, n, 1);
  b->rest = pg_doubles(scratch, n, 1);
  b->now = pg_doubles(scratch, b->size, 1);
  b->next = pg_doubles(scratch, b->size, 1);
  b->after = pg_doubles(scratch, n, 1);
  b->assumed = pg_doubles(scratch, n, 1);
  b->row = pg_doubles(scratch, b->pitch, 2);
}

static double *errors_after(const pg_dropout_bounds *b, int steps) {
  return b->errors + steps * b->size;
}

static double radius_of(const pg_dropout_bounds *b, const double *row) {
  double sum = 0;
  for (int j = 0; j < b->pitch; j++) sum += fabs(row[j]);
  return (1 + PG_SUM_ULPS) * sum;
}

static void set_box(const pg_dropout_bounds *b, const double *radius, double *set) {
  pg_fill(b->size, 0, set);
  for (int i = 0; i < b->problem->plant->n; i++) set[i * b->pitch + i] = radius[i];
}

/* An error that is NaN must not be taken for a small one. */
static void raise_to(double error, double *most) {
  if (!(error <= *most)) *most = pg_is_finite(error) ? error : INFINITY;
}

/* The error of a state that is taken as it is read, or as the feedback estimates it. */
static double given_error(const pg_dropout_bounds *b, int state) {
  const pg_error_bounds *errors = b->problem->plant->errors;
  return pg_is_fed_back(b->problem, state) ? errors->noise[state] : b->hidden[state];
}

/* One row of a set becomes `weights` times the rows of another. Its box takes the rounding. */
static void combine(const pg_dropout_bounds *b, const double *weights, const double *set,
                    double *row) {
  const pg_problem *problem = b->problem;
  const int n = problem->plant->n;
  pg_fill(b->pitch, 0, row);
  for (int j = 0; j < n; j++) {
    const double *other = set + j * b->pitch;
    if (weights[j] == 0 || problem->plant->is_constant[j]) continue;
    if (j >= problem->n) {
      row[n] += (1 + PG_SUM_ULPS) * fabs(weights[j]) * b->assumed[j];
      continue;
    }
    pg_axpy(n, weights[j], other, row);
    row[n] += fabs(weights[j]) * (other[n] + PG_SUM_ULPS * radius_of(b, other));
  }
}

static void propagate(const pg_dropout_bounds *b, const double *model, const double *from,
                      double *to) {
  const int n = b->problem->plant->n;
  for (int i = 0; i < b->problem->n; i++) {
    combine(b, model + i * (n + b->problem->m), from, to + i * b->pitch);
    to[i * b->pitch + n] += (1 + PG_SUM_ULPS) * b->rest[i];
  }
}

static const double *gain_after(const pg_problem *problem, const double *gains, int gap,
                                int state) {
  const int n = problem->plant->n;
  return gains + ((gap - 1) * n + state) * n;
}

static bool is_read(const pg_problem *problem, int state) {
  return state < problem->n && pg_is_fed_back(problem, state);
}

/* Raises `after` to the error that a whole measurement leaves of this set, `gap` steps on. */
static void correct(const pg_dropout_bounds *b, const double *set, int gap) {
  const pg_problem *problem = b->problem;
  const pg_error_bounds *errors = problem->plant->errors;
  const int n = problem->plant->n;
  double *weights = b->row, *row = b->row + n;
  for (int i = 0; i < problem->n; i++) {
    if (!b->gains || is_read(problem, i)) {
      raise_to(given_error(b, i), &b->after[i]);
      continue;
    }
    const double *gain = gain_after(problem, b->gains, gap, i);
    double noise = 0;
    for (int j = 0; j < n; j++) {
      weights[j] = (i == j) - (is_read(problem, j) ? gain[j] : 0);
      if (is_read(problem, j)) noise += fabs(gain[j]) * errors->noise[j];
    }
    combine(b, weights, set, row);
    raise_to(radius_of(b, row) + (1 + PG_SUM_ULPS) * noise, &b->after[i]);
  }
}

void pg_start_dropout_bounds(pg_dropout_bounds *b, const double *radius, int losses) {
  const int dropouts = b->problem->dropouts;
  pg_fill((dropouts + 2) * b->size, 0, b->errors);
  set_box(b, radius, errors_after(b, pg_least(losses, dropouts)));
  pg_copy(b->problem->plant->n, radius, b->assumed);
}

/* Leaves `after` at zero, and in `assumed` the errors of what follows the plant's own states. */
static void begin_reading(pg_dropout_bounds *b) {
  pg_fill(b->problem->plant->n, 0, b->after);
  for (int i = b->problem->n; i < b->problem->plant->n; i++) b->assumed[i] = given_error(b, i);
}

void pg_allow_for_reading(pg_dropout_bounds *b) {
  begin_reading(b);
  for (int gap = 1; gap <= b->problem->dropouts + 1; gap++) correct(b, errors_after(b, gap), gap);
  set_box(b, b->after, errors_after(b, 0));
}

void pg_advance_dropout_bounds(pg_dropout_bounds *b, const double *model) {
  for (int gap = b->problem->dropouts + 1; gap > 0; gap--) {
    propagate(b, model, errors_after(b, gap - 1), errors_after(b, gap));
  }
}

static void raise_noise(const pg_dropout_bounds *b, const double *set, double *noise) {
  for (int i = 0; i < b->problem->n; i++) raise_to(radius_of(b, set + i * b->pitch), &noise[i]);
}

void pg_find_feedback_noise(const pg_dropout_bounds *b, double *noise) {
  pg_copy(b->problem->plant->n, b->problem->plant->errors->noise, noise);
  for (int gap = 1; gap <= b->problem->dropouts; gap++) raise_noise(b, errors_after(b, gap), noise);
}

/* Follows the set `now`, which is `gap` steps from a whole measurement, until one has to come. */
static void follow_losses(pg_dropout_bounds *b, const double *model, int gap, double *noise) {
  for (;; gap++) {
    if (gap > 0) correct(b, b->now, gap);
    if (gap > b->problem->dropouts) return;
    if (gap > 0) raise_noise(b, b->now, noise);
    propagate(b, model, b->now, b->next);
    pg_copy(b->size, b->next, b->now);
  }
}

/* A run of losses may have begun before this stage. For those that begin later, it assumes a bound
 * on the error after a whole measurement, and shows that the next one leaves no more. */
bool pg_find_lasting_noise(pg_dropout_bounds *b, const double *model, double *noise) {
  const pg_problem *problem = b->problem;
  pg_copy(problem->plant->n, problem->plant->errors->noise, noise);
  begin_reading(b);
  for (int gap = 1; gap <= problem->dropouts + 1; gap++) {
    pg_copy(b->size, errors_after(b, gap), b->now);
    follow_losses(b, model, gap, noise);
  }
  for (int round = 0; round < ROUNDS; round++) {
    for (int i = 0; i < problem->n; i++) {
      b->assumed[i] = (round > 0 && !is_read(problem, i) ? HEADROOM : 1) * b->after[i];
    }
    set_box(b, b->assumed, b->now);
    follow_losses(b, model, 0, noise);
    bool is_kept = true;
    for (int i = 0; i < problem->n; i++) is_kept = is_kept && b->after[i] <= b->assumed[i];
    if (is_kept) return true;
  }
  return false;
}

void pg_correct_error(const pg_problem *problem, const double *gains, const double *predicted,
                      bool is_whole, int gap, double *estimate) {
  if (!is_whole) pg_copy(problem->n, predicted, estimate);
  for (int i = 0; is_whole && gains && i < problem->n; i++) {
    if (is_read(problem, i)) continue;
    estimate[i] = predicted[i];
    for (int j = 0; j < problem->n; j++) {
      if (!is_read(problem, j)) continue;
      estimate[i] += gain_after(problem, gains, gap, i)[j] * (estimate[j] - predicted[j]);
    }
  }
}

void pg_predict_error(const pg_problem *problem, const pg_certificate *c, int stage,
                      const double *estimate, const double *offset, double *predicted) {
  const pg_plant_problem *plant = problem->plant;
  const int n = plant->n, m = problem->m;
  for (int i = 0; i < n; i++) {
    const double *row = pg_model_at(problem, c, stage) + i * (n + m);
    predicted[i] = pg_dot(m, row + n, offset) + (stage + 1 == c->last ? c->jump[i] : 0);
    for (int j = 0; j < n; j++) {
      if (!plant->is_constant[j]) predicted[i] += row[j] * estimate[j];
    }
  }
}
