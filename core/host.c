/* What the Python binding needs beside the core: a clock, the processor's features, a loop, and
 * the interpreter by itself. */
#ifdef _WIN32
#include <windows.h>
#else
#define _POSIX_C_SOURCE 200809L /* NOLINT: the standard's own switch for clock_gettime. */
#include <time.h>
#endif
#ifdef __x86_64__
#include <cpuid.h>
#endif

#include "host.h"
#include "kernel/sets/tape.h"

void pg_host_filter_each(int count, const pg_call *calls) {
  for (int i = 0; i < count; i++) {
    pg_filter(calls[i].memory, calls[i].signals, calls[i].outcome, calls[i].plan);
  }
}

void pg_host_interpret(const pg_function *function, double *registers, const double *a,
                       const double *b, double *out) {
  pg_evaluator evaluator = {function, NULL, NULL};
  evaluator.registers = registers;
  pg_interpret(&evaluator, a, b, out);
}

double pg_host_now(void) {
#ifdef _WIN32
  LARGE_INTEGER count, frequency;
  QueryPerformanceCounter(&count);
  QueryPerformanceFrequency(&frequency);
  return (double)count.QuadPart / (double)frequency.QuadPart;
#else
  struct timespec now;
  clock_gettime(CLOCK_MONOTONIC, &now);
  return (double)now.tv_sec + 1e-9 * (double)now.tv_nsec;
#endif
}

int pg_host_vector_bits(void) {
#ifdef __x86_64__
  const unsigned needed = bit_FMA | bit_OSXSAVE | bit_AVX;
  unsigned a = 0, b = 0, c = 0, d = 0;
  if (!__get_cpuid(1, &a, &b, &c, &d) || (c & needed) != needed) return 0;
  const unsigned wide = bit_AVX512F | bit_AVX512DQ | bit_AVX512VL;
  unsigned saved = 0;
  __asm__("xgetbv" : "=a"(saved), "=d"(d) : "c"(0));
  if ((saved & 6) != 6 || !__get_cpuid_count(7, 0, &a, &b, &c, &d) || !(b & bit_AVX2)) return 0;
  return (saved & 0xe0) == 0xe0 && (b & wide) == wide ? 512 : 256;
#else
  return 0;
#endif
}
