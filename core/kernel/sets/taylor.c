/* Arithmetic on first-order Taylor models. With a = a0 + (a - a0), and b likewise,
 *
 *   a b = b0 a + a0 b - a0 b0 + (a - a0) (b - b0),
 *
 * and only the last term is lost to the remainder. Each operation also adds a bound on rounding to
 * it, so a model holds both the exact value and what floating point makes of it. */
#include "kernel/sets/taylor.h"

/* With such a share in one variable, the box is near enough. */
static const double DOMINANT = 0.85;

static PG_INLINED int traced(pg_trace *trace, pg_traced_step step) {
  if (!trace || trace->count >= trace->capacity) return 0;
  trace->steps[trace->count] = step;
  return trace->count++;
}

void pg_set_interval(const pg_region *region, pg_taylor *out, pg_interval interval) {
  const bool is_known = pg_is_finite(interval.high - interval.low);
  pg_fill(pg_padded(region->size), 0, out->gradient);
  out->low = is_known ? interval.low : -INFINITY;
  out->high = is_known ? interval.high : INFINITY;
  out->value = is_known ? out->low + (out->high - out->low) / 2 : 0;
  out->remainder = (1 + PG_ULPS) * pg_max(out->high - out->value, out->value - out->low);
  out->extent = out->support = 0;
  const pg_traced_step step = {0, 0, out->remainder, 0, 0};
  out->step = traced(region->trace, step);
}

void pg_copy_model(const pg_region *region, pg_taylor *out, double sign, const pg_taylor *a) {
  const double low = sign > 0 ? a->low : -a->high, high = sign > 0 ? a->high : -a->low;
  const pg_traced_step step = {sign, 0, 0, a->step, 0};
  const pg_taylor copied = {low,       sign * a->value, high,          a->remainder,
                            a->extent, a->support,      out->gradient, traced(region->trace, step)};
  for (int i = 0; i < region->size; i++) copied.gradient[i] = sign * a->gradient[i];
  *out = copied;
}

/* to = alpha a + beta b, over whole blocks of four. */
static PG_INLINED void combine(int count, double alpha, const double *a, double beta,
                               const double *b, double *to) {
  for (int i = 0; i < count; i += 4) {
    double block[4];
    PG_UNROLLED for (int j = 0; j < 4; j++) block[j] = alpha * a[i + j] + beta * b[i + j];
    PG_UNROLLED for (int j = 0; j < 4; j++) to[i + j] = block[j];
  }
}

/* Each caller below gets a copy of its own, in which what is constant has been worked out. A null
 * `b` stands for zero, and `error` for an interval around `shift`. */
static PG_INLINED void set_affine(const pg_region *region, pg_taylor *out, double alpha,
                                  const pg_taylor *a, double beta, const pg_taylor *b, double shift,
                                  double error, pg_interval range) {
  double value = alpha * a->value, size = fabs(value);
  double extent = fabs(alpha) * a->extent, remainder = fabs(alpha) * a->remainder;
  /* That of one model, scaled, need not be found again. */
  double support = fabs(alpha) * a->support;
  if (b) {
    const double more = fabs(beta) * b->extent;
    support = more == 0 ? support : extent == 0 ? fabs(beta) * b->support : -1;
    value += beta * b->value;
    size += fabs(beta * b->value);
    extent += more;
    remainder += fabs(beta) * b->remainder;
  }
  extent *= 1 + PG_ULPS;
  remainder += error;
  size += (fabs(shift) + extent) + 2 * remainder;
  if (!pg_is_finite(size + (range.high - range.low))) {
    pg_set_interval(region, out, range);
    return;
  }
  combine(region->size, alpha, a->gradient, b ? beta : 0, (b ? b : a)->gradient, out->gradient);
  const pg_traced_step step = {alpha, beta, error + PG_ULPS * size + PG_TINY, a->step,
                               b ? b->step : 0};
  out->step = traced(region->trace, step);
  out->support = support < 0 ? -1 : support + 2 * PG_ULPS * extent;
  out->value = value + shift;
  out->remainder = remainder + PG_ULPS * size + PG_TINY;
  out->extent = extent;
  out->low = range.low;
  out->high = range.high;
}

