/* Remainders that cancel. What a Taylor model misses of its true value is
 *
 *   e = alpha e_a + beta e_b + own,
 *
 * where e_a and e_b are the misses of its operands. Adding up magnitudes step by step forgets that
 * one miss may reach a result on several ways and with both signs, as it does when a matrix of
 * inertia is inverted. So the steps are traced, and a sweep backwards finds each result's whole
 * derivative by each `own`. The remainder is the sum of |derivative| |own|.
 *
 * Rounding changes a derivative by a tiny share of the sum of the magnitudes along its ways. Those
 * sums are what the plain remainder is made of, so the same share of that one covers it. */
#include "kernel/sets/adjoint.h"

enum { LANES = 4 };                  /* Results in one sweep. */
static const double LARGEST = 1e100; /* Of a miss. A larger one's derivative could underflow. */

void pg_lay_out_trace(pg_trace *trace, int capacity, pg_arena *scratch) {
  trace->capacity = capacity;
  trace->steps = (pg_traced_step *)pg_take(scratch, capacity, 1, sizeof(pg_traced_step));
  trace->adjoints = pg_doubles(scratch, capacity, LANES);
}

static void sweep(pg_trace *trace, double *sums) {
  for (int k = trace->count - 1; k > 0; k--) {
    const pg_traced_step *step = &trace->steps[k];
    double own[LANES], *a = trace->adjoints + step->a * LANES;
    double *b = trace->adjoints + step->b * LANES;
    pg_copy(LANES, trace->adjoints + k * LANES, own);
    for (int i = 0; i < LANES; i++) sums[i] += fabs(own[i]) * step->own;
    for (int i = 0; i < LANES; i++) a[i] += step->alpha * own[i];
    for (int i = 0; i < LANES; i++) b[i] += step->beta * own[i];
  }
}

void pg_refine_remainders(pg_trace *trace, int count, pg_taylor *models) {
  if (trace->count >= trace->capacity) return; /* Some steps may be missing. */
  for (int k = 1; k < trace->count; k++) {
    if (!(trace->steps[k].own < LARGEST)) return;
  }
  const double rounding = 2 * PG_ULPS * (trace->count + LANES);
  for (int first = 0; first < count; first += LANES) {
    const int lanes = pg_least(LANES, count - first);
    double sums[LANES] = {0};
    pg_fill(trace->count * LANES, 0, trace->adjoints);
    for (int i = 0; i < lanes; i++) trace->adjoints[models[first + i].step * LANES + i] = 1;
    sweep(trace, sums);
    for (int i = 0; i < lanes; i++) {
      pg_taylor *model = &models[first + i];
      /* This also keeps a constant that is not finite, which has no step, without a bound. */
      const double refined = sums[i] + rounding * (sums[i] + model->remainder) + PG_TINY;
      model->remainder = pg_min(model->remainder, refined);
    }
  }
}
