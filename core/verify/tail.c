/* The end of a plan, for an exact model whose terminal set is not proved as a whole.
 *
 * The plan goes on under the terminal policy, and each further step is checked like the plan's own.
 * It is safe for ever once it is in a basin that was proved, in a terminal set that recurrence.c
 * has proved, or at a fixed point. The stored plan goes on in the same way, so it is accepted again
 * one step later.
 *
 * Some plants only creep towards rest, and have no basin. The design may have proved how near to
 * rest is near enough. Failing that, it may allow steps that move no state by more than rounding,
 * and do not grow, to be taken for rest. Such a design is not proved. */
#include "verify/tail.h"

static const double STILL = 1e-15; /* Of a state's size. */
enum { STILL_STEPS = 16, FIRST_PAUSE = 1024 };

void pg_lay_out_tail(pg_tail *tail, const pg_design *design, pg_arena *scratch) {
  const pg_plant_design *plant = design->plant;
  tail->design = design;
  tail->step = pg_lay_out_evaluator(&plant->step, scratch);
  tail->limits = pg_lay_out_evaluator(&plant->limits, scratch);
  tail->input_limits = pg_lay_out_evaluator(&plant->input_limits, scratch);
  tail->terminal = pg_lay_out_evaluator(&plant->terminal, scratch);
  tail->policy = pg_lay_out_evaluator(&plant->policy, scratch);
  tail->state = pg_doubles(scratch, plant->n, 1);
  tail->input = pg_doubles(scratch, design->m, 1);
  tail->next = pg_doubles(scratch, plant->n, 1);
  tail->values = pg_doubles(scratch, pg_most(pg_limit_count(plant), plant->terminal.size_out), 1);
  tail->floors = pg_doubles(scratch, plant->limits.size_out, 1);
  tail->error = pg_doubles(scratch, plant->n, 1);
  tail->units = pg_doubles(scratch, plant->n, 1);
  tail->weights = pg_doubles(scratch, plant->n, 1);
  for (int i = 0; tail->units && i < plant->n; i++) {
    tail->units[i] = 1 / plant->state_scale[i];
    tail->weights[i] = (plant->tail->is_slow[i] ? 1e-6 : 1) * tail->units[i];
  }
}

void pg_start_tail(pg_tail *tail, const double *start, const double *end, bool is_stored) {
  const pg_plant_design *plant = tail->design->plant;
  tail->steps = tail->still_steps = 0;
  tail->next_pause = FIRST_PAUSE;
  tail->is_stored = is_stored;
  pg_copy(plant->n, end, tail->next);
  pg_evaluate(&tail->limits, start, NULL, tail->values);
  for (int i = 0; i < plant->limits.size_out; i++) {
    tail->floors[i] = pg_floor(tail->values[i], is_stored);
  }
}

/* The largest move of a state in the last step, as a share of its size. A sum of squares would
 * underflow, and so hide a tiny motion that grows. */
static double largest_move(const pg_tail *tail) {
  const pg_plant_design *plant = tail->design->plant;
  double largest = 0;
  for (int i = 0; i < plant->n; i++) {
    const double size = plant->state_scale[i] + fabs(tail->state[i]);
    largest = pg_max(largest, fabs(tail->next[i] - tail->state[i]) / size);
  }
  return largest;
}

static bool has_crept_to_rest(const pg_tail *tail) {
  const pg_plant_design *plant = tail->design->plant;
  const pg_tail_design *given = plant->tail;
  for (int i = 0; given->creeping_radius && i < plant->n; i++) {
    if (!(fabs(tail->state[i] - given->equilibrium[i]) <= given->creeping_radius[i])) return false;
  }
  return given->creeping_radius != NULL;
}

static bool has_stopped(pg_tail *tail) {
  const pg_plant_design *plant = tail->design->plant;
  if (pg_equal(plant->n, tail->state, tail->next) || has_crept_to_rest(tail)) return true;
  if (!plant->tail->may_stall) return false;
  const double move = largest_move(tail);
  if (move > STILL) {
    tail->still_steps = 0;
  } else if (tail->still_steps++ == 0 || move > tail->still_move) {
    tail->still_steps = 1;
    tail->still_move = move;
  }
  return tail->still_steps == STILL_STEPS;
}

static pg_limit take_step(pg_tail *tail) {
  const pg_plant_design *plant = tail->design->plant;
  double motion = 0;
  pg_evaluate(&tail->policy, tail->state, NULL, tail->input);
  pg_evaluate(&tail->step, tail->state, tail->input, tail->next);
  pg_evaluate(&tail->limits, tail->next, NULL, tail->values);
  if (pg_first_inadmissible(tail->design, tail->input) >= 0) {
    return pg_broken(PG_INPUT_BOUND, -1, -1);
  }
  const int broken = pg_first_broken(plant->limits.size_out, tail->values, tail->floors);
  if (broken >= 0) return pg_broken(PG_STATE_LIMIT, broken, -1);
  if (plant->input_limits.size_out) {
    pg_evaluate(&tail->input_limits, tail->state, tail->input, tail->values);
    const pg_limit input_limit = pg_check_input_limits(plant, tail->values, tail->is_stored);
    if (input_limit.kind) return input_limit;
  }
  for (int i = 0; i < plant->n; i++) {
    const double change = (tail->next[i] - tail->state[i]) * tail->weights[i];
    motion += change * change;
  }
  tail->motion = motion;
  return pg_is_finite(motion) ? pg_holds() : pg_broken(PG_NOT_FINITE, -1, -1);
}

static bool is_in_terminal_set(pg_tail *tail) {
  pg_evaluate(&tail->terminal, tail->state, NULL, tail->values);
  for (int i = 0; i < tail->design->plant->terminal.size_out; i++) {
    if (!(tail->values[i] >= -PG_INHERITED)) return false;
  }
  return true;
}

bool pg_follow_tail(pg_tail *tail, const pg_basin *basin, double slow, pg_limit *broken) {
  *broken = pg_holds();
  while (tail->steps++ < tail->design->plant->tail->most_steps) {
    double *spare = tail->state;
    tail->state = tail->next;
    tail->next = spare;
    if (basin && pg_is_in_basin(tail->design, basin, tail->state, tail->error)) return true;
    if (tail->design->plant->tail->ends_in_set && is_in_terminal_set(tail)) return true;
    *broken = take_step(tail);
    if (broken->kind || has_stopped(tail)) return true;
    if (slow > 0 && (tail->motion < slow || tail->steps == tail->next_pause)) {
      tail->next_pause = 2 * tail->steps + FIRST_PAUSE / 8;
      return false;
    }
  }
  *broken = pg_broken(PG_TERMINAL_SET, -1, -1);
  return true;
}

void pg_continue_plan(pg_tail *tail, const pg_basin *basin, const double *state, double *u) {
  if (pg_is_in_basin(tail->design, basin, state, tail->error)) {
    pg_steer_in_basin(tail->design, basin, tail->error, u);
  } else {
    pg_evaluate(&tail->policy, state, NULL, u);
  }
}
