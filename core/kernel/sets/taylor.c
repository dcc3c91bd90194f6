/* Arithmetic on first-order Taylor models. With a = a0 + (a - a0), and b likewise,
 *
 *   a b = b0 a + a0 b - a0 b0 + (a - a0) (b - b0),
 *
 * and only the last term is lost to the remainder. Each operation also adds a bound on rounding to
 * it, so a model holds both the exact value and what floating point makes of it. */
#include "kernel/sets/taylor.h"

static const pg_interval NO_ERROR = {0, 0};
/* With such a share in one variable, the box is near enough. */
static const double DOMINANT = 0.85;

void pg_set_interval(const pg_region *region, pg_taylor *out, pg_interval interval) {
  const bool is_known = pg_is_finite(interval.high - interval.low);
  pg_fill(pg_padded(region->size), 0, out->gradient);
  out->low = is_known ? interval.low : -INFINITY;
  out->high = is_known ? interval.high : INFINITY;
  out->value = is_known ? out->low + (out->high - out->low) / 2 : 0;
  out->remainder = (1 + PG_ULPS) * pg_max(out->high - out->value, out->value - out->low);
  out->extent = out->support = 0;
}

void pg_set_affine(const pg_region *region, pg_taylor *out, double alpha, const pg_taylor *a,
                   double beta, const pg_taylor *b, pg_interval error, pg_interval range) {
  const double first = alpha * a->value, second = beta * b->value;
  const double shift = error.low / 2 + error.high / 2;
  const double extent = (1 + PG_ULPS) * (fabs(alpha) * a->extent + fabs(beta) * b->extent);
  const double remainder =
      fabs(alpha) * a->remainder + fabs(beta) * b->remainder + (error.high - error.low) / 2;
  const double size = fabs(first) + fabs(second) + fabs(shift) + extent + 2 * remainder;
  if (!pg_is_finite(size + (range.high - range.low))) {
    pg_set_interval(region, out, range);
    return;
  }
  /* That of one model, scaled, need not be found again. */
  const bool has_a = alpha != 0 && a->extent != 0, has_b = beta != 0 && b->extent != 0;
  const double support = has_a ? fabs(alpha) * a->support : has_b ? fabs(beta) * b->support : 0;
  out->support =
      (has_a && has_b) || (has_a ? a : b)->support < 0 ? -1 : support + 2 * PG_ULPS * extent;
  const double *from_a = a->gradient, *from_b = b->gradient;
  double *to = out->gradient;
  for (int i = 0, count = region->size; i < count; i += 4) {
    double block[4];
    for (int j = 0; j < 4; j++) block[j] = alpha * from_a[i + j] + beta * from_b[i + j];
    for (int j = 0; j < 4; j++) to[i + j] = block[j];
  }
  out->value = first + second + shift;
  out->remainder = remainder + PG_ULPS * size + PG_TINY;
  out->extent = extent;
  out->low = range.low;
  out->high = range.high;
}

void pg_add(const pg_region *region, pg_taylor *out, const pg_taylor *a, double sign,
            const pg_taylor *b) {
  const pg_interval range = sign > 0 ? pg_outward(a->low + b->low, a->high + b->high, PG_ULPS)
                                     : pg_outward(a->low - b->high, a->high - b->low, PG_ULPS);
  pg_set_affine(region, out, 1, a, sign, b, NO_ERROR, range);
}

double pg_support_over(const pg_region *region, const double *gradient, double *extent) {
  double sums[4] = {0}, largest = 0;
  for (int i = 0; i < region->size; i++) {
    const double part = fabs(gradient[i]) * region->radius[i];
    sums[i % 4] += part;
    largest = pg_max(largest, part);
  }
  const double by_box = (1 + PG_SUM_ULPS) * ((sums[0] + sums[1]) + (sums[2] + sums[3]));
  if (extent) *extent = by_box;
  if (!region->joint || !(largest < DOMINANT * by_box)) return by_box;
  return pg_min(by_box, region->joint(region, gradient, by_box) + 2 * PG_SUM_ULPS * by_box);
}

double pg_tighten(const pg_region *region, pg_taylor *a) {
  if (a->support < 0) a->support = pg_support_over(region, a->gradient, &a->extent);
  double support = a->remainder + a->support;
  if (support == 0) return 0;
  support += PG_ULPS * (support + fabs(a->value));
  a->low = pg_max(a->low, a->value - support);
  a->high = pg_min(a->high, a->value + support);
  return pg_min(support, (1 + PG_ULPS) * pg_max(a->high - a->value, a->value - a->low));
}

void pg_simplify(const pg_region *region, pg_taylor *a) {
  /* A remainder of mere rounding is no reason: a region may be that small. */
  if (a->remainder - PG_SUM_ULPS * fabs(a->value) - 2 * PG_TINY <= (a->high - a->low) / 2) return;
  pg_set_interval(region, a, pg_from_to(a->low, a->high));
}

static pg_interval product_range(const pg_taylor *a, const pg_taylor *b) {
  const double corners[4] = {a->low * b->low, a->low * b->high, a->high * b->low,
                             a->high * b->high};
  const double low = pg_min(pg_min(corners[0], corners[1]), pg_min(corners[2], corners[3]));
  const double high = pg_max(pg_max(corners[0], corners[1]), pg_max(corners[2], corners[3]));
  return pg_outward(a == b ? pg_max(low, 0) : low, high, PG_ULPS);
}

static bool is_exact(const pg_taylor *a) { return a->extent == 0 && a->remainder == 0; }

void pg_multiply(const pg_region *region, pg_taylor *out, pg_taylor *a, pg_taylor *b) {
  if (!pg_is_known(a) || !pg_is_known(b)) {
    pg_set_interval(region, out, pg_from_to(NAN, NAN));
    return;
  }
  if (is_exact(a) || is_exact(b)) {
    const pg_taylor *factor = is_exact(a) ? a : b, *other = is_exact(a) ? b : a;
    pg_set_affine(region, out, factor->value, other, 0, other, NO_ERROR, product_range(a, b));
    return;
  }
  const double cross = (1 + PG_ULPS) * pg_tighten(region, a) * pg_tighten(region, b);
  const double product = a->value * b->value;
  /* A square's last term is never negative. */
  const pg_interval error = pg_from_to(-product - (a == b ? 0 : cross), -product + cross);
  pg_set_affine(region, out, b->value, a, a->value, b, error, product_range(a, b));
  pg_simplify(region, out);
}
