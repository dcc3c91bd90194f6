#ifndef PG_SET_ESTIMATOR_H
#define PG_SET_ESTIMATOR_H

#include "verify/enclosure.h"
#include "verify/zonotope.h"

/* Where one plant's true state can be. All arrays are by the plant's whole state. */
typedef struct {
  const pg_design *design;
  pg_encloser *step;
  pg_zonotope set, spare;
  double *centre, *radius; /* The box around what is known now. */
  double *reading;         /* What was measured or is known, and NaN elsewhere. */
  int surprised_state;
  double *low, *high, *point, *sizes, *box, *matrix;

  /* Kept: the last box's centre and radius, and the last zonotope's centre and generators. */
  int *kept_count;
  double *kept;
} pg_set_estimator;

/* Whether this is a state that is not measured, and is known less well than it will be at rest. */
static inline bool pg_is_vague(const pg_design *design, int state, double radius) {
  const pg_tube_design *tube = design->plant->tube;
  return tube->resting_radius && !pg_is_finite(tube->noise[state]) &&
         !design->plant->is_constant[state] && !(radius <= tube->resting_radius[state]);
}

/* `step` encloses the plant's step. It is only borrowed during pg_estimate_set. */
void pg_lay_out_set_estimator(pg_set_estimator *e, const pg_design *design, pg_encloser *step,
                              pg_memory *memory);

/* Moves the kept set one step on under the input that acted, and takes in `reading`. With no such
 * input, it begins from the box `start`. It returns false if that leaves a state with no bound. */
bool pg_estimate_set(pg_set_estimator *e, const double *acted, const double *start);

void pg_keep_set(pg_set_estimator *e);

#endif
