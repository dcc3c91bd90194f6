#ifndef PG_SLOWING_H
#define PG_SLOWING_H

#include "solve/fleet/descent.h"

/* Arrays of inputs have every robot's. The others go by place in the cluster. */
typedef struct {
  pg_descent *descent;
  const double *wanted;
  double *slowest; /* To be filled before a call. */
  double *shares, *lows, *highs;
  int *is_blamed;
} pg_slowing;

void pg_lay_out_slowing(pg_slowing *s, pg_descent *descent, pg_arena *scratch);

/* Gives each robot of the cluster an input between `slowest` and `wanted`, or else its brake. */
void pg_slow_down(pg_slowing *s, pg_cluster cluster, const double *wanted, double *inputs);

#endif
