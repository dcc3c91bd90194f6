/* What the planners are given beside the problem and the hints. The kernel never sees it.
 * "Scaled" means divided by the hints' state_scale or input_scale. */
#ifndef PG_SETTINGS_H
#define PG_SETTINGS_H

#include "kernel/hints.h"
#include "kernel/problem.h"

/* For making a plan into a policy whose tube fits. */
typedef struct {
  const double *weights, *cost; /* The LQR's, scaled: the diagonal of Q, then R. Its P at rest. */
  pg_function resting;  /* x -> the nearest resting state, its input, and the squared distance. */
  double settled;       /* Within this squared distance, a reference may stop at that state. */
  const double *slopes; /* As a certificate has them. A parameter's own is 1 if it is followed. */
  const double *limit_units;                      /* From a limit's value to its scaled one. */
  const double *limit_margins, *terminal_margins; /* Those and the cone at the equilibrium. */
  const int *serving_rows; /* By limit: the row of the cone that keeps from it, or -1. */
  /* The equilibrium, and the tube's half-widths there. An estimate that is wider than those is too
   * vague to recover by. Both are null for a plant that never rests. */
  const double *equilibrium, *resting_radius;
} pg_tube_settings;

/* To the optimiser, the terminal set is the cone  margin[i] >= slopes[i] |z|. */
typedef struct {
  int foresight; /* The steps over which smoothing holds the command. */
  int is_linear, has_affine_step, has_affine_limits;
  const double *max_change;    /* By input. */
  pg_function jacobian;        /* x, u -> [A B], scaled. */
  pg_function scaled_limits;   /* x -> the limits, as distances. */
  pg_function limit_jacobian;  /* x -> the nonzeros of their Jacobian by the scaled state. */
  pg_function cone;            /* x -> margin, z. */
  pg_function cone_jacobian;   /* x -> their Jacobian by the scaled state. */
  pg_function input_jacobian;  /* x, u -> that of the input limits, scaled. */
  const int *limit_row_starts; /* The sparsity of limit_jacobian, as compressed rows. */
  const int *limit_columns;
  int cone_rows;
  const double *cone_slopes;
  const double *cone_tightening; /* How far inside each row the optimiser aims. */
  const double *feedback;        /* The terminal policy's Jacobian at the equilibrium. */

  /* For an exact plant: the scaled P, at the equilibrium, of the LQR for invariant ellipsoids. It
   * is null if no feedback can hold the plant at one point. */
  const double *ellipsoid_cost;
  const pg_tube_settings *tube; /* Null if the model is exact. */
} pg_plant_settings;

/* The fleet's planner varies the free inputs, scaled. A tangent is a state enclosure, and then its
 * derivative by each of them. A context is a robot's radius, and then the parameters. */
typedef struct {
  int is_inertial, free_count, unsticks, detour_steps;
  /* An input drives if it moves a robot at rest, or else steers. */
  const int *free_inputs, *drives;
  const double *steering; /* It projects inputs onto the directions that move no robot at rest. */
  double tightening, curvature; /* With inertia: of each limit, and of the way to rest. */
  const double *speed_lower, *speed_upper; /* By state: from these a plan can stop in time. */
  pg_function first_tangent;               /* enclosure, u -> tangent. */
  pg_function next_tangent;                /* tangent -> the next one under braking. */
  pg_function last_tangent;                /* The same for a last step that settles. */
  pg_function live_range; /* enclosure -> bounds on z beyond which it saturates. It may be empty. */
  pg_function limit_tangent;  /* tangent, context -> by limit: value, gradient's norm, Jacobian. */
  pg_function limit_gradient; /* enclosure, context -> by limit: value, gradient by the state. */
  pg_function drive_along;    /* enclosure, shift -> the nearest change of the driving inputs. */
  pg_function grip; /* enclosure, (shift, u) -> how much of it is in reach after steering so. */
  pg_function keep_right; /* enclosure, u -> an input that turns right, and one that drives on. */
  const struct pg_correction_rules *rules; /* See fleet/rules.h. It may be null. */
} pg_fleet_settings;

typedef double pg_time(void);

/* All that defines one filter. Exactly one of plant and fleet is set. */
typedef struct {
  pg_problem problem;
  pg_hints hints;
  const double *weights; /* By input: the cost of its scaled correction. */
  double carry;          /* The share of the last correction that smoothing keeps. */
  double deadline;       /* In seconds. It counts only if there is a clock. */
  double budget;         /* What the signals start with. The core reads only those. */
  pg_time *now;          /* A monotonic clock in seconds, or null. */
  int is_monitored;      /* Whether measurements are compared with the model's predictions. */
  const pg_plant_settings *plant;
  const pg_fleet_settings *fleet;
} pg_design;

#endif
