/* Running a tape on Taylor models, which bounds a function over a whole region.
 *
 * A branch is followed if the region lies on one side of it. Otherwise the result holds both sides:
 *
 *   either of a and b = (a + b) / 2 + [-1, 1] |a - b| / 2,
 *   |a| = s a + [0, g],  where s a + g is the chord across the range of a,
 *   max(a, b) = (a + b + |a - b|) / 2.
 *
 * CasADi writes "if c then a else b" as (c ? a : 0) + (!c ? b : 0). Such a term stays gated until
 * it is used, so that the sum is known to be one of the two. */
#include "kernel/sets/enclosure.h"

enum { SPARES = 5 }; /* Three for the steps of one operation, and two for its operands. */
static const pg_interval NO_ERROR = {0, 0}, UNKNOWN = {-INFINITY, INFINITY};

void pg_lay_out_encloser(pg_encloser *e, const pg_function *function, pg_arena *scratch) {
  e->evaluator = pg_lay_out_evaluator(function, scratch);
  pg_lay_out_bounds(e, scratch);
}

void pg_lay_out_bounds(pg_encloser *e, pg_arena *scratch) {
  const pg_function *function = e->evaluator.function;
  const int count = function->register_count, outputs = function->size_out;
  e->size = function->size_a + function->size_b;
  e->pitch = pg_padded(e->size);
  e->registers = (pg_register *)pg_take(scratch, count, 1, sizeof(pg_register));
  e->outputs = (pg_taylor *)pg_take(scratch, outputs + SPARES, 1, sizeof(pg_taylor));
  e->point = pg_doubles(scratch, e->size, 1);
  e->values = pg_doubles(scratch, 3, outputs);
  double *gradient = pg_doubles(scratch, outputs + SPARES + count, e->pitch);
  if (!gradient) return;
  e->spares = e->outputs + outputs;
  const pg_region region = pg_box_region(e->size, NULL, NULL);
  for (int i = 0; i < outputs + SPARES + count; i++) {
    const int index = i - outputs - SPARES;
    const bool is_constant = index >= 0 && index < function->constant_count;
    const double value = is_constant ? function->constants[index] : 0;
    pg_taylor *model = index < 0 ? &e->outputs[i] : &e->registers[index].model;
    model->gradient = gradient + i * e->pitch;
    pg_set_interval(&region, model, pg_from_to(value, value));
    if (index < 0) continue;
    e->registers[index].truth = 0;
    e->registers[index].is_gated = false;
  }
}

static pg_taylor *difference(pg_encloser *e, const pg_region *region, const pg_taylor *a,
                             const pg_taylor *b) {
  pg_add(region, &e->spares[0], a, -1, b);
  pg_tighten(region, &e->spares[0]);
  return &e->spares[0];
}

static void either(pg_encloser *e, const pg_region *region, pg_taylor *out, const pg_taylor *a,
                   const pg_taylor *b) {
  const pg_taylor *gap = difference(e, region, a, b);
  const double half = pg_max(-gap->low, gap->high) / 2;
  pg_set_affine(region, out, 0.5, a, 0.5, b, pg_from_to(-half, half),
                pg_from_to(pg_min(a->low, b->low), pg_max(a->high, b->high)));
  pg_simplify(region, out);
}

static void magnitude(const pg_region *region, pg_taylor *out, pg_taylor *a) {
  pg_tighten(region, a);
  if (a->low >= 0 || a->high <= 0) {
    pg_copy_model(region, out, a->low >= 0 ? 1 : -1, a);
    return;
  }
  const double span = a->high - a->low, rounding = PG_ULPS * span;
  pg_set_affine(region, out, (a->high + a->low) / span, a, 0, a,
                pg_from_to(-rounding, -2 * (a->low / span) * a->high + rounding),
                pg_from_to(0, pg_max(-a->low, a->high)));
}

