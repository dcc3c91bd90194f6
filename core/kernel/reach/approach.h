#ifndef PG_APPROACH_H
#define PG_APPROACH_H

#include "kernel/reach/tube.h"
#include "kernel/reach/zonotope_estimator.h"

/* An entry set says nothing of how long measurements have been lost, nor of levels or of an input
 * that acts early. */
static inline bool pg_has_approaches(const pg_problem *problem) {
  return !(problem->dropouts || problem->levels || problem->jitter);
}

/* The input that waits for this many more steps at the next call, if `input` is sent now. */
static inline const double *pg_next_pending(const pg_problem *problem, const double *sent,
                                            const double *input, int steps) {
  return steps + 1 < problem->delay ? sent + (steps + 2) * problem->m : input;
}

/* What may break at this step if `input` is sent now, or else PG_TERMINAL_SET unless the plant is
 * then surely in the entry set of `target`. `sent` is the input queue. It uses the tube's memory.
 */
pg_limit pg_check_approach(pg_tube *tube, const pg_zonotope_estimator *estimator,
                           const double *sent, const double *input, const pg_certificate *target);

#endif
