/* The separation of two robots, as rows on their first inputs.
 *
 * They are apart if n . (p_a - p_b) >= separation for any unit normal n, so a row loses room but no
 * safety whichever normal is chosen. For two boxes, the offset is between the corners that face
 * each other. A step whose start no input can move needs a normal that also keeps that start, and
 * so the whole way, on the safe side. With inertia there are rows around the nearest step and at
 * the last. */
#include "solve/fleet/rows.h"

typedef struct {
  const pg_motions *motions;
  int a, b;
  bool is_boxed;
  pg_point side; /* Along each axis: 1 if a's box lies beyond b's, or else -1. */
} pair;

static pg_box offsets_at(const pair *p, const pg_tracks *tracks, int k) {
  return pg_offsets(*pg_place_at(p->motions, tracks, p->a, k),
                    *pg_place_at(p->motions, tracks, p->b, k));
}

static pg_point offset_at(const pair *p, const pg_tracks *tracks, int k) {
  if (p->is_boxed) return pg_rearmost(offsets_at(p, tracks, k), p->side);
  return pg_minus(pg_place_at(p->motions, tracks, p->a, k)->low,
                  pg_place_at(p->motions, tracks, p->b, k)->low);
}

/* Without the axes along which other corners of the boxes would be nearer. */
static pg_point outwards(const pair *p, pg_point v) {
  if (!p->is_boxed) return v;
  return pg_point_at(p->side.x * v.x > 0 ? v.x : 0, p->side.y * v.y > 0 ? v.y : 0,
                     p->side.z * v.z > 0 ? v.z : 0);
}

/* Boxes that overlap part along the axis on which they overlap least. */
static pg_point shallowest_axis(const pair *p, pg_point start) {
  const double x = p->side.x * start.x, y = p->side.y * start.y;
  const double z =
      p->motions->design->problem.fleet->dimensions == 3 ? p->side.z * start.z : -INFINITY;
  if (z > pg_max(x, y)) return pg_point_at(0, 0, p->side.z);
  return x >= y ? pg_point_at(p->side.x, 0, 0) : pg_point_at(0, p->side.y, 0);
}

/* Towards `end`, but no further than keeps `start` a distance `needed` beyond the plane. */
static pg_point tilted(pg_point start, pg_point end, double needed, double unit) {
  const double distance = pg_length(start);
  /* Robots in one place may part any way. */
  const pg_point apart = pg_times(1 / pg_max(distance, PG_TINY), start);
  const double along = pg_inner(apart, end);
  const pg_point across = pg_minus(end, pg_times(along, apart));
  const double spare = pg_max(distance - needed, 0) * (distance + needed);
  const double aside =
      pg_max(pg_squared(across), 1e-18 * unit * unit) * pg_max(needed * needed, PG_TINY);
  const double tilt = along > 0 && spare * along * along > aside ? 1 / along : sqrt(spare / aside);
  return pg_plus(apart, pg_times(tilt, across));
}

/* `back` is how far from the step's end towards its start the row is taken. */
static void write_gradients(const pair *p, int k, double back, pg_point normal, double *gradients) {
  const int width = p->motions->width;
  const pg_point opposite = pg_times(-1, p->side);
  for (int i = 0; i < width; i++) {
    pg_point a = pg_rearmost(pg_sensitivity_at(p->motions, p->a, k, i), p->side);
    pg_point b = pg_rearmost(pg_sensitivity_at(p->motions, p->b, k, i), opposite);
    if (back > 0) {
      a = pg_between(a, pg_rearmost(pg_sensitivity_at(p->motions, p->a, k - 1, i), p->side), back);
      b = pg_between(b, pg_rearmost(pg_sensitivity_at(p->motions, p->b, k - 1, i), opposite), back);
    }
    gradients[i] = pg_inner(normal, a);
    gradients[width + i] = -pg_inner(normal, b);
  }
}

static double reach_at(const pair *p, int k) {
  return pg_max(pg_reach_at(p->motions, p->a, k), pg_reach_at(p->motions, p->b, k));
}

static void add_step(pg_rows *rows, pair *p, int k, bool is_swept) {
  const pg_motions *motions = p->motions;
  const pg_fleet_problem *fleet = motions->design->problem.fleet;
  const double unit = reach_at(p, k), tightening = pg_tightening(motions->design, unit);
  const double apart = fleet->separation + fleet->radii[p->a] + fleet->radii[p->b];
  if (unit == 0) return;
  if (p->is_boxed) {
    const pg_point centre = pg_centre(offsets_at(p, &motions->guessed, k - 1));
    p->side = pg_point_at(centre.x >= 0 ? 1 : -1, centre.y >= 0 ? 1 : -1, centre.z >= 0 ? 1 : -1);
  }
  const pg_point start = offset_at(p, &motions->guessed, k - 1),
                 end = offset_at(p, &motions->guessed, k);
  pg_point point = end, normal = end, braked_point = start;
  double back = 0;
  if (motions->design->fleet->is_inertial) {
    const pg_point from = offset_at(p, &motions->braked, k),
                   to = offset_at(p, &motions->braked, k - 1);
    braked_point = is_swept ? pg_between(from, to, pg_nearest_share(from, to)) : from;
  }
  double braked = pg_length(outwards(p, braked_point));
  if (is_swept && reach_at(p, k - 1) > 0) {
    back = pg_nearest_share(end, start);
    back = back < 1 ? back : 0; /* The start belongs to the step before. */
    normal = point = pg_between(end, start, back);
  }
  if (is_swept && (reach_at(p, k - 1) == 0 || pg_largest(point) == 0)) {
    normal = tilted(start, end, pg_min(braked, apart + tightening), unit);
  }
  normal = outwards(p, normal);
  if (p->is_boxed && pg_largest(normal) == 0) normal = shallowest_axis(p, start);
  normal = pg_unit(normal);
  if (p->is_boxed && !(braked > 0)) braked = pg_inner(normal, offset_at(p, &motions->braked, k));

  write_gradients(p, k, back, normal, pg_next_gradients(rows));
  const pg_linear_limit limit = {p->a,
                                 p->b,
                                 pg_inner(normal, point) - apart,
                                 pg_min(braked - apart, tightening),
                                 pg_min(braked - apart, 0),
                                 unit,
                                 true};
  pg_add_limit(rows, &limit);
}

void pg_add_pair_rows(pg_rows *rows, int a, int b, bool is_swept) {
  const pg_motions *motions = rows->scope->motions;
  pair p = {motions, a, b, motions->design->problem.fleet->corners > 1, {1, 1, 1}};
  const int last = pg_most(motions->guessed.steps[a], motions->guessed.steps[b]);
  int nearest = last;
  double least = INFINITY;
  for (int k = last; last > 1 && k >= 1 && reach_at(&p, k) > 0; k--) {
    const double squared = pg_squared(pg_nearest(offsets_at(&p, &motions->guessed, k)));
    if (!(squared <= least)) continue;
    least = squared;
    nearest = k;
  }
  for (int k = pg_most(nearest - 1, 1); k <= nearest + 1 && k < last; k++) {
    add_step(rows, &p, k, is_swept);
  }
  add_step(rows, &p, last, is_swept);
}
