#ifndef PG_SEARCH_H
#define PG_SEARCH_H

#include "solve/residual_monitor.h"
#include "solve/strategy.h"

typedef struct {
  const pg_design *design;
  pg_supervisor *supervisor;
  pg_planner planner; /* This search, as the supervisor sees it. */
  pg_strategy strategy;
  pg_clock clock;
  pg_residual_monitor monitor;

  /* For this call. */
  pg_command command, changed, compromise;
  const pg_command *goal; /* One of the first two. */
  int first_lost, lost_count;
  pg_limit binding, first_refusal, last_refusal;

  /* Kept. */
  pg_pace *pace;
  double
      *correction; /* The last one, if there is smoothing. It is the first that a reset clears. */
  size_t cleared_size;
} pg_search;

void pg_lay_out_search(pg_search *s, const pg_design *design, pg_supervisor *supervisor,
                       pg_memory *memory);
void pg_reset_search(pg_search *s);

#endif
