#ifndef PG_SUBPROBLEM_H
#define PG_SUBPROBLEM_H

#include "solve/plant/linearisation.h"
#include "solve/qp/qp.h"

/* What the first input should be near, and what it must be within. One array as both bounds pins
 * it. */
typedef struct {
  const double *wanted, *lower, *upper;
} pg_goal;

typedef struct {
  bool restores;  /* Whether to lessen the violation, and not to approach the goal. */
  double damping; /* The weight on changing the rest of the plan. */
  double caution; /* The share of the tightening to ask for. */
} pg_terms;

/* The rows that were active in an earlier program. */
typedef struct {
  int *count, *ids, *cut_rows;
  int *shift; /* The steps by which they move before they are used. */
  double *cut_directions;
} pg_warm_start;

/* Rows go by id: for each step the inputs' lower and upper bounds and the next state's limits, then
 * the terminal set's, and then the bounds of the elastic variables and the cuts. */
typedef struct {
  const pg_design *design;
  const pg_margins *margins;
  pg_linearisation linearisation;
  pg_qp qp;
  const pg_path *base;
  pg_terms terms;
  int per_step, first_terminal, first_elastic, first_cut, most_cuts;
  int elastics, lead, cuts_made;
  double *constants, *changes, *tightening, *gives, *authority;
  int *columns; /* Each row's elastic variable. */
  double *cone_base, *cone_change;
  int *cut_rows;
  double *cut_directions, *cut_depths;
  double *metric, later_scale, elastic_scale;
  double *weights, *offsets, *gradient;
} pg_subproblem;

void pg_lay_out_subproblem(pg_subproblem *sub, const pg_simulator *simulator, pg_arena *scratch);
void pg_lay_out_warm_start(pg_warm_start *warm, const pg_subproblem *sub, pg_arena *arena);

/* Sets up the program around `base`, which must have been linearised. `warm` may be null. */
void pg_pose(pg_subproblem *sub, const pg_path *base, const pg_goal *goal, pg_terms terms,
             const pg_warm_start *warm);

/* On success, `offsets` holds the step in scaled inputs. */
bool pg_solve_subproblem(pg_subproblem *sub, pg_clock *clock);

/* Changes the bounds on the first input, and keeps the factorisation. */
void pg_bound_first_input(pg_subproblem *sub, const pg_goal *goal);

/* Takes the limits' true values from `trial`, the path of the last step, and keeps the
 * factorisation. */
void pg_correct_rows(pg_subproblem *sub, const pg_path *trial);

/* The share of the tightening that the last step gives up. */
double pg_relaxation(const pg_subproblem *sub);

pg_limit pg_binding_limit(const pg_subproblem *sub);

/* Saves the active rows, with no shift. */
void pg_save_warm_start(const pg_subproblem *sub, pg_warm_start *warm);

/* 1 if the rows of the last call have moved with the plan, and 0 if they have stayed. They stay
 * where an attack keeps a manoeuvre from ever starting. */
int pg_observed_shift(const pg_subproblem *sub, const pg_warm_start *last);

#endif
