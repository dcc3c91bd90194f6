#ifndef PG_ACQUAINTANCES_H
#define PG_ACQUAINTANCES_H

#include "verify/planes.h"

/* A robot remembers this many neighbours: those that leave it the least room. */
enum { PG_MOST_ACQUAINTANCES = 32 };

/* The neighbours in the last whole list. */
typedef struct {
  int count, age; /* The age is the number of steps since then. */
  pg_point places[PG_MOST_ACQUAINTANCES];
} pg_sighting;

typedef struct {
  const pg_design *design;
  pg_sighting *kept, *next;
  double *rooms; /* By place in `next`. */
} pg_acquaintances;

void pg_lay_out_acquaintances(pg_acquaintances *a, const pg_design *design, pg_memory *memory);

/* Whether this neighbour can be one that the last certificate allowed for. `body` is the robot's
 * own, at present. */
bool pg_is_acquainted(const pg_acquaintances *a, const double *body, const double *neighbour);

/* Notes the neighbours of these planes, or with null planes that the list was not whole. */
void pg_meet(pg_acquaintances *a, const pg_planes *planes, const double *neighbours);

/* Ends a call. */
static inline void pg_keep_acquaintances(pg_acquaintances *a) {
  a->kept->count = a->next->count;
  a->kept->age = a->next->age;
  memcpy(a->kept->places, a->next->places, (size_t)a->next->count * sizeof(pg_point));
}

#endif
