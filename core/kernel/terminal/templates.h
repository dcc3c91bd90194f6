#ifndef PG_TEMPLATES_H
#define PG_TEMPLATES_H

#include "kernel/reach/dynamics.h"
#include "kernel/reach/error_set.h"

/* Template directions in the states and inputs, along which a region is bounded beside its box. */
typedef struct {
  const pg_problem *problem;
  int size, count, most;
  double *rows;
  int *pivots;         /* By direction: the variable at which it is 1. */
  const double *sizes; /* By variable, and then by direction. */
  const pg_feedback *feedback;
  const double *roundings;
  double *weights;
} pg_templates;

void pg_lay_out_templates(pg_templates *g, const pg_feedback *feedback, int most,
                          pg_proof_memory memory);

/* Finds those that the step needs around this centre, in a region of about this radius. */
void pg_find_templates(pg_templates *g, pg_dynamics *dynamics, const double *centre,
                       const double *radius);

static inline pg_matrix pg_matrix_of_templates(const pg_templates *g) {
  return pg_matrix_of(g->rows, g->count, g->size, g->size);
}

/* `sizes` bounds each row of an error set that has these templates, and `roundings` the inputs'
 * rounding.
 */
pg_region pg_template_region(pg_templates *g, const double *centre, const double *sizes,
                             const double *roundings);

#endif
