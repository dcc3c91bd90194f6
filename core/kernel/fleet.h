#ifndef PG_FLEET_H
#define PG_FLEET_H

#include "kernel/checker.h"
#include "kernel/geometry/acquaintances.h"
#include "kernel/reach/hovering.h"
#include "kernel/reach/robots.h"

/* The `self` of this checker. The planner may read it. */
typedef struct {
  const pg_problem *problem;
  const pg_situation *now;
  pg_scene scene;
  double *readings; /* Made whole, if the robots have more states than are read. */
  pg_estimator estimator;
  pg_hovering hovering;
  pg_acquaintances acquaintances;
  pg_robots robots;
} pg_fleet;

#endif