/* The larger for a sign of 1, and the smaller for -1. */
static void extreme(pg_encloser *e, const pg_region *region, pg_taylor *out, double sign,
                    const pg_taylor *a, const pg_taylor *b) {
  pg_taylor *gap = difference(e, region, a, b), *sum = &e->spares[1];
  if (!pg_is_known(gap)) {
    pg_set_interval(region, out, UNKNOWN);
    return;
  }
  const pg_interval range = sign > 0 ? pg_from_to(pg_max(a->low, b->low), pg_max(a->high, b->high))
                                     : pg_from_to(pg_min(a->low, b->low), pg_min(a->high, b->high));
  if (gap->low >= 0 || gap->high <= 0) {
    pg_copy_model(region, out, 1, (gap->low >= 0) == (sign > 0) ? a : b);
    out->low = range.low;
    out->high = range.high;
    return;
  }
  magnitude(region, gap, gap);
  pg_add(region, sum, a, 1, b);
  pg_set_affine(region, out, 0.5, sum, sign / 2, gap, NO_ERROR, range);
}

static pg_interval truth_of(const pg_region *region, pg_taylor *a) {
  pg_tighten(region, a);
  return pg_from_to(a->low > 0 || a->high < 0, a->low != 0 || a->high != 0);
}

static pg_interval opposite(pg_interval truth) { return pg_from_to(1 - truth.high, 1 - truth.low); }

static pg_interval compare(pg_encloser *e, const pg_region *region, int operation, pg_taylor *a,
                           pg_taylor *b) {
  if (operation == PG_NOT) return opposite(truth_of(region, a));
  if (operation == PG_AND || operation == PG_OR) {
    const pg_interval first = truth_of(region, a), second = truth_of(region, b);
    return pg_from_to(pg_apply(operation, first.low, second.low),
                      pg_apply(operation, first.high, second.high));
  }
  pg_taylor *gap = difference(e, region, a, b);
  if (operation == PG_LT) return pg_from_to(gap->high < 0, gap->low < 0);
  if (operation == PG_LE) return pg_from_to(gap->high <= 0, gap->low <= 0);
  return operation == PG_NE ? truth_of(region, gap) : opposite(truth_of(region, gap));
}

static void divide(pg_encloser *e, const pg_region *region, pg_taylor *out, pg_taylor *a,
                   pg_taylor *b) {
  pg_apply_smooth(region, &e->spares[0], PG_DIV, b, 0);
  pg_multiply(region, out, a, &e->spares[0]);
}

/* The library rounds such a function once, and not as the steps that bound it here do. */
static void allow_for_library(const pg_region *region, pg_taylor *a) {
  const double error = 2 * PG_LIBRARY * pg_max(fabs(a->low), fabs(a->high));
  pg_set_affine(region, a, 1, a, 0, a, pg_from_to(-error, error),
                pg_outward(a->low, a->high, 2 * PG_LIBRARY));
}

static void bearing(pg_encloser *e, const pg_region *region, pg_taylor *out, pg_taylor *y,
                    pg_taylor *x) {
  pg_tighten(region, y);
  pg_tighten(region, x);
  const bool is_off_axis = y->low > 0 || y->high < 0;
  const bool is_by_x = x->low > 0 || (x->high < 0 && is_off_axis);
  if (!is_by_x && !is_off_axis) {
    const double most = pg_is_known(x) && pg_is_known(y) ? 3.1415926535897936 : INFINITY;
    pg_set_interval(region, out, pg_from_to(-most, most));
    return;
  }
  const double turns = x->low > 0 ? 0 : copysign(is_by_x ? 0.5 : 0.25, y->low);
  pg_taylor *angle = &e->spares[1], *base = &e->spares[2];
  divide(e, region, angle, is_by_x ? y : x, is_by_x ? x : y);
  pg_apply_smooth(region, angle, PG_ATAN, angle, 0);
  pg_set_interval(region, base, pg_outward(turns * PG_TURN, turns * PG_TURN, PG_ULPS));
  pg_add(region, out, base, is_by_x ? 1 : -1, angle);
}

