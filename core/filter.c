/* The ladder: the one path from a command to an input, for every kind of system.
 *
 * It takes the first plan that the verifier accepts:
 *
 *   1. the command, with a cheap tail           passed, or modified if it had to be clipped
 *   2. the optimiser's plans                    passed or modified
 *   3. the stored plan, shifted by one step     backup
 *
 * If a plan was accepted at the last step and the system followed its model, the third is accepted
 * too (Lemma 1 of the paper). Otherwise the status is recovering, and the input leads back.
 *
 * Every decision gets its grade in one place, `grade`, which also holds the rule for lost signals.
 */
#include "solve/watch.h"
#include "system.h"
#include "verify/input_queue.h"

/* Of an input's scale. A smaller correction is not carried over. */
static const double FADED = 1e-3;
enum { MOST_LOSSES = 1000000 }; /* Where counting stops. */

/* The first of what is kept. A reset zeroes all of that but the share. */
typedef struct {
  double share;                       /* Of the deadline, at which optimising stops. */
  int has_plan, is_certified, losses; /* As in pg_past. */
} ladder_state;

typedef struct {
  const pg_design *design;
  size_t state_size;
  ladder_state *state;
  double *correction; /* Kept, if there is smoothing. */
  pg_system system;
  pg_clock clock;
  pg_command command, goal;
  pg_actuators actuators;
  pg_input_queue queue;
  pg_watch watch;
} filter;

/* The search for one decision. */
typedef struct {
  const pg_system *system;
  pg_rung rung;
  bool is_accepted;
  pg_limit binding, first_refusal, last_refusal;
} attempt;

static void lay_out_command(pg_command *command, const pg_design *design, pg_arena *scratch) {
  command->values = pg_doubles(scratch, design->robots, design->m);
  command->admissible = pg_doubles(scratch, design->robots, design->m);
  command->is_usable = pg_ints(scratch, design->robots, 1);
}

static void lay_out(filter *f, const pg_design *design, pg_memory *memory) {
  f->design = design;
  f->state = (ladder_state *)pg_take(&memory->kept, 1, 1, sizeof(ladder_state));
  f->correction = pg_doubles(&memory->kept, design->carry > 0 ? design->robots : 0, design->m);
  lay_out_command(&f->command, design, &memory->scratch);
  lay_out_command(&f->goal, design, &memory->scratch);
  if (design->actuators) pg_lay_out_actuators(&f->actuators, design, &memory->scratch);
  pg_lay_out_input_queue(&f->queue, design, &f->actuators, memory);
  pg_lay_out_watch(&f->watch, design, memory);
#ifdef PG_SYSTEM /* An export has only the one that it needs. */
  f->system = PG_SYSTEM(design, &f->clock, memory);
#else
  f->system = (design->fleet         ? pg_lay_out_fleet
               : design->plant->tube ? pg_lay_out_uncertain_plant
                                     : pg_lay_out_plant)(design, &f->clock, memory);
#endif
  f->state_size = memory->kept.used;
}

static pg_memory count_bytes(const pg_design *design) {
  filter counted;
  pg_memory memory = {{NULL, 0, 0}, {NULL, 0, PG_FENCE}};
  lay_out(&counted, design, &memory);
  return memory;
}

size_t pg_size(const pg_design *design) {
  const pg_memory needed = count_bytes(design);
  return pg_aligned(sizeof(filter)) + needed.kept.used + needed.scratch.used;
}

void pg_init(const pg_design *design, void *memory) {
  char *kept = (char *)memory + pg_aligned(sizeof(filter));
  pg_memory parts = {{kept, 0, 0}, {kept + count_bytes(design).kept.used, 0, PG_FENCE}};
  filter *f = (filter *)memory;
  lay_out(f, design, &parts);
  f->state->share = PG_FIRST_SHARE;
  pg_reset(memory);
}

void *pg_state(void *memory) { return ((filter *)memory)->state; }

size_t pg_state_size(const void *memory) { return ((const filter *)memory)->state_size; }

void pg_reset(void *memory) {
  filter *f = (filter *)memory;
  const double share = f->state->share;
  memset(f->state, 0, f->state_size);
  f->state->share = share;
}

