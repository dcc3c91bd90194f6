#ifndef PG_REUSE_H
#define PG_REUSE_H

#include "kernel/certificate.h"
#include "solve/settings.h"

enum { PG_CALM_CALLS = 4 }; /* That pass their commands in a row, before a shortcut is tried. */

/* Squared distances from rest: at which a reference may end, and at which the last one did. */
typedef struct {
  double early, distance;
  int is_wary; /* Whether one has ever ended too early. */
} pg_shortcut;

typedef struct {
  double steps;   /* For which the next wide entry set is sized, beyond the least. */
  int calls;      /* In a row that have shown the motion, up to a few. */
  int served;     /* Calls that the stored wide certificate has served, or zero if there is none. */
  int pause;      /* Calls before the next attempt at one. */
  int failures;   /* Of such attempts, in a row. */
  double caution; /* From 0 to 1: the share of the deviations that the box leaves out. */
  int is_wary;    /* Whether one has ever failed. */
  int passes;     /* Commands in a row, up to PG_CALM_CALLS. */
  pg_shortcut wide, thin;
  double lingering;         /* The steps for which a wide tube has to settle. */
  int rounds, usual_rounds; /* Of the wide proof that is under way, and of the last that held. */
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
 * them for some steps, from `lead` steps later on. */
void pg_stretch_box(const pg_reuse *r, int lead, double *centre, double *half_widths);

/* After a proof. It returns whether that failed only for ending early. */
bool pg_note_shortcut(const pg_reuse *r, pg_shortcut *shortcut, bool is_proved, bool is_at_end);

void pg_note_widening(pg_reuse *r, bool is_proved, bool is_at_end);
void pg_note_reuse(pg_reuse *r, bool is_inside);

#endif
