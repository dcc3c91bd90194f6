/* The checker for one plant whose model and measurement are exact, so that every set is a point.
 *
 * A certificate holds if its inputs keep the limits from the present state, and lead to an ending:
 * at once if they end in a terminal set that the plant returns to, or else by a backup trajectory.
 * What is stored is its successor: the same inputs without the first, and then the ending's. */
#include "kernel/exact_plant.h"

static bool observe(void *self, pg_situation *now) {
  pg_exact_plant *p = (pg_exact_plant *)self;
  p->now = now;
  p->backup.is_paused = false;
  if (!now->measured && !now->has_past) return false;
  pg_estimate(&p->estimator, now->measured, now->has_past ? now->sent : NULL);
  pg_extend_state(p->problem, now, p->estimator.present);
  if (now->measured) return true;
  now->loss = now->past_losses < p->problem->dropouts ? PG_LOSS_COVERED : PG_LOSS_UNFORESEEN;
  return pg_all_finite(p->problem->plant->n, p->estimator.present);
}

/* A planner learns from a paused check where an ellipsoid is needed, and submits the same inputs
 * again with one. What was checked before the pause still holds. */
static bool resumes(const pg_exact_plant *p, const pg_certificate *certificate, bool is_backup) {
  const pg_trajectory *t = &p->trajectory;
  return p->backup.is_paused && is_backup == p->was_backup &&
         pg_same_bits(t->horizon * p->problem->m, certificate->inputs, t->inputs);
}

static pg_limit check(void *self, const pg_certificate *given, bool is_backup) {
  pg_exact_plant *p = (pg_exact_plant *)self;
  const pg_terminal_problem *ending = &p->problem->plant->ending;
  const pg_certificate *certificate = given ? given : p->stored;
  const double *start = p->estimator.present, *last = pg_last_state(&p->trajectory);
  pg_backup *backup = &p->backup;
  if (!given && !p->now->was_certified) return pg_no_ending();
  if (resumes(p, certificate, is_backup)) return pg_follow_backup(backup, certificate);
  backup->is_paused = false;
  backup->steps = 0;
  p->was_backup = is_backup;
  const pg_limit broken =
      pg_check_trajectory(&p->trajectory, start, certificate->inputs, is_backup);
  if (broken.kind) return broken;

  /* A new plan must end in the terminal set. One that continues an earlier plan may be on its way
   * back there, or on its way to rest. */
  const pg_end end = {last, NULL, is_backup ? NULL : start, NULL, certificate};
  const pg_limit outside = backup->in_terminal_set.check(backup->in_terminal_set.self, &end);
  const bool rests = ending->kind == PG_ENDS_AT_REST;
  const bool may_be_outside = is_backup && p->now->has_past && (rests || ending->return_steps > 0);
  if (outside.kind ? !may_be_outside : !rests) return outside;
  pg_start_backup(backup, last, p->now->has_past);
  return pg_follow_backup(backup, certificate);
}

/* The successor needs one step less to come to rest. It gets more, since a real plant rounds
 * otherwise than its model. */
static void accept(void *self, const pg_certificate *certificate, double *input) {
  pg_exact_plant *p = (pg_exact_plant *)self;
  const pg_terminal_problem *ending = &p->problem->plant->ending;
  const pg_trajectory *t = &p->trajectory;
  const int m = p->problem->m, shifted = (t->horizon - 1) * m;
  (void)certificate; /* The trajectory has the copy that was checked. */
  pg_copy(m, t->inputs, input);
  pg_copy(shifted, t->inputs + m, p->stored->inputs);
  pg_store_backup(&p->backup, pg_last_state(t), p->stored->inputs + shifted);
  p->stored->settling =
      ending->kind == PG_ENDS_AT_REST ? 2 * p->backup.steps + 32 : ending->return_steps;
}

/* NOLINTNEXTLINE(readability-non-const-parameter): a fleet's checker does write the input. */
static void finish(void *self, double *input) {
  (void)input;
  pg_keep_estimate(&((pg_exact_plant *)self)->estimator);
}

pg_checker pg_lay_out_exact_plant(const pg_problem *problem, const pg_hints *hints,
                                  pg_certificate *stored, pg_memory *memory) {
  const pg_checker checker = {pg_take(&memory->scratch, 1, 1, sizeof(pg_exact_plant)), observe,
                              check, accept, finish};
  pg_exact_plant counted, *p = checker.self ? (pg_exact_plant *)checker.self : &counted;
  p->problem = problem;
  p->stored = stored;
  pg_lay_out_estimator(&p->estimator, problem, memory);
  pg_lay_out_trajectory(&p->trajectory, problem, hints->horizon, &memory->scratch);
  pg_lay_out_backup(&p->backup, &p->trajectory.limits, hints, memory);
  return checker;
}
