/* A zonotope's support in single precision. A Taylor model asks for hundreds of supports of one
 * set, and only its remainder depends on them, so five digits are plenty.
 *
 * The magnitudes in each row add up to at most one. So each operation in a chain is off by at most
 * FLOAT_ULPS times the sum of the weights' magnitudes. A chain has a step for each term and for
 * each LANES generators, and a few more. FLOOR keeps tiny values from slowing the processor. */
#include "kernel/sets/shadow.h"

enum { LANES = 16, WIDEST = PG_WIDEST > 16 ? 2 * PG_WIDEST : 16, FEW = 12 };
static const double FLOAT_ULPS = 1.2e-7, FLOOR = 1e-15;

static int in_lanes(int count) { return (count + LANES - 1) / LANES * LANES; }

void pg_lay_out_shadow(pg_shadow *shadow, int rows, int generators, pg_arena *scratch) {
  shadow->pitch = in_lanes(generators);
  shadow->rows = (float *)pg_take(scratch, rows, shadow->pitch, sizeof(float));
  shadow->weights = (float *)pg_take(scratch, rows + 1, 1, sizeof(float));
  shadow->starts = pg_ints(scratch, rows + 1, 1);
}

void pg_cast_shadow(pg_shadow *shadow, const pg_zonotope *z, int first, int count,
                    const double *radius) {
  const int generators = z->count, width = shadow->width = in_lanes(generators);
  for (int i = 0; i < count; i++) {
    const double *restrict given = pg_row_of(z, first + i), unit = 1 / (radius[i] + PG_TINY);
    float *restrict copy = shadow->rows + i * shadow->pitch;
    for (int j = 0; width && j < LANES; j++) copy[width - LANES + j] = 0;
    for (int j = 0; j < generators; j++) copy[j] = (float)(unit * given[j] + FLOOR);
  }
}

/* For a constant `width`, so that the sums stay in registers. */
static PG_INLINED void add_block(const pg_shadow *shadow, int at, int width,
                                 float *restrict sizes) {
  const float *restrict row = shadow->rows + at + shadow->starts[0];
  float sums[WIDEST];
  PG_UNROLLED for (int i = 0; i < width; i++) sums[i] = shadow->weights[0] * row[i];
  for (int j = 1; shadow->starts[j] >= 0; j++) {
    row = shadow->rows + at + shadow->starts[j];
    PG_UNROLLED for (int i = 0; i < width; i++) sums[i] += shadow->weights[j] * row[i];
  }
  for (int i = 0; i < width; i += LANES) {
    PG_UNROLLED for (int k = 0; k < LANES; k++) sizes[k] += fabsf(sums[i + k]);
  }
}

static float add_terms(const pg_shadow *shadow) {
  float sizes[LANES] = {0}, quarter[4];
  int at = 0;
  for (; at + WIDEST <= shadow->width; at += WIDEST) add_block(shadow, at, WIDEST, sizes);
  if (WIDEST > 4 * LANES && at + 4 * LANES <= shadow->width) {
    add_block(shadow, at, 4 * LANES, sizes);
    at += 4 * LANES;
  }
  if (WIDEST > 2 * LANES && at + 2 * LANES <= shadow->width) {
    add_block(shadow, at, 2 * LANES, sizes);
    at += 2 * LANES;
  }
  if (WIDEST >= 2 * LANES && at < shadow->width) add_block(shadow, at, LANES, sizes);
  for (int k = 0; k < 4; k++) {
    quarter[k] = (sizes[k] + sizes[k + 8]) + (sizes[k + 4] + sizes[k + 12]);
  }
  return (quarter[0] + quarter[2]) + (quarter[1] + quarter[3]);
}

double pg_rough_support(pg_shadow *shadow, int count, const double *direction, const double *radius,
                        double size, double negligible) {
  const double unit = 1 / (size + PG_TINY);
  double whole = 0, apart = 0;
  int terms = 0;
  /* Each is written, and only a joined one is kept. That leaves no branch to mispredict. */
  for (int i = 0; i < count; i++) {
    const double weight = unit * direction[i] * (radius[i] + PG_TINY);
    const int is_joined = fabs(weight) > negligible;
    shadow->weights[terms] = (float)weight;
    shadow->starts[terms] = i * shadow->pitch;
    terms += is_joined;
    whole += fabs(weight);
    apart += (1 - is_joined) * fabs(weight);
  }
  shadow->starts[terms] = -1;
  const double joined = terms < 2 ? whole : apart + add_terms(shadow);
  const int chain = terms + shadow->width / LANES + FEW;
  return (size + PG_TINY) * (joined + FLOAT_ULPS * chain * whole);
}
