#include "../guard.h"

void read_sensors(double *x);
const double *latest_command(void); /* Null if none has come. */
void drive_actuators(const double *u);

void run_control_loop(void) {
  static guard_memory memory;
  double x[GUARD_ROBOTS * GUARD_STATES], u[GUARD_ROBOTS * GUARD_INPUTS];
  for (guard_init(&memory);; drive_actuators(u)) {
    read_sensors(x); /* It waits for the next period. */
    guard_filter(&memory, x, latest_command(), u);
  }
}
