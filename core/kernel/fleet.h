#ifndef PG_FLEET_H
#define PG_FLEET_H

#include "kernel/checker.h"
#include "kernel/geometry/acquaintances.h"
#include "kernel/reach/estimator.h"
#include "kernel/reach/robots.h"

/* The `self` of this checker. The planner may read it. */
typedef struct {
  const pg_problem *problem;
  const pg_situation *now;
  pg_scene scene;
  pg_estimator estimator;
  pg_acquaintances acquaintances;
  pg_robots robots;
} pg_fleet;

#endif
