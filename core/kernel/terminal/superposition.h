#ifndef PG_SUPERPOSITION_H
#define PG_SUPERPOSITION_H

#include "kernel/budget.h"
#include "kernel/reach/drift.h"
#include "kernel/reach/dropouts.h"
#include "kernel/reach/jitter.h"
#include "kernel/terminal/ending.h"
#include "kernel/terminal/templates.h"

typedef enum { PG_STARTING, PG_FOLLOWING, PG_BOUNDING } pg_phase;

/* How far the proof at rest has come. Its phase is PG_STARTING unless it has paused. */
typedef struct {
  int phase, step, attempt;
  int epochs, epoch_end, is_followed, template_count;
  pg_bookmark impulses;
} pg_rest_progress;

/* The proof that a tube's last stage keeps its set within bounds for ever. Arrays by row have the
 * rows of an error set. A source is one unit on a row of the memory or the error, along one of the
 * hints' channels, of a drifting parameter or its rate, of noise, or an input's rounding to a
 * level. The first `channels` of them act on the next state, and the noise begins at `noises`. */
typedef struct {
  const pg_problem *problem;
  const pg_hints *hints;
  pg_error_set *errors; /* These three are the tube's. The proof uses up its set of errors. */
  pg_dynamics *dynamics;
  pg_dropout_bounds *dropouts;
  pg_error_set impulses;
  int sources, channels, noises;
  pg_rest_progress *at;
  int rounds_left;    /* The caller sets it. With none, the proof pauses and gives no ending. */
  double *low, *high; /* By row: the result. */

  pg_templates templates;
  double *model, *lines;
  double *sums;          /* By row and source: of the magnitudes of the response. */
  double *peaks;         /* Likewise, but only for the sources on the memory and the error. */
  double *known, *extra; /* By source: what acts at every step. */
  double *once;          /* By row: what is left of the set that was given. */
  double *held;          /* By state: the error of one that is constant. */
  double *scales, *gathered, *early, *early_sums, *late, *sizes, *needed, *needed_noise;
} pg_superposition;

/* The ending widens the tube's set to a box that is never left. The feedback's noise becomes the
 * one that lasts. */
pg_ending pg_lay_out_superposition(pg_superposition *proof, pg_error_set *errors,
                                   pg_dynamics *dynamics, pg_dropout_bounds *dropouts,
                                   const pg_hints *hints, pg_proof_memory memory);

#endif
