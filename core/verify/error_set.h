#ifndef PG_ERROR_SET_H
#define PG_ERROR_SET_H

#include "verify/policy.h"
#include "verify/zonotope.h"

/* How far a closed loop can be from its reference, as one zonotope. Its rows are the feedback's
 * memory, the state's error, the input's offset, and how far those two go along each of
 * some guides. The fields say where each part begins. */
typedef struct {
  const pg_feedback *feedback;
  int states, inputs, guides;
  pg_matrix along;
  pg_zonotope now, next;
  double *spare;
} pg_error_set;

void pg_lay_out_error_set(pg_error_set *set, const pg_feedback *feedback, int most_guides,
                          int generators, pg_arena *scratch);

/* The guides are the rows of `along`. Their own rows of the set are written by pg_feed_back. */
void pg_set_guides(pg_error_set *set, pg_matrix along);

/* The first half of a step: from the error, which is measured with this noise or with none, to the
 * input's offset and the next memory. Each state that is fed back and has noise adds a generator.
 */
void pg_feed_back(pg_error_set *set, const double *noise);

/* The second half: the next error is [A B] times the error and the offset. */
void pg_advance(pg_error_set *set, const double *model, int pitch);

/* Adds a box to the memory and the error, and leaves at most `most` generators, which must be four
 * times those rows or more. It overwrites `box`. */
void pg_add_errors(pg_error_set *set, double *box, int most);

/* A bound on the rounding in one row of the feedback, in the verifier and in the running filter
 * together. `sizes` bounds the memory and the error. */
double pg_feedback_rounding(const pg_feedback *feedback, int row, const double *sizes);

#endif
