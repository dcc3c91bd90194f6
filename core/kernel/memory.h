/* Dividing the caller's block. Each part lays itself out twice: first with no block, which only
 * counts the bytes and gives null pointers, and then for real. */
#ifndef PG_MEMORY_H
#define PG_MEMORY_H

#include <stddef.h>

/* With PG_FENCED, AddressSanitizer sees an overrun from one part of the scratch into the next. */
#ifdef PG_FENCED
enum { PG_FENCE = 64 };
#else
enum { PG_FENCE = 0 };
#endif
enum { PG_ALIGNMENT = 64 };

typedef struct {
  char *base;
  size_t used, fence;
} pg_arena;

/* What outlasts a call is kept apart from what does not, so that a copy can take it alone. All that
 * is kept is zero after a reset. */
typedef struct {
  pg_arena kept, scratch;
} pg_memory;

static inline size_t pg_aligned(size_t bytes) {
  return (bytes + PG_ALIGNMENT - 1) / PG_ALIGNMENT * PG_ALIGNMENT;
}

void *pg_take(pg_arena *arena, int rows, int columns, size_t item);
double *pg_doubles(pg_arena *arena, int rows, int columns);
int *pg_ints(pg_arena *arena, int rows, int columns);

#endif
