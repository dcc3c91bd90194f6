/* The plan of the last call, from which one plant's planner starts its search. */
#ifndef PG_LAST_PLAN_H
#define PG_LAST_PLAN_H

#include "solve/plant/plant_planner.h"

typedef struct {
  const pg_design *design;
  bool exists;
  double *inputs, *states; /* Kept. */
} pg_last_plan;

static inline void pg_lay_out_last_plan(pg_last_plan *last, const pg_design *design,
                                        pg_arena *kept) {
  last->design = design;
  last->inputs = pg_doubles(kept, design->hints.horizon, design->problem.m);
  last->states = pg_doubles(kept, design->hints.horizon + 1, design->problem.plant->n);
}

static inline pg_request pg_request_after(const pg_last_plan *last, const double *start,
                                          const pg_command *command) {
  const pg_request request = {
      start, command, last->exists ? last->inputs : NULL, last->exists ? last->states : NULL, NULL,
      false, false};
  return request;
}

/* Makes these inputs the plan, with the states that they lead to. */
static inline void pg_roll_out(pg_last_plan *last, const pg_evaluator *step, const double *start,
                               const double *inputs) {
  const int n = last->design->problem.plant->n, m = last->design->problem.m;
  pg_copy(last->design->hints.horizon * m, inputs, last->inputs);
  pg_copy(n, start, last->states);
  for (int k = 0; k < last->design->hints.horizon; k++) {
    pg_evaluate(step, last->states + k * n, inputs + k * m, last->states + (k + 1) * n);
  }
}

/* The same for a plan that is rolled out already. */
static inline void pg_adopt(pg_last_plan *last, const double *inputs, const double *states) {
  const pg_design *design = last->design;
  pg_copy(design->hints.horizon * design->problem.m, inputs, last->inputs);
  pg_copy((design->hints.horizon + 1) * design->problem.plant->n, states, last->states);
}

/* As pg_filter promises. */
static inline void pg_write_plan(const pg_last_plan *last, double *plan) {
  const pg_design *design = last->design;
  const int inputs = design->hints.horizon * design->problem.m;
  pg_copy(inputs, last->inputs, plan);
  pg_copy((design->hints.horizon + 1) * design->problem.plant->n, last->states, plan + inputs);
}

#endif
