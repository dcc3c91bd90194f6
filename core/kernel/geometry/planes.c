/* On board: the separating plane between a robot's braking path and each neighbour's.
 *
 * Two braking paths that are the separation s apart have one plane halfway between them. A robot
 * either brakes, and so stays on its path, or keeps its whole plan s / 2 from that plane. Either
 * way the next braking paths are s apart again.
 *
 * A robot sees both paths as segments, with errors that add up to e. If it sees them g apart, the
 * margin on its side is at least (g - e - s) / 2. The true normal is turned from the one that it
 * sees by an angle whose sine is at most 2 sqrt(e g) / (e + g), and at most (e + both lengths) / g.
 * It keeps clear of every plane within those bounds.
 *
 * A neighbour's path may depend on what cannot be sensed: its inputs that are on their way, or the
 * nominal state around which it hovers. Then a box of all that those can be is followed, and its
 * width joins e. */
#include "kernel/geometry/planes.h"

static const double BLUR = 1e-15; /* Covers the rounding in the nearest points of two segments. */

void pg_lay_out_planes(pg_planes *planes, const pg_problem *problem, pg_arena *scratch) {
  const pg_fleet_problem *fleet = problem->fleet;
  planes->problem = problem;
  planes->count = 0;
  if (!fleet->onboard) return;
  planes->brake = pg_lay_out_evaluator(&fleet->brake, scratch);
  planes->settle = pg_lay_out_evaluator(&fleet->settle, scratch);
  planes->under_any_input = pg_lay_out_evaluator(&fleet->onboard->under_any_input, scratch);
  planes->under_braking = pg_lay_out_evaluator(&fleet->onboard->under_braking, scratch);
  planes->planes =
      (pg_plane *)pg_take(scratch, fleet->onboard->most_neighbours, 1, sizeof(pg_plane));
  planes->path = (pg_box *)pg_take(scratch, fleet->onboard->braking_steps + 2, 1, sizeof(pg_box));
  planes->enclosures = pg_doubles(scratch, 2, 2 * problem->n + problem->m);
}

static bool is_hidden(const pg_onboard_problem *onboard) {
  return onboard->under_braking.size_out > 0;
}

/* One step, into the one of the two enclosures that is not the argument. */
static const double *stepped(pg_planes *planes, const pg_evaluator *step, const double *enclosure) {
  const pg_problem *problem = planes->problem;
  double *next =
      planes->enclosures + (enclosure == planes->enclosures) * (2 * problem->n + problem->m);
  pg_evaluate(step, enclosure, NULL, next);
  return next;
}

static pg_point nearest_on(const pg_segment *way, pg_point point) {
  const double share = pg_nearest_share(pg_minus(way->start, point), pg_minus(way->end, point));
  return pg_between(way->start, way->end, share);
}

static pg_segment braking_path(pg_planes *planes, const pg_evaluator *brake,
                               const double *enclosure) {
  const pg_problem *problem = planes->problem;
  const int size = brake->function->size_a, corners = size / problem->n;
  pg_box *path = planes->path;
  int steps = 0;
  path[0] = pg_place_in(problem, enclosure, corners);
  while (steps < problem->fleet->onboard->braking_steps) {
    const double *next = stepped(planes, brake, enclosure);
    if (pg_equal(size, enclosure, next)) break;
    path[++steps] = pg_place_in(problem, next, corners);
    enclosure = next;
  }
  if (problem->fleet->settle.size_out) {
    path[++steps] = pg_place(problem, stepped(planes, &planes->settle, enclosure));
  }
  pg_segment way = {
      pg_centre(path[0]),
      pg_centre(path[steps]),
      0,
      {pg_minus(path[steps].low, path[0].low), pg_minus(path[steps].high, path[0].high)}};
  for (int k = 0; k <= steps; k++) {
    const pg_point centre = pg_centre(path[k]);
    const double error =
        pg_length(pg_minus(centre, nearest_on(&way, centre))) + pg_length(pg_half_widths(path[k]));
    way.error = pg_is_finite(error) ? pg_max(way.error, error) : INFINITY;
  }
  return way;
}

