/* A proof that is made when a filter is built. An export has none of it. */
#ifndef PG_RECURRENCE_H
#define PG_RECURRENCE_H

#include <stddef.h>

#include "kernel/problem.h"

size_t pg_loop_size(const pg_loop_problem *loop);

/* For each box, which is its least corner and then its most: the steps after which all of it is in
 * the terminal set, having broken no limit. They are negative if the proof gave up there. */
void pg_prove_returns(const pg_loop_problem *loop, void *memory, int count, const double *boxes,
                      int *steps);

#endif