void pg_take_over(void *memory, const double *inputs, int count) {
  pg_reset(memory);
  pg_fill_queue(&((filter *)memory)->queue, inputs, count);
}

/* An exact model's prediction was made for the last decision, so an override leaves nothing to
 * compare the measurement with. */
static bool observe(filter *f, const pg_signals *signals, const pg_past *past, bool is_overridden,
                    pg_view *view) {
  const bool is_measured =
      signals->x && pg_all_finite(f->design->robots * f->design->n, signals->x);
  const bool is_expected = is_measured && past->has_plan && !is_overridden;
  const pg_fault fault = is_measured ? PG_NO_FAULT : PG_LOST_STATE;
  const pg_view blank = {pg_holds(), fault, PG_NOTHING_LOST, -1, -1, 0};
  *view = blank;
  view->mismatch = pg_compare(&f->watch, is_expected ? signals->x : NULL, past->has_plan);
  return f->system.observe(f->system.self, signals, is_measured ? signals->x : NULL, past, view);
}

static bool observe_afresh(filter *f, const pg_signals *signals, pg_view *view) {
  const pg_past none = {false, false, 0, pg_queue_at_rest(&f->queue, signals->parameters)};
  return observe(f, signals, &none, false, view);
}

/* For a plan that the verifier accepted. A step that lacks a signal is certified only if it
 * continues a certificate, and is proved for ever only if that one's proof covered the loss. So to
 * lose a signal never improves the grade. */
static pg_proof grade(const pg_design *design, const pg_past *past, const pg_view *view) {
  if (view->unavoidable.kind) return PG_NO_PROOF;
  if (view->loss != PG_NOTHING_LOST) {
    if (!past->is_certified || view->loss == PG_CERTIFICATE_VOID) return PG_NO_PROOF;
    if (view->loss == PG_LOSS_UNFORESEEN) return PG_ONE_STEP;
  }
  return design->is_sampled ? PG_SAMPLED : PG_FOREVER;
}

/* The command is untrusted. Whatever it holds, the result is finite. */
static void read_command(filter *f, const double *u, pg_outcome *outcome) {
  const pg_design *design = f->design;
  pg_command *command = &f->command;
  const int m = design->m;
  outcome->first_lost = -1;
  outcome->lost_count = 0;
  for (int robot = 0; robot < design->robots; robot++) {
    command->is_usable[robot] = u && pg_all_finite(m, u + robot * m);
    const double *row = command->is_usable[robot] ? u + robot * m : design->rest;
    for (int j = 0; j < m; j++) {
      command->values[robot * m + j] = row[j];
      command->admissible[robot * m + j] = pg_clip(row[j], design->lower[j], design->upper[j]);
    }
    if (!command->is_usable[robot] && outcome->lost_count++ == 0) outcome->first_lost = robot;
  }
  command->is_faulty = outcome->lost_count > 0;
}

/* The penalty on a change of the correction amounts to a shift of the command. */
static const pg_command *choose_goal(filter *f) {
  const pg_design *design = f->design;
  const pg_command *command = &f->command;
  const int count = design->robots * design->m;
  if (design->carry == 0 && !f->system.redirect) return command;
  pg_command *goal = &f->goal;
  pg_copy(count, command->values, goal->values);
  pg_copy(count, command->admissible, goal->admissible);
  memcpy(goal->is_usable, command->is_usable, (size_t)design->robots * sizeof(int));
  goal->is_faulty = command->is_faulty;
  for (int i = 0; design->carry > 0 && !command->is_faulty && i < count; i++) {
    const int j = i % design->m;
    const double carried = design->carry * f->correction[i];
    if (fabs(carried) < FADED * design->input_scale[j]) continue;
    goal->values[i] = command->admissible[i] + carried;
    goal->admissible[i] = pg_clip(goal->values[i], design->lower[j], design->upper[j]);
  }
  if (f->system.redirect) f->system.redirect(f->system.self, goal);
  return goal;
}

