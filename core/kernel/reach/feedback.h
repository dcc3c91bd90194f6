#ifndef PG_FEEDBACK_H
#define PG_FEEDBACK_H

#include "kernel/certificate.h"

/* The feedback at one stage, which is linear in what it remembers and in the measured error:
 *
 *   (the next memory, the offset on the input that acts now) = matrix (memory, error, 1).
 *
 * The memory is the offsets that are on their way, the oldest first. If some states are not
 * measured, an estimate of the error follows them.
 *
 * An input with levels is then rounded. The feedback knows by how much, and remembers the result.
 */
typedef struct {
  const pg_problem *problem;
  int queue, memory, pitch; /* The lengths of those offsets, of the memory, and of a row. */
  double *matrix;
  double *noise;   /* By state: the most by which the error that it sees is off, at this stage. */
  double *through; /* By input with levels: what a unit of its rounding adds to each result. */
  double *estimate, *adjoints;
} pg_feedback;

static inline bool pg_is_drifting(const pg_problem *problem, int state) {
  const pg_plant_problem *plant = problem->plant;
  return pg_drift_count(plant->errors) && state >= plant->n - problem->parameter_count &&
         !plant->is_constant[state];
}

/* The feedback reads each measured state or parameter that can move, and the last value of each
 * input that has a rate limit. */
static inline bool pg_is_fed_back(const pg_problem *problem, int state) {
  const pg_plant_problem *plant = problem->plant;
  return pg_is_finite(plant->errors->noise[state]) && !plant->is_constant[state] &&
         (state < problem->n + plant->rated_count || pg_is_drifting(problem, state));
}

void pg_lay_out_feedback(pg_feedback *feedback, const pg_problem *problem, const pg_hints *hints,
                         pg_arena *scratch);
void pg_set_feedback(pg_feedback *feedback, const pg_certificate *c, int stage);

/* The row that gives the offset on the input that is decided at this stage. */
static inline int pg_decided_row(const pg_feedback *feedback) {
  return feedback->queue ? feedback->queue - feedback->problem->m : feedback->memory;
}

#endif
