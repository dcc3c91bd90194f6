#ifndef PG_FLEET_PLANNER_H
#define PG_FLEET_PLANNER_H

#include "solve/fleet/descent.h"
#include "solve/fleet/rules.h"
#include "solve/fleet/slowing.h"
#include "solve/fleet/way_out.h"
#include "solve/planner.h"

typedef struct {
  const pg_design *design;
  pg_descent descent;
  pg_way_out way_out;
  pg_slowing slowing;
  pg_evaluator keep_right;
  const double *last; /* The inputs of the last call, or null. */
  pg_correction_rules rules;
  double spare; /* As a certificate has it. Optimised plans keep that by their rows instead. */
  double *wanted, *inputs, *unturned, *detour;
  double *turning, *own;
  pg_box *places;
  int *is_blocked;

  /* Kept. */
  int *pause;      /* Calls in a jam that go without a second search. */
  int *steps_left; /* By robot: of driving on after a detour. */
  double *onward;  /* By robot: the command that was blocked. */
} pg_fleet_planner;

void pg_lay_out_fleet_planner(pg_fleet_planner *p, const pg_design *design, const pg_scene *scene,
                              pg_clock *clock, pg_memory *memory);

/* The scene must be set. */
void pg_begin_fleet_call(pg_fleet_planner *p, const double *last);

/* For either rung that has a command. */
void pg_propose_for_fleet(pg_fleet_planner *p, pg_rung rung, const pg_command *command,
                          const pg_judge *judge);

/* First inputs under which no limit gets worse than by braking, and robots at fault move to repair
 * it. */
double *pg_recover_fleet(pg_fleet_planner *p, const pg_command *command);

/* Changes the goal of each robot that is told to drive into something, so that it keeps to the
 * right. */
void pg_make_detours(pg_fleet_planner *p, pg_command *goal);

/* ---- Shared by the planner's own files ---- */

/* Sets `wanted` to the command, with each robot that has none braking. */
void pg_set_wanted(pg_fleet_planner *p, const pg_command *command);

/* Changes `inputs`, so that the robots that break a row brake. */
void pg_fall_back(pg_fleet_planner *p, pg_cluster cluster);

/* Sets `inputs` to `wanted`, slowed as far as the limits need. */
void pg_slow_fleet(pg_fleet_planner *p, const pg_command *command);

static inline void pg_copy_members(int m, pg_cluster cluster, const double *from, double *to) {
  for (int i = 0; i < cluster.size; i++) {
    pg_copy(m, from + cluster.members[i] * m, to + cluster.members[i] * m);
  }
}

#endif
