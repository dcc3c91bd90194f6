#ifndef PG_SHELF_H
#define PG_SHELF_H

#include "kernel/reach/tube.h"

enum { PG_MOST_SHELVED = 4 };

/* What is kept beside the certificates' arrays. */
typedef struct {
  int newest; /* The slot that was last written. */
  int is_proved[PG_MOST_SHELVED], last[PG_MOST_SHELVED], settling[PG_MOST_SHELVED];
} pg_shelf_record;

/* Certificates that were proved for later calls. The planner may read it. */
typedef struct {
  pg_tube *tube;
  int count;
  bool may_pause;
  pg_shelf_record *record;
  pg_certificate slots[PG_MOST_SHELVED];
  double *bounds[PG_MOST_SHELVED]; /* As pg_copy_state_bounds writes them. */
} pg_shelf;

void pg_lay_out_shelf(pg_shelf *shelf, pg_tube *tube, const pg_hints *hints, pg_arena *kept);

/* Puts a copy in place of the oldest, and begins to prove it, for up to its `rounds`. */
pg_limit pg_shelve(pg_shelf *shelf, const pg_certificate *certificate);

/* Whether that proof has paused, and the tube has proved nothing else since. */
static inline bool pg_is_proving(const pg_shelf *shelf) {
  return shelf->may_pause && shelf->tube->pause->is_for_shelf;
}

/* Goes on with it, if so. */
pg_limit pg_prove_further(pg_shelf *shelf, int rounds);

/* The certificate in this slot, or null unless it is proved. */
const pg_certificate *pg_shelved(pg_shelf *shelf, int slot);

#endif
