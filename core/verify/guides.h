#ifndef PG_GUIDES_H
#define PG_GUIDES_H

#include "verify/dynamics.h"
#include "verify/error_set.h"

/* Directions in the states and inputs, along which a region is bounded beside its box. */
typedef struct {
  const pg_design *design;
  int size, count;
  double *rows;
  int *pivots;         /* By guide: where it is 1. */
  const double *sizes; /* By variable, and then by guide. */
  const pg_feedback *feedback;
  const double *slips;
  double *weights;
} pg_guides;

void pg_lay_out_guides(pg_guides *g, const pg_feedback *feedback, pg_arena *scratch);

/* Those that the step needs around this centre, in a region of about this radius. */
pg_matrix pg_find_guides(pg_guides *g, pg_dynamics *dynamics, const double *centre,
                         const double *radius);

/* `sizes` bounds each row of an error set that has these guides, and `slips` the inputs' rounding.
 */
pg_region pg_guided_region(pg_guides *g, const double *centre, const double *sizes,
                           const double *slips);

#endif