/* The only place where a plan is accepted. After that, no other may replace it. */
static bool accepts(void *context, const double *inputs, pg_limit binding) {
  attempt *a = (attempt *)context;
  if (a->is_accepted) return true;
  const pg_limit refusal = a->system->verify(a->system->self, inputs, a->rung == PG_BACKUPS);
  a->is_accepted = refusal.kind == PG_NO_LIMIT;
  a->binding = binding;
  a->last_refusal = refusal;
  if (!a->first_refusal.kind) a->first_refusal = refusal;
  return a->is_accepted;
}

static void climb(attempt *a, pg_rung rung, const pg_command *goal) {
  const pg_judge judge = {accepts, a};
  if (a->is_accepted) return;
  a->rung = rung;
  a->system->propose(a->system->self, rung, goal, &judge);
}

static attempt new_attempt(const filter *f) {
  const attempt a = {&f->system, PG_TAILS, false, pg_holds(), pg_holds(), pg_holds()};
  return a;
}

static pg_limit modifying_limit(const filter *f, const attempt *a, const pg_command *goal) {
  if (a->binding.kind) return a->binding;
  if (a->first_refusal.kind) return a->first_refusal;
  if (f->design->carry > 0) return pg_broken(PG_SMOOTHING, -1, -1);
  const bool is_redirected =
      !pg_same_bits(f->design->robots * f->design->m, goal->admissible, f->command.admissible);
  return pg_broken(is_redirected ? PG_DETOUR : PG_INPUT_BOUND, -1, -1);
}

/* What the planner has learnt from earlier calls can hide a plan that a fresh filter would find.
 * The backups get a fresh start of their own, so that they repeat pg_can_certify's search. */
static void climb_afresh(filter *f, attempt *a, const pg_command *goal) {
  const pg_limit refusal = a->last_refusal;
  f->system.plan_afresh(f->system.self, true);
  if (!goal->is_faulty) climb(a, PG_TAILS, goal);
  if (a->is_accepted) return;
  f->system.plan_afresh(f->system.self, true);
  climb(a, PG_BACKUPS, goal);
  if (a->is_accepted) return;
  f->system.plan_afresh(f->system.self, false);
  a->last_refusal = refusal;
}

/* With no state to go on from, a system that was taken over keeps its input, and any other rests.
 */
static pg_status leave_alone(filter *f, const pg_signals *signals, const pg_past *past,
                             double *plan) {
  pg_input_queue *q = &f->queue;
  const bool is_running = !past->has_plan && (*q->is_known || signals->applied);
  if (is_running) {
    pg_copy(q->width, past->sent + (q->rows - 1) * q->width, plan);
    pg_enqueue(q, past->sent, plan);
  } else {
    pg_find_resting_input(q, signals->parameters, plan);
  }
  if (f->design->actuators) {
    pg_pass_through(&f->actuators, NULL);
    pg_invert_curves(&f->actuators, plan, 1);
  }
  if (is_running) pg_note_decision(q, plan);
  f->state->is_certified = 0;
  return PG_NO_STATE;
}

