/* What the search needs from the planner of each kind of system. */
#ifndef PG_STRATEGY_H
#define PG_STRATEGY_H

#include "kernel/supervisor.h"
#include "solve/planner.h"

/* Each function takes `self` first. */
typedef struct {
  void *self;

  /* At the start of a call. The mismatch is as pg_residual_monitor has it. */
  void (*begin)(void *self, double mismatch);

  /* May put another goal in the command's place. It may be null. */
  void (*redirect)(void *self, pg_command *goal);

  void (*propose)(void *self, pg_rung rung, const pg_command *goal, const pg_judge *judge);

  /* The input that the stored certificate would give, or null. The function may be null too. */
  const double *(*stored_input)(void *self);

  /* Makes a plan's inputs into a certificate, and hands that to the kernel. */
  pg_limit (*submit)(void *self, const double *inputs);

  /* Sets aside all that the planner has learnt, so that it searches as a fresh filter would, or
   * takes that up again. It is null if the past cannot hide a backup. */
  void (*plan_afresh)(void *self, bool is_fresh);

  /* Inputs that lead back. */
  const double *(*recover)(void *self, const pg_command *command);

  /* Ends a call, and writes its plan as pg_filter promises. It may add to the explanation. */
  void (*report)(void *self, pg_outcome *outcome, double *plan);
} pg_strategy;

pg_strategy pg_lay_out_exact_strategy(const pg_design *design, pg_supervisor *supervisor,
                                      pg_clock *clock, pg_memory *memory);
pg_strategy pg_lay_out_tube_strategy(const pg_design *design, pg_supervisor *supervisor,
                                     pg_clock *clock, pg_memory *memory);
pg_strategy pg_lay_out_fleet_strategy(const pg_design *design, pg_supervisor *supervisor,
                                      pg_clock *clock, pg_memory *memory);

/* A certificate with these inputs and nothing else. The kernel only reads it. */
static inline pg_certificate pg_certificate_of(const double *inputs) {
  pg_certificate certificate;
  memset(&certificate, 0, sizeof certificate);
  certificate.inputs = (double *)inputs;
  return certificate;
}

/* pg_verify_backup, for the `self` of an exact plant. */
pg_limit pg_try_backup(void *self, const double *state);

/* pg_tube_at_rest, for the `self` of an uncertain plant. */
bool pg_measure_rest(void *self, const double *state, const double *input, double *half_widths);

#endif
