#include "../guard.h"

void read_sensors(double *x);       /* It waits for the next period. */
void look_around(void *memory);     /* It sets the neighbours, moving obstacles and points. */
const double *latest_command(void); /* Null if none has come. */
void drive_actuators(const double *u, int status);

void run_control_loop(void) {
  static guard_memory memory;
  double x[GUARD_ROBOTS * GUARD_READINGS], u[GUARD_ROBOTS * GUARD_INPUTS];
  guard_init(&memory);
  for (;;) {
    read_sensors(x);
    if (GUARD_MOST_NEIGHBOURS + GUARD_MOST_MOVING + GUARD_MOST_POINTS > 0) look_around(&memory);
    drive_actuators(u, guard_filter(&memory, x, latest_command(), u));
  }
}
