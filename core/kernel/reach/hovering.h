#ifndef PG_HOVERING_H
#define PG_HOVERING_H

#include "kernel/checker.h"
#include "kernel/reach/estimator.h"

/* The nominal states of robots that hover. Rows of inputs hold all robots, as the queue's do. */
typedef struct {
  const pg_problem *problem;
  pg_evaluator step;
  double *present; /* Each robot's nominal state. */
  double *queued;  /* The feedback in each input that is on its way, and then in the next. */
  double *pending; /* Those that are on their way, less their feedback. */
  double *states, *input;
  int blind; /* The calls in a row, up to this one, with no measurement. */

  /* Kept: `present`, `queued` and `blind` at the last call. */
  double *last, *last_queued;
  int *last_blind;
} pg_hovering;

void pg_lay_out_hovering(pg_hovering *h, const pg_problem *problem, pg_memory *memory);

/* Sets `present`, `pending` and any surprise, once the estimator has its own `present`. */
void pg_follow_nominal(pg_hovering *h, const pg_estimator *e, pg_situation *now);

/* Writes the feedback into `start`, which has the nominal states for when the next input acts. */
void pg_add_feedback(pg_hovering *h, const pg_estimator *e, const pg_situation *now, double *start);

/* Whether the tube still holds, in spite of the measurements that were lost. */
static inline bool pg_is_in_tube(const pg_hovering *h) { return h->blind <= h->problem->dropouts; }

/* Ends a call. */
void pg_keep_nominal(pg_hovering *h);

#endif
