#ifndef PG_DRAFTER_H
#define PG_DRAFTER_H

#include "verify/policy.h"
#include "verify/tape.h"

typedef struct {
  const pg_design *design;
  pg_evaluator step, terminal_policy, resting, jacobian;
  pg_policy policy; /* The result. */
  int pitch;
  double *rest, *point, *cost, *weighted, *hessian, *padded;
} pg_drafter;

/* What a policy is made from. */
typedef struct {
  const double *present, *pending, *inputs;
  const double *lower, *upper; /* On the inputs after those. */
  double settled;              /* The squared distance from rest at which to stop there. */
} pg_outline;

void pg_lay_out_drafter(pg_drafter *d, const pg_design *design, pg_arena *scratch);

/* It returns the squared distance from rest at which the policy stops. */
double pg_draft(pg_drafter *d, const pg_outline *outline);

/* A policy that stays at this state and input, through the longest tail. */
void pg_draft_rest(pg_drafter *d, const double *state, const double *input);

#endif
