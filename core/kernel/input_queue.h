#ifndef PG_INPUT_QUEUE_H
#define PG_INPUT_QUEUE_H

#include "kernel/actuators.h"

/* The last delay + 1 inputs that were sent, the oldest first. The first acted during the period
 * that has just ended, and the others are on their way. A row holds all robots. */
typedef struct {
  const pg_problem *problem;
  pg_actuators *actuators; /* Null if every input acts as it is. */
  pg_evaluator resting_input;
  int rows, width;
  double *corrected; /* The queue at this call, where that differs from the one that is kept. */

  /* Kept. */
  int *is_known;
  double *inputs;  /* After the actuators' curves. */
  double *decided; /* The newest, before those curves. */
} pg_input_queue;

void pg_lay_out_input_queue(pg_input_queue *q, const pg_problem *problem, pg_actuators *actuators,
                            pg_memory *memory);

/* One row: the input that holds the system at its equilibrium under these parameters. */
void pg_find_resting_input(pg_input_queue *q, const double *parameters, double *row);

/* The queue of a system that has been at rest. Nothing that is kept changes. */
const double *pg_queue_at_rest(pg_input_queue *q, const double *parameters);

/* Whether something else was sent in place of the newest input. */
bool pg_is_overridden(const pg_input_queue *q, const double *applied);

/* The queue at this call, with what was really applied. Nothing that is kept changes. */
const double *pg_present_queue(pg_input_queue *q, const pg_signals *signals);

/* Keeps the last of these `count` rows. The first is taken to have been held before. */
void pg_fill_queue(pg_input_queue *q, const double *inputs, int count);

/* Ends a call: `acting` joins the `present` queue, and its oldest row leaves. `decided` is what the
 * caller was given for it, before the actuators' curves. */
void pg_enqueue(pg_input_queue *q, const double *present, const double *acting,
                const double *decided);

#endif
