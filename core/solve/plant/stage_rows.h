#ifndef PG_STAGE_ROWS_H
#define PG_STAGE_ROWS_H

#include "solve/plant/subproblem.h"

/* Sets each row's constant from a path's values. The first input's come from the goal. */
void pg_read_values(pg_subproblem *sub, const pg_path *path);
void pg_read_first_bounds(pg_subproblem *sub, const pg_goal *goal);

/* Takes the tightening from the constants, and sets what the elastic variables give. */
void pg_tighten_rows(pg_subproblem *sub);

/* Sets every row's change under the offsets. */
void pg_find_changes(pg_subproblem *sub);

/* Writes a row in the QP's variables, and returns its length. Ask for its bound afterwards. */
int pg_write_row(pg_subproblem *sub, int id);
double pg_bound_of(const pg_subproblem *sub, int id);

static inline int pg_norm_size(const pg_subproblem *sub) {
  return sub->design->plant->cone.size_out - sub->design->plant->cone_rows;
}

/* A cut shares its tightening and its elastic variable with a terminal row. */
static inline int pg_parent_row(const pg_subproblem *sub, int id) {
  return id < sub->first_cut ? id : sub->first_terminal + sub->cut_rows[id - sub->first_cut];
}

#endif
