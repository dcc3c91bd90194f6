#ifndef PG_SEPARATION_H
#define PG_SEPARATION_H

#include "kernel/geometry/grid.h"
#include "kernel/geometry/obstacles.h"
#include "kernel/geometry/planes.h"

/* All that a fleet's plan is judged against in one call. */
typedef struct {
  const pg_problem *problem;
  int enclosure_size;
  double widest; /* The largest distance that any two centres must keep. */
  bool is_blind; /* Whether a signal is lost. Then only braking is known to be safe. */
  const double *parameters;
  double *start; /* Each robot's state enclosure when the next input acts. */
  pg_obstacles obstacles;
  pg_planes planes;
} pg_scene;

/* The boxes that hold each robot's position along a plan. */
typedef struct {
  const pg_scene *scene;
  int samples;    /* The most that a path has. */
  pg_box *places; /* By robot, and then by sample. */
  pg_box *hulls;  /* By robot: around its whole path. */
  int *steps;     /* By robot: the samples after this one are the same as it. */
  pg_grid grid;
} pg_paths;

void pg_lay_out_scene(pg_scene *scene, const pg_problem *problem, pg_arena *scratch);
void pg_lay_out_paths(pg_paths *p, const pg_scene *scene, int samples, pg_arena *scratch);

/* The first obstacle, map or pair whose distance is not kept. The paths begin `lead` steps from the
 * present, by which time moving obstacles may have come nearer. */
pg_limit pg_check_distances(pg_paths *p, int lead, bool is_backup);

/* The second argument of the robots' limits. */
static inline void pg_set_context(const pg_scene *scene, int robot, double *context) {
  context[0] = scene->problem->fleet->radii[robot];
  pg_copy(scene->problem->parameter_count, scene->parameters, context + 1);
}

#endif
