#ifndef PG_DROPOUTS_H
#define PG_DROPOUTS_H

#include "kernel/reach/feedback.h"
#include "kernel/sets/taylor.h"

/* Bounds on the error of the prediction that stands in for a lost measurement. Each is a set with a
 * row for each state: n generators, and then the half-width of a box that is added to them. */
typedef struct {
  const pg_problem *problem;
  const double *gains; /* The L[j], or null. */
  int pitch, size;
  double *errors; /* Set j is for when the last whole measurement was j steps ago. */
  double *hidden; /* By state: the error of the feedback's own estimate of it. */
  double *rest;   /* By state: what a step may add beside the certificate's linear model. */
  double *now, *next, *after, *assumed, *row;
} pg_dropout_bounds;

void pg_lay_out_dropout_bounds(pg_dropout_bounds *b, const pg_problem *problem,
                               const pg_hints *hints, pg_arena *scratch);

/* At stage 0, where the state is within `radius` of the reference after `losses` in a row. */
void pg_start_dropout_bounds(pg_dropout_bounds *b, const double *radius, int losses);

/* For a later stage, at which the measurement may be whole. It reads `hidden`. */
void pg_allow_for_reading(pg_dropout_bounds *b);

/* Moves the bounds to the next stage through this [A B]. It reads `rest`. */
void pg_advance_dropout_bounds(pg_dropout_bounds *b, const double *model);

/* By state, the most by which the feedback's signal is off at the present stage. */
void pg_find_feedback_noise(const pg_dropout_bounds *b, double *noise);

/* The same from now on, if the model stays as it is and `hidden` and `rest` hold for ever. It
 * returns false if it finds no bound. */
bool pg_find_lasting_noise(pg_dropout_bounds *b, const double *model, double *noise);

/* The running prediction. `estimate` comes with what was read, or else with the feedback's own
 * estimate, and is replaced as the bounds assume. `gap` counts the steps since the last whole
 * measurement before this one. */
void pg_correct_error(const pg_problem *problem, const double *gains, const double *predicted,
                      bool is_whole, int gap, double *estimate);

/* The next stage's error, from this one's `estimate` and the `offset` on the input that acts. */
void pg_predict_error(const pg_problem *problem, const pg_certificate *c, int stage,
                      const double *estimate, const double *offset, double *predicted);

#endif
