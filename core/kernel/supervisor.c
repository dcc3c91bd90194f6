/* The supervisor: the one path from a command to an input, for every kind of system.
 *
 * It climbs a ladder, and stops at the first certificate that the checker accepts:
 *
 *   1. the planner's, which start near the command     passed or modified
 *   2. the stored one, a step on                       backup
 *   3. the planner's, which start anywhere             backup
 *
 * If there is none, the planner's input is applied uncertified, as recovering.
 *
 * Why a certified step is safe: its certificate was checked for every state that the plant can be
 * in, and covers all later steps. One step later the rest of it is again a certificate, as long as
 * the problem's bounds have held (Lemma 1 of arXiv:2403.15854). So the second rung then holds,
 * whatever the planner does, and by induction every later step is certified and within the limits.
 * If a part of the problem was only sampled, so is that argument, and the grade says so. */
#include "kernel/supervisor.h"

enum { MOST_LOSSES = 1000000 }; /* Where counting stops. */

void pg_lay_out_supervisor(pg_supervisor *s, const pg_problem *problem, const pg_hints *hints,
                           pg_memory *memory) {
  const size_t kept_before = memory->kept.used;
  s->problem = problem;
  s->history = (pg_history *)pg_take(&memory->kept, 1, 1, sizeof(pg_history));
  s->input = pg_doubles(&memory->scratch, problem->robots, problem->m);
  s->decided = problem->actuators ? pg_doubles(&memory->scratch, 1, problem->m) : s->input;
  if (problem->actuators) pg_lay_out_actuators(&s->actuators, problem, &memory->scratch);
  pg_lay_out_input_queue(&s->queue, problem, &s->actuators, memory);
  pg_lay_out_certificate(&s->stored, problem, hints, &memory->kept);
#ifdef PG_CHECKER /* An export has only the one that it needs. */
  s->checker = PG_CHECKER(problem, hints, &s->stored, memory);
#else
  s->checker =
      (problem->fleet           ? pg_lay_out_fleet
       : problem->plant->errors ? pg_lay_out_uncertain_plant
                                : pg_lay_out_exact_plant)(problem, hints, &s->stored, memory);
#endif
  s->kept_size = memory->kept.used - kept_before;
}

void pg_reset_supervisor(pg_supervisor *s, const double *inputs, int count) {
  memset(s->history, 0, s->kept_size);
  if (count > 0) pg_fill_queue(&s->queue, inputs, count);
}

/* Sets `now`. A trial has no past. It returns false if there is nothing to go on from. */
static bool observe(pg_supervisor *s, const pg_signals *signals, bool is_trial) {
  const pg_problem *problem = s->problem;
  pg_situation *now = &s->now;
  const bool is_measured =
      signals->x && pg_all_finite(problem->robots * problem->reading_count, signals->x);
  now->signals = signals;
  now->measured = is_measured ? signals->x : NULL;
  now->command = NULL;
  now->sent = is_trial ? pg_queue_at_rest(&s->queue, signals->parameters)
                       : pg_present_queue(&s->queue, signals);
  now->has_past = !is_trial && s->history->has_decided;
  now->is_overridden = !is_trial && pg_is_overridden(&s->queue, signals->applied);
  now->was_certified = now->has_past && s->history->is_certified && !now->is_overridden;
  now->past_losses = now->has_past ? s->history->losses : 0;
  now->fault = is_measured ? PG_NO_FAULT : PG_LOST_STATE;
  now->loss = PG_NOTHING_LOST;
  now->unavoidable = s->refusal = pg_holds();
  now->surprised_state = now->surprised_robot = -1;
  s->stored.last = s->history->last;
  s->stored.settling = s->history->settling;
  s->is_trial = is_trial;
  s->seeks_backup = s->is_accepted = s->is_decided = s->continues = false;
  return s->checker.observe(s->checker.self, now);
}

/* The only place where a certificate is accepted. It is stored at once, so the planner cannot
 * change it after its check. Null stands for the stored one. */
pg_limit pg_submit(pg_supervisor *s, const pg_certificate *certificate) {
  if (s->is_accepted || s->is_decided) return s->refusal;
  s->refusal = s->checker.check(s->checker.self, certificate, s->seeks_backup);
  s->is_accepted = s->refusal.kind == PG_NO_LIMIT;
  s->continues = s->is_accepted && !certificate;
  if (s->is_accepted && !s->is_trial) s->checker.accept(s->checker.self, certificate, s->input);
  return s->refusal;
}

/* The second and the third rung. */
static void seek_backup(pg_supervisor *s, const pg_planner *planner) {
  s->seeks_backup = true;
  pg_submit(s, NULL);
  if (!s->is_accepted) planner->propose(planner->self);
}

/* The one rule for lost signals. A step that lacks a signal is certified only if it continues a
 * certificate, and holds for ever only if that one's proof covered the loss. So to lose a signal
 * never improves the grade. */
