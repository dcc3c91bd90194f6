/* The verifier for one plant. With x[0] the start and x[k+1] = step(x[k], u[k]), it accepts if
 *
 *   lower <= u[k] <= upper          for k = 0..N-1,
 *   input_limits(x[k], u[k]) >= 0   for k = 0..N-1,
 *   limits(x[k]) >= 0               for k = 0..N,
 *   terminal(x[N]) >= 0,            and every state is finite.
 *
 * The terminal set is invariant under its policy. So u[1..N-1], followed by the policy's input, is
 * accepted one step later: the problem is recursively feasible. */
#include "verify/plant_verifier.h"

void pg_lay_out_plant_verifier(pg_plant_verifier *v, const pg_design *design, pg_arena *scratch) {
  const pg_plant_design *plant = design->plant;
  const int most = pg_most(pg_limit_count(plant), plant->terminal.size_out);
  v->design = design;
  v->step = pg_lay_out_evaluator(&plant->step, scratch);
  v->limits = pg_lay_out_evaluator(&plant->limits, scratch);
  v->input_limits = pg_lay_out_evaluator(&plant->input_limits, scratch);
  v->terminal = pg_lay_out_evaluator(&plant->terminal, scratch);
  v->inputs = pg_doubles(scratch, design->horizon, design->m);
  v->states = pg_doubles(scratch, design->horizon + 1, plant->n);
  v->values = pg_doubles(scratch, most, 1);
  v->floors = pg_doubles(scratch, most, 1);
}

void pg_roll_out_plant(pg_plant_verifier *v, const double *start, const double *inputs) {
  const int n = v->design->plant->n, m = v->design->m, horizon = v->design->horizon;
  pg_copy(horizon * m, inputs, v->inputs);
  pg_copy(n, start, v->states);
  for (int k = 0; k < horizon; k++) {
    pg_evaluate(&v->step, v->states + k * n, v->inputs + k * m, v->states + (k + 1) * n);
  }
}

static bool are_admissible(const pg_design *design, const double *inputs) {
  for (int k = 0; k < design->horizon; k++) {
    if (pg_first_inadmissible(design, inputs + k * design->m) >= 0) return false;
  }
  return true;
}

static int first_broken_limit(pg_plant_verifier *v, bool is_stored) {
  const int n = v->design->plant->n, count = v->design->plant->limits.size_out;
  for (int k = 0; k <= v->design->horizon; k++) {
    pg_evaluate(&v->limits, v->states + k * n, NULL, v->values);
    for (int i = 0; k == 0 && i < count; i++) v->floors[i] = pg_floor(v->values[i], is_stored);
    const int broken = pg_first_broken(count, v->values, v->floors);
    if (broken >= 0) return broken;
  }
  return -1;
}

static pg_limit first_broken_input_limit(pg_plant_verifier *v, bool is_stored) {
  const pg_plant_design *plant = v->design->plant;
  pg_limit broken = pg_holds();
  for (int k = 0; plant->input_limits.size_out && !broken.kind && k < v->design->horizon; k++) {
    pg_evaluate(&v->input_limits, v->states + k * plant->n, v->inputs + k * v->design->m,
                v->values);
    broken = pg_check_input_limits(plant, v->values, is_stored);
  }
  return broken;
}

static bool ends_in_terminal_set(pg_plant_verifier *v, bool is_stored) {
  const int n = v->design->plant->n, count = v->design->plant->terminal.size_out;
  pg_evaluate(&v->terminal, v->states + v->design->horizon * n, NULL, v->values);
  pg_evaluate(&v->terminal, v->states, NULL, v->floors);
  for (int i = 0; i < count; i++) {
    /* The start need not be in the set, so a real miss there is not inherited. */
    v->floors[i] = pg_floor(v->floors[i] >= -PG_INHERITED ? v->floors[i] : 0, is_stored);
  }
  return pg_first_broken(count, v->values, v->floors) < 0;
}

pg_limit pg_verify_plant(pg_plant_verifier *v, const double *start, const double *inputs,
                         bool is_stored) {
  const pg_design *design = v->design;
  if (!are_admissible(design, inputs)) return pg_broken(PG_INPUT_BOUND, -1, -1);
  pg_roll_out_plant(v, start, inputs);
  const int broken = first_broken_limit(v, is_stored);
  if (broken >= 0) return pg_broken(PG_STATE_LIMIT, broken, -1);
  if (!pg_all_finite((design->horizon + 1) * design->plant->n, v->states)) {
    return pg_broken(PG_NOT_FINITE, -1, -1);
  }
  const pg_limit input_limit = first_broken_input_limit(v, is_stored);
  if (input_limit.kind) return input_limit;
  return ends_in_terminal_set(v, is_stored) ? pg_holds() : pg_broken(PG_TERMINAL_SET, -1, -1);
}
