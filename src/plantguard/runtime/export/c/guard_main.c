/* A folder that is built by itself runs the self-test, and exits with 0 if that passes. Any other
 * main takes the place of this one. Firmware needs none of it. */
#include "guard.h"

#ifdef __GNUC__
__attribute__((weak)) int main(void) {
#if GUARD_BYTES > 2000000
  static /* It would overflow the stack. */
#endif
      guard_memory memory;
  return guard_self_test(&memory) != 0;
}
#endif
