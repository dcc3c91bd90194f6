#ifndef PG_ROLLOUT_H
#define PG_ROLLOUT_H

#include "kernel/reach/limits.h"
#include "kernel/sets/tape.h"
#include "solve/settings.h"

/* A simulated future of one plant. */
typedef struct {
  double *states, *inputs;
  double *limits;     /* At each state, with those of the input before it. */
  double *cone;       /* margin and z at the last state. */
  double *saturation; /* What clipping added to each input. */
  bool holds;
} pg_path;

/* inputs[k] + gains[k] (x - states[k]), at every step but the first. Gains may be null, and a step
 * of zero takes the same for all. */
typedef struct {
  const double *states, *inputs, *gains;
  int gain_step;
} pg_law;

/* By how much a path misses its limits. */
typedef struct {
  double worst; /* At any step, on the limits that are not guarded. */
  double guarded;
  double total; /* The merit function of restoration. */
  double terminal;
} pg_violation;

/* What the planner keeps to. The inputs' bounds are `step` apart, by step. The backoffs are taken
 * off the limits by step, and off the terminal set's margins. They may be null. */
typedef struct {
  const double *lower, *upper;
  int step;
  const double *backoffs, *terminal_backoffs;
  double mismatch; /* How far a scaled state has lately been from an exact model's prediction. */
} pg_margins;

typedef struct {
  const pg_design *design;
  pg_margins margins;
  pg_evaluator step, policy, limits, input_limits, cone;
  double *error, *floors;
} pg_simulator;

static const double PG_LOST = 1e6; /* The miss at a step at which the model is not finite. */
static const double PG_GUARD = 10; /* The weight of a miss on a guarded limit, for each step. */

/* The last of the limits on the state are two for each rate limit. */
static inline bool pg_is_rate_row(const pg_plant_problem *plant, int row) {
  return row < plant->limits.size_out && row >= plant->limits.size_out - 2 * plant->rated_count;
}

void pg_lay_out_simulator(pg_simulator *s, const pg_design *design, pg_arena *scratch);
void pg_lay_out_path(pg_path *path, const pg_design *design, pg_arena *scratch);

/* Sets each entry that the first step's margins leave no choice of. */
static inline void pg_pin_first_input(const pg_simulator *s, double *u) {
  for (int j = 0; s->margins.step && j < s->design->problem.m; j++) {
    if (s->margins.lower[j] == s->margins.upper[j]) u[j] = s->margins.lower[j];
  }
}

/* With `gives_up`, both stop at the first broken limit, and the path is then good for nothing. */
void pg_track(pg_simulator *s, const double *start, const pg_law *law, bool gives_up,
              pg_path *path);

/* `first`, if it is not null, held through the foresight. Then the terminal policy. */
void pg_settle(pg_simulator *s, const double *start, const double *first, bool gives_up,
               pg_path *path);

/* The worst of the limits at the start, or zero. */
double pg_present_miss(const pg_design *design, const pg_path *path);

/* While a limit is broken, those that hold or nearly do are guarded: they are not traded for it. */
static inline bool pg_is_guarded(double value, double present_miss) {
  return present_miss > PG_INHERITED && value >= -0.1 * present_miss;
}

pg_violation pg_measure(const pg_design *design, const pg_path *path);

/* What a path that does not hold breaks the most. */
pg_limit pg_worst_limit(const pg_design *design, const pg_path *path);

static inline void pg_swap_paths(pg_path *a, pg_path *b) {
  const pg_path kept = *a;
  *a = *b;
  *b = kept;
}

#endif
