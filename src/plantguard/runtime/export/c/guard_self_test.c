/* Whether this compiler and this maths library can be trusted with the filter.
 *
 * A sound build rounds otherwise than the library did, so its optimiser may now and then take
 * another path. So the decisions need not all be the same. Each must be safe, as far as the
 * library's decision shows, and most of the corrections must be near the library's. */
#include "guard.h"
#include "guard_design.h"
#include "kernel/sets/rounding.h"
#include "kernel/sets/tape.h"

enum { STATES = GUARD_ROBOTS * GUARD_STATES, INPUTS = GUARD_ROBOTS * GUARD_INPUTS };

/* Shares of an input's half range: what is near, and what is clearly a correction. */
static const double NEAR = 1e-6, CLEARLY = 0.02;

static int count_wrong_values(void) {
  int wrong = 0;
  for (const double *row = pg_recorded.values; row[0] >= 0; row += 5) {
    wrong += !(fabs(pg_apply((int)row[0], row[1], row[2]) - row[3]) <= row[4]);
  }
  return wrong;
}

/* It is NaN if either input is. */
static double gap_between(const double *u, const double *v) {
  double squares = 0;
  for (int i = 0; i < INPUTS; i++) {
    const double gap = (u[i] - v[i]) / pg_recorded.input_sizes[i % GUARD_INPUTS];
    squares += gap * gap;
  }
  return sqrt(squares);
}

int guard_self_test(void *memory) {
  const int width = STATES + OUTPUTS + 2 * INPUTS + pg_recorded.neighbour_count * GUARD_STATES + 2;
  int faults = count_wrong_values(), corrected = 0, parted = 0;
  bool has_parted = false;
  guard_init(memory);
  for (int k = 0; k < pg_recorded.count; k++) {
    const double *x = pg_recorded.calls + k * width, *command = x + STATES + OUTPUTS;
    const double *expected = x + width - INPUTS - 2;
    const int expected_status = (int)expected[INPUTS], start = (int)expected[INPUTS + 1];
    double out[INPUTS];
    /* After another decision, the recorded states no longer follow. */
    if (start == PG_GOES_ON && has_parted) continue;
    if (start != PG_GOES_ON) guard_reset(memory, x, NULL);
    guard_set_neighbours(memory, command + INPUTS, pg_recorded.neighbour_count);
    guard_set_moving(memory, NULL, 0);
    guard_set_points(memory, NULL, 0);
    const int status = guard_filter(memory, OUTPUTS > 0 ? x + STATES : x, command, out);
    if (start == PG_STARTS_UNSAFE) {
      faults += status != GUARD_RECOVERING;
      continue;
    }
    const bool is_too_bold = expected_status == GUARD_MODIFIED && status == GUARD_PASSED &&
                             gap_between(expected, command) > CLEARLY;
    faults += is_too_bold || !pg_all_finite(INPUTS, out);
    has_parted = !(gap_between(out, expected) <= NEAR) ||
                 (status == GUARD_RECOVERING) != (expected_status == GUARD_RECOVERING);
    corrected += has_parted || expected_status == GUARD_MODIFIED;
    parted += has_parted;
  }
  /* One may always part. Beyond that, a third of them may. */
  return faults + (parted > 1 && 3 * parted > corrected ? parted : 0);
}
