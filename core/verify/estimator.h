#ifndef PG_ESTIMATOR_H
#define PG_ESTIMATOR_H

#include "verify/limits.h"
#include "verify/tape.h"

typedef struct {
  const pg_design *design;
  pg_evaluator step, intersect;
  double *last; /* Kept: the bodies at the last call. */
  /* Kept: delay + 1 rows of inputs. The first acted since then, and the last is the newest. */
  double *queue;
  double *present, *resting, *measured, *predicted, *both;
  const double *pending; /* The inputs that are on their way. */
  int surprised_state, surprised_robot;
} pg_estimator;

void pg_lay_out_estimator(pg_estimator *e, const pg_design *design, pg_memory *memory);

/* Sets `present` and `pending`. `x` is null on a blind step, which needs a past. */
void pg_estimate(pg_estimator *e, const double *x, bool has_past);

/* Ends a step in which `sent` was decided. */
void pg_advance_estimator(pg_estimator *e, const double *sent, bool has_past);

#endif
