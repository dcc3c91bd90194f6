#ifndef PG_TUBE_H
#define PG_TUBE_H

#include "verify/invariance.h"
#include "verify/limits.h"

/* The arrays by stage describe the last tube, as far as it got. The last stage stands for all that
 * follow it. */
typedef struct {
  const pg_design *design;
  pg_feedback feedback;
  pg_error_set errors;
  pg_dynamics dynamics;
  pg_encloser limits, input_limits, terminal;
  pg_dropout_bounds dropouts;
  pg_invariance invariance;
  pg_zonotope along; /* One limit's gradient times the errors. */

  int reached;            /* How many stages are described. */
  int broken_at;          /* The first stage at which a limit may break. */
  double *bounds;         /* By stage: the least states and inputs, and then the most. */
  double *least;          /* By stage: the least value of each limit. */
  double *least_terminal; /* Of each row of the terminal set, if the tube has to end in it. */
  double *noises; /* With dropouts, by stage: the noise that is allowed for in each own state. */
  double *point, *radius, *slips, *weights, *sizes, *box;
} pg_tube;

/* What is to be proved. Stages `first` to `last` are checked, from within `radius` of stage 0's
 * state. If they reach the policy's last, the proof for ever starts at `last`. The tube may settle
 * until then. After a broken limit it goes on for `patience` stages, so that the planner learns of
 * more. `losses` is how many measurements in a row have been incomplete, up to stage 0's. */
typedef struct {
  const double *radius;
  int first, last, patience, losses;
} pg_obligation;

void pg_lay_out_tube(pg_tube *tube, const pg_design *design, pg_arena *scratch);

/* The first limit that some errors within their bounds could break under this policy. */
pg_limit pg_verify_tube(pg_tube *tube, const pg_policy *policy, pg_obligation obligation);

/* By state and input, how far the tube reaches from the last stage, whatever the limits are. If it
 * returns false there is no proof, and the half-widths are at most a guide. */
bool pg_measure_tube(pg_tube *tube, const pg_policy *policy, const double *radius,
                     double *half_widths);

static inline double *pg_bounds_at(const pg_design *design, double *bounds, int stage) {
  return bounds + stage * 2 * (design->plant->n + design->m);
}

#endif
