/* Limits on a set. A Taylor model of a limit gives its least value there:
 *
 *   value at the centre - the set's support in the gradient's direction - remainder. */
#include "kernel/reach/limits.h"

void pg_lay_out_limits(pg_limits *l, const pg_problem *problem, bool for_sets, pg_arena *scratch) {
  l->problem = problem;
  pg_lay_out_constraints(&l->on_state, &problem->plant->limits, scratch);
  pg_lay_out_constraints(&l->on_input, &problem->plant->input_limits, scratch);
  if (!for_sets) return;
  pg_lay_out_bounds(&l->on_state.function, scratch);
  pg_lay_out_bounds(&l->on_input.function, scratch);
}

int pg_first_broken_on(pg_constraints *c, pg_set *set) {
  const pg_region region = pg_region_of(set, c->function.size);
  if (c->count) pg_enclose(&c->function, &region);
  for (int i = 0; i < c->count; i++) {
    const pg_taylor *limit = &c->function.outputs[i];
    const double support = pg_support_of_set(set, region.size, limit->gradient);
    const double least = limit->value - (1 + PG_SUM_ULPS) * (support + limit->remainder);
    c->least[i] = pg_max(limit->low, least);
  }
  return pg_first_broken(c);
}

pg_limit pg_check_set(pg_limits *l, pg_set *set) {
  const pg_problem *problem = l->problem;
  const int n = problem->plant->n;
  int input = -1;
  for (int j = 0; j < problem->m; j++) {
    const pg_interval u = pg_around(set->centre[n + j], set->radius[n + j]);
    if (!(u.low >= problem->lower[j] && u.high <= problem->upper[j])) input = j;
  }
  const bool is_finite =
      pg_all_finite(set->size, set->centre) && pg_all_finite(set->size, set->radius);
  return pg_verdict(l, pg_first_broken_on(&l->on_state, set), pg_first_broken_on(&l->on_input, set),
                    input, is_finite);
}

/* The present state has no input yet, so no miss of an input's limit is inherited. */
pg_limit pg_check_start(pg_limits *l, const double *x, bool is_backup) {
  pg_fill(l->on_input.count, pg_floor(0, is_backup), l->on_input.floors);
  return pg_verdict(l, pg_first_broken_at_start(&l->on_state, x, NULL, is_backup), -1, -1,
                    pg_all_finite(l->problem->plant->n, x));
}
