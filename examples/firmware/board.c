#include "board.h"

#include <string.h>

enum { OPEN = 0x01, WRITE = 0x05, READ = 0x06, EXIT = 0x20 }; /* Calls of Arm's semihosting. */
enum { UNUSED = 0x5A };                                       /* It marks untouched stack. */

#define COPROCESSORS (*(volatile uint32_t *)0xE000ED88)
/* Control, value and reload. It runs at 25 MHz. */
#define TIMER ((volatile uint32_t *)0x40000000)

extern char data_load[], data_start[], data_end[], bss_start[], bss_end[];
extern char stack_bottom[], stack_top[];
int main(void);
void start(void);

static uintptr_t input, output;

static uintptr_t ask_host(int call, uintptr_t a, uintptr_t b, uintptr_t c) {
  const uintptr_t arguments[] = {a, b, c};
  register uintptr_t result __asm__("r0") = (uintptr_t)call;
  register const uintptr_t *block __asm__("r1") = arguments;
  __asm__ volatile("bkpt 0xAB" : "+r"(result) : "r"(block) : "memory");
  return result;
}

static void stop(int status) { ask_host(EXIT, 0x20026, (uintptr_t)status, 0); }

static void fault(void) { stop(99); }

void start(void) {
  COPROCESSORS |= 0xFU << 20; /* It turns the floating-point unit on. */
  __asm__ volatile("dsb; isb");
  memcpy(data_start, data_load, (size_t)(data_end - data_start));
  memset(bss_start, 0, (size_t)(bss_end - bss_start));
  memset(stack_bottom, UNUSED, (size_t)(stack_top - stack_bottom) - 256);
  TIMER[2] = UINT32_MAX;
  TIMER[0] = 1;
  input = ask_host(OPEN, (uintptr_t) ":tt", 0, 3);
  output = ask_host(OPEN, (uintptr_t) ":tt", 4, 3);
  stop(main());
}

__attribute__((section(".vectors"), used)) static const struct {
  char *stack;
  void (*handlers[3])(void);
} vectors = {stack_top, {start, fault, fault}};

int board_read(void *data, size_t size) {
  for (size_t left = size; left > 0;) {
    const size_t missing = ask_host(READ, input, (uintptr_t)data + size - left, left);
    if (missing >= left) return 0;
    left = missing;
  }
  return 1;
}

void board_write(const void *data, size_t size) { ask_host(WRITE, output, (uintptr_t)data, size); }

uint32_t board_instructions(void) { return 40 * (UINT32_MAX - TIMER[1]); }

uint32_t board_stack(void) {
  const char *deepest = stack_bottom;
  while (*deepest == UNUSED) deepest++;
  return (uint32_t)(stack_top - deepest);
}
