#ifndef PG_ELLIPSOID_SYNTHESIS_H
#define PG_ELLIPSOID_SYNTHESIS_H

#include "kernel/reach/backup.h"
#include "solve/settings.h"

typedef struct {
  const pg_design *design;
  pg_evaluator jacobian;
  int pitch, repeats;
  int most_repeats; /* The caller sets it. Running out of these teaches nothing. */
  double *cost,
      *slow;    /* The LQR's P, and the squared motion at which an ellipsoid is worth a try. */
  double *kept; /* Kept: those two from the last ellipsoid, or zeros. */
  double *weighted, *hessian, *stage, *square, *point, *units, *result;
} pg_ellipsoid_synthesis;

void pg_lay_out_ellipsoid_synthesis(pg_ellipsoid_synthesis *d, const pg_design *design,
                                    pg_memory *memory);

/* For each backup trajectory. It takes up what was kept, or starts as at the equilibrium. */
void pg_begin_ellipsoids(pg_ellipsoid_synthesis *d, bool continues);

/* An ellipsoid that holds the state at which the backup has paused. If no feedback is found, it
 * gives null, and sets `slow` to zero. */
double *pg_make_ellipsoid(pg_ellipsoid_synthesis *d, const pg_backup *backup);

/* After one that was proved, and is stored. */
void pg_keep_ellipsoids(pg_ellipsoid_synthesis *d);

#endif
