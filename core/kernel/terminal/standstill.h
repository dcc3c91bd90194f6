#ifndef PG_STANDSTILL_H
#define PG_STANDSTILL_H

#include "kernel/terminal/ending.h"

/* For an exact plant under its terminal policy. It is asked at each step of a backup trajectory. */
typedef struct {
  const pg_plant_problem *plant;
  int still_steps;   /* In a row, that were as good as still. Zero it for each new trajectory. */
  double still_move; /* The size of the first of those. */
} pg_standstill;

/* For a robot under its brake. */
typedef struct {
  pg_evaluator drift;
  double *changes;
} pg_braked;

pg_ending pg_lay_out_standstill(pg_standstill *s, const pg_plant_problem *plant);
pg_ending pg_lay_out_braked(pg_braked *b, const pg_fleet_problem *fleet, pg_arena *scratch);

#endif
