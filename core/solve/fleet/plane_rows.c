/* On board: keeping to one's side of a plane, as rows on the first input.
 *
 * The kernel's least advance is  w_a along - w_c across,  where (w_a, w_c) is the worst normal in
 * the plane of the step. By Danskin's theorem its derivative holds that normal fixed. There are
 * rows at the first step, the worst and the last. */
#include "solve/fleet/rows.h"

static pg_point signed_by(pg_point signs, pg_point v) {
  return pg_point_at(signs.x < 0 ? -v.x : v.x, signs.y < 0 ? -v.y : v.y, signs.z < 0 ? -v.z : v.z);
}

/* The derivative of pg_least_advance, as the box of steps changes by `change`. */
static double slope_of(const pg_plane *plane, pg_box steps, pg_box change) {
  const pg_bearing at = pg_bearing_of(plane->normal, steps),
                   by = pg_bearing_of(plane->normal, change);
  const pg_point widening =
      pg_spread_across(plane->normal, signed_by(pg_half_widths(steps), pg_half_widths(change)));
  /* A middle of exactly zero has a kink, where zero is the fair slope. */
  const pg_point shift = pg_largest(at.middle) > 0 ? signed_by(at.middle, by.middle) : at.middle;
  const double across = pg_length(at.aside),
               aside = pg_inner(pg_unit(at.aside), pg_plus(shift, widening));
  if (-at.along * plane->sine > across * plane->cosine) {
    return -(at.along * by.along + across * aside) / sqrt(at.along * at.along + across * across);
  }
  return by.along * plane->cosine - aside * plane->sine;
}

/* From the better of the braking path's two ends. */
static double advance_at(const pg_motions *motions, const pg_plane *plane, const pg_tracks *tracks,
                         int k, pg_box *steps) {
  pg_box ways[2];
  pg_steps_to(&motions->scene->planes, pg_place_at(motions, tracks, 0, 0),
              pg_place_at(motions, tracks, 0, k), ways);
  const double first = pg_least_advance(plane, ways[0]), second = pg_least_advance(plane, ways[1]);
  *steps = ways[second > first];
  return pg_max(first, second);
}

static void add_step(pg_rows *rows, const pg_plane *plane, int k) {
  const pg_motions *motions = rows->scope->motions;
  const double reach = pg_reach_at(motions, 0, k),
               tightening = pg_tightening(motions->design, reach);
  if (reach == 0) return;
  pg_box steps, ignored;
  const double value = plane->margin + advance_at(motions, plane, &motions->guessed, k, &steps);
  if (value > 2 * reach + tightening) return;
  const double braked = plane->margin + advance_at(motions, plane, &motions->braked, k, &ignored);
  double *gradient = pg_next_gradients(rows);
  for (int i = 0; i < rows->width; i++) {
    gradient[i] = slope_of(plane, steps, pg_sensitivity_at(motions, 0, k, i));
  }
  const pg_linear_limit limit = {
      0, 0, value, pg_min(braked, tightening), pg_min(plane->margin, 0), reach, true};
  pg_add_limit(rows, &limit);
}

void pg_add_plane_rows(pg_rows *rows, const pg_plane *plane) {
  const pg_motions *motions = rows->scope->motions;
  const int last = motions->guessed.steps[0];
  const pg_box *start = pg_place_at(motions, &motions->guessed, 0, 0),
               *end = pg_place_at(motions, &motions->guessed, 0, last);
  int worst = last;
  double least = INFINITY;
  add_step(rows, plane, 1);
  if (motions->depth == 1) return;
  add_step(rows, plane, motions->depth);
  if (plane->margin > 2 * (pg_movement(*start, *end) + pg_reach_at(motions, 0, last))) return;
  for (int k = last; k > 1; k--) {
    pg_box ignored;
    const double advance = advance_at(motions, plane, &motions->guessed, k, &ignored);
    if (!(advance < least)) continue;
    least = advance;
    worst = k;
  }
  if (worst < last) add_step(rows, plane, worst);
}
