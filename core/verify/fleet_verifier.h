#ifndef PG_FLEET_VERIFIER_H
#define PG_FLEET_VERIFIER_H

#include "verify/grid.h"
#include "verify/obstacles.h"
#include "verify/planes.h"

/* All that a plan is judged against in one call. The planner reads it too, and never writes. */
typedef struct {
  const pg_design *design;
  int body_size;
  double widest; /* The largest distance that any two centres must keep. */
  bool is_blind; /* Whether a signal is lost. Then only braking is known to be safe. */
  const double *parameters;
  double *start; /* Each robot's body when the next input acts. */
  pg_obstacles obstacles;
  pg_planes planes;
} pg_scene;

/* `inputs` and `bodies` are the last plan that was rolled out, by step and then by robot. */
typedef struct {
  const pg_scene *scene;
  pg_evaluator step, brake, limits, drift;
  double *inputs, *bodies, *context, *values, *floors;
  pg_box *paths, *hulls;
  int *steps; /* By robot: the samples after this one are the same as it. */
  int samples;
  pg_grid grid;
} pg_fleet_verifier;

void pg_lay_out_scene(pg_scene *scene, const pg_design *design, pg_arena *scratch);
void pg_lay_out_fleet_verifier(pg_fleet_verifier *v, const pg_scene *scene, pg_arena *scratch);

/* The limit that is broken by these first inputs, and braking after them. */
pg_limit pg_verify_fleet(pg_fleet_verifier *v, const double *first, bool is_stored);

/* Takes a plan as it is, with no check. */
void pg_roll_out_fleet(pg_fleet_verifier *v, const double *first);

/* Follows the inputs that are on their way, from `present` to `start`. It returns the limit that
 * they break, which no new input can change. */
pg_limit pg_verify_pending(pg_fleet_verifier *v, const double *present, const double *pending,
                           double *start);

static inline void pg_set_context(const pg_scene *scene, int robot, double *context) {
  context[0] = scene->design->fleet->radii[robot];
  pg_copy(scene->design->parameter_count, scene->parameters, context + 1);
}

#endif
