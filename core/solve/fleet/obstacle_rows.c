/* A robot's clearance from an obstacle, as rows on its first input.
 *
 * Each step gets the kernel's plane, n . p >= max n . c + clearance, for both its ends. A guess
 * that goes through the obstacle would get a plane on the far side, so from there on the planes
 * face the last place that was clear. */
#include "solve/fleet/rows.h"

/* How far `place` is beyond the plane of `contact`, whose way starts at `from`. */
static double beyond(const pg_contact *contact, const pg_box *from, const pg_box *place) {
  const pg_point normal = contact->normal;
  return contact->from +
         pg_inner(normal, pg_minus(pg_rearmost(*place, normal), pg_rearmost(*from, normal)));
}

/* The least clearance of step k under braking. */
static double braked_clearance(const pg_motions *motions, int robot, const pg_shape *shape, int k,
                               bool is_swept, double enough) {
  const pg_box *before = pg_place_at(motions, &motions->braked, robot, k - 1);
  const pg_box *to = pg_place_at(motions, &motions->braked, robot, k);
  const pg_path path = pg_path_of(motions, &motions->braked, robot);
  if (pg_is_excused(&path, shape, k)) return INFINITY;
  const pg_contact contact = pg_separate(shape, is_swept ? before : to, to, enough);
  return pg_min(contact.from, contact.to);
}

static void add_row(pg_rows *rows, int robot, int k, pg_point normal, double value, double braked) {
  const pg_motions *motions = rows->scope->motions;
  const double reach = pg_reach_at(motions, robot, k),
               tightening = pg_tightening(motions->design, reach);
  if (reach == 0) return;
  double *gradient = pg_next_gradients(rows);
  for (int i = 0; i < rows->width; i++) {
    gradient[i] = pg_inner(normal, pg_rearmost(pg_sensitivity_at(motions, robot, k, i), normal));
  }
  const pg_linear_limit limit = {robot, robot, value, pg_min(braked, tightening), pg_min(braked, 0),
                                 reach, true};
  pg_add_limit(rows, &limit);
}

void pg_add_obstacle_rows(pg_rows *rows, int robot, const pg_shape *shape) {
  const pg_motions *motions = rows->scope->motions;
  const pg_scene *scene = motions->scene;
  const pg_fleet_problem *fleet = scene->problem->fleet;
  const bool is_swept = fleet->is_swept || shape->is_moving;
  const pg_path path = pg_path_of(motions, &motions->guessed, robot);
  const pg_box *anchor = NULL;
  pg_contact contact = {{1, 0, 0}, 0, 0};
  bool has_crossed = false;
  for (int k = 1; k <= motions->guessed.steps[robot]; k++) {
    const pg_box *before = pg_place_at(motions, &motions->guessed, robot, k - 1);
    const pg_box *to = pg_place_at(motions, &motions->guessed, robot, k),
                 *from = is_swept ? before : to;
    const double reach = pg_reach_at(motions, robot, k);
    const bool may_forbid = k == 1 && shape->is_moving && fleet->settle.size_out;
    if ((reach == 0 && !may_forbid) || pg_is_excused(&path, shape, k)) continue;
    const double needed = pg_needed_clearance(
        &scene->obstacles, shape, pg_outer_radius(fleet, robot), scene->problem->delay + k);
    const double far = needed + 2 * reach + pg_tightening(motions->design, reach);
    if (!has_crossed) contact = pg_separate(shape, anchor = from, to, far);
    if (!has_crossed && pg_min(contact.from, contact.to) >= far) continue;
    const double braked = braked_clearance(motions, robot, shape, k, is_swept, far) - needed;
    if (!has_crossed) {
      const bool is_fixed = is_swept && pg_reach_at(motions, robot, k - 1) == 0;
      has_crossed = pg_min(contact.from, contact.to) <= 0;
      if (has_crossed || (is_fixed && contact.from - needed < pg_min(braked, 0))) {
        contact = pg_separate(shape, anchor = before, before, INFINITY);
      }
      /* Within a moving obstacle's reach, a robot that could rest may not even drive away. */
      if (is_fixed && braked == INFINITY && contact.from - needed < -PG_INHERITED) {
        pg_forbid(rows, robot);
        return;
      }
    }
    add_row(rows, robot, k, contact.normal, beyond(&contact, anchor, to) - needed, braked);
    if (is_swept) {
      add_row(rows, robot, k - 1, contact.normal, beyond(&contact, anchor, from) - needed, braked);
    }
  }
}

/* The place of rest must not lie further back along the way out than it does under braking. */
void pg_add_exit_row(pg_rows *rows, int robot) {
  const pg_motions *motions = rows->scope->motions;
  const pg_point exit = rows->scope->exits[robot];
  const pg_contact contact = {pg_unit(exit), -pg_length(exit), 0};
  const pg_box *start = pg_place_at(motions, &motions->braked, robot, 0);
  add_row(rows, robot, motions->depth, contact.normal,
          beyond(&contact, start, pg_place_at(motions, &motions->guessed, robot, motions->depth)),
          beyond(&contact, start, pg_place_at(motions, &motions->braked, robot, motions->depth)));
}
