/* Ending at a standstill: a state, or a box, that the policy keeps as it is. The limits hold there
 * now, so they hold for ever.
 *
 * Some plants only creep towards rest. The problem may then have a radius within which all travel
 * that is left is proved to be below rounding. Failing that, it may allow steps of the size of
 * rounding that do not grow to be taken for rest. Such a problem counts as sampled. */
#include "kernel/terminal/standstill.h"

enum { STILL_STEPS = 16 };

static bool has_crept_to_rest(const pg_plant_problem *plant, const double *state) {
  const pg_terminal_problem *given = &plant->ending;
  for (int i = 0; given->creeping_radius && i < plant->n; i++) {
    if (!(fabs(state[i] - given->equilibrium[i]) <= given->creeping_radius[i])) return false;
  }
  return given->creeping_radius != NULL;
}

/* The largest move of any state, as a share of what counts as stalling. Above one, it only says so.
 * A sum of squares would underflow, and so hide a tiny motion that grows. */
static double move_of(const pg_plant_problem *plant, const pg_end *end) {
  const double *stalling_move = plant->ending.stalling_move;
  double move = 0;
  for (int i = 0; i < plant->n; i++) {
    if (end->next[i] == end->state[i]) continue;
    const double change = fabs(end->next[i] - end->state[i]);
    if (!stalling_move) return INFINITY;
    const double most = stalling_move[i] + 2 * PG_ULPS * fabs(end->state[i]);
    if (change > most) return INFINITY;
    move = pg_max(move, pg_max(change / most, DBL_MIN));
  }
  return move;
}

static pg_limit check_plant(void *self, const pg_end *end) {
  pg_standstill *s = (pg_standstill *)self;
  if (!end->next) return pg_no_ending();
  const double move = move_of(s->plant, end);
  if (move > 1) {
    s->still_move = 0;
  } else if (*s->step == 0 || move > s->still_move) {
    s->first_still = *s->step;
    s->still_move = move;
  }
  const bool has_stalled = move <= 1 && *s->step - s->first_still + 1 >= STILL_STEPS;
  const bool is_still = move == 0 || has_stalled || has_crept_to_rest(s->plant, end->state);
  return is_still ? pg_holds() : pg_no_ending();
}

pg_ending pg_lay_out_standstill(pg_standstill *s, const pg_plant_problem *plant, const int *step) {
  const pg_ending ending = {s, check_plant, NULL};
  s->step = step;
  s->plant = plant;
  return ending;
}

static pg_limit check_robot(void *self, const pg_end *end) {
  pg_braked *b = (pg_braked *)self;
  pg_evaluate(&b->drift, end->state, NULL, b->changes);
  for (int i = 0; i < b->drift.function->size_out; i++) {
    if (!(fabs(b->changes[i]) <= PG_ROUNDING)) return pg_broken(PG_REST, -1, -1);
  }
  return pg_holds();
}

pg_ending pg_lay_out_braked(pg_braked *b, const pg_fleet_problem *fleet, pg_arena *scratch) {
  const pg_ending ending = {b, check_robot, NULL};
  b->drift = pg_lay_out_evaluator(&fleet->drift, scratch);
  b->changes = pg_doubles(scratch, fleet->drift.size_out, 1);
  return ending;
}
