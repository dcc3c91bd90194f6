#ifndef PG_EXACT_PLANT_H
#define PG_EXACT_PLANT_H

#include "kernel/checker.h"
#include "kernel/reach/backup.h"
#include "kernel/reach/estimator.h"
#include "kernel/reach/trajectory.h"

/* The `self` of this checker. The planner may read it. */
typedef struct {
  const pg_problem *problem;
  const pg_situation *now;
  pg_certificate *stored;
  pg_estimator estimator; /* Its `present` is where plans start. */
  pg_trajectory trajectory;
  pg_backup backup;
  bool was_backup; /* What the last check was told. */
} pg_exact_plant;

#endif
