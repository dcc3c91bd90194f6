/* Taylor models of the smooth functions. Around a point p of its argument's range,
 *
 *   f(a) = f(p) + f'(p) (a - p) + e(a).
 *
 * Apart from sin and cos, each f is monotone on either side of zero, and is convex, concave, or
 * symmetric about its one inflection q. So e is extreme at an end of the range, at p, or at 2 q -
 * p. For sin and cos,
 *
 *   e(p + d) = f(p) (cos d - 1) + f'(p) (sin d - d).
 *
 * rounding.h says what is assumed of the maths library. */
#include "kernel/sets/tape.h"
#include "kernel/sets/taylor.h"

static double value_at(int operation, double a, double exponent) {
  return operation == PG_DIV ? 1 / a : pg_apply(operation, a, exponent);
}

/* `f` is the value at `a`. */
static double slope_at(int operation, double a, double f, double exponent) {
  switch (operation) {
    case PG_DIV: return -f * f;
    case PG_SQRT: return 0.5 / f;
    case PG_EXP: return f;
    case PG_EXPM1: return exp(a);
    case PG_LOG: return 1 / a;
    case PG_LOG1P: return 1 / (1 + a);
    case PG_POW: return exponent * f / a;
    case PG_SIN: return cos(a);
    case PG_COS: return -sin(a);
    case PG_TAN: return 1 + f * f;
    case PG_ASIN: return 1 / sqrt((1 - a) * (1 + a));
    case PG_ACOS: return -1 / sqrt((1 - a) * (1 + a));
    case PG_ATAN: return 1 / (1 + a * a);
    case PG_SINH: return cosh(a);
    case PG_COSH: return sinh(a);
    case PG_TANH: return 1 / cosh(a) / cosh(a);
    case PG_ASINH: return 1 / hypot(1, a);
    case PG_ACOSH: return 1 / sqrt((a - 1) * (a + 1));
    case PG_ATANH: return 1 / ((1 - a) * (1 + a));
    case PG_ERF: return 1.1283791670955126 * exp(-a * a);
    default: return NAN;
  }
}

/* Whether the range is clear of the poles. Outside its domain, a function gives NaN by itself. */
static bool is_regular(int operation, const pg_taylor *a) {
  if (operation == PG_DIV) return a->low > 0 || a->high < 0;
  if (operation == PG_POW) return a->low >= 0;
  if (operation != PG_TAN) return true;
  const double doubt = 2 * PG_ULPS * (fabs(a->low) + fabs(a->high));
  return a->high - a->low < 3 && cos(a->low) * cos(a->high) > doubt;
}

static pg_interval including(pg_interval interval, double value) {
  return pg_from_to(pg_min(interval.low, value), pg_max(interval.high, value));
}

/* Bounds on f(a) - slope (a - point) - f, and on f(a). */
typedef struct {
  pg_interval error, range;
} bounds;

/* `f` and `slope` may each be off by `shift`, beside their share of PG_LIBRARY. */
static bounds bound_wave(double f, double slope, double reach, double shift) {
  const double bend = -f * reach * reach / 2, wider = 1 + reach;
  const double twist = fabs(slope) * reach * reach * reach / 6 + shift * wider * wider * wider;
  const double sway = fabs(slope) * reach + twist + 2 * PG_LIBRARY * (fabs(f) + reach + fabs(bend));
  const bounds found = {{pg_min(bend, 0) - twist, pg_max(bend, 0) + twist},
                        {pg_max(-1, f + pg_min(bend, 0) - 1.000001 * sway),
                         pg_min(1, f + pg_max(bend, 0) + 1.000001 * sway)}};
  return found;
}

/* For a library whose values may be `moved` by so much more, and its slope by `tilt` over the
 * range. The error holds two values. */
static bounds widened(bounds found, double moved, double tilt) {
  const double missed = 2 * moved + tilt;
  const bounds wider = {{found.error.low - missed, found.error.high + missed},
                        {found.range.low - moved, found.range.high + moved}};
  return wider;
}

/* A shift of its argument moves tan by up to that times its steepest slope, which is 1 + tan^2. The
 * slope itself then moves by twice tan times as much. */
static bounds with_shifted_tangent(bounds found, double shift, double reach) {
  const double most = pg_max(fabs(found.range.low), fabs(found.range.high));
  const double moved = 2 * shift * (1 + most * most);
  return widened(found, moved, 4 * moved * most * reach);
}

void pg_apply_smooth(const pg_region *region, pg_taylor *out, int operation, pg_taylor *a,
                     double exponent) {
  pg_tighten(region, a);
  if (!pg_is_known(a) || !is_regular(operation, a)) {
    pg_set_interval(region, out, pg_from_to(NAN, NAN));
    return;
  }
  const double point = pg_clip(a->value, a->low, a->high);
  const double reach = (1 + PG_ULPS) * pg_max(a->high - point, point - a->low);
  const double f = value_at(operation, point, exponent);
  const double slope = slope_at(operation, point, f, exponent);
  const double shift = 2 * PG_ULPS * (fabs(point) + reach);
  bounds found = {{0, 0}, {f, f}};
  if (operation == PG_SIN || operation == PG_COS) {
    found = bound_wave(f, slope, reach, shift);
  } else {
    const double inflection = operation == PG_TAN ? PG_TURN / 2 * rint(point / (PG_TURN / 2)) : 0;
    const double places[4] = {a->low, a->high, 2 * inflection - point, 0};
    for (int i = 0; i < 4; i++) {
      if (i >= 2 && !(places[i] > a->low && places[i] < a->high)) continue;
      const double value = value_at(operation, places[i], exponent);
      found.range = pg_is_finite(value) ? including(found.range, value) : pg_from_to(NAN, NAN);
      found.error = including(found.error, value - f - slope * (places[i] - point));
    }
    found.range = pg_outward(found.range.low, found.range.high, 2 * PG_LIBRARY);
    if (operation == PG_TAN) found = with_shifted_tangent(found, shift, reach);
    if (operation == PG_ACOSH) found = widened(found, 2 * PG_ACOSH_ERROR, 0);
  }
  const double size = fabs(found.range.low) + fabs(found.range.high) + fabs(slope * point);
  const double rounding = 2 * PG_LIBRARY * size +
                          PG_SUM_ULPS * (fabs(slope) * reach + found.error.high - found.error.low);
  const double offset = f - slope * point;
  pg_set_affine(
      region, out, slope, a, 0, a,
      pg_from_to(offset + found.error.low - rounding, offset + found.error.high + rounding),
      found.range);
  if (out->remainder > 4 * rounding) pg_simplify(region, out);
}
