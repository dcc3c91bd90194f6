#ifndef PG_JITTER_H
#define PG_JITTER_H

#include "kernel/reach/error_set.h"

/* In both, `sizes` bounds the rows of the set, which pg_feed_back has just written. */

/* How far what acts at this stage can be from the input that is due. */
pg_interval pg_skew_at(const pg_error_set *errors, const double *sizes, const pg_certificate *c,
                       int stage, int input);

/* The same at rest, where the reference no longer changes. `sizes` has the skews' rows too. */
double pg_skew_at_rest(const pg_error_set *errors, const double *sizes, int input);

/* Widens `skew` so that it leads from any input in the set to any level. */
pg_interval pg_skew_to_any_level(const pg_problem *problem, const pg_set *set, int input,
                                 pg_interval skew);

#endif
