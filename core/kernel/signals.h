/* What goes into one call, and what comes out of it. */
#ifndef PG_SIGNALS_H
#define PG_SIGNALS_H

/* A signal that is null or not finite is lost. In a fleet's command and in its lists that goes row
 * by row, and in an uncertain plant's state entry by entry. Only the command may be hostile. */
typedef struct {
  const double *x, *u, *parameters;
  const double *moving;     /* Rows of a position, a radius and a top speed. */
  const double *neighbours; /* Their states. */
  const double *points;     /* Positions of what stands still. */
  /* Below zero or above the problem's most, a list is lost. */
  int moving_count, neighbour_count, point_count;
  double spent;  /* Seconds of the deadline that are gone already. */
  double budget; /* If above zero, it bounds the call's work: see kernel/budget.h. */
  /* For an uncertain plant's first call: the least that each state can be, and then the most. */
  const double *start;
  const double *applied; /* What was sent in place of the last decision, or null. It is finite. */
  /* By parameter, or null: whether the measurement of one that drifts is lost. Its value in
   * `parameters` is then an old one. */
  const int *is_stale;
  /* Only for an uncertain plant, whose caller withholds readings that it doubts. The command then
   * counts even with no reading, and a new certificate needs no earlier one to hold for a step. */
  int heeds_blind;
  /* To repeat a call that had a deadline: its outcome's `time_up`, or -1 if that was zero. */
  int time_up;
} pg_signals;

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
  PG_MAP,
  PG_POINT,
  PG_UNPROVED /* No limit was found, but there was no time to prove more. */
} pg_limit_kind;

/* The result of every check: the limit that may break, or PG_NO_LIMIT. `index` says which input,
 * limit, terminal row, obstacle, map or other robot it is. -1 stands for none. */
typedef struct {
  int kind, index, robot;
  int padding; /* With only three fields, gcc returns it through memory, which stalls. */
} pg_limit;

typedef enum {
  PG_NO_FAULT,
  PG_LOST_STATE,
  PG_LOST_MOVING,
  PG_LOST_NEIGHBOURS,
  PG_LOST_COMMAND,
  PG_LOST_POINTS,
  PG_TOO_MANY_MOVING,
  PG_TOO_MANY_NEIGHBOURS,
  PG_TOO_MANY_POINTS
} pg_fault;

typedef struct {
  /* The kernel writes these. */
  int status, proof, fault;
  int surprised_state, surprised_robot; /* What was outside the promised uncertainty, or -1. */

  /* The planner writes these, which only explain the decision. */
  pg_limit limit;   /* What modified the command, or what no plan holds. */
  pg_limit refusal; /* For a backup: what the first plan for the command would have broken. */
  int is_late;
  int is_vague; /* In recovery: whether a state that is not measured is still too uncertain. */
  int time_up;  /* At which look at the clock the deadline had come, counted from 1. Or zero. */
  int first_lost, lost_count; /* The robots that have no command. */
  int strayed_state;          /* What has left an exact model by more than rounding, or -1. */
} pg_outcome;

#endif
