/* What the parts of planning under uncertainty share. tube_planner.c proposes plans,
 * tube_strategy.c makes them into certificates, and widening.c widens those for reuse. */
#ifndef PG_TUBE_PLANNER_H
#define PG_TUBE_PLANNER_H

#include "kernel/reach/trajectory.h"
#include "kernel/uncertain_plant.h"
#include "solve/plant/backoff.h"
#include "solve/plant/last_plan.h"
#include "solve/plant/reuse.h"
#include "solve/strategy.h"

enum { PG_PATIENT_CALLS = 2 }; /* That follow the stored certificate. */
enum { PG_MOST_PROOFS = 2 };   /* The whole proofs in one call, with a backup in hand. */

typedef struct {
  const pg_design *design;
  pg_supervisor *supervisor;
  pg_uncertain_plant *plant;
  pg_trajectory nominal; /* The plan without errors. It is far cheaper to refuse than a tube. */
  pg_constraints terminal_set;
  pg_ending in_terminal_set;
  pg_plant_planner planner;
  pg_lqr_synthesis synthesis;
  pg_backoff backoff;
  pg_reuse reuse;
  pg_clock *clock;

  pg_last_plan last;
  double *undisturbed; /* Kept: the input that was acting at the first call. */

  /* For this call. */
  bool has_backup, has_learnt;
  int proofs;      /* Whole ones. */
  int age;         /* Of the stored certificate. */
  double *present; /* The centre of the entry set. */
  double *start, *spare;
  double *thin, *box, *queue; /* The thin entry set, a wide one's centre, and its pending inputs. */
  double *next, *partway;
  bool has_tried_reuse;
  const double *recovery, *wanted;
} pg_tube_strategy;

static inline pg_request pg_tube_request(const pg_tube_strategy *s, const pg_command *command) {
  pg_request request = pg_request_after(&s->last, s->start, command);
  request.has_backup = s->has_backup;
  request.is_stalled = s->age > PG_PATIENT_CALLS;
  return request;
}

/* With a backup in hand, a better plan is not worth a late answer. */
static inline bool pg_has_tried_enough(const pg_tube_strategy *s) {
  return s->has_backup && (s->proofs >= PG_MOST_PROOFS || pg_expired(s->clock));
}

/* Whether a proof is likely to end within the budget. With no backup in hand, an attacker's command
 * must not use up the proof that would give the plant one again. */
static inline bool pg_may_prove(const pg_tube_strategy *s) {
  const int rounds = s->design->hints.proof_rounds;
  const bool needs_backup = s->last.exists && !s->has_backup && !s->supervisor->seeks_backup;
  return !pg_must_pause(s->clock) && s->clock->left >= (needs_backup ? 2 * rounds : rounds / 2);
}

/* After the backoffs or the pinned inputs have changed. */
static inline void pg_narrow_planner(pg_tube_strategy *s) {
  pg_apply_backoff(&s->backoff, &s->planner.sqp.simulator);
  pg_forget_search(&s->planner);
}

/* Whether the kernel takes this input as an approach to a certificate that is proved already. */
bool pg_approach(pg_tube_strategy *s, const double *input);

/* Or else to a new wide one, if that is likely to pay. */
bool pg_reuse_or_widen(pg_tube_strategy *s, const double *input);

/* The input nearest to `wanted`, on the way from another, that seems to be an approach. Or null. */
const double *pg_nearest_approach(pg_tube_strategy *s, const double *from, const double *wanted);

/* At the end of a call that has no room for a whole proof: goes on with a wide one, or begins it.
 */
void pg_prove_ahead(pg_tube_strategy *s, const double *input);

/* After a synthesis. It gives the certificate all the rounds that are then left. */
void pg_pay_for_synthesis(pg_tube_strategy *s);

/* These two are a strategy's `propose` and `stored_input`. */
void pg_propose_for_tube(void *self, pg_rung rung, const pg_command *goal, const pg_judge *judge);
const double *pg_stored_tube_input(void *self);

/* These inputs, or the rest of the last plan if that is known to hold and is a better answer. */
const double *pg_nearer_plan(pg_tube_strategy *s, const double *inputs);

#endif
