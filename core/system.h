/* What the ladder needs from a kind of system: an observer says where plans may start, a planner
 * proposes them, and a verifier decides. */
#ifndef PG_SYSTEM_H
#define PG_SYSTEM_H

#include "memory.h"
#include "solve/planner.h"

/* What the ladder remembers of the calls before this one. */
typedef struct {
  bool has_plan;
  bool is_certified;  /* Whether the last decision was, and was applied. */
  int losses;         /* The calls in a row, up to the last, that lacked a signal. */
  const double *sent; /* As pg_input_queue has it. */
} pg_past;

/* For a step that lacks a sensed signal: what the last decision's certificate says of it. */
typedef enum {
  PG_NOTHING_LOST,
  PG_LOSS_COVERED,    /* Its proof allowed for this loss. */
  PG_LOSS_UNFORESEEN, /* It would still hold with the signal, but did not allow for this loss. */
  PG_CERTIFICATE_VOID
} pg_loss;

/* What is known at one step. */
typedef struct {
  pg_limit unavoidable; /* What may break before a new input acts, so that no plan is certified. */
  pg_fault fault;
  pg_loss loss;
  int surprised_state, surprised_robot;
  double mismatch; /* As pg_watch has it. The observer is told. */
} pg_view;

/* Each function takes `self` first. The verifier's last plan is the candidate. */
typedef struct {
  void *self;

  /* `x` is null if any of it is lost. It changes nothing that is kept, and returns false if there
   * is nothing to go on from. */
  bool (*observe)(void *self, const pg_signals *signals, const double *x, const pg_past *past,
                  pg_view *view);

  /* May put another goal in the command's place. It may be null. */
  void (*redirect)(void *self, pg_command *goal);

  void (*propose)(void *self, pg_rung rung, const pg_command *goal, const pg_judge *judge);
  pg_limit (*verify)(void *self, const double *inputs, bool is_stored);

  /* Sets aside all that the planner has learnt, so that it searches as a fresh filter would, or
   * takes that up again. It is null if the past cannot hide a backup. */
  void (*plan_afresh)(void *self, bool is_fresh);

  /* Makes a candidate that leads back, and whose first input is finite and within its bounds. */
  void (*recover)(void *self, const pg_command *command);

  /* Stores the candidate, and writes it as pg_filter promises. */
  void (*commit)(void *self, bool is_certified, double *plan);
} pg_system;

pg_system pg_lay_out_plant(const pg_design *design, pg_clock *clock, pg_memory *memory);
pg_system pg_lay_out_uncertain_plant(const pg_design *design, pg_clock *clock, pg_memory *memory);
pg_system pg_lay_out_fleet(const pg_design *design, pg_clock *clock, pg_memory *memory);

/* pg_verify_tail, for the `self` of a plant. */
pg_limit pg_try_tail(void *self, const double *state);

/* pg_tube_at_rest, for the `self` of an uncertain plant. */
bool pg_measure_rest(void *self, const double *state, const double *input, double *half_widths);

#endif
