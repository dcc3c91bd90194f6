#ifndef PG_CERTIFICATE_H
#define PG_CERTIFICATE_H

#include "verify/set_estimator.h"
#include "verify/tube.h"

/* A policy that the verifier accepted, and how far the filter has followed it. */
typedef struct {
  const pg_design *design;
  pg_feedback feedback;
  double *signals, *results; /* Of the feedback, at this call. */
  double *input;             /* What it decides at this call. */

  /* Kept. */
  pg_policy policy;
  int *age;     /* The stage of the next call, or zero if there is no certificate. */
  int *closing; /* The stage at which its proof for ever started. */
  double *radius, *bounds, *memory;
} pg_certificate;

void pg_lay_out_certificate(pg_certificate *c, const pg_design *design, pg_memory *memory);

/* Keeps a policy that `tube` has just accepted with this claim. */
void pg_certify(pg_certificate *c, const pg_policy *policy, const pg_tube *tube, pg_claim claim);

/* The first state that is surely outside the tube, or -1. */
int pg_find_stray(const pg_certificate *c, const pg_set_estimator *estimator);

/* Sets `input`. It returns whether the proof covers it: the state must be known as well as the
 * proof assumed. */
bool pg_consult(pg_certificate *c, const pg_set_estimator *estimator);

/* Whether the proof still holds if the parameters are these. It then is for them. */
bool pg_holds_for(pg_certificate *c, const double *parameters, pg_tube *tube, pg_policy *spare);

/* After `input` was taken. */
void pg_follow(pg_certificate *c);

#endif
