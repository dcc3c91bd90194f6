#ifndef PG_ADJOINT_H
#define PG_ADJOINT_H

#include "kernel/memory.h"
#include "kernel/sets/taylor.h"

void pg_lay_out_trace(pg_trace *trace, int capacity, pg_arena *scratch);

/* Lowers the remainders of models that were made under this trace, where that shows them to be
 * smaller. */
void pg_refine_remainders(pg_trace *trace, int count, pg_taylor *models);

#endif
