#ifndef PG_FOOTPRINTS_H
#define PG_FOOTPRINTS_H

#include "kernel/extras.h"
#include "kernel/geometry/obstacles.h"

/* The range of a robot's heading, and the directions at its two ends. */
typedef struct {
  double low, high;
  pg_point at_low, at_high;
} pg_heading;

/* A footprint that goes from one sample to another, and what it must keep clear of. That is a shape
 * or else another footprint, and then the places are offsets from that robot. */
typedef struct {
  const pg_footprint *footprint;
  pg_box places[2];
  const pg_heading *own[2], *other[2];
  const pg_shape *shape;
} pg_encounter;

pg_heading pg_heading_in(const pg_problem *problem, const double *enclosure);

/* The most that a robot turns between two samples. */
static inline double pg_turn(const pg_heading *from, const pg_heading *to) {
  return pg_max(fabs(to->low - from->low), fabs(to->high - from->high));
}

/* How far the arc of any corner then strays from its chord. */
static inline double pg_sag(const pg_footprint *footprint, const pg_heading *from,
                            const pg_heading *to) {
  return footprint->radius * pg_turn(from, to) * pg_turn(from, to) / 8;
}

/* A disc of this radius around its position holds the robot, however it turns. */
static inline double pg_outer_radius(const pg_fleet_problem *fleet, int robot) {
  return fleet->radii[robot] + (pg_footprint_of(fleet) ? fleet->footprint->radius : 0);
}

/* Where normal . p is least, as seen from the robot's position: for one corner, and for all. */
pg_point pg_rearmost_of_corner(const pg_footprint *footprint, int corner, const pg_heading *heading,
                               pg_point normal);
pg_point pg_rearmost_of_outline(const pg_footprint *footprint, const pg_heading *heading,
                                pg_point normal);

/* The gap along a unit normal, at the worse of the two samples. */
double pg_gap_along(const pg_encounter *e, pg_point normal);

/* The widest such gap, or the first that is `enough`. It is not above zero where the two may
 * overlap. `normal` holds a unit vector to start from, and then that gap's normal. */
double pg_widest_gap(const pg_encounter *e, double enough, pg_point *normal);

#endif