static pg_proof grade(const pg_supervisor *s) {
  const pg_situation *now = &s->now;
  if (!s->is_accepted || now->unavoidable.kind) return PG_NO_PROOF;
  if (now->loss != PG_NOTHING_LOST) {
    if (!now->was_certified || now->loss == PG_CERTIFICATE_VOID) {
      /* The new certificate was checked from the estimator's set, which needs no earlier one. */
      const bool is_sound = now->signals->heeds_blind && now->has_past && now->surprised_state < 0;
      return is_sound ? PG_ONE_STEP : PG_NO_PROOF;
    }
    if (now->loss == PG_LOSS_UNFORESEEN) return PG_ONE_STEP;
  }
  return s->problem->is_sampled ? PG_SAMPLED : PG_FOREVER;
}

/* Queues `input`, and sets `decided`. It returns false if no input makes the actuators give it. */
static bool send(pg_supervisor *s) {
  const bool is_reached =
      !s->problem->actuators || pg_invert_curves(&s->actuators, s->input, s->decided);
  pg_enqueue(&s->queue, s->now.sent, s->input, s->decided);
  return is_reached;
}

/* With no state to go on from, a system that was taken over keeps its input. Any other rests.
 * Once there is a past, that input is queued as any other, since later proofs start from it. */
static void leave_alone(pg_supervisor *s) {
  pg_input_queue *q = &s->queue;
  if (s->problem->actuators) pg_pass_through(&s->actuators, NULL);
  s->history->is_certified = 0;
  if (!s->now.has_past && (*q->is_known || s->now.signals->applied)) {
    pg_copy(q->width, s->now.sent + (q->rows - 1) * q->width, s->input);
    send(s);
    return;
  }
  pg_find_resting_input(q, s->now.signals->parameters, s->input);
  if (s->now.has_past) {
    send(s);
  } else if (s->problem->actuators) {
    pg_invert_curves(&s->actuators, s->input, s->decided);
  }
}

/* Whatever the planner gives, the input is finite and within its bounds. */
static void recover(pg_supervisor *s, const pg_planner *planner) {
  const pg_problem *problem = s->problem;
  pg_copy(s->queue.width, planner->recover(planner->self), s->input);
  for (int robot = 0; robot < problem->robots; robot++) {
    pg_make_admissible(problem, s->input + robot * problem->m);
  }
}

static pg_status status_of(const pg_supervisor *s, pg_proof proof, bool has_command) {
  if (proof == PG_NO_PROOF) return PG_RECOVERING;
  if (!has_command) return PG_BACKUP;
  if (pg_same_bits(s->queue.width, s->decided, s->now.signals->u)) return PG_PASSED;
  return s->seeks_backup ? PG_BACKUP : PG_MODIFIED;
}

pg_status pg_supervise(pg_supervisor *s, const pg_planner *planner, const pg_signals *signals,
                       pg_outcome *outcome, double *plan) {
  pg_situation *now = &s->now;
  pg_status status = PG_NO_STATE;
  pg_proof proof = PG_NO_PROOF;
  bool has_command = false;
  memset(outcome, 0, sizeof *outcome);
  if (observe(s, signals, false)) {
    const double *u = now->fault ? NULL : signals->u; /* With a signal lost, no command counts. */
    has_command = u && pg_all_finite(s->queue.width, u);
    now->command = s->problem->actuators ? pg_pass_through(&s->actuators, u) : u;
    planner->begin(planner->self);
    planner->propose(planner->self);
    if (!s->is_accepted) seek_backup(s, planner);
    s->is_decided = true;
    if (!s->is_accepted) recover(s, planner);
    s->checker.finish(s->checker.self, s->input);
    proof = grade(s);
    if (!send(s)) {
      proof = PG_NO_PROOF;
      s->refusal = pg_broken(PG_INPUT_BOUND, -1, -1);
    }
    const int losses = now->loss ? pg_least(now->past_losses + 1, MOST_LOSSES) : 0;
    const pg_history history = {1, proof != PG_NO_PROOF, losses, s->stored.last,
                                s->stored.settling};
    *s->history = history;
    status = status_of(s, proof, has_command);
    planner->report(planner->self, status, outcome, plan);
  } else {
    leave_alone(s);
  }
  /* The kernel writes last, so nothing that the planner reports can change the decision. */
  pg_copy(s->queue.width, s->decided, plan);
  outcome->status = (int)status;
  outcome->proof = (int)proof;
  outcome->fault = (int)(now->fault || has_command ? now->fault : PG_LOST_COMMAND);
  outcome->surprised_state = now->surprised_state;
  outcome->surprised_robot = now->surprised_robot;
  return status;
}

bool pg_begin_trial(pg_supervisor *s, const pg_signals *signals) {
  return observe(s, signals, true);
}

bool pg_has_backup(pg_supervisor *s, const pg_planner *planner, const pg_signals *signals) {
  if (!pg_begin_trial(s, signals) || s->now.fault || s->now.unavoidable.kind) return false;
  planner->begin(planner->self);
  seek_backup(s, planner);
  return s->is_accepted;
}
