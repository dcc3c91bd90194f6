#ifndef PG_ZONOTOPE_ESTIMATOR_H
#define PG_ZONOTOPE_ESTIMATOR_H

#include "kernel/reach/drift.h"

/* Where one plant's true state can be. All arrays are by the plant's whole state. */
typedef struct {
  const pg_problem *problem;
  const pg_hints *hints;
  pg_encloser *step;
  int most_generators;
  pg_zonotope set, spare;
  pg_set last;             /* The last call's states, and the input that acted. */
  double *centre, *radius; /* The box around what is known now. */
  double *reading;         /* What was measured or is known, and NaN elsewhere. */
  int surprised_state;
  double *low, *high, *box, *matrix;

  /* Kept: the last box's centre and radius, and the last zonotope's centre and generators. */
  int *kept_count;
  double *kept;
} pg_zonotope_estimator;

/* `step` encloses the plant's step. It is only borrowed during pg_estimate_set. */
void pg_lay_out_zonotope_estimator(pg_zonotope_estimator *e, const pg_problem *problem,
                                   const pg_hints *hints, pg_encloser *step, pg_memory *memory);

/* Moves the kept set one step on under the input that acted, and takes in `reading`. That input is
 * the first row of `acted`, or with jitter any of the first few. With none, it begins from the box
 * `start`. It returns false if that leaves a state with no bound. */
bool pg_estimate_set(pg_zonotope_estimator *e, const double *acted, const double *start);

void pg_keep_set(pg_zonotope_estimator *e);

/* Where the disturbance and the last enclosure of the `step` can take a state. */
pg_interval pg_next_range(const pg_problem *problem, pg_encloser *step, const pg_region *region,
                          int state);

#endif
