#ifndef PG_SPARSE_QP_H
#define PG_SPARSE_QP_H

#include "solve/fleet/envelope.h"

/* The z nearest to `target`, between `lower` and `upper`, for `size` robots by their place. */
typedef struct {
  int size;
  double *target, *weights, *lower, *upper;
} pg_aim;

typedef struct {
  const pg_rows *rows;
  const pg_aim *aim;
  pg_envelope envelope;
  int count, constraints; /* The constraints are the rows, the lower bounds and then the upper. */
  double *z, *step, *diagonal;
  double *slacks, *multipliers, *slack_steps, *multiplier_steps, *residuals, *terms, *inverses;
  int *is_touched;
} pg_sparse_qp;

void pg_lay_out_sparse_qp(pg_sparse_qp *qp, const pg_rows *rows, int robots, pg_arena *scratch);

/* z holds a guess, and on success the solution. */
bool pg_solve_sparse_qp(pg_sparse_qp *qp, const pg_aim *aim, double *z, pg_clock *clock);

#endif
