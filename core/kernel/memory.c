/* An arena hands out the parts of a block one after the other, and never takes any back. */
#include "kernel/memory.h"

#ifdef PG_FENCED
#include <sanitizer/asan_interface.h>
#endif

enum { LARGE = 256 }; /* A part of so many bytes is aligned for the vector unit. */

void *pg_take(pg_arena *arena, int rows, int columns, size_t item) {
  const size_t bytes = (size_t)rows * (size_t)columns * item;
  const size_t taken =
      (bytes + sizeof(double) - 1) / sizeof(double) * sizeof(double) + arena->fence;
  if (bytes >= LARGE) arena->used = pg_aligned(arena->used);
  char *start = arena->base ? arena->base + arena->used : NULL;
  arena->used += taken;
#ifdef PG_FENCED
  if (start && arena->fence) ASAN_POISON_MEMORY_REGION(start + bytes, taken - bytes);
#endif
  return start;
}

double *pg_doubles(pg_arena *arena, int rows, int columns) {
  return (double *)pg_take(arena, rows, columns, sizeof(double));
}

int *pg_ints(pg_arena *arena, int rows, int columns) {
  return (int *)pg_take(arena, rows, columns, sizeof(int));
}
