/* One plant, as the ladder sees it.
 *
 * A plan starts at the measured state, extended by the last inputs and the parameters. On a blind
 * step it starts at the stored plan's next state. With a tube, the caller gives the starts, and the
 * input that is applied is u[0] + offset, clipped to the start's bounds. */
#include "solve/plant_planner.h"
#include "system.h"
#include "verify/plant_verifier.h"

typedef struct {
  const pg_design *design;
  pg_plant_verifier verifier;
  pg_plant_planner planner;
  double *stored_inputs, *stored_states; /* Kept. The first input is the one that was applied. */
  bool has_plan;
  const pg_tube *tube;
  double *start, *applied;
  double *allowed, *wanted, *admissible, *lower, *upper; /* The command, for a tube's centre. */
} plant_system;

static bool observe(void *self, const pg_signals *signals, const double *x, bool has_plan,
                    pg_view *view) {
  plant_system *s = (plant_system *)self;
  const pg_design *design = s->design;
  const pg_plant_design *plant = design->plant;
  s->has_plan = has_plan;
  s->tube = signals->tube;
  pg_begin_plant_call(&s->planner);
  if (s->tube) {
    view->starts = s->tube->count;
    view->doubt = s->tube->doubt;
    pg_copy(design->m, design->rest, s->allowed);
    pg_fill(design->m, NAN, s->admissible);
    return s->tube->count > 0;
  }
  if (x) {
    pg_copy(design->n, x, s->start);
    pg_wrap_angles(design, s->start);
    for (int i = 0; i < plant->rated_count; i++) {
      s->start[design->n + i] = (has_plan ? s->stored_inputs : design->rest)[plant->rated[i]];
      s->start[design->n + plant->rated_count + i] = 0;
    }
  } else {
    if (!has_plan || !pg_all_finite(plant->n, s->stored_states + plant->n)) return false;
    pg_copy(plant->n, s->stored_states + plant->n, s->start);
  }
  pg_copy(design->parameter_count, signals->parameters,
          s->start + plant->n - design->parameter_count);
  return true;
}

static const double *start_state(const plant_system *s, int start) {
  return s->tube ? s->tube->states + start * s->design->plant->n : s->start;
}

static pg_request request_for(plant_system *s, int start, const pg_command *command) {
  const pg_design *design = s->design;
  pg_request request = {start,
                        start_state(s, start),
                        command->values,
                        command->admissible,
                        design->lower,
                        design->upper,
                        NULL,
                        NULL,
                        !command->is_faulty};
  if (s->has_plan) {
    request.stored_inputs = s->stored_inputs;
    request.stored_states = s->stored_states;
  }
  if (!s->tube) return request;
  for (int j = 0, at = start * design->m; j < design->m; j++, at++) {
    const double offset = s->tube->offsets[at];
    s->allowed[j] = pg_clip(command->values[j], s->tube->lower[at], s->tube->upper[at]);
    s->wanted[j] = command->values[j] - offset;
    s->admissible[j] = s->allowed[j] - offset;
    s->lower[j] = s->tube->lower[at] - offset;
    s->upper[j] = s->tube->upper[at] - offset;
  }
  request.wanted = s->wanted;
  request.admissible = s->admissible;
  request.lower = s->lower;
  request.upper = s->upper;
  return request;
}

static void propose(void *self, pg_rung rung, int start, const pg_command *goal,
                    const pg_judge *judge) {
  plant_system *s = (plant_system *)self;
  const pg_request request = request_for(s, start, goal);
  pg_propose_for_plant(&s->planner, rung, &request, judge);
}

/* From the candidate's first input to the plant's. What the planner left alone keeps the command's
 * bits. */
static void choose_applied(plant_system *s, int start) {
  const double *planned = s->verifier.inputs;
  pg_copy(s->design->m, planned, s->applied);
  for (int j = 0, at = start * s->design->m; s->tube && j < s->design->m; j++, at++) {
    const double steered =
        pg_clip(planned[j] + s->tube->offsets[at], s->tube->lower[at], s->tube->upper[at]);
    s->applied[j] = planned[j] == s->admissible[j] ? s->allowed[j] : steered;
  }
}

static pg_limit verify(void *self, int start, const double *inputs, bool is_stored) {
  plant_system *s = (plant_system *)self;
  const pg_limit broken =
      pg_verify_plant(&s->verifier, start_state(s, start), inputs, s->tube ? 1 : 0, is_stored);
  if (broken.kind) return broken;
  choose_applied(s, start);
  if (!s->tube) return broken;
  int refusal = -1;
  s->tube->check(start, s->applied, s->verifier.inputs, &refusal);
  return refusal ? pg_broken(PG_TUBE, refusal, -1) : broken;
}

static void recover(void *self, int start, const pg_command *command) {
  plant_system *s = (plant_system *)self;
  const pg_request request = request_for(s, start, command);
  pg_roll_out_plant(&s->verifier, request.state, pg_recover_plant(&s->planner, &request));
  choose_applied(s, start);
  if (s->tube && pg_all_finite(s->design->m, s->applied)) return;
  pg_make_admissible(s->design, s->design->rest, s->applied);
}

static void commit(void *self, bool is_certified, double *plan) {
  plant_system *s = (plant_system *)self;
  const int inputs = s->design->horizon * s->design->m,
            states = (s->design->horizon + 1) * s->design->plant->n;
  (void)is_certified;
  pg_copy(inputs, s->verifier.inputs, s->stored_inputs);
  pg_copy(s->design->m, s->applied, s->stored_inputs);
  pg_copy(states, s->verifier.states, s->stored_states);
  pg_copy(inputs, s->stored_inputs, plan);
  pg_copy(states, s->stored_states, plan + inputs);
  pg_end_plant_call(&s->planner);
}

pg_system pg_lay_out_plant(const pg_design *design, pg_clock *clock, pg_memory *memory) {
  pg_arena *scratch = &memory->scratch;
  const pg_system system = {pg_take(scratch, 1, 1, sizeof(plant_system)),
                            observe,
                            NULL,
                            propose,
                            verify,
                            recover,
                            commit};
  plant_system counted, *s = system.self ? (plant_system *)system.self : &counted;
  s->design = design;
  pg_lay_out_plant_verifier(&s->verifier, design, scratch);
  pg_lay_out_plant_planner(&s->planner, design, clock, memory);
  s->stored_inputs = pg_doubles(&memory->kept, design->horizon, design->m);
  s->stored_states = pg_doubles(&memory->kept, design->horizon + 1, design->plant->n);
  s->start = pg_doubles(scratch, design->plant->n, 1);
  s->applied = pg_doubles(scratch, design->m, 1);
  s->allowed = pg_doubles(scratch, design->m, 1);
  s->wanted = pg_doubles(scratch, design->m, 1);
  s->admissible = pg_doubles(scratch, design->m, 1);
  s->lower = pg_doubles(scratch, design->m, 1);
  s->upper = pg_doubles(scratch, design->m, 1);
  return system;
}
