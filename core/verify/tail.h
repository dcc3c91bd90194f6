#ifndef PG_TAIL_H
#define PG_TAIL_H

#include "verify/basin.h"

/* An exact model under the terminal policy, from the end of a plan on. */
typedef struct {
  const pg_design *design;
  pg_evaluator step, limits, input_limits, terminal, policy;
  bool is_stored;
  int steps, still_steps, next_pause;
  double still_move; /* At the first of the steps that were as good as still. */
  double motion;     /* The squared length of the last step, scaled. Slow states hardly count. */
  double *state, *input, *next; /* That step. */
  double *values, *floors, *error, *units, *weights;
} pg_tail;

void pg_lay_out_tail(pg_tail *tail, const pg_design *design, pg_arena *scratch);

/* At the end of a plan that begins at `start`. The limits are judged as they are for that plan. */
void pg_start_tail(pg_tail *tail, const double *start, const double *end, bool is_stored);

/* It returns true once the tail is in this proved basin, which may be null, or is at rest, or is
 * back in a set that it may end in, or breaks a limit. It pauses with false when the motion is
 * below `slow`, and ever more rarely otherwise. With a `slow` of zero it never pauses. */
bool pg_follow_tail(pg_tail *tail, const pg_basin *basin, double slow, pg_limit *broken);

/* The input that a tail takes at this state. */
void pg_continue_plan(pg_tail *tail, const pg_basin *basin, const double *state, double *u);

#endif
