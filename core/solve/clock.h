/* The time and the work that one call has left.
 *
 * Optimising stops at a share of the deadline, because the work under way has to end and a plan has
 * to be verified. How long that takes depends on the plant and the computer, so the share is
 * learnt: it falls by 0.04 after a late call and rises by 0.0001 after one in time, which settles
 * where one in 400 of the calls that are cut short is late.
 *
 * A budget is a number of rounds (kernel/budget.h). Optimising leaves those of one proof. A
 * deadline that is too short for a proof becomes a budget below 1, by the pace of earlier calls. */
#ifndef PG_CLOCK_H
#define PG_CLOCK_H

#include "kernel/budget.h"
#include "kernel/signals.h"
#include "solve/settings.h"

/* What is learnt about this computer. It outlasts a reset. */
typedef struct {
  double share;         /* Of the deadline, at which optimising stops. */
  double proof_seconds; /* For the hints' `proof_rounds`, or zero before the first proof. */
} pg_pace;

typedef struct {
  double (*now)(void); /* Null if there is no deadline. */
  double started, end;
  int looks, time_up, given_time_up;
  bool is_late;

  int left, used;     /* Rounds. */
  int reserve, floor; /* Those that optimising leaves: usually, and if no plan holds yet. */
  int accepted;       /* Those that the proof of a new plan took, if there is one. */
  bool is_spent;
  double proofs, proofs_in_time; /* How many the call has room for, and how many the deadline. */

  bool is_urgent;  /* Whether no plan holds yet, so that there is nothing to prove. */
  bool is_patient; /* Whether the deadline is set aside. */
} pg_clock;

static const double PG_FIRST_SHARE = 0.5;
/* Proofs. A wide one that fails is followed by a thin one, so a call needs room for both. */
static const double PG_ROOM_TO_WIDEN = 2.5;

/* With neither a deadline nor a budget. */
void pg_free_clock(pg_clock *clock);

void pg_start_clock(pg_clock *clock, const pg_design *design, const pg_pace *pace,
                    const pg_signals *signals);

/* Once a call is decided: makes a deadline that is too short for a proof into a budget. */
void pg_hurry(pg_clock *clock, const pg_design *design);

void pg_stop_clock(const pg_clock *clock, const pg_design *design, pg_pace *pace);

static inline bool pg_is_limited(const pg_clock *clock) { return clock->proofs < INFINITY; }

/* Whether a proof has to be spread over several calls. */
static inline bool pg_must_pause(const pg_clock *clock) { return clock->proofs < 1; }

static inline bool pg_has_run_out(const pg_clock *clock) {
  return clock->is_late || clock->is_spent;
}

/* The caller has made sure that so many are left. */
static inline void pg_spend(pg_clock *clock, int rounds) {
  clock->left -= rounds;
  clock->used += rounds;
}

/* Whether either has run out. It spends no round of a budget. */
static inline bool pg_is_late(pg_clock *clock) {
  if (clock->now && !clock->is_late) {
    clock->looks++;
    clock->is_late =
        clock->given_time_up ? clock->looks == clock->given_time_up : clock->now() >= clock->end;
    if (clock->is_late) clock->time_up = clock->looks;
  }
  return pg_has_run_out(clock);
}

/* Takes a round for optimising, unless it returns true. A null clock never runs out. */
static inline bool pg_expired(pg_clock *clock) {
  if (!clock) return false;
  if (clock->left <= (clock->is_urgent ? clock->floor : clock->reserve)) {
    return clock->is_spent = true;
  }
  pg_spend(clock, 1);
  if (clock->is_patient) return false;
  pg_is_late(clock);
  return clock->is_late;
}

#endif
