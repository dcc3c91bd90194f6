#ifndef PG_SUPERVISOR_H
#define PG_SUPERVISOR_H

#include "kernel/checker.h"
#include "kernel/input_queue.h"

/* The untrusted side. It can reach the decision only through pg_submit, and through the input that
 * it recovers with, which is never certified. Each function takes `self` first. */
typedef struct {
  void *self;

  /* The supervisor's `now` is set, and has something to go on from. */
  void (*begin)(void *self);

  /* Submits certificates until one is accepted, or it has no more. The supervisor's `seeks_backup`
   * says whether they should start near the command, or anywhere. */
  void (*propose)(void *self);

  /* An input that leads back, for a step at which nothing was accepted. */
  const double *(*recover)(void *self);

  /* Writes the plan as pg_filter promises, and the outcome's explanations. */
  void (*report)(void *self, pg_status status, pg_outcome *outcome, double *plan);
} pg_planner;

/* What the supervisor remembers of the last call. */
typedef struct {
  int has_decided, is_certified, losses;
  int last, settling; /* Those of the stored certificate. */
} pg_history;

/* The planner may read all of this. */
typedef struct {
  const pg_problem *problem;
  pg_checker checker;
  pg_actuators actuators;
  pg_input_queue queue;
  pg_certificate stored;
  pg_history *history; /* The first of all that the kernel keeps. */
  size_t kept_size;

  /* For this call. */
  pg_situation now;
  bool is_trial;     /* Whether nothing is to be kept of it. */
  bool seeks_backup; /* Whether the search for a certificate near the command is over. */
  bool is_accepted;
  bool is_decided;  /* Whether the ladder has ended, so that nothing more can be accepted. */
  bool continues;   /* Whether what was accepted is the stored certificate. */
  pg_limit refusal; /* Of the last check. */
  double *input;    /* What is to act. */
  double *decided;  /* What has to be sent for that, before the actuators' curves. */
} pg_supervisor;

void pg_lay_out_supervisor(pg_supervisor *s, const pg_problem *problem, const pg_hints *hints,
                           pg_memory *memory);

/* As pg_reset. */
void pg_reset_supervisor(pg_supervisor *s, const double *inputs, int count);

/* As pg_filter. */
pg_status pg_supervise(pg_supervisor *s, const pg_planner *planner, const pg_signals *signals,
                       pg_outcome *outcome, double *plan);

/* Checks a certificate, and returns the limit that it may break. The first that breaks none
 * decides this step. After that, or once the ladder has ended, nothing more is checked. */
pg_limit pg_submit(pg_supervisor *s, const pg_certificate *certificate);

/* Begins a call as a fresh filter would, but one of which nothing is kept. It returns false if
 * there is nothing to go on from. */
bool pg_begin_trial(pg_supervisor *s, const pg_signals *signals);

/* As pg_can_certify. */
bool pg_has_backup(pg_supervisor *s, const pg_planner *planner, const pg_signals *signals);

#endif
