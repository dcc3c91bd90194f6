/* What passes between the search and the planner of one kind of system. */
#ifndef PG_PLANNER_H
#define PG_PLANNER_H

#include "kernel/reach/limits.h"
#include "solve/clock.h"

/* A command that is safe to compute with, by robot. */
typedef struct {
  double *values;     /* Finite, with the resting input in place of what was lost. */
  double *admissible; /* Clipped to the input bounds. */
  int *is_usable;
  bool is_faulty;
} pg_command;

/* What it costs to move one input by this much. */
static inline double pg_correction_cost(const pg_design *design, int input, double change) {
  const double scaled = change / design->hints.input_scale[input];
  return design->weights[input] * scaled * scaled;
}

typedef enum {
  PG_CHEAP_PLANS, /* The command, followed by what is cheap to find. */
  PG_OPTIMISED,   /* Plans that start near the command, the nearest first, as far as time allows. */
  PG_COMPROMISES, /* An input between the command and the stored one, and then the stored plan. */
  PG_BACKUPS      /* Plans that need no command, the stored one first. */
} pg_rung;

/* A planner offers inputs, with the limit that shaped them, until `accepts` says yes. */
typedef struct {
  bool (*accepts)(void *context, const double *inputs, pg_limit binding);
  void *context;
} pg_judge;

static inline bool pg_offer(const pg_judge *judge, const double *inputs, pg_limit binding) {
  return judge->accepts(judge->context, inputs, binding);
}

/* A number in [0, 1) that looks random, to break symmetries in the same way at every call. */
static inline double pg_scatter(int seed) {
  unsigned long bits = ((unsigned long)seed + 1) * 2654435761UL & 0xffffffffUL;
  bits = (bits ^ bits >> 15) * 2246822519UL & 0xffffffffUL;
  bits = (bits ^ bits >> 13) * 3266489917UL & 0xffffffffUL;
  return (double)(bits ^ bits >> 16) / 4294967296.0;
}

#endif
