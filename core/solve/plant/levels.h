#ifndef PG_LEVELS_H
#define PG_LEVELS_H

#include "solve/settings.h"

/* One level for each input that has levels. The index counts through all such choices. */
typedef struct {
  int index;
  double distance; /* From the input that was wanted. */
} pg_choice;

static const pg_choice PG_NO_CHOICE = {-1, -1};

/* The nearest to `wanted` of those that come after `last`, or PG_NO_CHOICE. It writes the levels
 * into `pinned`, with NaN for each continuous input. */
pg_choice pg_next_choice(const pg_design *design, const double *wanted, pg_choice last,
                         double *pinned);

#endif
