#ifndef PG_CERTIFICATE_H
#define PG_CERTIFICATE_H

#include "verify/set_estimator.h"
#include "verify/tube.h"

/* A policy that the verifier accepted, and how far the filter has followed it. */
typedef struct {
  const pg_design *design;
  pg_feedback feedback;
  pg_evaluator step, terminal, terminal_policy;
  double *signals, *results; /* Of the feedback, at this call. */
  double *input;             /* What it decides at this call. */
  double *estimate;          /* Of the error at this call, as dropouts.c has it. */
  double *rows, *reckoned;   /* Of the terminal set, and what `course` is to be. */
  int next_gap;
  bool steers; /* Whether the terminal policy decides at this call. */

  /* Kept. */
  pg_policy policy;
  int *age;     /* The stage of the next call, or zero if there is no certificate. */
  int *closing; /* The stage at which its proof for ever started. */
  int *losses;  /* Those of its obligation. */
  int *gap;     /* At the next call: the steps since the last whole measurement before it. */
  double *radius, *memory;
  double *noises;    /* As the tube has them. */
  double *predicted; /* The error at the next call, in case its measurement is lost. */
  double *bounds;    /* By stage: the least that each measured state can be, and then the most. */
  int *has_course;
  double *course; /* The state that the terminal policy sees next, unless it is corrected. */
} pg_certificate;

void pg_lay_out_certificate(pg_certificate *c, const pg_design *design, pg_memory *memory);

/* Keeps a policy that `tube` has just accepted with this obligation. */
void pg_certify(pg_certificate *c, const pg_policy *policy, const pg_tube *tube,
                pg_obligation obligation);

/* The first state that is surely outside the tube, or -1. */
int pg_find_stray(const pg_certificate *c, const pg_set_estimator *estimator);

/* Sets `input`. It returns whether the proof covers it: the state must be known as well as the
 * proof assumed. `ahead` is where the estimate's centre leads by the time that this input acts, and
 * `losses` is how many measurements in a row have been incomplete, up to this one. */
bool pg_consult(pg_certificate *c, const pg_set_estimator *estimator, const double *ahead,
                int losses);

/* Whether the terminal policy gives the input at this stage. */
static inline bool pg_has_handed_over(const pg_certificate *c, int stage) {
  return c->design->plant->tube->ending == PG_ENDS_IN_SET && stage >= *c->policy.last;
}

/* Whether the proof still holds if the parameters are these. It then is for them. */
bool pg_holds_for(pg_certificate *c, const double *parameters, pg_tube *tube, pg_policy *spare);

/* After `input` was taken. */
void pg_follow(pg_certificate *c);

#endif
