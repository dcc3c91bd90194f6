#ifndef PG_UNCERTAIN_PLANT_H
#define PG_UNCERTAIN_PLANT_H

#include "kernel/checker.h"
#include "kernel/reach/shelf.h"
#include "kernel/reach/tracker.h"

/* The `self` of this checker. The planner may read it. */
typedef struct {
  const pg_problem *problem;
  const pg_situation *now;
  pg_zonotope_estimator estimator;
  pg_tube tube;
  pg_tracker tracker;
  pg_shelf shelf;
  int losses;      /* The measurements in a row that were incomplete, up to this one. */
  bool may_follow; /* Whether the stored certificate's proof covers this step. */
} pg_uncertain_plant;

/* The certificate in this slot of the shelf, or below zero the stored one. Null if it is not
 * proved. */
const pg_certificate *pg_proved_in(pg_uncertain_plant *p, int slot);

#endif
