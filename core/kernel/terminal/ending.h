/* An ending says why a plant is safe for ever after a certificate's reference. There are three
 * arguments for that, each with files of its own. The first two serve PG_ENDS_AT_REST.
 *
 *   feedback around a resting point     superposition.c for a set, and ellipsoid.c for a point
 *   a standstill                        standstill.c
 *   a set that the plant returns to     recurrent_set.c, which recurrence.c proves once
 *
 * CONTRIBUTING.md says how to add one. */
#ifndef PG_ENDING_H
#define PG_ENDING_H

#include "kernel/certificate.h"
#include "kernel/reach/limits.h"

/* Where a reference has led, within the limits. Parts that do not apply are null. */
typedef struct {
  const double *state; /* An exact plant's state, a robot's enclosure or a tube's reference. */
  const double *next;  /* Where the terminal policy leads from there, also within the limits. */
  const double *start; /* Where a new plan began. A miss of rounding there may be inherited. */
  pg_set *set;         /* All that a tube holds there. */
  const pg_certificate *certificate;
} pg_end;

typedef struct {
  void *self;

  /* It gives PG_NO_LIMIT if the plant is safe for ever from this end. It may instead widen the
   * end's set to all that can follow, and the caller then checks the limits on that. */
  pg_limit (*check)(void *self, const pg_end *end);

  /* For an ending with a feedback of its own: writes the input and returns true, if this state is
   * one that the ending holds. It is null if the terminal policy or the reference goes on. */
  bool (*steer)(void *self, const double *state, double *input);
} pg_ending;

static inline pg_limit pg_no_ending(void) { return pg_broken(PG_TERMINAL_SET, -1, -1); }

#endif
