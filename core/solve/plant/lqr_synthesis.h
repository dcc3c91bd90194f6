#ifndef PG_LQR_SYNTHESIS_H
#define PG_LQR_SYNTHESIS_H

#include "kernel/certificate.h"
#include "kernel/sets/tape.h"
#include "solve/settings.h"

typedef struct {
  const pg_design *design;
  pg_evaluator step, terminal_policy, resting, jacobian;
  pg_certificate certificate; /* The result. The caller sets its entry set and its ending. */
  int pitch;
  double *rest, *point, *cost, *weighted, *hessian, *padded;
} pg_lqr_synthesis;

/* What a certificate is made from. */
typedef struct {
  const double *present, *pending;
  const double *inputs;        /* The plan, or null if the terminal policy steers from the start. */
  const double *lower, *upper; /* On the inputs after those. */
  /* The squared distances from rest at which to stop there: after the plan, and at any stage. */
  double settled, early;
} pg_outline;

void pg_lay_out_lqr_synthesis(pg_lqr_synthesis *d, const pg_design *design, pg_arena *scratch);

/* It returns the squared distance from rest at which the reference stops. */
double pg_synthesise(pg_lqr_synthesis *d, const pg_outline *outline);

/* One that stays at this state and input, through the longest terminal phase. */
void pg_synthesise_rest(pg_lqr_synthesis *d, const double *state, const double *input);

#endif
