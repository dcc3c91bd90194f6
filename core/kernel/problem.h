/* The problem: all that the kernel believes. A proof is only as true as these numbers, so the
 * Python that computes them is trusted too. They never change while a filter uses them.
 *
 * Matrices are stored by rows. The Python binding and the export are derived from this header, so
 * keep to the plain style of declaration that it has. */
#ifndef PG_PROBLEM_H
#define PG_PROBLEM_H

/* registers[result] = operation(registers[a], registers[b]). See sets/tape.h. */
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

/* A parameter that may change by any amount from `fall` to `rise` in each step, but never leaves
 * its bounds. Its state is not constant, and its disturbance is the larger of those two amounts. */
typedef struct {
  int state;
  double lower, upper, fall, rise;
} pg_drift;

/* How one plant may differ from its model. Arrays go by the plant's whole state. */
typedef struct {
  const double *disturbance; /* The most that is added to a state in one step. */
  const double *noise; /* Infinite for a state that is not measured. For a parameter, its error. */
  const int *drives;   /* By parameter: whether the dynamics depend on it. */
  int drift_count;
  const pg_drift *drifts;

  /* The form of a certificate's feedback. Without any, it needs no memory of the inputs on their
   * way, and no input may have levels. An observer estimates the states that are not measured. */
  int has_feedback, has_observer;

  /* The uncertain constants whose effect is bounded through the step's derivative by them. */
  int sensitive_count;
  const int *sensitive_states;
  pg_function derivative; /* Of x and u. */
} pg_error_bounds;

/* How a plant's certificates end. */
typedef enum {
  PG_ENDS_AT_REST, /* The kernel proves each ending, and believes nothing of the terminal set. */
  PG_ENDS_IN_SET,  /* The terminal policy returns to the terminal set, within the limits. */
  PG_ENDS_ON_TRUST /* Only a tube's centre has to end in the terminal set, which is no proof. */
} pg_ending_kind;

typedef struct {
  int kind;
  pg_function terminal; /* x -> values that are all >= 0 inside the terminal set. */
  pg_function policy;   /* x -> the terminal policy's input. */

  /* For PG_ENDS_IN_SET. */
  int return_steps;           /* The most steps for which the policy stays outside the set. */
  const double *policy_noise; /* By state: the error in what it sees for which that is proved. */
  int switches; /* Whether it takes levels, and is proved for such errors outside the set too. */

  /* For an exact plant that only creeps to rest. Each array goes by state, and may be null. */
  const double *equilibrium, *creeping_radius; /* From this near, it is proved as good as still. */
  const double *stalling_move;                 /* Steps this short are taken for rest, unproved. */
} pg_terminal_problem;

/* One plant. Its whole state has n entries: the plant's own states, then the last value of each
 * input with a rate limit, then the last change of each of those, and then the parameters. */
typedef struct {
  int n, rated_count;
  const int *rated;       /* The inputs that have a rate limit. */
  const int *wraps;       /* By state: whether it is an angle that is free to turn. */
  const int *is_constant; /* By state: whether the step returns it as it is, undisturbed. */
  pg_function step;       /* x, u -> the next state. */

  /* Values that must stay >= 0. Wherever limits are counted, those of the input come second. */
  pg_function limits;       /* Of x. */
  pg_function input_limits; /* Of x and u. */

  pg_terminal_problem ending;
  const pg_error_bounds *errors; /* Null if the model is exact. */
} pg_plant_problem;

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

  /* By whole state: from a neighbour's reading, or from zero for what is not read, to the two
   * corners of its enclosure. */
  const double *below, *above;

  /* These are empty if a reading says how a neighbour will brake. Otherwise they act on a box. */
  pg_function under_any_input, under_braking;
} pg_onboard_problem;

/* For a robot that holds its place by feedback. See reach/hovering.c. Arrays go by own state. */
typedef struct {
  const double *gain;       /* K, with a row for each input. */
  const double *innovation; /* The most that a reading is off its prediction. */
  const double *deviation;  /* The most that it is off the nominal state. */
} pg_hover_problem;

/* A robot's outline in the plane: a convex polygon around its position, which its heading turns. */
typedef struct {
  int corner_count;
  int heading;           /* The state that turns it anticlockwise, or -1 if none does. */
  double radius;         /* The distance of the farthest corner. */
  const double *outline; /* Its corners, with two values each. */

  /* Each wall has a unit normal n and an offset c, and n . p >= c holds inside. The robot's limits
   * from `first_wall` on say the same of its position. */
  int wall_count, first_wall;
  const double *walls;
} pg_footprint;

