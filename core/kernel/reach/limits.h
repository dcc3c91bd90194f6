/* The one check of limits. A limit is a value that must not fall below its floor. The floor is
 * zero for a tube, and a forgiven miss below zero for a point: see sets/rounding.h. */
#ifndef PG_LIMITS_H
#define PG_LIMITS_H

#include "kernel/admissible.h"
#include "kernel/reach/set.h"
#include "kernel/signals.h"

/* The values of one function, as limits. */
typedef struct {
  pg_encloser function;
  int count;
  double *floors;
  double *least; /* The least that each value can be, where it was last checked. */
} pg_constraints;

/* All that limits one plant at one stage. `least` has the state's limits and then the input's. */
typedef struct {
  const pg_problem *problem;
  pg_constraints on_state, on_input;
} pg_limits;

static inline pg_limit pg_broken(pg_limit_kind kind, int index, int robot) {
  const pg_limit limit = {(int)kind, index, robot, 0};
  return limit;
}

static inline pg_limit pg_holds(void) { return pg_broken(PG_NO_LIMIT, -1, -1); }

static inline int pg_limit_count(const pg_plant_problem *plant) {
  return plant->limits.size_out + plant->input_limits.size_out;
}

/* For points alone. The floors start at zero. */
static inline void pg_lay_out_constraints(pg_constraints *c, const pg_function *function,
                                          pg_arena *scratch) {
  c->function.evaluator = pg_lay_out_evaluator(function, scratch);
  c->count = function->size_out;
  c->floors = pg_doubles(scratch, c->count, 1);
  c->least = pg_doubles(scratch, c->count, 1);
  if (c->floors) pg_fill(c->count, 0, c->floors);
}

/* The first of `least` that is below its floor, or -1. */
static inline int pg_first_broken(const pg_constraints *c) {
  for (int i = 0; i < c->count; i++) {
    /* "Not inside", and not "outside": a NaN must fail this check. */
    if (!(c->least[i] >= c->floors[i])) return i;
  }
  return -1;
}

/* The fast path for a set that is one point. */
static inline int pg_first_broken_at(pg_constraints *c, const double *a, const double *b) {
  if (c->count) pg_evaluate(&c->function.evaluator, a, b, c->least);
  return pg_first_broken(c);
}

/* Sets the floors for a plan that starts at this point, and checks the point against them. */
static inline int pg_first_broken_at_start(pg_constraints *c, const double *a, const double *b,
                                           bool is_backup) {
  pg_evaluate(&c->function.evaluator, a, b, c->least);
  for (int i = 0; i < c->count; i++) c->floors[i] = pg_floor(c->least[i], is_backup);
  return pg_first_broken(c);
}

/* For a set, once pg_lay_out_bounds has made room for that in the function. */
int pg_first_broken_on(pg_constraints *c, pg_set *set);

/* The first input that is outside its bounds or not finite, or -1. */
static inline int pg_first_inadmissible(const pg_problem *problem, const double *u) {
  for (int j = 0; j < problem->m; j++) {
    if (!(u[j] >= problem->lower[j] && u[j] <= problem->upper[j] && pg_is_finite(u[j]))) return j;
  }
  return -1;
}

/* What is broken, given the first limit of each kind that is, or -1. */
static inline pg_limit pg_verdict(const pg_limits *l, int on_state, int on_input, int input,
                                  bool is_finite) {
  if (on_state >= 0) return pg_broken(PG_STATE_LIMIT, on_state, -1);
  if (on_input >= 0) return pg_broken(PG_STATE_LIMIT, l->on_state.count + on_input, -1);
  if (!is_finite) return pg_broken(PG_NOT_FINITE, -1, -1);
  return input >= 0 ? pg_broken(PG_INPUT_BOUND, input, -1) : pg_holds();
}

void pg_lay_out_limits(pg_limits *l, const pg_problem *problem, bool for_sets, pg_arena *scratch);

/* For a set of states and inputs: the limits on both, and the input bounds. */
pg_limit pg_check_set(pg_limits *l, pg_set *set);

/* The same for a state that an input leads to: `u` acts at `x`, and `next` is the result. */
static inline pg_limit pg_check_step(pg_limits *l, const double *x, const double *u,
                                     const double *next) {
  const int input = pg_first_inadmissible(l->problem, u);
  if (input >= 0) return pg_broken(PG_INPUT_BOUND, input, -1);
  return pg_verdict(l, pg_first_broken_at(&l->on_state, next, NULL),
                    pg_first_broken_at(&l->on_input, x, u), -1,
                    pg_all_finite(l->problem->plant->n, next));
}

/* Sets the floors for a plan of points that starts at `x`, and checks that state. */
pg_limit pg_check_start(pg_limits *l, const double *x, bool is_backup);

#endif
