/* Whether this compiler and this maths library give the decisions that the library gave. */
#include "guard.h"
#include "guard_design.h"
#include "kernel/sets/vector.h"

int guard_self_test(void *memory) {
  enum { STATES = GUARD_ROBOTS * GUARD_STATES, INPUTS = GUARD_ROBOTS * GUARD_INPUTS };
  const double *call = pg_recorded.calls;
  int differing = 0;
  guard_init(memory);
  for (int k = 0; k < pg_recorded.count; k++) {
    const double *readings = OUTPUTS > 0 ? call + STATES : call, *command = call + STATES + OUTPUTS;
    const double *neighbours = command + INPUTS;
    const double *expected = neighbours + pg_recorded.neighbour_count * GUARD_STATES;
    double out[INPUTS];
    if (expected[INPUTS + 1] != 0) guard_reset(memory, call, NULL);
    guard_set_neighbours(memory, neighbours, pg_recorded.neighbour_count);
    guard_set_moving(memory, NULL, 0);
    guard_set_points(memory, NULL, 0);
    bool is_same = guard_filter(memory, readings, command, out) == expected[INPUTS];
    for (int i = 0; i < INPUTS; i++) {
      is_same = is_same && fabs(out[i] - expected[i]) <= pg_recorded.tolerances[i % GUARD_INPUTS];
    }
    differing += !is_same;
    call = expected + INPUTS + 2;
  }
  return differing;
}
