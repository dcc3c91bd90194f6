/* The guide's firmware. An attacker pushes a simulated cart at its wall, with full force. */
#include <string.h>

#include "board.h"
#include "guard.h"

static guard_memory memory;

static void say(const char *text) { board_write(text, strlen(text)); }

int main(void) {
  if (guard_self_test(&memory) != 0) {
    say("the self-test failed\n");
    return 1;
  }
  double x[GUARD_STATES] = {0, 0}, u[GUARD_INPUTS];
  const double command[GUARD_INPUTS] = {3};
  guard_init(&memory);
  for (int k = 0; k < 200; k++) {
    guard_filter(&memory, x, command, u);
    x[0] += GUARD_PERIOD * x[1];
    x[1] += GUARD_PERIOD * u[0] + 0.003;
    if (x[0] > 1) return 1;
  }
  say(x[0] > 0.98 ? "held at the wall\n" : "stopped short\n");
  return 0;
}
