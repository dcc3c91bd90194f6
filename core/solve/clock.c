#include "solve/clock.h"

static const double IN_TIME = 0.95; /* Of the deadline. The rest is the caller's. */
static const double PROVING = 0.6;  /* Of the deadline, that a call which pauses aims for. */
/* Shares of `proof_rounds`: what most proofs fit into, and the least that is of any use. */
static const double USUAL = 0.7, LEAST = 0.1;
static const double LEARNING = 0.2;

/* An exact plant's rounds of proof are far shorter than those of a search, so it lends none. */
static void set_budget(pg_clock *clock, const pg_design *design, double budget) {
  const pg_hints *hints = &design->hints;
  const bool lends = design->plant && design->plant->tube;
  clock->left = pg_rounds_of(hints, budget);
  clock->reserve = budget > 0 ? hints->proof_rounds : 0;
  clock->floor = !lends ? clock->reserve : budget > 0 && budget < 1 ? clock->left / 2 : 0;
  if (!(budget > 0)) return;
  const double whole = clock->left / pg_max(hints->proof_rounds, 1);
  clock->proofs = pg_min(clock->proofs, budget < 1 ? budget : pg_max(whole, 1));
}

void pg_free_clock(pg_clock *clock) {
  memset(clock, 0, sizeof *clock);
  clock->left = PG_UNLIMITED;
  clock->proofs = clock->proofs_in_time = INFINITY;
}

void pg_start_clock(pg_clock *clock, const pg_design *design, const pg_pace *pace,
                    const pg_signals *signals) {
  pg_free_clock(clock);
  if (design->now) {
    clock->now = design->now;
    clock->given_time_up = signals->time_up;
    clock->started = clock->now() - signals->spent;
    clock->end = clock->started + pace->share * design->deadline;
    clock->proofs_in_time =
        pace->proof_seconds > 0 ? PROVING * design->deadline / pace->proof_seconds : 1;
    /* A call that has to prove is late anyway, so it may as well prove enough for the next ones. */
    clock->proofs =
        clock->proofs_in_time < USUAL ? PG_ROOM_TO_WIDEN : pg_max(clock->proofs_in_time, 1);
  }
  set_budget(clock, design, signals->budget);
}

/* A deadline that even the least share would miss is no reason to pause. */
void pg_hurry(pg_clock *clock, const pg_design *design) {
  const double share = clock->proofs_in_time;
  if (share >= LEAST && share < pg_min(USUAL, clock->proofs)) {
    set_budget(clock, design, share);
  }
}

void pg_stop_clock(const pg_clock *clock, const pg_design *design, pg_pace *pace) {
  const int rounds = design->hints.proof_rounds;
  const bool shows_pace = design->hints.pauses && clock->used >= pg_max(LEAST * rounds, 1);
  if (!clock->now || !(clock->is_late || shows_pace)) return;
  const double seconds = clock->now() - clock->started;
  if (clock->is_late) {
    const double change = seconds > IN_TIME * design->deadline ? -0.04 : 0.0001;
    pace->share = pg_clip(pace->share + change, 0.1, 0.9);
  }
  if (!shows_pace) return;
  const double seen = seconds * rounds / clock->used, before = pace->proof_seconds;
  /* One stall of the computer must not count for much. */
  pace->proof_seconds = before > 0 ? before + LEARNING * pg_min(seen - before, before) : seen;
}
