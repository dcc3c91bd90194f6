/* Dividing the caller's block. Each part lays itself out twice: first with no block, which only
 * counts the bytes, and then for real. */
#ifndef PG_MEMORY_H
#define PG_MEMORY_H

#include <stddef.h>

/* With PG_FENCED, AddressSanitizer sees an overrun from one part of the scratch into the next. */
#ifdef PG_FENCED
#include <sanitizer/asan_interface.h>
enum { PG_FENCE = 64 };
#else
enum { PG_FENCE = 0 };
#endif

typedef struct {
  char *base;
  size_t used, fence;
} pg_arena;

/* What outlasts a call is kept apart from what does not, so that a copy can take it alone. */
typedef struct {
  pg_arena kept, scratch;
} pg_memory;

enum { PG_ALIGNMENT = 32 };

static inline size_t pg_aligned(size_t bytes) {
  return (bytes + PG_ALIGNMENT - 1) / PG_ALIGNMENT * PG_ALIGNMENT;
}

static inline void *pg_take(pg_arena *arena, int rows, int columns, size_t item) {
  const size_t bytes = (size_t)rows * (size_t)columns * item,
               taken = pg_aligned(bytes) + arena->fence;
  char *start = arena->base ? arena->base + arena->used : NULL;
  arena->used += taken;
#ifdef PG_FENCED
  if (start && arena->fence) ASAN_POISON_MEMORY_REGION(start + bytes, taken - bytes);
#endif
  return start;
}

static inline double *pg_doubles(pg_arena *arena, int rows, int columns) {
  return (double *)pg_take(arena, rows, columns, sizeof(double));
}

static inline int *pg_ints(pg_arena *arena, int rows, int columns) {
  return (int *)pg_take(arena, rows, columns, sizeof(int));
}

#endif
