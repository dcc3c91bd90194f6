#ifndef PG_ROBOTS_H
#define PG_ROBOTS_H

#include "kernel/geometry/separation.h"
#include "kernel/terminal/standstill.h"

/* `inputs` and `enclosures` are the last plan that was rolled out, by step and then by robot. */
typedef struct {
  const pg_scene *scene;
  int horizon;
  pg_evaluator step, brake, settle;
  pg_constraints limits;
  pg_braked braked;
  pg_ending ending;
  pg_paths paths;
  double *inputs, *enclosures, *context, *braking;
} pg_robots;

void pg_lay_out_robots(pg_robots *r, pg_scene *scene, int horizon, pg_arena *scratch);

/* The limit that is broken by these first inputs, and braking after them. Null stands for braking
 * at once. `spare` is as a certificate has it. */
pg_limit pg_check_robots(pg_robots *r, const double *first, double spare, bool is_backup);

/* Follows the inputs that are on their way, from `present` to `start`. It returns the limit that
 * they break, which no new input can change. */
pg_limit pg_check_pending(pg_robots *r, const double *present, const double *pending,
                          double *start);

/* The input with which this robot brakes at the scene's start. It lasts until the next call. */
const double *pg_brake_of(pg_robots *r, int robot);

/* Sets one robot's plan for this first input, with no check. */
void pg_roll_out_robot(pg_robots *r, int robot, const double *first);

#endif
