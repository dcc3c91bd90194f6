#ifndef PG_RESPONSES_H
#define PG_RESPONSES_H

#include "kernel/terminal/superposition.h"

enum { PG_MOST_RESPONSE_STEPS = 20000, PG_EPOCHS = 16 };

/* How a part of the proof ended. */
typedef enum { PG_PART_DONE, PG_PART_FAILED, PG_PART_PAUSED } pg_part;

static inline bool pg_is_noisy(const pg_problem *problem, int state) {
  const pg_error_bounds *errors = problem->plant->errors;
  return pg_is_fed_back(problem, state) &&
         (errors->noise[state] > 0 || (problem->dropouts && state < problem->n));
}

void pg_start_responses(pg_superposition *proof, const pg_certificate *c, const double *reference);
void pg_resume_responses(pg_superposition *proof);

/* Until they have nearly died out. The first step belongs to the round that started the proof. */
pg_part pg_follow_responses(pg_superposition *proof);

#endif
