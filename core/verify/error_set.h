#ifndef PG_ERROR_SET_H
#define PG_ERROR_SET_H

#include "verify/policy.h"
#include "verify/zonotope.h"

/* How far a closed loop can be from its reference, as one zonotope. Its rows are the feedback's
 * memory, the state's error, the input's offset, and that offset along the design's axes. The
 * fields say where each part begins. */
typedef struct {
  const pg_feedback *feedback;
  int states, inputs, axes;
  pg_zonotope now, next;
} pg_error_set;

void pg_lay_out_error_set(pg_error_set *set, const pg_feedback *feedback, int generators,
                          pg_arena *scratch);

/* The first half of a step: from the error, which is measured with this noise or with none, to the
 * input's offset and the next memory. Each state that is fed back and has noise adds a generator.
 */
void pg_feed_back(pg_error_set *set, const double *noise);

/* The second half: the next error is [A B] times the error and the offset. */
void pg_advance(pg_error_set *set, const double *model, int pitch);

/* A bound on the rounding in one row of the feedback, in the verifier and in the running filter
 * together. `sizes` bounds the memory and the error. */
double pg_feedback_rounding(const pg_feedback *feedback, int row, const double *sizes);

#endif