void pg_set_affine(const pg_region *region, pg_taylor *out, double alpha, const pg_taylor *a,
                   double beta, const pg_taylor *b, pg_interval error, pg_interval range) {
  set_affine(region, out, alpha, a, beta, b, error.low / 2 + error.high / 2,
             (error.high - error.low) / 2, range);
}

/* As pg_outward, for ends that are in order. */
static pg_interval widened(double low, double high) {
  return pg_from_to(low - PG_ULPS * fabs(low), high + PG_ULPS * fabs(high));
}

void pg_add(const pg_region *region, pg_taylor *out, const pg_taylor *a, double sign,
            const pg_taylor *b) {
  const double ends[2] = {sign * b->low, sign * b->high};
  const pg_interval range =
      widened(a->low + pg_min(ends[0], ends[1]), a->high + pg_max(ends[0], ends[1]));
  set_affine(region, out, 1, a, sign, b, 0, 0, range);
}

double pg_support_over(const pg_region *region, const double *gradient, double *extent) {
  const double by_box = (1 + PG_SUM_ULPS) * pg_support(region->size, gradient, region->radius);
  if (extent) *extent = by_box;
  if (!region->joint) return by_box;
  int dominant = 0;
  for (int i = 0; i < region->size; i++) {
    dominant += !(fabs(gradient[i]) * region->radius[i] < DOMINANT * by_box);
  }
  if (dominant) return by_box;
  return pg_min(by_box, region->joint(region, gradient, by_box) + 2 * PG_SUM_ULPS * by_box);
}

static PG_INLINED double tighten(const pg_region *region, pg_taylor *a) {
  if (a->support < 0) a->support = pg_support_over(region, a->gradient, &a->extent);
  double support = a->remainder + a->support;
  support += PG_ULPS * (support + fabs(a->value));
  a->low = pg_max(a->low, a->value - support);
  a->high = pg_min(a->high, a->value + support);
  return pg_min(support, (1 + PG_ULPS) * pg_max(a->high - a->value, a->value - a->low));
}

double pg_tighten(const pg_region *region, pg_taylor *a) { return tighten(region, a); }

void pg_simplify(const pg_region *region, pg_taylor *a) {
  /* A remainder of mere rounding is no reason: a region may be that small. */
  if (a->remainder - PG_SUM_ULPS * fabs(a->value) - 2 * PG_TINY <= (a->high - a->low) / 2) return;
  pg_set_interval(region, a, pg_from_to(a->low, a->high));
}

static PG_INLINED pg_interval product_range(const pg_taylor *a, const pg_taylor *b) {
  const double corners[4] = {a->low * b->low, a->low * b->high, a->high * b->low,
                             a->high * b->high};
  const double low = pg_min(pg_min(corners[0], corners[1]), pg_min(corners[2], corners[3]));
  const double high = pg_max(pg_max(corners[0], corners[1]), pg_max(corners[2], corners[3]));
  return widened(a == b ? pg_max(low, 0) : low, high);
}

static bool is_exact(const pg_taylor *a) { return a->extent + a->remainder == 0; }

void pg_multiply(const pg_region *region, pg_taylor *out, pg_taylor *a, pg_taylor *b) {
  if (!pg_is_known(a) || !pg_is_known(b)) {
    pg_set_interval(region, out, pg_from_to(NAN, NAN));
    return;
  }
  if (is_exact(a) || is_exact(b)) {
    const pg_taylor *factor = is_exact(a) ? a : b, *other = is_exact(a) ? b : a;
    set_affine(region, out, factor->value, other, 0, NULL, 0, 0, product_range(a, b));
    return;
  }
  const double cross = (1 + PG_ULPS) * tighten(region, a) * tighten(region, b);
  /* A square's last term is never negative. */
  const double middle = a == b ? cross / 2 : 0;
  set_affine(region, out, b->value, a, a->value, b, middle - a->value * b->value, cross - middle,
             product_range(a, b));
  pg_simplify(region, out);
}
