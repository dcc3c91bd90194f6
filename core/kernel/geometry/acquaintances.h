#ifndef PG_ACQUAINTANCES_H
#define PG_ACQUAINTANCES_H

#include "kernel/geometry/planes.h"

/* A robot remembers this many neighbours: those that leave it the least margin. */
enum { PG_MOST_ACQUAINTANCES = 32 };

/* The neighbours in the last whole list. */
typedef struct {
  const pg_problem *problem;
  int *count, *age; /* Kept, like the places. The age is the number of steps since that list. */
  double *places;   /* Each has the fleet's dimensions. */
} pg_acquaintances;

void pg_lay_out_acquaintances(pg_acquaintances *a, const pg_problem *problem, pg_arena *kept);

/* Whether this neighbour can be one that the last certificate allowed for. `enclosure` is the
 * robot's own, at present. */
bool pg_is_acquainted(const pg_acquaintances *a, const double *enclosure, const double *neighbour);

/* Ends a call, with its planes and the list that they were made from. */
void pg_keep_acquaintances(pg_acquaintances *a, const pg_planes *planes, const double *neighbours);

#endif
