#ifndef PG_SET_H
#define PG_SET_H

#include "kernel/sets/enclosure.h"
#include "kernel/sets/shadow.h"

/* A set of states, or of states and then inputs, as a step and the limits see it. Each point is
 * within `radius` of the centre. With no zonotope, that box is the set.
 *
 * Otherwise the first `rows` variables are also  centre + G s + r,  where |s| <= 1 and
 * |r| <= rounding. G is the generators in the zonotope's rows from `first` on. */
typedef struct {
  int size;
  double *centre, *radius, *rounding;
  const pg_zonotope *zonotope;
  int first, rows;
  double negligible;
  pg_zonotope line; /* Scratch: the zonotope, projected onto one direction. */
  double *direction;
  pg_shadow shadow;
  bool has_shadow; /* Whether that is of the present set. */
} pg_set;

/* A box at first, with room for a zonotope of this many generators. */
void pg_lay_out_set(pg_set *set, int size, int generators, pg_arena *scratch);

/* Lets Taylor models over it take their supports in single precision, and bound each term below
 * this share of a support by itself. Both save time. All its variables must be rows. */
void pg_allow_rough_supports(pg_set *set, double negligible, pg_arena *scratch);

/* The support function: the most that direction . (point - centre) can be, over the first `count`
 * variables. */
double pg_support_of_set(pg_set *set, int count, const double *direction);

/* The first `count` variables, for a Taylor model over them. The set must then stay as it is. */
pg_region pg_region_of(pg_set *set, int count);

/* One step of a set that has a zonotope. `step` holds Taylor models over the set, of which the
 * first `count` are the next state. That state lies within
 *
 *   the models' values  +  the generators of `next`, from row `target` on  +  `box`.
 *
 * The centre of those rows becomes the gradients times that of the zonotope. */
void pg_step_set(pg_set *set, const pg_encloser *step, int count, const double *disturbance,
                 pg_zonotope *next, int target, double *box);

#endif
