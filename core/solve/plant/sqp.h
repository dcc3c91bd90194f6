#ifndef PG_SQP_H
#define PG_SQP_H

#include "solve/plant/subproblem.h"

enum { PG_RESTORING_ITERATIONS = 25 };

typedef struct {
  const pg_design *design;
  pg_clock *clock;
  pg_simulator simulator;
  pg_subproblem subproblem;
  pg_warm_start next_call; /* Kept. */
  double *damping;         /* Kept: what the last call needed. */
  pg_warm_start next_iteration;
  pg_path iterate, trial, best;
  double *inputs, *admissible;
} pg_sqp;

void pg_lay_out_sqp(pg_sqp *sqp, const pg_design *design, pg_clock *clock, pg_memory *memory);

/* From a path that holds, one that holds and starts nearer the goal, or null. */
const pg_path *pg_improve(pg_sqp *sqp, const pg_path *start, const pg_goal *goal,
                          pg_limit *binding);

/* Makes `path` hold, or else lessens its violation. The first `at_least` iterations take no notice
 * of the deadline. If there are any, it may also use what a budget keeps for a tube's proof. */
void pg_restore(pg_sqp *sqp, pg_path *path, const pg_goal *goal, int at_least, int at_most);

/* The nearest input within the goal's bounds. A pinned goal gives its own, bit for bit. */
void pg_admit(const pg_goal *goal, int m, const double *u, double *admitted);

#endif
