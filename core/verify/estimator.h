#ifndef PG_ESTIMATOR_H
#define PG_ESTIMATOR_H

#include "verify/limits.h"
#include "verify/tape.h"

typedef struct {
  const pg_design *design;
  pg_evaluator step, intersect;
  double *last; /* Kept: the bodies at the last call. */
  double *present, *measured, *predicted, *both;
  int surprised_state, surprised_robot;
} pg_estimator;

void pg_lay_out_estimator(pg_estimator *e, const pg_design *design, pg_memory *memory);

/* Sets `present`. `acted` is each robot's input since the last call, or null if this is the first.
 * `x` is null on a blind step, which cannot be the first. */
void pg_estimate(pg_estimator *e, const double *x, const double *acted);

/* Ends a step. */
void pg_keep_estimate(pg_estimator *e);

#endif
