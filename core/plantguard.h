/* plantguard's core: one control step of a predictive safety filter.
 *
 * Given a state x and a command c, it looks for inputs u[0..N-1] that solve
 *
 *   minimise |u[0] - c|^2  subject to  x[k+1] = f(x[k], u[k]),  u[k] within its bounds,
 *                                      g(x[k]) >= 0,  h(x[k], u[k]) >= 0,
 *                                      a safe future from x[N]
 *
 * (Bajelani, Attar, Lucia and van Heusden, arXiv:2403.15854, problem 9). The planners in solve/
 * propose certificates, and the kernel in kernel/ checks them and decides.
 *
 * The core allocates nothing, does no I/O and has no global state. */
#ifndef PLANTGUARD_H
#define PLANTGUARD_H

#include <stddef.h>

#include "kernel/signals.h"
#include "solve/settings.h"

#ifdef __cplusplus
extern "C" {
#endif

/* The bytes that one filter needs. The block must be aligned for a double, and must not move. */
size_t pg_size(const pg_design *design);
void pg_init(const pg_design *design, void *memory);

/* All that a filter remembers, free of pointers. Copy it into another filter of the same design,
 * which may have other capacities, and that one continues identically. */
void *pg_state(void *memory);
size_t pg_state_size(const void *memory);

/* Forgets the past. For a system that is already running, `inputs` has the last `count` rows that
 * it was sent, the oldest first, and all finite. For one at rest, the count is zero. */
void pg_reset(void *memory, const double *inputs, int count);

/* Writes the plan: horizon rows of inputs, of which the first is to be applied, and then
 * horizon + 1 rows of states. A row holds all robots, or one plant's whole state. PG_NO_STATE means
 * that nothing bounds the state, as when x is lost at the first call. Only the first row is then
 * written, with an input that leaves the system alone. */
pg_status pg_filter(void *memory, const pg_signals *signals, pg_outcome *outcome, double *plan);

/* Whether a fresh filter finds a certificate that the kernel accepts. It changes nothing, but that
 * a proof which has paused is lost. */
int pg_can_certify(void *memory, const pg_signals *signals);

/* ---- For designing and testing. An export has none of these. ---- */

/* The kernel's word on one plan, as a fresh filter would ask for it. `inputs` are one plant's whole
 * plan, or each robot's first input. It changes no more than pg_can_certify does. */
void pg_verify(void *memory, const pg_signals *signals, const double *inputs, int is_backup,
               pg_limit *broken);

/* For an uncertain plant that rests at this whole state and input: how far each can get from there,
 * whatever the limits are. If it returns 0 there is no proof, and the result is only a guess. */
int pg_tube_at_rest(void *memory, const double *state, const double *input, double *half_widths);

/* The rounds that the last call took, and then those of the proof of its plan, if that is new. */
void pg_work(const void *memory, int *rounds);

/* For an exact plant: what the terminal policy breaks from this whole state on. That is
 * PG_TERMINAL_SET if it breaks nothing and yet no ending is found. */
void pg_verify_backup(void *memory, const double *state, pg_limit *broken);

#ifdef __cplusplus
}
#endif
#endif
