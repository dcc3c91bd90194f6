/* What the planner and the LQR synthesis both need of a linearisation. */
#ifndef PG_JACOBIANS_H
#define PG_JACOBIANS_H

#include "kernel/sets/tape.h"
#include "solve/settings.h"

/* Evaluates a Jacobian, and leaves it finite. `u` may be null. `point` is room for x and u. */
void pg_evaluate_jacobian(const pg_design *design, const pg_evaluator *f, const double *x,
                          const double *u, double *point, double *out);

/* P is `cost`, and the others are room for n and n + m rows. All rows are `pitch` apart. */
typedef struct {
  int n, m, pitch;
  double *cost, *weighted, *hessian;
} pg_riccati;

/* From [A B] in the first n rows of `stage`, it writes K into the next m, takes P one step back,
 * and returns its trace. The weights are the diagonal of Q and then all of R, or null for ones. */
double pg_step_riccati(const pg_riccati *work, const double *weights, double *stage);

#endif
