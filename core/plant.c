/* One plant whose model is exact, as the ladder sees it.
 *
 * A plan starts at the measured state, extended by the last inputs and the parameters. On a blind
 * step it starts at the stored plan's next state. */
#include "solve/plant_planner.h"
#include "system.h"
#include "verify/plant_verifier.h"

typedef struct {
  const pg_design *design;
  pg_plant_verifier verifier;
  pg_plant_planner planner;
  double *stored_inputs, *stored_states; /* Kept. */
  bool has_plan;
  double *start;
} plant_system;

static bool observe(void *self, const pg_signals *signals, const double *x, bool has_plan,
                    pg_view *view) {
  plant_system *s = (plant_system *)self;
  const pg_design *design = s->design;
  const pg_plant_design *plant = design->plant;
  (void)view;
  s->has_plan = has_plan;
  pg_begin_plant_call(&s->planner);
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

static pg_request request_for(const plant_system *s, const pg_command *command) {
  const pg_request request = {s->start, command, s->has_plan ? s->stored_inputs : NULL,
                              s->has_plan ? s->stored_states : NULL, false};
  return request;
}

static void propose(void *self, pg_rung rung, const pg_command *goal, const pg_judge *judge) {
  plant_system *s = (plant_system *)self;
  const pg_request request = request_for(s, goal);
  pg_propose_for_plant(&s->planner, rung, &request, judge);
}

static pg_limit verify(void *self, const double *inputs, bool is_stored) {
  plant_system *s = (plant_system *)self;
  return pg_verify_plant(&s->verifier, s->start, inputs, is_stored);
}

static void recover(void *self, const pg_command *command) {
  plant_system *s = (plant_system *)self;
  const pg_request request = request_for(s, command);
  pg_roll_out_plant(&s->verifier, s->start, pg_recover_plant(&s->planner, &request));
  pg_make_admissible(s->design, s->design->rest, s->verifier.inputs);
}

static void commit(void *self, bool is_certified, double *plan) {
  plant_system *s = (plant_system *)self;
  const int inputs = s->design->horizon * s->design->m,
            states = (s->design->horizon + 1) * s->design->plant->n;
  (void)is_certified;
  pg_copy(inputs, s->verifier.inputs, s->stored_inputs);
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
  return system;
}
