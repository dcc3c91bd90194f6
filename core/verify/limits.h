/* What it means for a limit g >= 0 to hold, in floating point.
 *
 * A new plan may miss by PG_ROUNDING, so that touching counts as safe. The present state and the
 * stored plan may miss by PG_INHERITED: the real plant rounds differently from the model, so with
 * one tolerance a plan accepted at its edge would be refused a step later. A new plan may keep a
 * miss that it inherits, but may not deepen it, so misses never add up. */
#ifndef PG_LIMITS_H
#define PG_LIMITS_H

#include "plantguard.h"
#include "verify/vector.h"

static const double PG_ROUNDING = 1e-13;
static const double PG_INHERITED = 5e-13;

/* The least value that a limit may take along a plan, given its value at the start. */
static inline double pg_floor(double present, bool is_stored) {
  return is_stored ? -PG_INHERITED : pg_clip(present, -PG_INHERITED, -PG_ROUNDING);
}

/* Those on the state, and those on the state and the input. */
static inline int pg_limit_count(const pg_plant_design *plant) {
  return plant->limits.size_out + plant->input_limits.size_out;
}

/* The first value that is below its floor, or -1. */
static inline int pg_first_broken(int count, const double *values, const double *floors) {
  for (int i = 0; i < count; i++) {
    /* "Not inside", and not "outside": a NaN must fail this check. */
    if (!(values[i] >= floors[i])) return i;
  }
  return -1;
}

static inline pg_limit pg_broken(pg_limit_kind kind, int index, int robot) {
  const pg_limit limit = {(int)kind, index, robot};
  return limit;
}

static inline pg_limit pg_holds(void) { return pg_broken(PG_NO_LIMIT, -1, -1); }

/* For the values of a plant's input limits. No miss of those is inherited. */
static inline pg_limit pg_check_input_limits(const pg_plant_design *plant, const double *values,
                                             bool is_stored) {
  for (int i = 0; i < plant->input_limits.size_out; i++) {
    if (values[i] >= pg_floor(0, is_stored)) continue;
    return pg_broken(PG_STATE_LIMIT, plant->limits.size_out + i, -1);
  }
  return pg_holds();
}

static inline bool pg_is_input_limit(const pg_plant_design *plant, pg_limit limit) {
  return limit.kind == PG_STATE_LIMIT && limit.index >= plant->limits.size_out;
}

/* The first input that is outside its bounds or not finite, or -1. */
static inline int pg_first_inadmissible(const pg_design *design, const double *u) {
  for (int j = 0; j < design->m; j++) {
    if (!(u[j] >= design->lower[j] && u[j] <= design->upper[j] && pg_is_finite(u[j]))) return j;
  }
  return -1;
}

/* Clips an input that no verifier has seen, and takes `otherwise` for what is not finite. */
static inline void pg_make_admissible(const pg_design *design, const double *otherwise, double *u) {
  for (int j = 0; j < design->m; j++) {
    u[j] = pg_clip(pg_is_finite(u[j]) ? u[j] : otherwise[j], design->lower[j], design->upper[j]);
  }
}

/* Brings each angle of a measured state into its turn. One that is there keeps its bits. */
static inline void pg_wrap_angles(const pg_design *design, double *x) {
  for (int i = 0; i < design->angle_count; i++) {
    const double offset = x[design->angles[i]] - design->angle_centres[i];
    if (!(fabs(offset) < PG_TURN / 2)) x[design->angles[i]] -= PG_TURN * rint(offset / PG_TURN);
  }
}

#endif
