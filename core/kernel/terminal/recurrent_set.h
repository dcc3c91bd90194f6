#ifndef PG_RECURRENT_SET_H
#define PG_RECURRENT_SET_H

#include "kernel/terminal/ending.h"

/* `rows` are those of the terminal set. With `for_sets`, the ending checks a tube's whole set, and
 * otherwise only one point: an exact plant's state, or the centre of a tube. */
pg_ending pg_lay_out_recurrent_set(pg_constraints *rows, const pg_plant_problem *plant,
                                   bool for_sets, pg_arena *scratch);

#endif
