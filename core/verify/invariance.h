#ifndef PG_INVARIANCE_H
#define PG_INVARIANCE_H

#include "verify/dropouts.h"
#include "verify/dynamics.h"
#include "verify/guides.h"

/* The proof that a policy's last stage keeps a set within bounds for ever. Arrays by row have the
 * rows of an error set. A source is one unit on a row of the memory or the error, along one of the
 * dynamics' lines, or of noise. All but those of noise are pushes. */
typedef struct {
  const pg_design *design;
  pg_error_set impulses;
  int sources, pushes, epochs;
  double *low, *high; /* By row: the result. */

  pg_guides guides;
  double *model;
  double *sums;          /* By row and source: of the magnitudes of the response. */
  double *peaks;         /* Likewise, but only for the sources on the memory and the error. */
  double *known, *extra; /* By source: what pushes at every step. */
  double *once;          /* By row: what is left of the set that was given. */
  double *held;          /* By state: the error of one that is constant. */
  double *scales, *gathered, *early, *early_sums, *late, *sizes, *needed, *needed_noise;
} pg_invariance;

void pg_lay_out_invariance(pg_invariance *proof, const pg_feedback *feedback, pg_arena *scratch);

/* Whether the errors stay within `low` and `high` from now on. The set's feedback must be that of
 * the last stage. The set is used up, and its feedback's noise becomes the one that lasts. */
bool pg_prove_invariance(pg_invariance *proof, const pg_policy *policy, pg_error_set *set,
                         pg_dynamics *dynamics, pg_dropout_bounds *dropouts);

#endif
