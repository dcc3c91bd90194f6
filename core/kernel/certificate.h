/* A certificate is plain data, which a planner hands to the kernel. It claims:
 *
 *   from anywhere in the entry set, to follow the reference with these feedback gains, and to go on
 *   as the ending does after that, holds every limit for ever.
 *
 * The kernel believes none of it. Where there is no feedback, it computes the reference's states
 * from the inputs, and so those are all that a planner gives. */
#ifndef PG_CERTIFICATE_H
#define PG_CERTIFICATE_H

#include "kernel/extras.h"
#include "kernel/hints.h"
#include "kernel/memory.h"
#include "kernel/sets/vector.h"

typedef struct {
  /* By stage. An exact plant has `horizon` of them. A fleet has one, with a row for each robot,
   * and brakes after that. A tube's first `delay` inputs are those that are on their way at
   * its stage 0. */
  double *inputs;

  /* Only a tube has these. Its last stage goes on repeating. */
  int last;
  /* The half-widths of the entry set. It is a box around stage 0's state, and then around each of
   * the inputs that are on their way. */
  double *entry;
  double *states; /* By stage. */
  double *gains;  /* By stage: K. */
  double *models; /* By stage: [A B], with which the feedback predicts. */
  double *jump;   /* Where the stage before the last leads, less the last one's state. */
  double *slopes; /* By drifting parameter: how far each state and input follow one unit of it. */

  /* The ending. An exact plant's has to hold within `settling` steps after the reference, and a
   * tube's exactly then. An exact plant may bring an invariant ellipsoid to end in, or null. */
  int settling;
  double *ellipsoid;

  /* These only say when a check that has not succeeded should stop, to the planner's benefit. */
  int patience;  /* A tube goes on for so many stages after a broken limit. */
  double motion; /* An exact plant stops settling once its squared scaled step is below this. */
  double spare;  /* A fleet's plan is refused unless it keeps this much more from sensed points. */
  int rounds;    /* A tube is refused if its proof takes more. */

  /* For a tube, this may take the place of all the rest: an input to send now, which leads into the
   * entry set of a certificate that is proved already. That one's stage 0 is then the next call. */
  double *approach;
  int slot; /* Where it is on the shelf, or -1 for the stored one. */
} pg_certificate;

enum { PG_MOST_SETTLING = 20000 };

/* The stages that a tube's certificate has room for. */
static inline int pg_most_stages(const pg_problem *problem, const pg_hints *hints) {
  return problem->delay + hints->horizon + hints->most_backup_steps + 1;
}

/* Room for a certificate of this problem, but for its ellipsoid. */
void pg_lay_out_certificate(pg_certificate *c, const pg_problem *problem, const pg_hints *hints,
                            pg_arena *arena);

/* For tubes. */
void pg_copy_certificate(const pg_problem *problem, const pg_certificate *from, pg_certificate *to);

static inline double *pg_state_at(const pg_problem *problem, const pg_certificate *c, int stage) {
  return c->states + pg_least(stage, c->last) * problem->plant->n;
}

static inline double *pg_input_at(const pg_problem *problem, const pg_certificate *c, int stage) {
  return c->inputs + pg_least(stage, c->last) * problem->m;
}

static inline double *pg_gain_at(const pg_problem *problem, const pg_certificate *c, int stage) {
  return c->gains + pg_least(stage, c->last) * problem->m * problem->plant->n;
}

/* If the feedback never predicts, only the last stage's model is used. The others share one slot.
 */
static inline bool pg_predicts(const pg_problem *problem) {
  return problem->delay || problem->dropouts || problem->plant->errors->has_observer;
}

static inline double *pg_model_at(const pg_problem *problem, const pg_certificate *c, int stage) {
  const int n = problem->plant->n;
  const int slot = pg_predicts(problem) ? pg_least(stage, c->last) : stage >= c->last;
  return c->models + slot * n * (n + problem->m);
}

/* Writes a stage's state and then its input, as one vector. */
void pg_load_reference(const pg_problem *problem, const pg_certificate *c, int stage, double *out);

#endif
