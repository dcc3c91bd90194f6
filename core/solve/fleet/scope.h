#ifndef PG_SCOPE_H
#define PG_SCOPE_H

#include "kernel/geometry/maps.h"
#include "solve/clock.h"
#include "solve/fleet/corridor.h"

/* For each robot, a list of other robots or of obstacles. If they do not all fit, only the pairs of
 * the first `listed` robots, or the first `listed` obstacles, are in the lists. */
typedef struct {
  int count, capacity, listed;
  int *heads, *next, *things;
} pg_lists;

typedef struct {
  const int *members;
  int size;
} pg_cluster;

/* What any input could bring about within one call. */
typedef struct {
  pg_motions *motions;
  pg_clock *clock;
  bool is_heaped; /* Whether so many pairs could meet that the robots which are not listed brake. */
  pg_grid grid;
  pg_box *hulls; /* Around each braking path. */
  double *reach; /* How far another input can move it. */
  pg_point
      *exits; /* For a robot that overlaps a map's wall: the shift that leads out. Else zero. */
  double farthest; /* The largest reach. */
  pg_lists pairs;  /* Each is listed once, under its first robot. */
  pg_lists obstacles;
  pg_corridors corridors;
  int most_contacts; /* Of a robot with an obstacle or a block. Room is kept for so many. */
  int cluster_count;
  int *starts, *members, *places; /* A robot's place is its index within its cluster. */
  int *roots;
} pg_scope;

void pg_lay_out_scope(pg_scope *scope, pg_motions *motions, pg_clock *clock, pg_arena *scratch);
void pg_survey(pg_scope *scope);

/* Finds the later robots that this one could meet. It returns how many are in `grid.found`. */
int pg_find_partners(pg_scope *scope, int robot);

/* Starts on the blocks that this robot could meet, or come within `spare` of. */
void pg_find_blocks(const pg_scope *scope, int robot, double spare, pg_block_search *search);

/* The next of them that counts by itself. For those along a robot's way out, that way counts. */
const pg_shape *pg_next_own_block(const pg_scope *scope, int robot, pg_block_search *search);

static inline pg_cluster pg_cluster_at(const pg_scope *scope, int index) {
  const pg_cluster cluster = {scope->members + scope->starts[index],
                              scope->starts[index + 1] - scope->starts[index]};
  return cluster;
}

#endif
