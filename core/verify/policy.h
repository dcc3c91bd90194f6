#ifndef PG_POLICY_H
#define PG_POLICY_H

#include "memory.h"
#include "plantguard.h"
#include "verify/vector.h"

/* A plan with feedback: all that the filter will do from one measurement on, for ever. The verifier
 * trusts none of these numbers. Stage 0 is the present, and the last stage goes on repeating. */
typedef struct {
  int *last;
  double *references; /* By stage: the state, and then the input. */
  double *models;     /* By stage: [A B], with which the feedback predicts. */
  double *gains;      /* By stage: K. */
  double *jump;       /* Where the stage before the last leads, less the last one's state. */
} pg_policy;

/* The feedback at one stage, which is linear in what it remembers and in the measured error:
 *
 *   (the next memory, the offset on the input that acts now) = matrix (memory, error, 1).
 *
 * The memory is the offsets that are on their way, the oldest first. If some states are not
 * measured, an estimate of the error follows them. */
typedef struct {
  const pg_design *design;
  int queue, memory, pitch; /* The lengths of those offsets, of the memory, and of a row. */
  double *matrix;
  double *noise; /* By state: the most by which the error that it sees is off, at this stage. */
  double *estimate, *adjoints;
} pg_feedback;

static inline int pg_most_stages(const pg_design *design) {
  return design->plant->tube->delay + design->horizon + design->plant->tube->most_tail + 1;
}

static inline double *pg_reference(const pg_design *design, const pg_policy *policy, int stage) {
  return policy->references + pg_least(stage, *policy->last) * (design->plant->n + design->m);
}

/* Otherwise the feedback needs no model, and all stages but the last share the room for one. */
static inline bool pg_predicts(const pg_design *design) {
  return design->plant->tube->delay || design->plant->tube->observer || design->dropouts;
}

static inline double *pg_model(const pg_design *design, const pg_policy *policy, int stage) {
  const int n = design->plant->n;
  const int slot = pg_predicts(design) ? pg_least(stage, *policy->last) : stage >= *policy->last;
  return policy->models + slot * n * (n + design->m);
}

static inline double *pg_gain(const pg_design *design, const pg_policy *policy, int stage) {
  return policy->gains + pg_least(stage, *policy->last) * design->m * design->plant->n;
}

/* Whether the feedback reads this state. */
static inline bool pg_is_fed_back(const pg_tube_design *tube, int state) {
  return pg_is_finite(tube->feedback_noise[state]);
}

void pg_lay_out_policy(pg_policy *policy, const pg_design *design, pg_arena *arena);
void pg_copy_policy(const pg_design *design, const pg_policy *from, pg_policy *to);

void pg_lay_out_feedback(pg_feedback *feedback, const pg_design *design, pg_arena *scratch);
void pg_set_feedback(pg_feedback *feedback, const pg_policy *policy, int stage);

/* The row that gives the offset on the input that is decided at this stage. */
static inline int pg_decided_row(const pg_feedback *feedback) {
  return feedback->queue ? feedback->queue - feedback->design->m : feedback->memory;
}

#endif
