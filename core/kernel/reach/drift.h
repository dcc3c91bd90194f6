#ifndef PG_DRIFT_H
#define PG_DRIFT_H

#include "kernel/reach/error_set.h"

static inline pg_interval pg_bounds_of(const pg_drift *drift) {
  return pg_from_to(drift->lower, drift->upper);
}

/* Where a parameter can be one step after it was in this range. */
static inline pg_interval pg_drift_on(const pg_drift *drift, pg_interval range) {
  const pg_interval moved = pg_outward(range.low + drift->fall, range.high + drift->rise, PG_ULPS);
  return pg_intersect(pg_bounds_of(drift), moved);
}

/* For each drifting parameter, writes its line S over the rows of a set's memory and error. */
void pg_draw_lines(const pg_error_set *set, const pg_certificate *c, double *lines);

/* Turns e into z, for the parameter in this row. Unless `rounding` is null, it gains a bound on the
 * rounding in each row. */
void pg_detach(pg_error_set *set, const double *line, int row, double *rounding);

/* Turns z into e again, for an error of the parameter anywhere in this range. It adds a generator.
 */
void pg_attach(pg_error_set *set, const double *line, pg_interval error, double *rounding);

#endif
