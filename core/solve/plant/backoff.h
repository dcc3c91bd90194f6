#ifndef PG_BACKOFF_H
#define PG_BACKOFF_H

#include "kernel/reach/tube.h"
#include "solve/plant/lqr_synthesis.h"
#include "solve/plant/rollout.h"

/* What the planner has learnt about the room that tubes take. */
typedef struct {
  const pg_design *design;
  pg_evaluator limits, input_limits, cone;
  int size;
  bool is_steady;     /* Whether the next tube will be as wide as the last. */
  double *all, *kept; /* The same values, for this call and from the last one. */
  /* Parts of `all`. The first two are by step of the plan, and `inputs` has one more for the backup
   * trajectory. It has two values for each input: from its lower bound, and from its upper. */
  double *states, *inputs, *terminal;
  double *settled;   /* How near to rest a backup trajectory has to come. */
  double *lingering; /* The steps for which the tube then has to settle. */
  double *pinned;    /* By input: the value that the plan has to start with, or NaN for any. */
  double *lower, *upper, *values;
} pg_backoff;

void pg_lay_out_backoff(pg_backoff *b, const pg_design *design, pg_memory *memory);

/* Takes up what was kept, or starts as at rest. */
void pg_begin_backoff(pg_backoff *b, bool continues, bool has_backup);

/* Backoffs under which no plan was found may be the reason, so they sink. */
void pg_keep_backoff(pg_backoff *b, bool was_of_use);

/* Keeps what this call has learnt so far, for pg_begin_backoff to take up again. */
static inline void pg_set_backoff_aside(pg_backoff *b) { pg_copy(b->size, b->all, b->kept); }

/* For when no tube can tell: keeps half of the way from this state to each of its limits. */
void pg_back_off_halfway(pg_backoff *b, const double *state);

/* Narrows the limits that the planner sees. */
void pg_apply_backoff(pg_backoff *b, pg_simulator *simulator);

/* From a tube that was accepted, or that was not. */
void pg_learn_backoff(pg_backoff *b, const pg_certificate *c, const pg_tube *tube,
                      bool is_accepted);

/* After a tube that broke only at rest, where the backup trajectory was this far from it. It
 * returns whether another end is worth a try. */
bool pg_lengthen_end(pg_backoff *b, pg_limit broken, double distance);

/* After a plan whose tube broke beyond the horizon, with the state at which that ends. */
void pg_shrink_terminal(pg_backoff *b, const pg_tube *tube, pg_limit broken, const double *end);

#endif
