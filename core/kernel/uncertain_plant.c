/* The checker for one plant with errors, whose sets are zonotopes.
 *
 * A certificate holds if it starts from all that the estimator allows, with the inputs that are
 * really on their way, and if its tube keeps the limits for ever. It is stored as it is. To go on
 * with it needs no new proof, because its feedback was proved for any measurements. Nor does an
 * input that leads into the entry set of one that is proved already, as in reach/approach.c.
 *
 * After more lost measurements than `dropouts`, that feedback is no longer covered. A new
 * certificate may still be proved from the estimator's wider set. Its first input needs no
 * measurement, but all later ones do, so it is graded as one step. */
#include "kernel/uncertain_plant.h"

static bool is_stale(const pg_problem *problem, const pg_signals *signals, int state) {
  return signals->is_stale && pg_is_drifting(problem, state) &&
         signals->is_stale[state - (problem->plant->n - problem->parameter_count)];
}

/* Sets the estimator's reading and `losses`. A state with no sensor at all is never lost. No proof
 * allows for a lost parameter, so that counts as more losses than `dropouts`. */
static void take_reading(pg_uncertain_plant *p, pg_situation *now) {
  const pg_problem *problem = p->problem;
  const double *x = now->signals->x, *noise = problem->plant->errors->noise;
  double *reading = p->estimator.reading;
  bool has_any = false, has_all = true;
  pg_fill(problem->n, NAN, reading);
  for (int k = 0; k < problem->reading_count; k++) {
    const int i = problem->read_states ? problem->read_states[k] : k;
    const bool is_measured = pg_is_finite(noise[i]);
    const bool is_read = is_measured && x && pg_is_finite(x[k]);
    if (is_read) reading[i] = x[k];
    has_any = has_any || is_read;
    has_all = has_all && is_read == is_measured;
  }
  pg_extend_state(problem, now, reading);
  for (int i = problem->n; i < problem->plant->n; i++) {
    const bool is_lost = pg_is_finite(noise[i]) && is_stale(problem, now->signals, i);
    if (is_lost || !pg_is_finite(noise[i])) reading[i] = NAN;
    if (is_lost) now->past_losses = pg_most(now->past_losses, problem->dropouts);
    has_all = has_all && !is_lost;
  }
  now->fault = has_any || now->signals->heeds_blind ? PG_NO_FAULT : PG_LOST_STATE;
  /* At the first call, what the caller said of the start takes the place of what is not read. */
  p->losses = has_all || !now->has_past ? 0 : now->past_losses + 1;
  /* A policy that switches is proved for losses that follow a whole measurement. */
  if (!has_all && !now->has_past && problem->dropouts && problem->plant->ending.switches) {
    p->losses = 1;
  }
}

static bool holds_for_parameters(pg_uncertain_plant *p) {
  const pg_signals *signals = p->now->signals;
  const int rounds = pg_rounds_of(p->tracker.hints, signals->budget);
  return pg_holds_for(&p->tracker, signals->parameters, &p->tube, rounds);
}

static bool observe(void *self, pg_situation *now) {
  pg_uncertain_plant *p = (pg_uncertain_plant *)self;
  p->now = now;
  p->tube.rounds = 0;
  take_reading(p, now);
  if (!pg_estimate_set(&p->estimator, now->has_past ? now->sent : NULL, now->signals->start)) {
    return false;
  }
  now->surprised_state = p->estimator.surprised_state;
  if (now->was_certified && now->surprised_state < 0) {
    now->surprised_state = pg_find_stray(&p->tracker, &p->estimator);
  }
  const bool stands = now->was_certified && now->surprised_state < 0;
  p->may_follow = stands && pg_consult(&p->tracker, &p->estimator, now->sent, p->losses);
  if (p->losses == 0) return true;
  now->loss = !stands || !holds_for_parameters(p) ? PG_CERTIFICATE_VOID
              : p->may_follow                     ? PG_LOSS_COVERED
                                                  : PG_LOSS_UNFORESEEN;
  return true;
}

/* Each state's range in the entry set must hold the estimator's, or else all that its reading
 * allows. The true state is within both. */
