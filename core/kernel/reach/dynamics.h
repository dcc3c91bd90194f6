#ifndef PG_DYNAMICS_H
#define PG_DYNAMICS_H

#include "kernel/hints.h"
#include "kernel/sets/enclosure.h"

/* An uncertain plant's step, with what it takes to bound it over a region. */
typedef struct {
  int n, count;      /* Of states, and of the sensitive constants among them. */
  const int *states; /* Those constants. */
  pg_encloser step, derivative;
  pg_trace trace;
  int channel_count;
  const double *channels, *onto_channels;
  double *along; /* By channel: how much of it the step may add, beside the remainder. */
  double *radius, *shares;
  const pg_region *region;
} pg_dynamics;

void pg_lay_out_dynamics(pg_dynamics *d, const pg_problem *problem, const pg_hints *hints,
                         pg_arena *scratch);

/* Sets `along`, and the value, gradient, extent and remainder of each of `step.outputs`. A fine
 * enclosure is worth more work. */
void pg_enclose_dynamics(pg_dynamics *d, const pg_region *region, bool is_fine);

/* The most that the last enclosure's channels add to one state. */
static inline double pg_along_channels(const pg_dynamics *d, int state) {
  double most = 0;
  for (int channel = 0; channel < d->channel_count; channel++) {
    most += fabs(d->channels[channel * d->n + state]) * d->along[channel];
  }
  return most;
}

#endif
