#ifndef PG_BACKUP_H
#define PG_BACKUP_H

#include "kernel/terminal/ellipsoid.h"
#include "kernel/terminal/recurrent_set.h"
#include "kernel/terminal/standstill.h"

/* An exact plant's backup trajectory: the terminal policy, from the end of a plan to an ending. */
typedef struct {
  const pg_problem *problem;
  pg_limits *limits; /* The plan's own, with its floors. */
  pg_evaluator step, policy;
  pg_ending in_terminal_set;
  pg_ending endings[2];
  int ending_count;
  pg_constraints terminal_set;
  pg_ellipsoids ellipsoids;
  pg_standstill standstill;

  /* The last step that was taken, and how many came before it. */
  double *state, *input, *next;
  int steps;
  bool is_paused; /* Whether it stopped there with no limit broken and no ending found. */
  double motion;  /* At a pause: its squared length, scaled. Slow states hardly count. */
  double *weights;
} pg_backup;

void pg_lay_out_backup(pg_backup *b, pg_limits *limits, const pg_hints *hints, pg_memory *memory);

/* `has_past` says whether the stored ellipsoid may serve. */
void pg_start_backup(pg_backup *b, const double *state, bool has_past);

/* Goes on until an ending holds or a limit breaks, or else pauses where the certificate says. */
pg_limit pg_follow_backup(pg_backup *b, const pg_certificate *certificate);

/* After a certificate was accepted: stores its ending, and writes the input with which it goes on
 * from this state. */
void pg_store_backup(pg_backup *b, const double *state, double *input);

#endif
