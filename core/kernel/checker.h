/* What the supervisor needs from each way of representing a set of states. An exact plant's set is
 * a point (exact_plant.c), an uncertain plant's a zonotope (uncertain_plant.c), and a fleet's a
 * point or a box for each robot (fleet.c). */
#ifndef PG_CHECKER_H
#define PG_CHECKER_H

#include "kernel/certificate.h"
#include "kernel/reach/limits.h"

/* For a step that lacks a sensed signal: what the last decision's certificate says of it. */
typedef enum {
  PG_NOTHING_LOST,
  PG_LOSS_COVERED,    /* Its proof allowed for this loss. */
  PG_LOSS_UNFORESEEN, /* It would still hold with the signal, but did not allow for this loss. */
  PG_CERTIFICATE_VOID
} pg_loss;

/* What is known at one step. The planner may read it. */
typedef struct {
  /* The supervisor sets these. */
  const pg_signals *signals;
  const double *measured; /* The measured state, or null if any of it is lost. */
  const double *command;  /* After the actuators' curves. It may be null, and hold anything. */
  const double *sent;     /* The inputs that were last sent, as pg_input_queue has them. */
  bool has_past;          /* Whether a decision was made since the last reset. */
  bool is_overridden;     /* Whether something else was sent in place of that one. */
  bool was_certified;     /* Whether it was certified, and was not overridden. */
  /* The calls in a row, up to the last, that lacked a signal. A checker may count more. */
  int past_losses;

  /* The checker sets these when it observes. */
  pg_fault fault;
  pg_loss loss;
  pg_limit unavoidable; /* What may break before a new input acts, so that nothing is certified. */
  int surprised_state, surprised_robot;
} pg_situation;

/* Each function takes `self` first. */
typedef struct {
  void *self;

  /* Works out where the true state can be. It returns false if there is nothing to go on from. */
  bool (*observe)(void *self, pg_situation *now);

  /* The first limit that may break under this certificate, from any such state. A null certificate
   * stands for the stored one, a step on. */
  pg_limit (*check)(void *self, const pg_certificate *certificate, bool is_backup);

  /* Stores the certificate that has just passed that check, and writes the input that it gives. */
  void (*accept)(void *self, const pg_certificate *certificate, double *input);

  /* Keeps what was observed, for the next call. If nothing was accepted, it may replace the input
   * that the planner chose. */
  void (*finish)(void *self, double *input);
} pg_checker;

/* `stored` is the supervisor's room for the last certificate that was accepted. */
pg_checker pg_lay_out_exact_plant(const pg_problem *problem, const pg_hints *hints,
                                  pg_certificate *stored, pg_memory *memory);
pg_checker pg_lay_out_uncertain_plant(const pg_problem *problem, const pg_hints *hints,
                                      pg_certificate *stored, pg_memory *memory);
pg_checker pg_lay_out_fleet(const pg_problem *problem, const pg_hints *hints,
                            pg_certificate *stored, pg_memory *memory);

/* Makes a plant's measured state whole, with its angles wrapped: it appends the inputs that acted
 * last, no change of them yet, and the parameters. */
static inline void pg_extend_state(const pg_problem *problem, const pg_situation *now,
                                   double *state) {
  const pg_plant_problem *plant = problem->plant;
  double *remembered = state + problem->n;
  pg_wrap_angles(problem, state);
  for (int i = 0; i < plant->rated_count; i++) {
    remembered[i] = now->sent[plant->rated[i]];
    remembered[plant->rated_count + i] = 0;
  }
  pg_copy(problem->parameter_count, now->signals->parameters, remembered + 2 * plant->rated_count);
}

#endif