static bool starts_from_the_present(const pg_uncertain_plant *p, const pg_certificate *c) {
  const pg_problem *problem = p->problem;
  const pg_zonotope_estimator *e = &p->estimator;
  for (int i = 0; i < problem->plant->n; i++) {
    const bool holds_estimate = c->states[i] == e->centre[i] && c->entry[i] >= e->radius[i];
    const bool holds_reading =
        c->states[i] == e->reading[i] && c->entry[i] >= problem->plant->errors->noise[i];
    if (!holds_estimate && !holds_reading) return false;
  }
  return pg_equal(problem->delay * problem->m, c->inputs, p->now->sent + problem->m);
}

const pg_certificate *pg_proved_in(pg_uncertain_plant *p, int slot) {
  if (slot >= 0) return pg_shelved(&p->shelf, slot);
  return p->tracker.progress->may_restart ? p->tracker.certificate : NULL;
}

static pg_limit check(void *self, const pg_certificate *certificate, bool is_backup) {
  pg_uncertain_plant *p = (pg_uncertain_plant *)self;
  (void)is_backup; /* A tube forgives no rounding, so all certificates are judged alike. */
  if (!certificate) return p->may_follow && holds_for_parameters(p) ? pg_holds() : pg_no_ending();
  p->tube.reached = p->tube.broken_at = 0;
  if (certificate->approach) {
    const pg_certificate *target = pg_proved_in(p, certificate->slot);
    if (!target) return pg_no_ending();
    return pg_check_approach(&p->tube, &p->estimator, p->now->sent, certificate->approach, target);
  }
  if (!pg_fits(&p->tube, certificate) || !starts_from_the_present(p, certificate)) {
    return pg_broken(PG_NOT_FINITE, -1, -1);
  }
  const double *first = pg_input_at(p->problem, certificate, p->problem->delay);
  for (int j = 0; j < p->problem->m; j++) {
    if (pg_nearest_level(p->problem, j, first[j]) != first[j]) {
      return pg_broken(PG_INPUT_BOUND, j, -1);
    }
  }
  return pg_check_tube(&p->tube, certificate, 0, p->losses);
}

/* A new certificate's first free input has no feedback, so a safe command is applied as it is. */
static void accept(void *self, const pg_certificate *certificate, double *input) {
  pg_uncertain_plant *p = (pg_uncertain_plant *)self;
  const pg_problem *problem = p->problem;
  if (certificate && certificate->approach) {
    const int slot = certificate->slot;
    pg_copy(problem->m, certificate->approach, input);
    if (slot >= 0) {
      pg_take_from_shelf(&p->tracker, pg_proved_in(p, slot), p->shelf.bounds[slot]);
    }
    pg_restart_tracking(&p->tracker, p->now->sent, input);
  } else if (certificate) {
    pg_copy(problem->m, pg_input_at(problem, certificate, problem->delay), input);
    pg_start_tracking(&p->tracker, certificate, &p->tube, p->losses);
  } else {
    pg_copy(problem->m, p->tracker.input, input);
    pg_follow(&p->tracker);
  }
}

/* NOLINTNEXTLINE(readability-non-const-parameter): a fleet's checker does write the input. */
static void finish(void *self, double *input) {
  (void)input;
  pg_keep_set(&((pg_uncertain_plant *)self)->estimator);
}

pg_checker pg_lay_out_uncertain_plant(const pg_problem *problem, const pg_hints *hints,
                                      pg_certificate *stored, pg_memory *memory) {
  const pg_checker checker = {pg_take(&memory->scratch, 1, 1, sizeof(pg_uncertain_plant)), observe,
                              check, accept, finish};
  pg_uncertain_plant counted, *p = checker.self ? (pg_uncertain_plant *)checker.self : &counted;
  p->problem = problem;
  pg_lay_out_tube(&p->tube, problem, hints, memory);
  pg_lay_out_shelf(&p->shelf, &p->tube, hints, &memory->kept);
  pg_lay_out_zonotope_estimator(&p->estimator, problem, hints, &p->tube.dynamics.step, memory);
  pg_lay_out_tracker(&p->tracker, problem, hints, stored, memory);
  return checker;
}
