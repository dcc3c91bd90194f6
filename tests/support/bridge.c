/* An exported filter that answers calls on its standard input, on a computer or in the emulator. */
#include "board.h"
#include "guard.h"

#ifndef __arm__
#include <stdio.h>
#ifdef _WIN32
#include <fcntl.h>
#include <io.h>
__attribute__((constructor)) static void keep_line_ends(void) {
  _setmode(0, _O_BINARY);
  _setmode(1, _O_BINARY);
}
#endif
int board_read(void *data, size_t size) { return fread(data, 1, size, stdin) == size; }
void board_write(const void *data, size_t size) {
  fwrite(data, 1, size, stdout);
  fflush(stdout);
}
uint32_t board_instructions(void) { return 0; }
uint32_t board_stack(void) { return 0; }
#endif

enum { STEP, START, SELF_TEST, STACK };

static guard_memory memory;

int main(void) {
  static struct {
    double kind, count, x[GUARD_ROBOTS * GUARD_STATES], u[GUARD_ROBOTS * GUARD_INPUTS];
  } call;
  static struct { double result, instructions, u[GUARD_ROBOTS * GUARD_INPUTS]; } reply;
  static double neighbours[(GUARD_MOST_NEIGHBOURS + 1) * GUARD_STATES];
  while (board_read(&call, sizeof call)) {
    const int count = (int)call.count;
    if (call.kind == SELF_TEST) reply.result = guard_self_test(&memory);
    if (call.kind == STACK) reply.result = board_stack();
    if (call.kind == START) {
      guard_init(&memory);
      if (count >= 0) guard_set_budget(&memory, count);
    }
    if (call.kind == STEP) {
      if (count > 0) board_read(neighbours, sizeof(double) * GUARD_STATES * (size_t)count);
      guard_set_neighbours(&memory, neighbours, count);
      const uint32_t before = board_instructions();
      reply.result = guard_filter(&memory, call.x, call.u, reply.u);
      reply.instructions = board_instructions() - before;
    }
    board_write(&reply, sizeof reply);
  }
  return 0;
}
