/* What the observers of an exact and of an uncertain plant share: the plan of the last call, and
 * the whole state from which a new one starts. */
#ifndef PG_STORED_PLAN_H
#define PG_STORED_PLAN_H

#include "solve/plant_planner.h"
#include "verify/plant_verifier.h"

typedef struct {
  const pg_design *design;
  bool exists;             /* The ladder says so at each call. */
  double *inputs, *states; /* Kept. */
} pg_stored_plan;

static inline void pg_lay_out_stored_plan(pg_stored_plan *stored, const pg_design *design,
                                          pg_arena *kept) {
  stored->design = design;
  stored->inputs = pg_doubles(kept, design->horizon, design->m);
  stored->states = pg_doubles(kept, design->horizon + 1, design->plant->n);
}

/* Stores the plan that was rolled out last, and writes it as pg_filter promises. */
static inline void pg_store_plan(pg_stored_plan *stored, const pg_plant_verifier *rolled,
                                 double *plan) {
  const pg_design *design = stored->design;
  const int inputs = design->horizon * design->m, states = (design->horizon + 1) * design->plant->n;
  pg_copy(inputs, rolled->inputs, stored->inputs);
  pg_copy(states, rolled->states, stored->states);
  pg_copy(inputs, stored->inputs, plan);
  pg_copy(states, stored->states, plan + inputs);
}

static inline pg_request pg_request_after(const pg_stored_plan *stored, const double *start,
                                          const pg_command *command) {
  const pg_request request = {start,
                              command,
                              stored->exists ? stored->inputs : NULL,
                              stored->exists ? stored->states : NULL,
                              NULL,
                              false};
  return request;
}

/* Wraps the angles of a measured state, and appends what the rate limits need: the input that
 * acted last, and no change yet. */
static inline void pg_extend_state(const pg_design *design, const double *acted, double *state) {
  const pg_plant_design *plant = design->plant;
  pg_wrap_angles(design, state);
  for (int i = 0; i < plant->rated_count; i++) {
    state[design->n + i] = acted[plant->rated[i]];
    state[design->n + plant->rated_count + i] = 0;
  }
}

/* The parameters are the last entries of a whole state. */
static inline void pg_set_parameters(const pg_design *design, const double *parameters,
                                     double *state) {
  pg_copy(design->parameter_count, parameters, state + design->plant->n - design->parameter_count);
}

#endif
