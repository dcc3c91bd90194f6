#ifndef PG_BASIN_H
#define PG_BASIN_H

#include "verify/enclosure.h"
#include "verify/limits.h"

/* The states with |R (x - centre)| <= radius, under the input  held + K (x - centre).  The verifier
 * trusts none of these numbers until it has proved them. A radius of zero means that there is none.
 */
typedef struct {
  int size;
  double *all; /* The parts below, as one array. */
  double *radius, *centre, *held, *gain, *root;
  double *reach; /* By state: how far the basin extends. The proof sets it, but for slow states. */
} pg_basin;

/* Such a state has an interval of its own, and no part in R or K. */
static inline bool pg_is_set_apart(const pg_plant_design *plant, int state) {
  return plant->is_constant[state] || plant->tail->is_slow[state];
}

/* What a proof needs. `inverse` is near that of R, and comes with the basin. */
typedef struct {
  const pg_design *design;
  pg_encloser step, limits, input_limits;
  double *inverse;
  double *radius, *slips, *rest, *moved, *product;
} pg_basin_prover;

void pg_lay_out_basin(pg_basin *basin, const pg_design *design, pg_arena *arena);
void pg_lay_out_basin_prover(pg_basin_prover *p, const pg_design *design, pg_arena *scratch);

/* Whether the limits hold in the basin, and its feedback never lets a state leave it. */
bool pg_prove_basin(pg_basin_prover *p, pg_basin *basin);

/* These two are for a basin that was proved. `error` is room for a state. */
bool pg_is_in_basin(const pg_design *design, const pg_basin *basin, const double *x, double *error);
void pg_steer_in_basin(const pg_design *design, const pg_basin *basin, const double *error,
                       double *u);

#endif
