/* One plant whose model is exact, as the ladder sees it.
 *
 * A plan starts at the measured state, extended by the last inputs and the parameters. On a blind
 * step it starts where the model leads from the last start.
 *
 * If the design has a tail, a plan must also be proved safe beyond its end. The basin in which the
 * stored plan's tail ends is kept with it. */
#include "solve/basin_drafter.h"
#include "stored_plan.h"
#include "system.h"

typedef struct {
  const pg_design *design;
  pg_plant_verifier verifier;
  pg_plant_planner planner;
  pg_stored_plan stored;
  double *start;

  /* For tails. */
  pg_tail tail;
  pg_basin_prover prover;
  pg_basin_drafter drafter;
  pg_basin stored_basin; /* Kept. */
  pg_basin draft;
  bool ends_in_draft;
  double *ending;
} plant_system;

static bool observe(void *self, const pg_signals *signals, const double *x, const pg_past *past,
                    pg_view *view) {
  plant_system *s = (plant_system *)self;
  const pg_design *design = s->design;
  const pg_plant_design *plant = design->plant;
  s->planner.sqp.simulator.room.mismatch = view->mismatch;
  s->stored.exists = past->has_plan;
  pg_begin_plant_call(&s->planner);
  if (x) {
    pg_copy(design->n, x, s->start);
    pg_extend_state(design, past->sent, s->start);
  } else {
    if (!past->has_plan) return false;
    pg_evaluate(&s->verifier.step, s->stored.states, past->sent, s->start);
    if (!pg_all_finite(plant->n, s->start)) return false;
    view->loss = past->losses < design->dropouts ? PG_LOSS_COVERED : PG_LOSS_UNFORESEEN;
  }
  pg_set_parameters(design, signals->parameters, s->start);
  if (plant->tail && past->has_plan) {
    pg_continue_plan(&s->tail, &s->stored_basin, s->stored.states + design->horizon * plant->n,
                     s->ending);
  }
  return true;
}

static void plan_afresh(void *self, bool is_fresh) {
  plant_system *s = (plant_system *)self;
  s->stored.exists = !is_fresh;
  pg_forget_search(&s->planner);
}

static pg_request request_for(const plant_system *s, const pg_command *command) {
  pg_request request = pg_request_after(&s->stored, s->start, command);
  request.ending = s->ending;
  return request;
}

static void propose(void *self, pg_rung rung, const pg_command *goal, const pg_judge *judge) {
  plant_system *s = (plant_system *)self;
  const pg_request request = request_for(s, goal);
  pg_propose_for_plant(&s->planner, rung, &request, judge);
}

static pg_limit verify_tail(plant_system *s, const double *end, bool is_stored) {
  const pg_basin *known = s->stored.exists ? &s->stored_basin : NULL;
  pg_limit broken;
  pg_start_tail(&s->tail, s->start, end, is_stored);
  pg_begin_basins(&s->drafter, s->stored.exists);
  while (!pg_follow_tail(&s->tail, known, *s->drafter.slow, &broken)) {
    s->ends_in_draft = pg_draft_basin(&s->drafter, &s->tail, &s->draft, s->prover.inverse) &&
                       pg_prove_basin(&s->prover, &s->draft) &&
                       pg_is_in_basin(s->design, &s->draft, s->tail.state, s->tail.error);
    if (s->ends_in_draft) break;
    pg_wait_longer(&s->drafter, &s->tail);
  }
  return broken;
}

static pg_limit verify(void *self, const double *inputs, bool is_stored) {
  plant_system *s = (plant_system *)self;
  const pg_design *design = s->design;
  const pg_limit broken = pg_verify_plant(&s->verifier, s->start, inputs, is_stored);
  /* The set is not trusted, so the stored plan's tail may have left it. */
  const bool may_go_on =
      !broken.kind || (broken.kind == PG_TERMINAL_SET && is_stored && s->stored.exists);
  s->ends_in_draft = false;
  if (!design->plant->tail || !may_go_on) return broken;
  return verify_tail(s, s->verifier.states + design->horizon * design->plant->n, is_stored);
}

pg_limit pg_try_tail(void *self, const double *state) {
  plant_system *s = (plant_system *)self;
  s->stored.exists = false;
  pg_copy(s->design->plant->n, state, s->start);
  return verify_tail(s, state, true);
}

static void recover(void *self, const pg_command *command) {
  plant_system *s = (plant_system *)self;
  const pg_request request = request_for(s, command);
  pg_roll_out_plant(&s->verifier, s->start, pg_recover_plant(&s->planner, &request));
  pg_make_admissible(s->design, s->design->rest, s->verifier.inputs);
}

static void commit(void *self, bool is_certified, double *plan) {
  plant_system *s = (plant_system *)self;
  if (is_certified && s->ends_in_draft) {
    pg_copy(s->draft.size, s->draft.all, s->stored_basin.all);
    pg_keep_basins(&s->drafter);
  }
  pg_store_plan(&s->stored, &s->verifier, plan);
  pg_end_plant_call(&s->planner);
}

pg_system pg_lay_out_plant(const pg_design *design, pg_clock *clock, pg_memory *memory) {
  pg_arena *scratch = &memory->scratch;
  const pg_system system = {pg_take(scratch, 1, 1, sizeof(plant_system)),
                            observe,
                            NULL,
                            propose,
                            verify,
                            plan_afresh,
                            recover,
                            commit};
  plant_system counted, *s = system.self ? (plant_system *)system.self : &counted;
  s->design = design;
  pg_lay_out_plant_verifier(&s->verifier, design, scratch);
  pg_lay_out_plant_planner(&s->planner, design, clock, memory);
  pg_lay_out_stored_plan(&s->stored, design, &memory->kept);
  s->start = pg_doubles(scratch, design->plant->n, 1);
  s->ending = NULL;
  if (!design->plant->tail) return system;
  pg_lay_out_tail(&s->tail, design, scratch);
  pg_lay_out_basin_prover(&s->prover, design, scratch);
  pg_lay_out_basin_drafter(&s->drafter, design, memory);
  pg_lay_out_basin(&s->stored_basin, design, &memory->kept);
  pg_lay_out_basin(&s->draft, design, scratch);
  s->ending = pg_doubles(scratch, design->m, 1);
  return system;
}
