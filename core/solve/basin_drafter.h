#ifndef PG_BASIN_DRAFTER_H
#define PG_BASIN_DRAFTER_H

#include "verify/tail.h"

typedef struct {
  const pg_design *design;
  pg_evaluator jacobian;
  int pitch, repeats;
  double *cost, *slow; /* The LQR's P, and the motion at which a basin is worth a try. */
  double *kept;        /* Kept: those two from the last basin, or zeros. */
  double *weighted, *hessian, *stage, *square, *point;
} pg_basin_drafter;

void pg_lay_out_basin_drafter(pg_basin_drafter *d, const pg_design *design, pg_memory *memory);

/* For each tail. It takes up what was kept, or starts as at the equilibrium. */
void pg_begin_basins(pg_basin_drafter *d, bool continues);

/* A basin that holds the tail's state, and the inverse of its R. It returns false, and sets `slow`
 * to zero, if no feedback is found. */
bool pg_draft_basin(pg_basin_drafter *d, const pg_tail *tail, pg_basin *basin, double *inverse);

/* After a basin that could not be proved. */
void pg_wait_longer(pg_basin_drafter *d, const pg_tail *tail);

/* After one that was, and is stored. */
void pg_keep_basins(pg_basin_drafter *d);

#endif