/* Robots of one kind. A robot's whole state is its own states, which are read, then the last value
 * of each input with a rate limit, and then, if it hovers, its feedback. Its state enclosure has
 * `corners` copies of that: the state itself, or the lower and the upper corner of a box. */
typedef struct {
  int dimensions, corners;
  int is_swept; /* Whether distances must hold on the straight ways between samples too. */
  int position[3];
  int obstacle_count, map_count, most_moving, most_points, rated_count;
  double dt, separation, wall_margin;
  double point_noise;       /* The most that a sensed point is from the true one. */
  double creep;             /* A robot that moves no more than this in a step counts as at rest. */
  const int *rated;         /* The inputs that have a rate limit. */
  const double *max_change; /* For each of those: in one step. */
  const double *radii;      /* By robot. They include the tube of one that hovers. */
  const double *noise;      /* By state. */
  const int *is_turning;    /* By state: whether its reading may jump by whole turns. */
  const pg_obstacle *obstacles;
  const double *obstacle_corners, *obstacle_normals; /* Three values each. */
  const pg_map *maps;
  const pg_onboard_problem *onboard; /* Null for a central filter. */
  const pg_hover_problem *hover;     /* Null if braking needs no signal. */
  const pg_footprint *footprint;     /* Null for discs and balls. */

  /* These act on enclosures. The step's result holds every successor, whatever the errors are. */
  pg_function step;   /* enclosure, u -> the next enclosure. */
  pg_function brake;  /* enclosure -> the next enclosure under braking, and then that input. */
  pg_function limits; /* enclosure, (radius, parameters) -> values that must stay >= 0. */
  pg_function drift;  /* enclosure -> values that are all zero where a plan may end. */

  /* For a robot whose speeds only decay, and else empty. It is a plan's last step in the brake's
   * place, and its result holds all later states, if that result's drift is zero. */
  pg_function settle;
} pg_fleet_problem;

/* Inputs that act through a curve, such as a dead zone. Plans are made in what comes out of it,
 * and all other parts of a problem speak of that. Each curve is monotone and has no jump. */
typedef struct {
  const int *is_curved;
  const double *lower, *upper, *rest; /* Before the curve. Equal bounds pin an input. */
  pg_function curves;                 /* u -> what acts, entry by entry. */
} pg_actuator_problem;

/* Inputs that can only take certain values. Those of input j run from starts[j] to starts[j + 1],
 * and an input with none is continuous. Only the first input of a plan is a level. The later ones
 * are rounded when their time comes, which changes each by at most its `half_gap`, as long as it is
 * no farther than that beyond its levels. So the problem's input bounds, which hold for the sum of
 * an input and any such change, lie two half gaps beyond the levels. */
typedef struct {
  const int *starts;
  const double *values, *half_gaps;
} pg_level_problem;

/* Exactly one of plant and fleet is set. n and m count one plant's own states, or one robot's
 * whole state, and the inputs. */
typedef struct {
  int robots, n, m, parameter_count, angle_count;
  int delay;      /* The most steps before an input acts. */
  int jitter;     /* For a tube: at any step, the delay may be shorter by up to this much. */
  int dropouts;   /* The incomplete measurements in a row that a proof with feedback must cover. */
  int is_sampled; /* Whether any of this problem was only checked by sampling. */
  const double *lower, *upper, *rest; /* By input: its bounds, and its value at the equilibrium. */
  pg_function resting_input; /* parameters -> `rest` for those. It is empty if that is fixed. */
  int reading_count;         /* The entries of one robot's measurement. */
  const int
      *read_states; /* For a tube: the state that each of those is. Null if it is their own. */
  const int *angles;
  const double *angle_centres;          /* By angle: the middle of the turn that it is read into. */
  const pg_actuator_problem *actuators; /* Null if every input acts as it is. */
  const pg_level_problem *levels;       /* For a tube. Null if every input is continuous. */
  const pg_plant_problem *plant;
  const pg_fleet_problem *fleet;
} pg_problem;

/* A plant under its terminal policy, for the proof that it returns to the terminal set. */
typedef struct {
  int n, limit_count, most_steps;
  const double *disturbance, *noise;
  pg_function step;   /* z -> the next state, and then the input limits. */
  pg_function inside; /* z, noise -> the limits, and then the terminal set. */
} pg_loop_problem;

#endif
