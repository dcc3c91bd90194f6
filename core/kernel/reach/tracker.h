#ifndef PG_TRACKER_H
#define PG_TRACKER_H

#include "kernel/reach/approach.h"

/* How far the stored certificate has been followed. */
typedef struct {
  int age;         /* The stage of the next call. */
  int losses;      /* Those with which it was proved. */
  int gap;         /* At the next call: the steps since the last whole measurement before it. */
  int has_course;  /* Whether `course` is set. */
  int may_restart; /* Whether its proof still holds from stage 0 on. */
} pg_progress;

/* Runs the feedback of a tube's stored certificate. */
typedef struct {
  const pg_problem *problem;
  const pg_hints *hints;
  pg_certificate *certificate;
  pg_feedback feedback;
  pg_evaluator step, terminal_policy;
  pg_constraints terminal_set;

  /* For this call. */
  double *signals, *results; /* What goes into the feedback's matrix, and what comes out. */
  double *input;             /* What it decides. */
  double *estimate;          /* Of the error, as dropouts.c has it. */
  double *ahead, *reckoned;  /* The state at which that input acts, and the next `course`. */
  int next_gap;
  bool has_handed_over; /* Whether the terminal policy decides. */

  /* Kept. */
  pg_progress *progress;
  double *memory;    /* The feedback's. */
  double *noises;    /* As the tube has them. */
  double *bounds;    /* By stage: the least that each own state can be, and then the most. */
  double *predicted; /* The error at the next call, in case its measurement is lost. */
  double *course;    /* The state that the terminal policy sees next, unless it is corrected. */
} pg_tracker;

void pg_lay_out_tracker(pg_tracker *t, const pg_problem *problem, const pg_hints *hints,
                        pg_certificate *stored, pg_memory *memory);

/* Stores a certificate that `tube` has just accepted, after so many losses. */
void pg_start_tracking(pg_tracker *t, const pg_certificate *certificate, const pg_tube *tube,
                       int losses);

/* Stores one that was proved earlier. It has yet to be restarted. */
void pg_take_from_shelf(pg_tracker *t, const pg_certificate *certificate, const double *bounds);

/* Makes the next call stage 0 of the stored certificate, after `input` has passed as an approach.
 */
void pg_restart_tracking(pg_tracker *t, const double *sent, const double *input);

/* The first state that is surely outside the stored tube, or -1. */
int pg_find_stray(const pg_tracker *t, const pg_zonotope_estimator *estimator);

/* Sets `input`. It returns whether the proof covers it: the state must be known as well as the
 * proof assumed. `sent` is the input queue, and `losses` counts the incomplete measurements in a
 * row, up to this one. */
bool pg_consult(pg_tracker *t, const pg_zonotope_estimator *estimator, const double *sent,
                int losses);

/* Whether the proof still holds if the parameters are these. If so, the stored certificate takes
 * them. A change needs a new proof, which may take so many rounds. */
bool pg_holds_for(pg_tracker *t, const double *parameters, pg_tube *tube, int rounds);

/* After `input` was taken. */
void pg_follow(pg_tracker *t);

/* Whether the terminal policy gives the input at this stage. */
static inline bool pg_is_beyond(const pg_tracker *t, int stage) {
  return t->problem->plant->ending.kind == PG_ENDS_IN_SET && stage >= t->certificate->last;
}

#endif
