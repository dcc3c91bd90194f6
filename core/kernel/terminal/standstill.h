#ifndef PG_STANDSTILL_H
#define PG_STANDSTILL_H

#include "kernel/terminal/ending.h"

/* For an exact plant under its terminal policy. It is asked at each step of a backup trajectory. */
typedef struct {
  const pg_plant_problem *plant;
  const int *step;   /* The number of the step that it is asked about. It may be asked twice. */
  int first_still;   /* Since this step, all have been as good as still. */
  double still_move; /* The size of that one, or zero after a step that was not still. */
} pg_standstill;

/* For a robot under its brake. */
typedef struct {
  pg_evaluator drift;
  double *changes;
} pg_braked;

pg_ending pg_lay_out_standstill(pg_standstill *s, const pg_plant_problem *plant, const int *step);
pg_ending pg_lay_out_braked(pg_braked *b, const pg_fleet_problem *fleet, pg_arena *scratch);

#endif
