#ifndef GUARD_H
#define GUARD_H

#include <stddef.h>

#ifdef __cplusplus
extern "C" {
#endif

/* SIZES */

/* Only the last carries no guarantee. */
enum { GUARD_PASSED, GUARD_MODIFIED, GUARD_BACKUP, GUARD_RECOVERING };

/* What is known of a decision's future, from the least to the most: nothing, that the limits hold
 * until its input has acted, that they hold for ever but a part of that was only checked by
 * sampling, or that they are proved to hold for ever. */
enum { GUARD_PROOF_NONE, GUARD_PROOF_ONE_STEP, GUARD_PROOF_SAMPLED, GUARD_PROOF_FOREVER };

/* All that one filter has. Any block of this size that is aligned for a double will do. It serves
 * one thread. Once it is started, do not move or copy it: a copy only ever gives the resting input,
 * as recovering. So does a build whose arithmetic is found to be unsound. */
typedef struct {
  double words[GUARD_BYTES / sizeof(double)];
} guard_memory;

size_t guard_size(void);
void guard_init(void *memory);

/* One control step, for the measured state x and the command u. It writes the input to apply into
 * `out`, which may be u itself, and returns the status. A fleet has a row for each robot in all
 * three. An x or a u that is null or not finite is lost. If nothing at all is known of the state,
 * it gives the resting input, or the last one of a plant that was just taken over, as recovering.
 * For a plant with outputs, x holds those readings. Either way a row has GUARD_READINGS values. */
int guard_filter(void *memory, const double *x, const double *u, double *out);

/* The last decision's grade. */
int guard_proof(const void *memory);

/* What modified the last command, or what no plan holds. Otherwise it is empty. */
const char *guard_limit(const void *memory);

/* The state that was outside the promised uncertainty at the last step, or -1. From
 * GUARD_STATES on, it is an output or a parameter that drifts. */
int guard_surprised(const void *memory);

/* Forgets the past, but not the parameters or the budget. Like guard_init, it assumes that the
 * resting input was the last one, and is all that is on its way. For a plant that is being driven,
 * call guard_reset_running. It is not needed after a surprise.
 *
 * One plant under uncertainty may be told that it starts within `error` of x. A null x says
 * nothing, and a null error is zero. It returns 0 and changes nothing if they are not valid. */
int guard_reset(void *memory, const double *x, const double *error);

/* The same for a plant that is already running. `inputs` has the last `count` that it was sent, the
 * oldest first. The oldest is taken to have been held before, so one is enough in a steady state.
 * They must be finite. */
int guard_reset_running(void *memory, const double *x, const double *error, const double *inputs,
                        int count);

/* For the next step alone: what was really sent to the plant in place of the last decision. It is
 * copied. It returns 0 and changes nothing if that is null or not finite. */
int guard_set_applied(void *memory, const double *applied);

/* All of the parameters, in the order above. For one that drifts, this is its measurement, or NaN
 * while that is lost. It returns 0 and changes nothing if one is outside the range that is given
 * there. */
int guard_set_parameters(void *memory, const double *values);

/* Bounds the work of each call from now on. 1 pays for one proof, and each further unit for one
 * more round. Zero sets no budget. At the start, it is that of the filter which was exported. */
void guard_set_budget(void *memory, int rounds);

/* These are for the next step alone, until which the rows must stay as they are. A robot on board
 * needs its neighbours' states. A fleet that has room for moving obstacles needs a row for each:
 * its position, its radius and its top speed. One that has room for sensed points needs their
 * positions. A count of 0 says that there are none. If a list is
 * not given, or is too long, all robots brake, as backup or recovering. */
void guard_set_neighbours(void *memory, const double *rows, int count);
void guard_set_moving(void *memory, const double *rows, int count);
void guard_set_points(void *memory, const double *rows, int count);

/* Checks the maths library, and replays calls that were recorded with plantguard. It returns the
 * number of faults, so zero is a pass. It overwrites the memory, so start the filter afterwards. */
int guard_self_test(void *memory);

#ifdef __cplusplus
}
#endif
#endif
