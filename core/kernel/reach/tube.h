#ifndef PG_TUBE_H
#define PG_TUBE_H

#include "kernel/terminal/recurrent_set.h"
#include "kernel/terminal/superposition.h"

/* Where a proof has paused. */
typedef struct {
  int is_paused, stage, reached;
  pg_bookmark errors;
  int is_for_shelf; /* The shelf sets it, and any proof clears it. */
} pg_pause;

typedef struct {
  const pg_problem *problem;
  int most_stages;
  pg_feedback feedback;
  pg_error_set errors; /* From the reference, with what the feedback remembers. */
  pg_set set;          /* The states and inputs that those errors amount to. */
  pg_dynamics dynamics;
  pg_limits limits;
  pg_dropout_bounds dropouts;
  pg_ending ending;
  pg_superposition superposition;
  pg_constraints terminal_set;
  double *reference, *sizes, *box;
  double *lines;       /* As drift.c has them. */
  pg_interval *ranges; /* By drifting parameter: where it can be at this stage. */
  double *shifts;      /* By input: how far jitter has moved the set's centre. */

  pg_pause *pause;
  int rounds; /* Those of all its proofs, since the caller last set this. */

  /* The last tube, as far as it got. Its last stage stands for all that follow it. */
  int reached;    /* How many stages are described. */
  int broken_at;  /* The first stage at which a limit may break. */
  double *bounds; /* By stage: the least states and inputs, and then the most. */
  double *least;  /* By stage: the least value of each limit. */
  double *noises; /* With dropouts, by stage: the noise that is allowed for in each own state. */
} pg_tube;

void pg_lay_out_tube(pg_tube *tube, const pg_problem *problem, const pg_hints *hints,
                     pg_memory *memory);

/* The first limit that some errors within their bounds could break under this certificate, from
 * stage `first` on. `losses` counts the incomplete measurements in a row, up to stage 0's.
 *
 * If the certificate's `rounds` run out with nothing broken, the proof pauses, and gives no ending.
 */
pg_limit pg_check_tube(pg_tube *tube, const pg_certificate *certificate, int first, int losses);

/* Goes on with the proof that has paused, in a later call too if the hints allow for pauses. The
 * certificate must be the same, but for its `rounds`. It is for a problem with no dropouts. */
pg_limit pg_resume_tube(pg_tube *tube, const pg_certificate *certificate);

/* Whether the tube has room for this certificate's stages. */
static inline bool pg_fits(const pg_tube *tube, const pg_certificate *certificate) {
  return certificate->last > tube->problem->delay && certificate->last < tube->most_stages;
}

/* By stage of the last tube: the least that each own state can be, and then the most. */
void pg_copy_state_bounds(const pg_tube *tube, double *bounds);

static inline double *pg_bounds_at(const pg_tube *tube, int stage) {
  return tube->bounds + stage * 2 * tube->set.size;
}

#endif
