/* Evaluating a function of the model from its tape: a straight list of scalar operations.
 *
 * The registers hold the constants, then the arguments a and b, then the intermediate values.
 * PG_OUTPUT writes register a to out[result]. Truth is 1 or 0, and any nonzero value is true. */
#ifndef PG_TAPE_H
#define PG_TAPE_H

#include "kernel/memory.h"
#include "kernel/problem.h"

typedef enum {
  PG_OUTPUT,
  PG_ADD,
  PG_SUB,
  PG_MUL,
  PG_DIV,
  PG_NEG,
  PG_FABS,
  PG_SQRT,
  PG_FMIN,
  PG_FMAX,
  PG_LT,
  PG_LE,
  PG_EQ,
  PG_NE,
  PG_NOT,
  PG_AND,
  PG_OR,
  PG_IF_ELSE_ZERO,
  PG_SIGN,
  PG_COPYSIGN,
  PG_FLOOR,
  PG_CEIL,
  PG_FMOD,
  PG_REMAINDER,
  PG_EXP,
  PG_EXPM1,
  PG_LOG,
  PG_LOG1P,
  PG_POW,
  PG_HYPOT,
  PG_SIN,
  PG_COS,
  PG_TAN,
  PG_ASIN,
  PG_ACOS,
  PG_ATAN,
  PG_ATAN2,
  PG_SINH,
  PG_COSH,
  PG_TANH,
  PG_ASINH,
  PG_ACOSH,
  PG_ATANH,
  PG_ERF
} pg_operation;

/* A function with registers of its own. */
typedef struct {
  const pg_function *function;
  pg_routine *compiled;
  double *registers;
} pg_evaluator;

/* One of the operations from PG_DIV on. */
double pg_apply(int operation, double a, double b);

pg_evaluator pg_lay_out_evaluator(const pg_function *function, pg_arena *scratch);
void pg_interpret(const pg_evaluator *f, const double *a, const double *b, double *out);

/* `out` must not overlap the arguments. `b` may be null if the function has none. */
static inline void pg_evaluate(const pg_evaluator *f, const double *a, const double *b,
                               double *out) {
  if (f->compiled) {
    f->compiled(a, b, out);
  } else {
    pg_interpret(f, a, b, out);
  }
}

#endif
