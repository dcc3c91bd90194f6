#ifndef PG_QP_H
#define PG_QP_H

#include "kernel/memory.h"
#include "solve/qp/dense.h"

/* The caller owns the constraints. It finds one that z breaks, writes it into `row`, and adds it,
 * until there is none. An id is the caller's name for a row, from zero to `id_count`. */
typedef struct {
  int size, pitch;
  int count, extent; /* The active rows, and the width beyond which all of them are zero. */
  double *z, *target, *row;
  double *multipliers, *bounds;
  int *ids;
  unsigned char *is_active; /* By id. */
  double *basis, *factor, *along, *across, *dual, *rotations;
} pg_qp;

void pg_lay_out_qp(pg_qp *qp, int most_size, int id_count, pg_arena *scratch);

/* Starts a problem with no rows and a target of zero. Set the target, and then settle. */
void pg_clear_qp(pg_qp *qp, int size);

/* Guesses that row . z >= bound is active. Entries from `length` on must be zero. Settle
 * afterwards. */
void pg_assume_row(pg_qp *qp, int id, int length, double bound);

/* Solves with the active rows as equalities, and drops those that pull. Call it after any change to
 * the target or to `bounds`. */
void pg_settle_qp(pg_qp *qp);

/* Moves z to the solution with a row that it breaks. If the rows contradict each other, it returns
 * false and leaves the row out. */
bool pg_add_row(pg_qp *qp, int id, int length, double bound);

#endif
