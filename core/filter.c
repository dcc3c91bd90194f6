/* The ladder: the one path from a command to an input, for every kind of system.
 *
 * It takes the first plan that the verifier accepts:
 *
 *   1. the command, with a cheap tail           passed, or modified if it had to be clipped
 *   2. the optimiser's plans                    passed or modified
 *   3. the stored plan, shifted by one step     backup
 *
 * If a plan was accepted at the last step and the system followed its model, the third is accepted
 * too (Lemma 1 of the paper). Otherwise the status is recovering, and the input leads back. */
#include "solve/watch.h"
#include "system.h"
#include "verify/actuators.h"

/* Of an input's scale. A smaller correction is not carried over. */
static const double FADED = 1e-3;

/* The first of what is kept. A reset zeroes all of that but the share. */
typedef struct {
  double share; /* Of the deadline, at which optimising stops. */
  int has_plan;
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

static bool observe(filter *f, const pg_signals *signals, bool has_plan, pg_view *view) {
  const bool is_measured =
      signals->x && pg_all_finite(f->design->robots * f->design->n, signals->x);
  const pg_view blank = {pg_holds(), is_measured ? PG_NO_FAULT : PG_LOST_STATE, -1, -1, 0};
  *view = blank;
  view->mismatch = pg_compare(&f->watch, is_measured && has_plan ? signals->x : NULL, has_plan);
  return f->system.observe(f->system.self, signals, is_measured ? signals->x : NULL, has_plan,
                           view);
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

pg_status pg_filter(void *memory, const pg_signals *signals, pg_outcome *outcome, double *plan) {
  filter *f = (filter *)memory;
  const pg_design *design = f->design;
  const int count = design->robots * design->m;
  pg_view view;
  pg_start_clock(&f->clock, design, f->state->share, signals);
  memset(outcome, 0, sizeof *outcome);
  outcome->status = PG_NO_STATE;
  if (!observe(f, signals, f->state->has_plan, &view)) return PG_NO_STATE;
  const double *u = view.fault ? NULL : signals->u;
  read_command(f, design->actuators ? pg_pass_through(&f->actuators, u) : u, outcome);
  const pg_command *goal = choose_goal(f);

  attempt a = new_attempt(f);
  if (outcome->lost_count < design->robots) {
    climb(&a, PG_TAILS, goal);
    climb(&a, PG_OPTIMISED, goal);
  }
  climb(&a, PG_BACKUPS, goal);
  if (!a.is_accepted) f->system.recover(f->system.self, &f->command);
  bool is_certified = a.is_accepted && !view.unavoidable.kind;
  f->system.commit(f->system.self, is_certified, plan);
  pg_expect(&f->watch, plan + design->horizon * count);
  for (int i = 0; design->carry > 0 && i < count; i++) {
    const bool is_optimised = is_certified && a.rung != PG_BACKUPS && !f->command.is_faulty;
    f->correction[i] = is_optimised ? plan[i] - f->command.admissible[i] : 0;
  }
  if (design->actuators && !pg_invert_curves(&f->actuators, plan)) {
    is_certified = false;
    a.last_refusal = pg_broken(PG_INPUT_BOUND, -1, -1);
  }

  pg_status status = PG_PASSED;
  outcome->limit = pg_holds();
  if (!is_certified) {
    status = PG_RECOVERING;
    outcome->limit = view.unavoidable.kind ? view.unavoidable : a.last_refusal;
  } else if (a.rung == PG_BACKUPS || f->command.is_faulty) {
    status = PG_BACKUP;
    outcome->is_late = f->clock.has_expired;
  } else if (!pg_same_bits(count, plan, u)) {
    status = PG_MODIFIED;
    outcome->limit = modifying_limit(f, &a, goal);
  }
  outcome->status = (int)status;
  outcome->fault = (int)(view.fault || !f->command.is_faulty ? view.fault : PG_LOST_COMMAND);
  outcome->surprised_state = view.surprised_state;
  outcome->surprised_robot = view.surprised_robot;
  outcome->strayed_state = f->watch.strayed_state;
  f->state->has_plan = 1;
  f->state->share = pg_stop_clock(&f->clock, design, f->state->share);
  return status;
}

int pg_can_certify(void *memory, const pg_signals *signals) {
  filter *f = (filter *)memory;
  pg_view view;
  pg_outcome ignored;
  memset(&f->clock, 0, sizeof f->clock);
  if (!observe(f, signals, false, &view) || view.fault || view.unavoidable.kind) return 0;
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
  if (!observe(f, signals, false, &view) || view.fault == PG_LOST_STATE) return;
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