/* From b to a. It ends at an end of one of them, or where their lines come nearest. */
static pg_point shortest_offset(const pg_segment *a, const pg_segment *b) {
  const pg_point u = pg_minus(a->end, a->start), v = pg_minus(b->end, b->start);
  const pg_point w = pg_minus(a->start, b->start);
  const double determinant = pg_squared(u) * pg_squared(v) - pg_inner(u, v) * pg_inner(u, v);
  const double share = (pg_inner(u, v) * pg_inner(v, w) - pg_squared(v) * pg_inner(u, w)) /
                       pg_max(determinant, PG_TINY);
  const pg_point inner = nearest_on(b, pg_between(a->start, a->end, pg_clip(share, 0, 1)));
  const pg_point offsets[5] = {
      pg_minus(a->start, nearest_on(b, a->start)), pg_minus(a->end, nearest_on(b, a->end)),
      pg_minus(nearest_on(a, b->start), b->start), pg_minus(nearest_on(a, b->end), b->end),
      pg_minus(nearest_on(a, inner), inner)};
  pg_point best = offsets[0];
  for (int i = 1; i < 5; i++) {
    if (pg_squared(offsets[i]) < pg_squared(best)) best = offsets[i];
  }
  return best;
}

static pg_plane plane_between(const pg_fleet_problem *fleet, const pg_segment *own,
                              const pg_segment *other, int row) {
  const pg_point offset = shortest_offset(own, other);
  const double gap = pg_length(offset);
  const double error = own->error + other->error + fleet->onboard->blur + BLUR;
  /* Rounding grows with the coordinates, and can turn the normal by its square root. */
  const double off = error + BLUR * pg_largest(other->start);
  const double lengths =
      pg_length(pg_minus(own->end, own->start)) + pg_length(pg_minus(other->end, other->start));
  const double margin = (gap - error - (fleet->separation + 2 * pg_outer_radius(fleet, 0))) / 2;
  pg_plane plane = {{0, 0, 0}, 1, 0, margin, margin + error, row};
  if (off < gap) {
    plane.sine = pg_min(pg_min(1, 2 * sqrt(off * gap) / (off + gap)), (off + lengths) / gap);
  }

  /* If they are surely too near, recovery takes the best guess of the normal. */
  if (!(plane.most_margin >= -PG_INHERITED)) plane.sine = 0;
  plane.cosine = sqrt((1 - plane.sine) * (1 + plane.sine));
  /* Paths that cross part by their starts. Two robots in one place get no normal, because both
   * would choose the same. */
  const bool do_cross = gap <= BLUR * (lengths + pg_largest(other->start));
  if (plane.sine < 1) {
    plane.normal = pg_unit(do_cross ? pg_minus(own->start, other->start) : offset);
  }
  return plane;
}

void pg_begin_planes(pg_planes *planes, const double *enclosure, bool is_assured) {
  const pg_onboard_problem *onboard = planes->problem->fleet->onboard;
  planes->count = 0;
  planes->own = braking_path(planes, &planes->brake, enclosure);
  const double way = pg_length(pg_minus(planes->own.end, planes->own.start)) +
                     (is_hidden(onboard) ? planes->own.error : 0);
  planes->is_in_range = is_assured || way <= onboard->braking_way;
}

pg_plane *pg_add_plane(pg_planes *planes, const double *neighbour, int row) {
  const pg_problem *problem = planes->problem;
  const pg_fleet_problem *fleet = problem->fleet;
  const pg_onboard_problem *onboard = fleet->onboard;
  const double *box = planes->enclosures;
  for (int j = 0; j < problem->n; j++) {
    const double reading = j < problem->reading_count ? neighbour[j] : 0;
    planes->enclosures[j] = reading + onboard->below[j];
    planes->enclosures[problem->n + j] = reading + onboard->above[j];
  }
  for (int k = 0; is_hidden(onboard) && k < problem->delay; k++) {
    box = stepped(planes, &planes->under_any_input, box);
  }
  const pg_segment other =
      braking_path(planes, is_hidden(onboard) ? &planes->under_braking : &planes->brake, box);
  pg_plane *plane = &planes->planes[planes->count++];
  *plane = plane_between(fleet, &planes->own, &other, row);
  return plane;
}

