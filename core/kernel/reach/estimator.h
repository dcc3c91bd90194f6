#ifndef PG_ESTIMATOR_H
#define PG_ESTIMATOR_H

#include "kernel/reach/limits.h"

/* Where an exact plant or each robot of a fleet is. A row is a state enclosure of `size` values. */
typedef struct {
  const pg_problem *problem;
  pg_evaluator step;
  int size;
  bool has_boxes;
  double *present, *reading;
  double *last; /* Kept: `present` at the last call. */
  int surprised_state, surprised_robot;
} pg_estimator;

void pg_lay_out_estimator(pg_estimator *e, const pg_problem *problem, pg_memory *memory);

/* Sets `present`. `acted` is each robot's input since the last call, or null if this is the first.
 * `x` is null on a step with no measurement, which cannot be the first. */
void pg_estimate(pg_estimator *e, const double *x, const double *acted);

/* Ends a step. */
void pg_keep_estimate(pg_estimator *e);

#endif
