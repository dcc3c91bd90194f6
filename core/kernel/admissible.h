/* Bringing an input to a value that it may take, and a measured angle into its turn. */
#ifndef PG_ADMISSIBLE_H
#define PG_ADMISSIBLE_H

#include "kernel/extras.h"
#include "kernel/sets/vector.h"

static inline bool pg_has_levels(const pg_problem *problem, int input) {
  return pg_has_any_levels(problem) &&
         problem->levels->starts[input] < problem->levels->starts[input + 1];
}

/* A value that is a level keeps its bits, and so does that of a continuous input. */
static inline double pg_nearest_level(const pg_problem *problem, int input, double value) {
  if (!pg_has_levels(problem, input)) return value;
  const pg_level_problem *levels = problem->levels;
  const double *level = levels->values + levels->starts[input];
  const double *last = levels->values + levels->starts[input + 1] - 1;
  while (level < last && value > level[0] / 2 + level[1] / 2) level++;
  return value == *level ? value : *level;
}

/* Clips and rounds an input that was not checked, and takes the resting input for what is not
 * finite. */
static inline void pg_make_admissible(const pg_problem *problem, double *u) {
  for (int j = 0; j < problem->m; j++) {
    const double finite = pg_is_finite(u[j]) ? u[j] : problem->rest[j];
    u[j] = pg_nearest_level(problem, j, pg_clip(finite, problem->lower[j], problem->upper[j]));
  }
}

static inline bool pg_is_angle(const pg_problem *problem, int state) {
  for (int i = 0; i < problem->angle_count; i++) {
    if (problem->angles[i] == state) return true;
  }
  return false;
}

/* Brings each angle of a measured state into its turn. One that is there keeps its bits. */
static inline void pg_wrap_angles(const pg_problem *problem, double *x) {
  for (int i = 0; i < problem->angle_count; i++) {
    const double offset = x[problem->angles[i]] - problem->angle_centres[i];
    if (!(fabs(offset) < PG_TURN / 2)) x[problem->angles[i]] -= pg_whole_turns(offset);
  }
}

#endif