static void modulo(pg_encloser *e, const pg_region *region, pg_taylor *out, int operation,
                   pg_taylor *a, pg_taylor *b) {
  pg_taylor *ratio = &e->spares[1];
  divide(e, region, ratio, a, b);
  pg_tighten(region, ratio);
  const bool is_fmod = operation == PG_FMOD;
  const double low = is_fmod ? trunc(ratio->low) : rint(ratio->low);
  const double high = is_fmod ? trunc(ratio->high) : rint(ratio->high);
  const double most = pg_max(-b->low, b->high) * (is_fmod ? 1 : 0.5);
  if (low == high) {
    pg_set_affine(region, out, 1, a, -low, b, NO_ERROR, pg_from_to(-most, most));
  } else {
    pg_set_interval(region, out, pg_is_known(ratio) ? pg_from_to(-most, most) : UNKNOWN);
  }
}

static void power(pg_encloser *e, const pg_region *region, pg_taylor *out, pg_taylor *a,
                  pg_taylor *b) {
  if (b->low == b->high && fabs(b->low) <= PG_MOST_EXPONENT) {
    pg_apply_smooth(region, out, PG_POW, a, b->low);
    return;
  }
  pg_apply_smooth(region, &e->spares[0], PG_LOG, a, 0);
  pg_multiply(region, &e->spares[0], &e->spares[0], b);
  pg_apply_smooth(region, out, PG_EXP, &e->spares[0], 0);
}

static void with_sign(pg_encloser *e, const pg_region *region, pg_taylor *out, pg_taylor *a,
                      pg_taylor *b) {
  pg_taylor *size = &e->spares[0];
  magnitude(region, size, a);
  pg_tighten(region, b);
  if (b->low > 0 || b->high < 0) {
    pg_copy_model(region, out, b->low > 0 ? 1 : -1, size);
  } else {
    pg_set_interval(region, out, pg_from_to(-size->high, size->high));
  }
}

static void apply(pg_encloser *e, const pg_region *region, int operation, pg_taylor *out,
                  pg_taylor *a, pg_taylor *b) {
  switch (operation) {
    case PG_ADD: pg_add(region, out, a, 1, b); break;
    case PG_SUB: pg_add(region, out, a, -1, b); break;
    case PG_MUL: pg_multiply(region, out, a, b); break;
    case PG_DIV: divide(e, region, out, a, b); break;
    case PG_NEG: pg_copy_model(region, out, -1, a); break;
    case PG_FABS: magnitude(region, out, a); break;
    case PG_FMIN: extreme(e, region, out, -1, a, b); break;
    case PG_FMAX: extreme(e, region, out, 1, a, b); break;
    case PG_COPYSIGN: with_sign(e, region, out, a, b); break;
    case PG_FMOD:
    case PG_REMAINDER: modulo(e, region, out, operation, a, b); break;
    case PG_POW: power(e, region, out, a, b); break;
    case PG_ATAN2:
      bearing(e, region, out, a, b);
      allow_for_library(region, out);
      break;
    case PG_HYPOT:
      pg_multiply(region, &e->spares[0], a, a);
      pg_multiply(region, &e->spares[1], b, b);
      pg_add(region, out, &e->spares[0], 1, &e->spares[1]);
      pg_apply_smooth(region, out, PG_SQRT, out, 0);
      break;
    case PG_SIGN:
    case PG_FLOOR:
    case PG_CEIL:
      pg_tighten(region, a);
      pg_set_interval(region, out,
                      pg_is_known(a) ? pg_from_to(pg_apply(operation, a->low, 0),
                                                  pg_apply(operation, a->high, 0))
                                     : UNKNOWN);
      break;
    default: pg_apply_smooth(region, out, operation, a, 0);
  }
}

/* The model of a register, whichever way its gate is. The register stays gated. */
static pg_taylor *ungated(pg_encloser *e, const pg_region *region, pg_register *r, pg_taylor *out) {
  if (!r->is_gated) return &r->model;
  pg_set_interval(region, out, NO_ERROR);
  either(e, region, out, &r->model, out);
  return out;
}

