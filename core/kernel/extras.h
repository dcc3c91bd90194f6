/* Drift, levels and jitter, and for a fleet, hovering, footprints and points. An export that has
 * none of them defines PG_IS_PLAIN as 1, and the compiler then leaves out their code. */
#ifndef PG_EXTRAS_H
#define PG_EXTRAS_H

#include <stdbool.h>
#include <stddef.h>

#include "kernel/problem.h"

#ifndef PG_IS_PLAIN
#define PG_IS_PLAIN 0
#endif

static inline int pg_drift_count(const pg_error_bounds *errors) {
  return PG_IS_PLAIN ? 0 : errors->drift_count;
}

static inline bool pg_has_any_levels(const pg_problem *problem) {
  return !PG_IS_PLAIN && problem->levels;
}

static inline int pg_jitter_of(const pg_problem *problem) {
  return PG_IS_PLAIN ? 0 : problem->jitter;
}

static inline const pg_hover_problem *pg_hover_of(const pg_fleet_problem *fleet) {
  return PG_IS_PLAIN ? NULL : fleet->hover;
}

static inline const pg_footprint *pg_footprint_of(const pg_fleet_problem *fleet) {
  return PG_IS_PLAIN ? NULL : fleet->footprint;
}

static inline int pg_most_points(const pg_fleet_problem *fleet) {
  return PG_IS_PLAIN ? 0 : fleet->most_points;
}

/* Whether this build has the code for all that the problem has. */
static inline bool pg_is_built_for(const pg_problem *problem) {
  if (!PG_IS_PLAIN) return true;
  const pg_fleet_problem *fleet = problem->fleet;
  return !(problem->levels || problem->jitter ||
           (fleet && (fleet->hover || fleet->footprint || fleet->most_points)) ||
           (problem->plant && problem->plant->errors && problem->plant->errors->drift_count));
}

#endif
