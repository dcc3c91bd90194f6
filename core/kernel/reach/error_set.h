#ifndef PG_ERROR_SET_H
#define PG_ERROR_SET_H

#include "kernel/reach/feedback.h"
#include "kernel/reach/limits.h"

/* A proof that pauses needs its `lasting` memory to be kept. For any other, both are the scratch.
 */
typedef struct {
  pg_arena *lasting, *scratch;
} pg_proof_memory;

/* How far a closed loop can be from its reference, as one zonotope. Its rows are the feedback's
 * memory, the state's error, the input's offset, how far those two go along each template
 * direction, perhaps the observer's error, and the skews. A skew is how far an offset that may act
 * early is from the one that is due. The fields say where each part begins. */
typedef struct {
  const pg_feedback *feedback;
  int states, inputs, templates, misses, skews;
  int most_generators; /* What a tube keeps from step to step. */
  pg_matrix along;
  pg_matrix missing; /* From the observer's estimate and the error, to their difference. */
  pg_zonotope now, next;
  double *spare;
} pg_error_set;

/* By step that an input may come early, and then by input. With no feedback, all would be zero. */
static inline int pg_skew_count(const pg_feedback *feedback) {
  return feedback->queue ? pg_jitter_of(feedback->problem) * feedback->problem->m : 0;
}

/* The generators that a step adds before any are removed: for noise, levels and drift. */
static inline int pg_most_added(const pg_problem *problem) {
  const pg_plant_problem *plant = problem->plant;
  return plant->n + (pg_has_any_levels(problem) ? problem->m : 0) +
         2 * pg_drift_count(plant->errors);
}

/* `has_misses` asks for the rows of the observer's error. */
void pg_lay_out_error_set(pg_error_set *set, const pg_feedback *feedback, int most_templates,
                          bool has_misses, int generators, pg_proof_memory memory);

/* What it takes, beside its lasting memory, to go on with a set between two steps. */
typedef struct {
  int count, is_swapped;
} pg_bookmark;

static inline pg_bookmark pg_bookmark_of(const pg_error_set *set) {
  const pg_bookmark bookmark = {set->now.count, set->now.generators > set->next.generators};
  return bookmark;
}

static inline void pg_return_to(pg_error_set *set, pg_bookmark bookmark) {
  if (pg_bookmark_of(set).is_swapped != bookmark.is_swapped) {
    pg_swap_zonotopes(&set->now, &set->next);
  }
  set->now.count = bookmark.count;
}

/* The template directions are the rows of `along`. Their own rows of the set are written by
 * pg_feed_back. */
void pg_set_templates(pg_error_set *set, pg_matrix along);

/* The first half of a step: from the error, which is measured with this noise or with none, to the
 * input's offset and the next memory. With noise, each state that is fed back and has some adds a
 * generator, and after those so does each input with levels, for its rounding. */
void pg_feed_back(pg_error_set *set, const double *noise);

/* The second half, for a linear plant: the next error is [A B] times the error and the offset. */
void pg_advance(pg_error_set *set, const double *model, int pitch);

/* The most by which the feedback's estimate of this state is off. With no observer, that estimate
 * is the reference. */
double pg_estimation_error(const pg_error_set *set, int state);

/* Adds a box to the memory and the error, and leaves at most `most` generators, which must be four
 * times those rows or more. It overwrites `box`. */
void pg_add_errors(pg_error_set *set, double *box, int most);

/* A bound on the rounding in one row of the feedback, in the proof and in the running filter
 * together. `sizes` bounds the memory and the error. */
double pg_feedback_rounding(const pg_feedback *feedback, int row, const double *sizes);

#endif
