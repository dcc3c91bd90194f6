/* Ending in the terminal set. The problem says that the terminal policy brings each of its states
 * back into it, within the limits all the way. That was proved once, when the filter was built: by
 * recurrence.c, or by linear programs for a polytope that is never left. So all that a certificate
 * has to show is that it ends inside. */
#include "kernel/terminal/recurrent_set.h"

static pg_limit check_point(void *self, const pg_end *end) {
  pg_constraints *rows = (pg_constraints *)self;
  if (end->start) pg_evaluate(&rows->function.evaluator, end->start, NULL, rows->least);
  for (int i = 0; i < rows->count; i++) {
    /* The start need not be in the set, so a real miss there is not inherited. */
    const bool inherits = end->start && rows->least[i] >= -PG_INHERITED;
    rows->floors[i] = pg_floor(inherits ? rows->least[i] : 0, !end->start);
  }
  const double *state = end->set ? end->set->centre : end->state;
  return pg_first_broken_at(rows, state, NULL) < 0 ? pg_holds() : pg_no_ending();
}

static pg_limit check_set(void *self, const pg_end *end) {
  const int row = pg_first_broken_on((pg_constraints *)self, end->set);
  return row < 0 ? pg_holds() : pg_broken(PG_TERMINAL_SET, row, -1);
}

pg_ending pg_lay_out_recurrent_set(pg_constraints *rows, const pg_plant_problem *plant,
                                   bool for_sets, pg_arena *scratch) {
  const pg_ending ending = {rows, for_sets ? check_set : check_point, NULL};
  pg_lay_out_constraints(rows, &plant->ending.terminal, scratch);
  if (for_sets) pg_lay_out_bounds(&rows->function, scratch);
  return ending;
}