static void run(pg_encloser *e, const pg_region *region, const pg_instruction *i, int name) {
  pg_register *first = &e->registers[i->a], *second = &e->registers[i->b];
  pg_register *result = &e->registers[i->operation == PG_OUTPUT ? i->a : i->result];
  const int operation = i->operation;
  if (!first->truth && (operation == PG_NOT || operation == PG_IF_ELSE_ZERO)) first->truth = name;
  const int condition = first->is_gated ? name : first->truth;
  int truth = 0;
  bool is_gated = false;
  if (operation == PG_ADD && first->is_gated && second->is_gated &&
      first->truth == -second->truth) {
    either(e, region, &result->model, &first->model, &second->model);
  } else {
    pg_taylor *a = ungated(e, region, first, &e->spares[SPARES - 2]);
    pg_taylor *b = first == second ? a : ungated(e, region, second, &e->spares[SPARES - 1]);
    if (operation == PG_OUTPUT) {
      pg_copy_model(region, &e->outputs[i->result], 1, a);
      return;
    }
    if (operation == PG_IF_ELSE_ZERO) {
      const pg_interval holds = truth_of(region, a);
      is_gated = holds.low != holds.high;
      truth = is_gated ? condition : 0;
      pg_copy_model(region, &result->model, 1, b);
      if (holds.high == 0) pg_set_interval(region, &result->model, NO_ERROR);
    } else if (operation >= PG_LT && operation <= PG_OR) {
      truth = operation == PG_NOT ? -condition : name;
      pg_set_interval(region, &result->model, compare(e, region, operation, a, b));
    } else {
      apply(e, region, operation, &result->model, a, b);
    }
  }
  result->truth = truth;
  result->is_gated = is_gated;
}

/* A short cut for what most of a tape is. It returns false for any other instruction. */
static bool run_arithmetic(pg_encloser *e, const pg_region *region, const pg_instruction *i) {
  pg_register *a = &e->registers[i->a], *b = &e->registers[i->b];
  if (i->operation < PG_ADD || i->operation > PG_MUL || a->is_gated || b->is_gated) return false;
  pg_register *result = &e->registers[i->result];
  if (i->operation == PG_MUL) {
    pg_multiply(region, &result->model, &a->model, &b->model);
  } else {
    pg_add(region, &result->model, &a->model, i->operation == PG_ADD ? 1 : -1, &b->model);
  }
  result->truth = 0;
  result->is_gated = false;
  return true;
}

static void run_tape(pg_encloser *e, const pg_region *region) {
  const pg_function *function = e->evaluator.function;
  for (int i = 0; i < e->size; i++) {
    pg_register *variable = &e->registers[function->constant_count + i];
    const double centre = region->centre[i], radius = region->radius[i];
    pg_set_interval(region, &variable->model, pg_around(centre, radius));
    variable->truth = 0;
    if (!pg_is_known(&variable->model)) continue;
    variable->model.value = centre;
    variable->model.remainder = variable->model.step = 0;
    variable->model.extent = variable->model.support = radius;
    variable->model.gradient[i] = radius > 0;
  }
  for (int k = 0; k < function->length; k++) {
    const pg_instruction *i = &function->tape[k];
    if (!run_arithmetic(e, region, i)) run(e, region, i, k + 1);
  }
}

void pg_enclose(pg_encloser *e, const pg_region *region) {
  if (e->evaluator.function->callback) {
    pg_enclose_by_sampling(e, region);
  } else {
    run_tape(e, region);
  }
}

void pg_enclose_finely(pg_encloser *e, const pg_region *region, pg_trace *trace) {
  if (!trace || e->evaluator.function->callback) {
    pg_enclose(e, region);
    return;
  }
  pg_region traced = *region;
  traced.trace = trace;
  trace->count = 1;
  run_tape(e, &traced);
  pg_refine_remainders(trace, e->evaluator.function->size_out, e->outputs);
}
