#ifndef PG_SCENE_H
#define PG_SCENE_H

#include "kernel/geometry/planes.h"
#include "kernel/geometry/points.h"

/* All that a fleet's plan is judged against in one call. */
typedef struct {
  const pg_problem *problem;
  int enclosure_size;
  double widest; /* The largest distance that any two centres must keep. */
  bool is_blind; /* Whether a signal is lost. Then only braking is known to be safe. */
  const double *parameters;
  const double *newest; /* The inputs that were sent last. */
  double *start;        /* Each robot's state enclosure when the next input acts. */
  pg_obstacles obstacles;
  pg_points points;
  pg_planes planes;
} pg_scene;

void pg_lay_out_scene(pg_scene *scene, const pg_problem *problem, pg_arena *scratch);

/* What a rate limit leaves to the rated input with this index. */
static inline pg_interval pg_rate_window(const pg_scene *scene, int robot, int index) {
  const pg_fleet_problem *fleet = scene->problem->fleet;
  const double last = scene->newest[robot * scene->problem->m + fleet->rated[index]];
  return pg_from_to(last - fleet->max_change[index], last + fleet->max_change[index]);
}

/* The first input of this robot's that breaks its rate limit, or -1. */
static inline int pg_first_too_sudden(const pg_scene *scene, int robot, const double *u) {
  const pg_fleet_problem *fleet = scene->problem->fleet;
  for (int i = 0; i < fleet->rated_count; i++) {
    const pg_interval window = pg_rate_window(scene, robot, i);
    const double value = u[fleet->rated[i]];
    if (!(value >= window.low - PG_INHERITED && value <= window.high + PG_INHERITED)) {
      return fleet->rated[i];
    }
  }
  return -1;
}

/* Makes any input one that the robot may be given. One that it may be given keeps its bits. */
static inline void pg_restrict_input(const pg_scene *scene, int robot, double *u) {
  const pg_fleet_problem *fleet = scene->problem->fleet;
  for (int i = 0; i < fleet->rated_count && pg_first_too_sudden(scene, robot, u) >= 0; i++) {
    const pg_interval window = pg_rate_window(scene, robot, i);
    u[fleet->rated[i]] = pg_clip(u[fleet->rated[i]], window.low, window.high);
  }
  pg_make_admissible(scene->problem, u);
}

/* The second argument of the robots' limits. */
static inline void pg_set_context(const pg_scene *scene, int robot, double *context) {
  context[0] = scene->problem->fleet->radii[robot];
  pg_copy(scene->problem->parameter_count, scene->parameters, context + 1);
}

#endif
