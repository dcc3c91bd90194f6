#ifndef PG_ENCLOSURE_H
#define PG_ENCLOSURE_H

#include "kernel/sets/adjoint.h"
#include "kernel/sets/tape.h"

/* A tape's register. A truth that the region leaves open has a name, and its opposite the negative
 * of that. With `is_gated`, the register holds the model if that truth holds, and zero if not. */
typedef struct {
  pg_taylor model;
  int truth;
  bool is_gated;
} pg_register;

/* A function, with what it takes to bound it over a region. */
typedef struct {
  pg_evaluator evaluator;
  int size, pitch;
  pg_register *registers;
  pg_taylor *spares;
  pg_taylor *outputs; /* Their gradients form a matrix, whose rows are `pitch` apart. */
  double *point, *values;
} pg_encloser;

void pg_lay_out_encloser(pg_encloser *e, const pg_function *function, pg_arena *scratch);

/* The same for one that has its evaluator already. */
void pg_lay_out_bounds(pg_encloser *e, pg_arena *scratch);

/* Sets `outputs`. The region's variables are the function's two arguments, one after the other. */
void pg_enclose(pg_encloser *e, const pg_region *region);

/* The same with smaller remainders, for more work. With a null trace, it is just the same. */
void pg_enclose_finely(pg_encloser *e, const pg_region *region, pg_trace *trace);

/* The same for a function that has no tape, by sampling. It proves nothing. */
void pg_enclose_by_sampling(pg_encloser *e, const pg_region *region);

#endif