pg_status pg_filter(void *memory, const pg_signals *signals, pg_outcome *outcome, double *plan) {
  filter *f = (filter *)memory;
  const pg_design *design = f->design;
  const int count = design->robots * design->m;
  const bool is_overridden = pg_is_overridden(&f->queue, signals->applied);
  const pg_past past = {f->state->has_plan != 0, f->state->is_certified && !is_overridden,
                        f->state->losses, pg_present_queue(&f->queue, signals)};
  pg_view view;
  pg_start_clock(&f->clock, design, f->state->share, signals);
  memset(outcome, 0, sizeof *outcome);
  outcome->status = PG_NO_STATE;
  if (!observe(f, signals, &past, is_overridden, &view))
    return leave_alone(f, signals, &past, plan);
  const double *u = view.fault ? NULL : signals->u;
  read_command(f, design->actuators ? pg_pass_through(&f->actuators, u) : u, outcome);
  const pg_command *goal = choose_goal(f);

  attempt a = new_attempt(f);
  if (outcome->lost_count < design->robots) {
    climb(&a, PG_TAILS, goal);
    climb(&a, PG_OPTIMISED, goal);
  }
  climb(&a, PG_BACKUPS, goal);
  const bool has_time = !design->now && signals->budget <= 0;
  if (!a.is_accepted && past.has_plan && view.loss == PG_NOTHING_LOST && has_time &&
      f->system.plan_afresh) {
    climb_afresh(f, &a, goal);
  }
  if (!a.is_accepted) f->system.recover(f->system.self, &f->command);
  pg_proof proof = a.is_accepted ? grade(design, &past, &view) : PG_NO_PROOF;
  f->system.commit(f->system.self, proof != PG_NO_PROOF, plan);
  pg_enqueue(&f->queue, past.sent, plan);
  pg_expect(&f->watch, plan + design->horizon * count);
  for (int i = 0; design->carry > 0 && i < count; i++) {
    const bool is_optimised = proof != PG_NO_PROOF && a.rung != PG_BACKUPS && !f->command.is_faulty;
    f->correction[i] = is_optimised ? plan[i] - f->command.admissible[i] : 0;
  }
  if (design->actuators && !pg_invert_curves(&f->actuators, plan, design->horizon)) {
    proof = PG_NO_PROOF;
    a.last_refusal = pg_broken(PG_INPUT_BOUND, -1, -1);
  }
  pg_note_decision(&f->queue, plan);

  pg_status status = PG_PASSED;
  outcome->limit = pg_holds();
  if (proof == PG_NO_PROOF) {
    status = PG_RECOVERING;
    outcome->limit = view.unavoidable.kind ? view.unavoidable : a.last_refusal;
    if (!outcome->limit.kind) outcome->limit = pg_broken(PG_LOST_SIGNAL, -1, -1);
  } else if (a.rung == PG_BACKUPS || f->command.is_faulty) {
    status = PG_BACKUP;
    outcome->is_late = f->clock.has_expired;
  } else if (!pg_same_bits(count, plan, u)) {
    status = PG_MODIFIED;
    outcome->limit = modifying_limit(f, &a, goal);
  }
  outcome->status = (int)status;
  outcome->proof = (int)proof;
  outcome->fault = (int)(view.fault || !f->command.is_faulty ? view.fault : PG_LOST_COMMAND);
  outcome->surprised_state = view.surprised_state;
  outcome->surprised_robot = view.surprised_robot;
  outcome->strayed_state = f->watch.strayed_state;
  f->state->has_plan = 1;
  f->state->is_certified = proof != PG_NO_PROOF;
  f->state->losses = view.loss == PG_NOTHING_LOST ? 0 : pg_least(past.losses + 1, MOST_LOSSES);
  f->state->share = pg_stop_clock(&f->clock, design, f->state->share);
  return status;
}

int pg_can_certify(void *memory, const pg_signals *signals) {
  filter *f = (filter *)memory;
  pg_view view;
  pg_outcome ignored;
  memset(&f->clock, 0, sizeof f->clock);
  if (!observe_afresh(f, signals, &view) || view.fault || view.unavoidable.kind) return 0;
  read_command(f, NULL, &ignored);
  attempt a = new_attempt(f);
  climb(&a, PG_BACKUPS, &f->command);
  return a.is_accepted;
}

void pg_verify(void *memory, const pg_signals *signals, const double *inputs, int is_stored,
               pg_limit *broken) {
  filter *f = (filter *)memory;
  pg_view view;
  *broken = pg_broken(PG_NOT_FINITE, -1, -1);
  if (!observe_afresh(f, signals, &view) || view.fault == PG_LOST_STATE) return;
  *broken = view.unavoidable.kind ? view.unavoidable
                                  : f->system.verify(f->system.self, inputs, is_stored != 0);
}

#ifndef PG_SYSTEM
int pg_tube_at_rest(void *memory, const double *state, const double *input, double *half_widths) {
  return pg_measure_rest(((filter *)memory)->system.self, state, input, half_widths);
}

void pg_verify_tail(void *memory, const double *state, pg_limit *broken) {
  *broken = pg_try_tail(((filter *)memory)->system.self, state);
}
#endif
