/* Hints: what the kernel is told, but does not believe. They decide how much it can prove and at
 * what cost. With any other values, a proof is still right or is refused. The counts size memory,
 * so they must not be negative, and the horizon is at least one. */
#ifndef PG_HINTS_H
#define PG_HINTS_H

typedef struct {
  int horizon;                             /* The inputs in a plan. */
  const double *state_scale, *input_scale; /* The natural size of each whole state and input. */

  /* For an exact plant, by state: whether it creeps to rest by itself, as a temperature does. */
  const int *is_slow;

  /* The rest is for a plant with errors. These counts limit the size of a tube. */
  int most_backup_steps, most_generators, most_templates;
  int most_traced; /* The steps of an enclosure that sets/adjoint.c has room for, or zero. */

  /* The proof at rest follows each impulse response until `decayed` is left of it, and the tube's
   * last set until that is the share `faded` of the lasting errors. */
  double decayed, faded;

  const double *observer;      /* The gain L of reach/feedback.c. */
  const double *dropout_gains; /* The gains L[j] of reach/dropouts.c, or null. */

  /* Disturbance channels: rows along which uncertain parameters mostly push. The second matrix
   * says how much of a push goes along each. */
  int channel_count;
  const double *channels, *onto_channels;

  /* By state: an estimate that is wider than this is cut into slices. It may be null. */
  const double *slicing_radius;

  /* Work is counted in rounds. One is a stage of a tube, or `responses_per_round` steps of the
   * proof at rest. A budget of 1 pays for `proof_rounds` of them. */
  int responses_per_round, proof_rounds;

  /* How many proved certificates are kept for later, and whether the proof of one may pause. */
  int shelved, pauses;
} pg_hints;

#endif
