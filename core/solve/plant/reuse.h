#ifndef PG_REUSE_H
#define PG_REUSE_H

#include "kernel/certificate.h"
#include "solve/settings.h"

typedef struct {
  double steps; /* For which the next wide entry set is sized, beyond the least. */
  int calls;    /* In a row that have shown the motion, up to a few. */
  int served;   /* Calls that the stored wide certificate has served, or zero if there is none. */
  int pause;    /* Calls before the next attempt at one. */
  int failures; /* Of such attempts, in a row. */
} pg_reuse_record;

/* Each array goes by the whole state, and then by input. All is kept. */
typedef struct {
  const pg_design *design;
  pg_reuse_record *record;
  double *last, *motion, *spread; /* Their mean change in a step, and its mean deviation. */
} pg_reuse;

void pg_lay_out_reuse(pg_reuse *r, const pg_design *design, pg_arena *kept);

/* At the end of each call, with its estimate and its input. */
void pg_follow_motion(pg_reuse *r, const double *state, const double *input);

/* Whether an attempt at a wide certificate is likely to pay now. */
bool pg_is_widening_due(const pg_reuse *r);

/* From the next state and the last input, each with its half-width, to a box that is likely to hold
 * them for some steps. */
void pg_stretch_box(const pg_reuse *r, double *centre, double *half_widths);

void pg_note_widening(pg_reuse *r, bool is_proved);
void pg_note_reuse(pg_reuse *r, bool is_inside);

#endif
