#ifndef PG_MAP_EXIT_H
#define PG_MAP_EXIT_H

#include "kernel/geometry/maps.h"

/* About the shortest shift after which a box overlaps no block. It is zero if the box overlaps
 * none, or if there is no way out nearby. */
pg_point pg_find_exit(const pg_fleet_problem *fleet, const pg_box *box);

#endif
