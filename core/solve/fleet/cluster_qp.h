#ifndef PG_CLUSTER_QP_H
#define PG_CLUSTER_QP_H

#include "solve/fleet/sparse_qp.h"
#include "solve/qp/qp.h"

typedef struct {
  const pg_rows *rows;
  int most_dense; /* Variables. */
  pg_qp dense;
  pg_sparse_qp sparse;
  double *z, *scales;
  int *broken;
} pg_cluster_qp;

static const double PG_ROW_TOLERANCE = 1e-12;

void pg_lay_out_cluster_qp(pg_cluster_qp *qp, const pg_rows *rows, int robots, pg_arena *scratch);

/* z holds a guess, and on success the solution. `is_free` then says that no row had any effect. */
bool pg_solve_cluster(pg_cluster_qp *qp, const pg_aim *aim, double *z, bool *is_free,
                      pg_clock *clock);

#endif
