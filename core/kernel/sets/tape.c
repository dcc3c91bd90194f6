/* The interpreter. Each operation rounds once, as in CasADi and as in the compiled model, so all
 * three give the same bits with the same maths library. */
#include "kernel/sets/tape.h"

#include "kernel/sets/vector.h"

pg_evaluator pg_lay_out_evaluator(const pg_function *function, pg_arena *scratch) {
  pg_evaluator f = {function, function->compiled, NULL};
  if (!f.compiled) f.registers = pg_doubles(scratch, function->register_count, 1);
  if (f.registers) pg_copy(function->constant_count, function->constants, f.registers);
  return f;
}

double pg_apply(int operation, double a, double b) {
  switch (operation) {
    case PG_DIV: return a / b;
    case PG_NEG: return -a;
    case PG_FABS: return fabs(a);
    case PG_SQRT: return sqrt(a);
    case PG_FMIN: return b < a || a != a ? b : a;
    case PG_FMAX: return b > a || a != a ? b : a;
    case PG_LT: return a < b;
    case PG_LE: return a <= b;
    case PG_EQ: return a == b;
    case PG_NE: return a != b;
    case PG_NOT: return a == 0;
    case PG_AND: return a != 0 && b != 0;
    case PG_OR: return a != 0 || b != 0;
    case PG_IF_ELSE_ZERO: return a != 0 ? b : 0;
    case PG_SIGN: return fabs(a) > 0 ? copysign(1, a) : a;
    case PG_COPYSIGN: return copysign(a, b);
    case PG_FLOOR: return floor(a);
    case PG_CEIL: return ceil(a);
    case PG_FMOD: return fmod(a, b);
    case PG_REMAINDER: return remainder(a, b);
    case PG_EXP: return exp(a);
    case PG_EXPM1: return expm1(a);
    case PG_LOG: return log(a);
    case PG_LOG1P: return log1p(a);
    case PG_POW: return pow(a, b);
    case PG_HYPOT: return hypot(a, b);
    case PG_SIN: return sin(a);
    case PG_COS: return cos(a);
    case PG_TAN: return tan(a);
    case PG_ASIN: return asin(a);
    case PG_ACOS: return acos(a);
    case PG_ATAN: return atan(a);
    case PG_ATAN2: return atan2(a, b);
    case PG_SINH: return sinh(a);
    case PG_COSH: return cosh(a);
    case PG_TANH: return tanh(a);
    case PG_ASINH: return asinh(a);
    case PG_ACOSH: return acosh(a);
    case PG_ATANH: return atanh(a);
    case PG_ERF: return erf(a);
    default: return NAN;
  }
}

void pg_interpret(const pg_evaluator *f, const double *a, const double *b, double *out) {
  const pg_function *function = f->function;
  double *r = f->registers;
  if (function->callback) {
    pg_fill(function->size_out, NAN, out);
    function->callback(a, b, out);
    return;
  }
  pg_copy(function->size_a, a, r + function->constant_count);
  if (b) pg_copy(function->size_b, b, r + function->constant_count + function->size_a);
  const pg_instruction *end = function->tape + function->length;
  for (const pg_instruction *i = function->tape; i != end; i++) {
    /* The commonest operations come first: a processor predicts these branches better than a jump
     * through a table. */
    if (i->operation == PG_MUL) {
      r[i->result] = r[i->a] * r[i->b];
    } else if (i->operation == PG_ADD) {
      r[i->result] = r[i->a] + r[i->b];
    } else if (i->operation == PG_OUTPUT) {
      out[i->result] = r[i->a];
    } else if (i->operation == PG_SUB) {
      r[i->result] = r[i->a] - r[i->b];
    } else {
      r[i->result] = pg_apply(i->operation, r[i->a], r[i->b]);
    }
  }
}
