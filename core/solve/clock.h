/* The time that one call has left.
 *
 * Optimising stops at a share of the deadline, because the work under way has to end and a plan has
 * to be verified. How long that takes depends on the plant and the computer, so the share is
 * learnt: it falls by 0.04 after a late call and rises by 0.0001 after one in time, which settles
 * where one in 400 of the calls that are cut short is late. */
#ifndef PG_CLOCK_H
#define PG_CLOCK_H

#include "kernel/sets/vector.h"
#include "kernel/signals.h"
#include "solve/settings.h"

/* It runs out by `now`, or when it is asked for the last time of its budget. It needs neither. */
typedef struct {
  double (*now)(void);
  double started, end;
  int budget, looks, time_up, given_time_up;
  bool has_expired;
} pg_clock;

static const double PG_FIRST_SHARE = 0.5;

static inline void pg_start_clock(pg_clock *clock, const pg_design *design, double share,
                                  const pg_signals *signals) {
  clock->budget = signals->budget;
  clock->now = design->now;
  clock->has_expired = false;
  clock->looks = clock->time_up = 0;
  clock->given_time_up = signals->time_up;
  clock->started = clock->now ? clock->now() - signals->spent : 0;
  clock->end = clock->started + share * design->deadline;
}

/* The last round is never spent, since a budget of zero is none. */
static inline void pg_spend(pg_clock *clock, int rounds) {
  if (clock->budget > 0) clock->budget = pg_most(clock->budget - rounds, 1);
}

/* Whether the budget alone has run out. */
static inline bool pg_is_spent(const pg_clock *clock) { return clock->budget == 1; }

/* Whether time is up. It spends no round of a budget. */
static inline bool pg_is_late(pg_clock *clock) {
  if (!clock->now || clock->has_expired) return clock->has_expired;
  clock->looks++;
  clock->has_expired =
      clock->given_time_up ? clock->looks == clock->given_time_up : clock->now() >= clock->end;
  if (clock->has_expired) clock->time_up = clock->looks;
  return clock->has_expired;
}

/* A null clock never runs out either. */
static inline bool pg_expired(pg_clock *clock) {
  if (!clock) return false;
  if (pg_is_spent(clock)) clock->has_expired = true;
  pg_spend(clock, 1);
  return pg_is_late(clock);
}

/* The share for the next call. The last twentieth of the deadline is the caller's. */
static inline double pg_stop_clock(const pg_clock *clock, const pg_design *design, double share) {
  if (!clock->now || !clock->has_expired) return share;
  const bool is_late = clock->now() - clock->started > 0.95 * design->deadline;
  return pg_clip(share + (is_late ? -0.04 : 0.0001), 0.1, 0.9);
}

#endif