pg_point pg_spread_across(pg_point normal, pg_point half) {
  const pg_point n = pg_absolute(normal);
  return pg_point_at(fabs(1 - n.x * n.x) * half.x + n.x * (n.y * half.y + n.z * half.z),
                     fabs(1 - n.y * n.y) * half.y + n.y * (n.x * half.x + n.z * half.z),
                     fabs(1 - n.z * n.z) * half.z + n.z * (n.x * half.x + n.y * half.y));
}

pg_bearing pg_bearing_of(pg_point normal, pg_box steps) {
  const pg_point centre = pg_centre(steps);
  pg_bearing bearing;
  bearing.along = pg_inner(normal, pg_rearmost(steps, normal));
  bearing.middle = pg_minus(centre, pg_times(pg_inner(normal, centre), normal));
  bearing.aside = pg_plus(pg_absolute(bearing.middle),
                          pg_spread_across(normal, pg_absolute(pg_half_widths(steps))));
  return bearing;
}

double pg_least_advance(const pg_plane *plane, pg_box steps) {
  const pg_bearing bearing = pg_bearing_of(plane->normal, steps);
  const double along = bearing.along, across = pg_length(bearing.aside);
  /* The worst normal points straight against the step, or as nearly so as it can. */
  if (-along * plane->sine > across * plane->cosine) return -sqrt(along * along + across * across);
  return along * plane->cosine - across * plane->sine;
}

void pg_steps_to(const pg_planes *planes, const pg_box *start, const pg_box *place,
                 pg_box steps[2]) {
  steps[0] = pg_box_of(pg_minus(place->low, start->low), pg_minus(place->high, start->high));
  steps[1] = pg_offsets(steps[0], planes->own.anchor);
}

static bool keeps_to_its_side(const pg_planes *planes, const pg_plane *plane, const pg_box *path,
                              int steps) {
  const double least = pg_min(plane->margin, -PG_ROUNDING) - plane->margin;
  for (int k = 1; k <= steps; k++) {
    pg_box ways[2];
    pg_steps_to(planes, &path[0], &path[k], ways);
    /* Both ends of the braking path are on the robot's side, so either will do. */
    if (!(pg_least_advance(plane, ways[0]) >= least || pg_least_advance(plane, ways[1]) >= least)) {
      return false;
    }
  }
  return true;
}

/* The sensing range is safe only as long as every robot keeps to the ways that it assumes. */
static bool keeps_within_range(const pg_onboard_problem *onboard, const pg_box *path, int steps) {
  for (int k = 1; k <= steps; k++) {
    const pg_point place = pg_centre(path[k]);
    const double width = is_hidden(onboard) ? pg_length(pg_half_widths(path[k])) : 0;
    if (!(pg_length(pg_minus(place, pg_centre(path[0]))) + width <= onboard->free_way &&
          pg_length(pg_minus(place, pg_centre(path[1]))) + width <= onboard->braking_way)) {
      return false;
    }
  }
  return true;
}

pg_limit pg_check_planes(const pg_planes *planes, const pg_box *path, int steps, bool is_braking) {
  for (int i = 0; i < planes->count; i++) {
    const pg_plane *plane = &planes->planes[i];
    if (!(plane->margin >= -PG_INHERITED / 2) ||
        !(is_braking || keeps_to_its_side(planes, plane, path, steps))) {
      return pg_broken(PG_NEIGHBOUR, plane->row, 0);
    }
  }
  const bool is_in_range = is_braking
                               ? planes->is_in_range
                               : keeps_within_range(planes->problem->fleet->onboard, path, steps);
  return is_in_range ? pg_holds() : pg_broken(PG_SENSING_RANGE, -1, 0);
}
