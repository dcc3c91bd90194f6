#ifndef PG_PLANT_VERIFIER_H
#define PG_PLANT_VERIFIER_H

#include "verify/limits.h"
#include "verify/tape.h"

/* `inputs` and `states` are the last plan that was rolled out. */
typedef struct {
  const pg_design *design;
  pg_evaluator step, limits, input_limits, terminal;
  double *inputs, *states, *values, *floors;
} pg_plant_verifier;

void pg_lay_out_plant_verifier(pg_plant_verifier *v, const pg_design *design, pg_arena *scratch);

/* The limit that a plan breaks. */
pg_limit pg_verify_plant(pg_plant_verifier *v, const double *start, const double *inputs,
                         bool is_stored);

/* Takes a plan as it is, with no check. */
void pg_roll_out_plant(pg_plant_verifier *v, const double *start, const double *inputs);

#endif
