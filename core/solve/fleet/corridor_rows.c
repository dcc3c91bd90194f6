/* Keeping a robot on its side of a fixed plane, or two footprints on either side of a moving one,
 * as rows on the first inputs.
 *
 * A corner at the offset r from its robot's position moves along the normal n by
 *
 *   n . d position + (r x n) d heading.
 *
 * Each corner has its own rows, since the nearest changes where a side comes to face the plane.
 * They are taken at the first step that an input moves, at the worst and at the last. The sample
 * before the first gets them too, since a turn's sag counts against both its ends. */
#include "solve/fleet/rows.h"

/* Of what an input can move. It covers the bend in a corner's way. */
static const double TURNING_ERROR = 0.002;

/* The second robot, if there is one, lies against the normal. */
typedef struct {
  pg_path paths[2];
  int count;
  pg_point normal;
  double offset, braked;
} contact;

static pg_point normal_for(const contact *c, int which) {
  return which ? pg_times(-1, c->normal) : c->normal;
}

/* From the position. A corner of -1 stands for the nearest. */
static pg_point lever(const contact *c, int which, int k, int corner) {
  const pg_path *path = &c->paths[which];
  if (!path->headings) return pg_point_at(0, 0, 0);
  const pg_footprint *footprint = path->fleet->footprint;
  const pg_point normal = normal_for(c, which);
  return corner < 0 ? pg_rearmost_of_outline(footprint, pg_heading_on(path, k), normal)
                    : pg_rearmost_of_corner(footprint, corner, pg_heading_on(path, k), normal);
}

static double margin_at(const contact *c, int k, const int corners[2]) {
  double margin = -c->offset;
  for (int which = 0; which < c->count; which++) {
    const pg_path *path = &c->paths[which];
    const pg_point normal = normal_for(c, which),
                   place = pg_rearmost(*pg_place_on(path, k), normal);
    margin += pg_inner(normal, pg_plus(place, lever(c, which, k, corners[which]))) -
              pg_max(pg_sag_on(path, k), pg_sag_on(path, k + 1));
  }
  return margin;
}

static double reach_at(const pg_motions *motions, const contact *c, int k) {
  return pg_max(pg_reach_at(motions, c->paths[0].robot, k),
                pg_reach_at(motions, c->paths[c->count - 1].robot, k));
}

/* How the sag beside sample k grows with one input. */
static double sagging(const pg_motions *motions, const pg_path *path, int k, int input) {
  const int step = k + (pg_sag_on(path, k + 1) > pg_sag_on(path, k));
  if (pg_sag_on(path, step) == 0) return 0;
  const pg_heading *from = pg_heading_on(path, step - 1), *to = pg_heading_on(path, step);
  const pg_interval before = pg_turning_at(motions, path->robot, step - 1, input);
  const pg_interval after = pg_turning_at(motions, path->robot, step, input);
  const double low = to->low - from->low, high = to->high - from->high;
  return path->fleet->footprint->radius / 4 *
         (fabs(low) > fabs(high) ? low * (after.low - before.low)
                                 : high * (after.high - before.high));
}

static void add_row(pg_rows *rows, const contact *c, int k, const int corners[2]) {
  const pg_motions *motions = rows->scope->motions;
  const double reach = reach_at(motions, c, k + (reach_at(motions, c, k) == 0)),
               value = margin_at(c, k, corners);
  const double tightening =
      pg_tightening(motions->design, reach) + (c->paths[0].headings ? TURNING_ERROR * reach : 0);
  if (value > 2 * c->count * reach + tightening) return;
  double *gradients = pg_next_gradients(rows);
  for (int which = 0; which < c->count; which++) {
    const int robot = c->paths[which].robot;
    const pg_point normal = normal_for(c, which), r = lever(c, which, k, corners[which]);
    const double moment = r.x * normal.y - r.y * normal.x;
    for (int i = 0; i < rows->width; i++) {
      double slope = pg_inner(normal, pg_rearmost(pg_sensitivity_at(motions, robot, k, i), normal));
      if (c->paths[which].headings) {
        const pg_interval turning = pg_turning_at(motions, robot, k, i);
        slope += moment * (moment > 0 ? turning.low : turning.high) -
                 sagging(motions, &c->paths[which], k, i);
      }
      gradients[which * rows->width + i] = slope;
    }
  }
  const pg_linear_limit limit = {c->paths[0].robot,
                                 c->paths[c->count - 1].robot,
                                 value,
                                 pg_min(c->braked, tightening),
                                 pg_min(c->braked, 0),
                                 reach,
                                 true};
  pg_add_limit(rows, &limit);
}

static void add_step(pg_rows *rows, const contact *c, int k) {
  const pg_footprint *footprint = pg_footprint_of(c->paths[0].fleet);
  for (int which = 0; which < c->count; which++) {
    for (int corner = 0; corner < (footprint ? footprint->corner_count : 1); corner++) {
      const int corners[2] = {which ? -1 : corner, which ? corner : -1};
      add_row(rows, c, k, corners);
    }
  }
}

static int last_step(const contact *c) {
  return pg_most(c->paths[0].steps, c->paths[c->count - 1].steps);
}

static void add_contact(pg_rows *rows, const contact *c) {
  const int last = last_step(c), nearest[2] = {-1, -1};
  int first = last + 1, worst = last;
  double least = INFINITY;
  for (int k = last; k >= 1 && reach_at(rows->scope->motions, c, k) > 0; k--) {
    const double margin = margin_at(c, k, nearest);
    first = k;
    if (!(margin < least)) continue;
    least = margin;
    worst = k;
  }
  if (first <= last) add_step(rows, c, last);
  if (worst < last) add_step(rows, c, worst);
  if (first < worst) add_step(rows, c, first);
  /* A robot that is too near already could then not leave. */
  if (first <= last && c->paths[0].headings && c->braked >= 0) add_step(rows, c, first - 1);
}

void pg_add_corridor_rows(pg_rows *rows, int robot) {
  const pg_corridors *corridors = &rows->scope->corridors;
  const pg_motions *motions = rows->scope->motions;
  const pg_path path = pg_path_of(motions, &motions->guessed, robot);
  if (corridors->counts[robot] > corridors->most) pg_forbid(rows, robot);
  for (int i = 0; i < pg_least(corridors->counts[robot], corridors->most); i++) {
    const pg_side *side = &corridors->sides[robot * corridors->most + i];
    const contact c = {{path, path}, 1, side->normal, side->offset, side->braked};
    add_contact(rows, &c);
  }
}

void pg_add_footprint_rows(pg_rows *rows, int a, int b) {
  const pg_motions *motions = rows->scope->motions;
  const pg_fleet_problem *fleet = motions->design->problem.fleet;
  const int nearest[2] = {-1, -1};
  contact c = {{pg_path_of(motions, &motions->braked, a), pg_path_of(motions, &motions->braked, b)},
               2,
               {1, 0, 0},
               fleet->separation + fleet->radii[a] + fleet->radii[b],
               INFINITY};
  c.normal = pg_way_apart(&c.paths[0], NULL, &c.paths[1]);
  for (int k = 0; k <= last_step(&c); k++) c.braked = pg_min(c.braked, margin_at(&c, k, nearest));
  c.paths[0] = pg_path_of(motions, &motions->guessed, a);
  c.paths[1] = pg_path_of(motions, &motions->guessed, b);
  add_contact(rows, &c);
}
