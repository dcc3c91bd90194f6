/* plantguard's core: one control step of a predictive safety filter.
 *
 * Given a state x and a command c, it looks for inputs u[0..N-1] that solve
 *
 *   minimise |u[0] - c|^2  subject to  x[k+1] = f(x[k], u[k]),  u[k] within its bounds,
 *                                      g(x[k]) >= 0,  h(x[k], u[k]) >= 0,
 *                                      x[N] in an invariant terminal set
 *
 * (Bajelani, Attar, Lucia and van Heusden, arXiv:2403.15854, problem 9). The code in solve/
 * proposes inputs, and the code in verify/ decides whether they satisfy the constraints.
 *
 * The core allocates nothing, does no I/O and has no global state. Matrices are stored by rows. */
#ifndef PLANTGUARD_H
#define PLANTGUARD_H

#include <stddef.h>

#ifdef __cplusplus
extern "C" {
#endif

/* ---- Functions of the model ---- */

/* registers[result] = operation(registers[a], registers[b]). See verify/tape.h. */
typedef struct {
  int operation, result, a, b;
} pg_instruction;

typedef void pg_routine(const double *a, const double *b, double *out);

/* out = f(a, b), for vectors. Compiled code or a callback may take the place of the tape. What a
 * callback leaves unwritten is NaN. */
typedef struct {
  int size_a, size_b, size_out;
  int constant_count, register_count, length;
  const double *constants;
  const pg_instruction *tape;
  pg_routine *compiled, *callback;
} pg_function;

/* ---- A design, which never changes while a filter uses it ---- */

/* Constants in which the step is smooth, and whose effect is bounded by its derivative. */
typedef struct {
  int count, line_count;
  const int *states;
  pg_function derivative; /* Of x and u. */
  /* The effect mostly lies along these rows, and the second matrix gives how far along each. */
  const double *lines, *onto_lines;
} pg_sensitivity_design;

/* Why a policy is safe beyond its last stage. */
typedef enum {
  PG_ENDS_AT_REST, /* By a proof of its own, around where it rests. */
  PG_ENDS_IN_SET,  /* Its tube ends in the terminal set, to which the terminal policy returns. */
  PG_ENDS_ON_TRUST /* Its reference ends in the terminal set. It cannot be followed further. */
} pg_ending;

/* How one plant may differ from its model. Arrays by state go by the plant's whole state. */
typedef struct {
  int delay, ending;
  const double *disturbance;
  const double *noise;          /* Infinite if it is not measured. For a parameter, its error. */
  const double *feedback_noise; /* The same, but infinite wherever the feedback ignores a state. */
  const double *policy_noise; /* What the terminal policy allows for, if policies end in its set. */
  const int *drives;          /* By parameter: whether the dynamics see it. */
  const pg_sensitivity_design *sensitivity; /* Null if it is not needed. */

  /* These decide how thin a tube is and what it costs, but not whether it holds. */
  int most_tail, most_generators, most_guides;
  double decayed; /* What is left of the scaled responses when the proof at rest stops following
                     them. */
  const double *observer;       /* The gain L, or null if every state is measured. */
  const double *dropout_gains;  /* The L[j] of verify/dropouts.c, or null. */
  const double *weights, *cost; /* The LQR's, scaled: the diagonal of Q, then R. Its P at rest. */
  pg_function resting; /* x -> the nearest resting state, its input, and the squared distance. */
  double settled;      /* From that near, the feedback can surely take over. */
  const double *limit_units;                  /* From a limit's value to its scaled one. */
  const double *limit_rooms, *terminal_rooms; /* Those and cone at the equilibrium. */
  const int *serving_rows; /* By limit: the row of the cone that keeps from it, or -1. */
  /* The equilibrium, and the tube's half-widths there. An estimate that is wider than those is too
   * vague to recover by. Both are null for a plant that never rests. */
  const double *equilibrium, *resting_radius;
} pg_tube_design;

/* For an exact model whose terminal set is not proved as a whole. Each plan then goes on under the
 * terminal policy until it is proved safe for ever. */
typedef struct {
  int ends_in_set; /* Whether that policy is known to return to the terminal set, and safely. */
  /* By state: from within this radius of the equilibrium, the plant is proved to move by no more
   * than rounding. Both are null if that is not proved. */
  const double *equilibrium, *creeping_radius;
  int may_stall; /* Whether steps of the size of rounding count as rest. That is no proof. */
  /* The rest does not decide whether a proof holds. */
  int most_steps;
  const int *is_slow; /* By state: whether it creeps to rest by itself, and drives no other. */
  /* As in pg_tube_design. The cost is null if no feedback can hold the plant at one point. */
  const double *weights, *cost;
} pg_tail_design;

/* One plant. Its state is the measured one, then the last value and the last change of each input
 * with a rate limit, then the parameters. "Scaled" means divided by state_scale or input_scale. */
typedef struct {
  int n, rated_count, foresight;
  int is_linear, has_affine_step, has_affine_limits;
  const int *rated;
  const double *max_change; /* By input. */
  const int *wraps;         /* By state: whether it is an angle that is free to turn. */
  const int *is_constant;   /* By state: whether the step returns it as it is, undisturbed. */
  const double *state_scale;

  /* What the verifier trusts. Each value of the last three must be >= 0. Input limits take x and
   * u. Wherever limits are counted or named, they follow those on the state. */
  pg_function step, limits, input_limits, terminal;

  /* The solver's own. To it, the terminal set is room[i] >= slopes[i] |z|. */
  pg_function policy;          /* x -> the input that keeps the terminal set invariant. */
  pg_function jacobian;        /* x, u -> [A B], scaled. */
  pg_function scaled_limits;   /* x -> the limits, as distances. */
  pg_function limit_jacobian;  /* x -> the nonzeros of their Jacobian by the scaled state. */
  pg_function cone;            /* x -> room, z. */
  pg_function cone_jacobian;   /* x -> their Jacobian by the scaled state. */
  pg_function input_jacobian;  /* x, u -> that of the input limits, scaled. */
  const int *limit_row_starts; /* The sparsity of limit_jacobian, as compressed rows. */
  const int *limit_columns;
  int cone_rows;
  const double *cone_slopes;
  const double *cone_tightening; /* How far inside each row the solver aims. */
  const double *feedback;        /* The policy's Jacobian at the equilibrium. */

  const pg_tube_design *tube; /* Null if the model is exact. */
  const pg_tail_design *tail; /* Null if there is a tube, or the terminal set is trusted. */
} pg_plant_design;

/* The convex hull of some corners, widened by a radius. A flat one has no top or bottom. */
typedef struct {
  int first_corner, corner_count, is_flat;
  double radius;
} pg_obstacle;

/* An occupancy map, with its corner at (x, y) and turned about that. A block is a rectangle of
 * cells: its left, bottom, right and top. Tile t has the blocks from starts[t] to starts[t + 1].
 * Those before starts[0] belong to no tile. */
typedef struct {
  int tile, columns, rows; /* The cells along a tile, and the numbers of tiles. */
  double resolution, x, y, cosine, sine;
  const int *starts, *blocks;
} pg_map;

/* What a robot that filters on board assumes of itself and its neighbours. */
typedef struct {
  int braking_steps, most_neighbours;
  double stride;                /* The most that a robot moves in one step. */
  double blur;                  /* How far a neighbour may have moved unseen. */
  double braking_way, free_way; /* The longest way to rest: at once, and after one free step. */
  double sensing_range;         /* Between centres. A neighbour beyond it need not be listed. */
} pg_onboard_design;

/* Robots of one kind. A body is a robot's state or, under uncertainty, the lower and the upper
 * corner of a box around it. A robot's context is its radius and then the parameters. */
typedef struct {
  int dimensions, corners, delay, is_swept, is_inertial;
  int position[3];
  int obstacle_count, map_count, most_moving;
  double dt, separation, wall_margin;
  const double *radii, *noise;
  const pg_obstacle *obstacles;
  const double *obstacle_corners, *obstacle_normals; /* Three values each. */
  const pg_map *maps;
  const pg_onboard_design *onboard; /* Null for a central filter. */

  /* What the verifier trusts. */
  pg_function step;      /* body, u -> body. */
  pg_function brake;     /* body -> the next body under braking, and that input. */
  pg_function limits;    /* body, context -> values that must be >= 0. */
  pg_function drift;     /* body -> what braking changes, which must be zero at a plan's end. */
  pg_function intersect; /* box, measurement -> what both allow, and the states that missed. */

  /* The solver's own. It varies the free inputs, scaled. A tangent is a body, and then its
   * derivative by each of them. */
  int free_count, unsticks, holds_idle, detour_steps;
  /* Whether a command is only ever slowed: while a plan can be certified, and while none can. */
  int only_slows, never_leads;
  /* An input drives if it moves a robot at rest, or else steers. */
  const int *free_inputs, *drives;
  const double *steering; /* It projects inputs onto the directions that move no robot at rest. */
  double tightening, curvature; /* With inertia: of each limit, and of the way to rest. */
  const double *speed_lower, *speed_upper; /* By state: from these a plan can stop in time. */
  pg_function first_tangent;               /* body, u -> tangent. */
  pg_function next_tangent;                /* tangent -> the next one under braking. */
  pg_function limit_tangent;  /* tangent, context -> by limit: value, gradient's norm, Jacobian. */
  pg_function limit_gradient; /* body, context -> by limit: value, gradient by the state. */
  pg_function drive_along;    /* body, shift -> the change of the driving inputs nearest to it. */
  pg_function grip;       /* body, (shift, u) -> how much of it is in reach after steering so. */
  pg_function keep_right; /* body, u -> an input that turns to the right, and one that drives on. */
} pg_fleet_design;

/* Inputs that act through a curve, such as a dead zone. Plans are made in what comes out of it,
 * and all other parts of a design speak of that. Each curve is monotone and has no jump. */
typedef struct {
  const int *is_curved;
  const double *lower, *upper, *rest; /* Before the curve. Equal bounds pin an input. */
  pg_function curves;                 /* u -> what acts, entry by entry. */
} pg_actuator_design;

/* Exactly one of plant and fleet is set. n and m are one robot's states and inputs. */
typedef struct {
  int robots, n, m, horizon, parameter_count, angle_count;
  int dropouts;   /* For one plant: the incomplete measurements in a row that a proof covers. */
  int is_sampled; /* Whether a part of each proof was only checked by sampling. */
  const double *lower, *upper, *rest, *input_scale, *weights; /* By input. */
  pg_function
      resting_input; /* parameters -> `rest` for those. It is empty if that never changes. */
  const int *angles;
  const double *angle_centres;
  double carry;              /* The share of the last correction that smoothing keeps. */
  double deadline;           /* In seconds. It counts only if there is a clock. */
  double (*now)(void);       /* A monotonic clock in seconds, or null. */
  const double *state_scale; /* For an exact model, to compare it with measurements. Or null. */
  const pg_actuator_design *actuators; /* Null if every input acts as it is. */
  const pg_plant_design *plant;
  const pg_fleet_design *fleet;
} pg_design;

/* ---- One call ---- */

typedef enum { PG_PASSED, PG_MODIFIED, PG_BACKUP, PG_RECOVERING, PG_NO_STATE } pg_status;

/* What is known of a decision's future, from the least to the most. */
typedef enum {
  PG_NO_PROOF,
  PG_ONE_STEP, /* The limits hold until its input has acted, however long signals stay lost. */
  PG_SAMPLED,  /* They hold for ever, but a part of that was only checked by sampling. */
  PG_FOREVER
} pg_proof;

typedef enum {
  PG_NO_LIMIT,
  PG_INPUT_BOUND,
  PG_RATE_LIMIT,
  PG_STATE_LIMIT,
  PG_NOT_FINITE,
  PG_TERMINAL_SET,
  PG_REST,
  PG_SEPARATION,
  PG_OBSTACLE,
  PG_MOVING_OBSTACLE,
  PG_NEIGHBOUR,
  PG_SENSING_RANGE,
  PG_LOST_SIGNAL,
  PG_SMOOTHING,
  PG_DETOUR,
  PG_MAP
} pg_limit_kind;

/* `index` says which input, limit, terminal row, obstacle, map or other robot. -1 stands for none.
 */
typedef struct {
  int kind, index, robot;
} pg_limit;

typedef enum {
  PG_NO_FAULT,
  PG_LOST_STATE,
  PG_LOST_MOVING,
  PG_LOST_NEIGHBOURS,
  PG_LOST_COMMAND
} pg_fault;

/* A signal that is null or not finite is lost. In a fleet's command and in `moving` that goes row
 * by row, and in an uncertain plant's state entry by entry. */
typedef struct {
  const double *x, *u, *parameters;
  const double *moving;              /* Rows of a position, a radius and a top speed. */
  const double *neighbours;          /* Their states. */
  int moving_count, neighbour_count; /* Below zero or above the design's most, they are lost. */
  double spent;                      /* Seconds of the deadline that are gone already. */
  int budget; /* If above zero, the rounds of optimising and proving after which time is up. */
  /* For an uncertain plant's first call: the least that each state can be, and then the most. */
  const double *start;
  const double *slowest; /* For a fleet that slows its commands: what they are slowed towards. */
  const double *applied; /* What was sent in place of the last decision, or null. It is finite. */
} pg_signals;

typedef struct {
  int status, proof, fault, is_late;
  pg_limit limit;                       /* What modified the command, or what no plan holds. */
  int first_lost, lost_count;           /* The robots that have no command. */
  int surprised_state, surprised_robot; /* What was outside the promised uncertainty, or -1. */
  int strayed_state; /* What has left an exact model by more than rounding, or -1. */
} pg_outcome;

/* The bytes that one filter needs. The block must be aligned for a double, and must not move. */
size_t pg_size(const pg_design *design);
void pg_init(const pg_design *design, void *memory);

/* All that a filter remembers, free of pointers. Copy it into another filter of the same design,
 * which may have other capacities, and that one continues identically. */
void *pg_state(void *memory);
size_t pg_state_size(const void *memory);

void pg_reset(void *memory);

/* The same for a system that is already running, with the last `count` rows of inputs that it was
 * sent, the oldest first. They are finite, and there is at least one. */
void pg_take_over(void *memory, const double *inputs, int count);

/* Writes the plan: horizon rows of inputs, of which the first is to be applied, and then
 * horizon + 1 rows of states. A row holds all robots, or one plant's whole state. PG_NO_STATE means
 * that x is lost and no plan is stored. Only the first row is then written, with an input that
 * leaves the system alone. */
pg_status pg_filter(void *memory, const pg_signals *signals, pg_outcome *outcome, double *plan);

/* Whether a fresh filter finds a plan that verifies. It changes nothing. */
int pg_can_certify(void *memory, const pg_signals *signals);

/* The verifier alone, as a fresh filter would ask it. `inputs` are one plant's whole plan, or each
 * robot's first input. It changes nothing. */
void pg_verify(void *memory, const pg_signals *signals, const double *inputs, int is_stored,
               pg_limit *broken);

/* For an uncertain plant that rests at this whole state and input: how far each can get from there,
 * whatever the limits are. If it returns 0 there is no proof, and the result is only a guess. */
int pg_tube_at_rest(void *memory, const double *state, const double *input, double *half_widths);

/* For a plant with a tail: what the terminal policy breaks from this whole state on. That is
 * PG_TERMINAL_SET if it breaks nothing and yet no proof is found. */
void pg_verify_tail(void *memory, const double *state, pg_limit *broken);

/* ---- Before there is a filter ---- */

/* A plant under its terminal policy. Each value of a limit or of the set must be >= 0. */
typedef struct {
  int n, limit_count, most_steps;
  const double *disturbance, *noise;
  pg_function step;   /* z -> the next state, and then the input limits. */
  pg_function inside; /* z, noise -> the limits, and then the terminal set. */
} pg_loop_design;

size_t pg_loop_size(const pg_loop_design *loop);

/* For each box, which is its least corner and then its most: the steps after which all of it is in
 * the terminal set, having broken no limit. They are negative if the proof gave up there. */
void pg_prove_returns(const pg_loop_design *loop, void *memory, int count, const double *boxes,
                      int *steps);

#ifdef __cplusplus
}
#endif
#endif
