#ifndef PG_PLANT_PLANNER_H
#define PG_PLANT_PLANNER_H

#include "solve/plant/projection.h"
#include "solve/plant/sqp.h"

/* One call. */
typedef struct {
  const double *state;
  const pg_command *command;
  const double *stored_inputs, *stored_states; /* The last call's plan, or null. */
  const double *ending; /* The input at its last state. If null, the terminal policy's. */
  bool has_backup;      /* Whether an input is certain even if no plan is found. */
  bool is_stalled; /* Whether that has been all for some calls, so that it should try harder. */
} pg_request;

typedef struct {
  const pg_design *design;
  pg_sqp sqp;
  pg_projector projector;
  pg_path found, guess, seed;
  bool has_searched; /* Into `found`. All rungs of one call need the same search. */
  bool has_optimised;
  bool is_projected;        /* Whether an input limit has moved `first`. */
  bool is_command_harmless; /* Whether the last recovery kept it, in a path that holds. */
  double *inputs, *first, *lower, *upper;
} pg_plant_planner;

void pg_lay_out_plant_planner(pg_plant_planner *p, const pg_design *design, pg_clock *clock,
                              pg_memory *memory);

void pg_begin_plant_call(pg_plant_planner *p);

/* For when the limits have changed within a call. */
static inline void pg_forget_search(pg_plant_planner *p) { p->has_searched = false; }

void pg_propose_for_plant(pg_plant_planner *p, pg_rung rung, const pg_request *request,
                          const pg_judge *judge);

/* Inputs that lead back from a start that cannot be certified. */
const double *pg_recover_plant(pg_plant_planner *p, const pg_request *request);

/* Ends a call that made a decision. */
void pg_end_plant_call(pg_plant_planner *p);

#endif
