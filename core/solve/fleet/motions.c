/* One robot's plan, to first order in its first input z. The tangent S = d enclosure / dz is
 * carried along:
 *
 *   S[1] = d step / du,    S[k+1] = (d braking / d enclosure) S[k].
 *
 * Without inertia only the first step moves. With it, a robot's own limits are each taken at the
 * plan's end and at their worst on the way, and its speed must let it stop within the horizon. */
#include "solve/fleet/motions.h"

#include "solve/qp/dense.h"

static const double SPARE = 1.05;  /* On the reach, for what is not linear. */
static const double STILL = 1e-14; /* A tangent that changes less has come to rest. */

static void lay_out_tracks(pg_tracks *tracks, const pg_problem *problem, int depth,
                           pg_arena *scratch) {
  const int robots = problem->robots, outlined = pg_footprint_of(problem->fleet) ? robots : 0;
  tracks->headings = (pg_heading *)pg_take(scratch, outlined, depth + 1, sizeof(pg_heading));
  tracks->places = (pg_box *)pg_take(scratch, robots, depth + 1, sizeof(pg_box));
  tracks->steps = pg_ints(scratch, robots, 1);
}

void pg_lay_out_motions(pg_motions *motions, const pg_design *design, const pg_scene *scene,
                        pg_arena *scratch) {
  const pg_fleet_problem *fleet = design->problem.fleet;
  const int robots = design->problem.robots, width = design->fleet->free_count,
            limits = fleet->limits.size_out;
  const int depth = design->fleet->is_inertial ? design->hints.horizon : 1;
  motions->design = design;
  motions->scene = scene;
  motions->brake = pg_lay_out_evaluator(&fleet->brake, scratch);
  motions->live_range = pg_lay_out_evaluator(&design->fleet->live_range, scratch);
  motions->live = pg_doubles(scratch, robots, design->fleet->live_range.size_out);
  motions->first_tangent = pg_lay_out_evaluator(&design->fleet->first_tangent, scratch);
  motions->next_tangent = pg_lay_out_evaluator(&design->fleet->next_tangent, scratch);
  motions->last_tangent = pg_lay_out_evaluator(&design->fleet->last_tangent, scratch);
  motions->limit_tangent = pg_lay_out_evaluator(&design->fleet->limit_tangent, scratch);
  motions->depth = depth;
  motions->width = width;
  motions->own_count = design->fleet->is_inertial ? 2 * limits + 2 * design->problem.n : limits;
  motions->scale = pg_doubles(scratch, width, 1);
  motions->lower = pg_doubles(scratch, width, 1);
  motions->upper = pg_doubles(scratch, width, 1);
  lay_out_tracks(&motions->braked, &design->problem, depth, scratch);
  motions->brakes = pg_doubles(scratch, robots, design->problem.m);
  motions->braked_own = pg_doubles(scratch, robots, motions->own_count);
  motions->resting_enclosures = pg_doubles(scratch, robots, scene->enclosure_size);
  lay_out_tracks(&motions->guessed, &design->problem, depth, scratch);
  motions->z = pg_doubles(scratch, robots, width);
  motions->reach = pg_doubles(scratch, robots, depth + 1);
  motions->gains =
      (pg_point *)pg_take(scratch, robots * (depth + 1), width * fleet->corners, sizeof(pg_point));
  motions->turns = pg_doubles(scratch, pg_footprint_of(fleet) ? robots * (depth + 1) : 0,
                              width * fleet->corners);
  motions->own = pg_doubles(scratch, motions->own_count, width + 2);
  motions->span = pg_doubles(scratch, width, 1);
  motions->tangents = pg_doubles(scratch, 2, design->fleet->first_tangent.size_out);
  motions->context = pg_doubles(scratch, 1 + design->problem.parameter_count, 1);
  motions->values = pg_doubles(scratch, pg_most(limits * (width + 2), fleet->brake.size_out), 1);
  motions->input = pg_doubles(scratch, design->problem.m, 1);
  for (int i = 0; motions->scale && i < width; i++) {
    const int j = design->fleet->free_inputs[i];
    motions->scale[i] = design->hints.input_scale[j];
    motions->lower[i] = design->problem.lower[j] / design->hints.input_scale[j];
    motions->upper[i] = design->problem.upper[j] / design->hints.input_scale[j];
  }
}

void pg_find_brakes(pg_motions *motions) {
  const pg_design *design = motions->design;
  const int size = motions->scene->enclosure_size;
  for (int robot = 0; robot < design->problem.robots; robot++) {
    if (design->fleet->is_inertial || design->problem.fleet->hover || robot == 0) {
      pg_evaluate(&motions->brake, motions->scene->start + robot * size, NULL, motions->values);
    }
    pg_copy(design->problem.m, motions->values + size, motions->brakes + robot * design->problem.m);
    if (!design->fleet->live_range.size_out) continue;
    pg_evaluate(&motions->live_range, motions->scene->start + robot * size, NULL,
                motions->live + 2 * robot * motions->width);
  }
}

pg_interval pg_range_of(const pg_motions *motions, int robot, int i) {
  const pg_problem *problem = &motions->design->problem;
  pg_interval range = pg_from_to(pg_scaled_input(motions, robot, problem->lower, i),
                                 pg_scaled_input(motions, robot, problem->upper, i));
  for (int index = 0; index < problem->fleet->rated_count; index++) {
    if (problem->fleet->rated[index] != motions->design->fleet->free_inputs[i]) continue;
    const pg_interval window = pg_rate_window(motions->scene, robot, index);
    range = pg_from_to(pg_clip(window.low / motions->scale[i], range.low, range.high),
                       pg_clip(window.high / motions->scale[i], range.low, range.high));
  }
  return range;
}

static void record_step(pg_motions *motions, int robot, int k, const double *tangent,
                        pg_tracks *tracks) {
  const pg_design *design = motions->design;
  const pg_fleet_problem *fleet = design->problem.fleet;
  const int step = robot * (motions->depth + 1) + k, size = motions->scene->enclosure_size;
  const pg_footprint *footprint = pg_footprint_of(fleet);
  double reach = 0;
  tracks->places[step] = pg_place(&design->problem, tangent);
  if (footprint) tracks->headings[step] = pg_heading_in(&design->problem, tangent);
  tracks->steps[robot] = k;
  for (int corner = 0; corner < fleet->corners; corner++) {
    double sum = 0;
    for (int i = 0; i < motions->width; i++) {
      const double *by_input = tangent + (i + 1) * size + corner * design->problem.n;
      const int at = (step * motions->width + i) * fleet->corners + corner;
      motions->gains[at] = pg_position(fleet, by_input);
      sum += pg_length(motions->gains[at]) * motions->span[i];
      if (!footprint) continue;
      motions->turns[at] = footprint->heading < 0 ? 0 : by_input[footprint->heading];
      sum += footprint->radius * fabs(motions->turns[at]) * motions->span[i];
    }
    reach = pg_max(sum, reach);
  }
  motions->reach[step] = reach == 0 ? 0 : SPARE * reach + design->fleet->curvature;
}

/* A step that the input cannot change would hide the worst of those that it can, so it does not
 * count. */
static void keep_worst(pg_motions *motions) {
  const int limits = motions->design->problem.fleet->limits.size_out, stride = motions->width + 2;
  for (int i = 0; i < limits; i++) {
    const double *now = motions->own + i * stride;
    double *worst = motions->own + (limits + i) * stride;
    if (now[0] < worst[0] && pg_dot(motions->width, now + 2, now + 2) > STILL * STILL) {
      pg_copy(stride, now, worst);
    }
  }
}

static void limit_speeds(pg_motions *motions, const double *tangent) {
  const pg_design *design = motions->design;
  const pg_fleet_problem *fleet = design->problem.fleet;
  const int stride = motions->width + 2;
  for (int i = 0; i < fleet->limits.size_out; i++) {
    motions->own[(fleet->limits.size_out + i) * stride] = INFINITY;
  }
  for (int i = 0; i < design->problem.n; i++) {
    double *above = motions->own + 2 * (fleet->limits.size_out + i) * stride,
           *below = above + stride;
    above[0] = tangent[i] - design->fleet->speed_lower[i];
    below[0] = design->fleet->speed_upper[i] - tangent[i];
    above[1] = below[1] = 1;
    for (int j = 0; j < motions->width; j++) {
      above[2 + j] = tangent[(j + 1) * motions->scene->enclosure_size + i];
      below[2 + j] = -above[2 + j];
    }
  }
}

static bool are_close(int count, const double *a, const double *b) {
  for (int i = 0; i < count; i++) {
    if (!(fabs(a[i] - b[i]) <= STILL)) return false;
  }
  return true;
}

/* Where a box has a kink, the gradients are taken just beside it, and the enclosure is brought back
 * along them. */
static void take_first_step(pg_motions *motions, const double *start, const double *u,
                            double *tangent) {
  const pg_design *design = motions->design;
  const int size = motions->scene->enclosure_size, *free_inputs = design->fleet->free_inputs;
  if (!pg_is_one_sided(design)) {
    pg_evaluate(&motions->first_tangent, start, u, tangent);
    return;
  }
  pg_copy(design->problem.m, u, motions->input);
  for (int i = 0; i < motions->width; i++) {
    const int j = free_inputs[i];
    if (u[j] == design->problem.rest[j]) motions->input[j] += PG_OFF_REST * motions->scale[i];
  }
  pg_evaluate(&motions->first_tangent, start, motions->input, tangent);
  for (int i = 0; i < motions->width; i++) {
    const int j = free_inputs[i];
    if (u[j] == design->problem.rest[j]) {
      pg_axpy(size, -PG_OFF_REST, tangent + (i + 1) * size, tangent);
    }
  }
}

/* It returns the last tangent. */
static const double *linearise(pg_motions *motions, int robot, const double *u, pg_tracks *tracks) {
  const pg_design *design = motions->design;
  const pg_fleet_problem *fleet = design->problem.fleet;
  const double *start = motions->scene->start + robot * motions->scene->enclosure_size;
  const int size = design->fleet->first_tangent.size_out, first = robot * (motions->depth + 1);
  for (int i = 0; i < motions->width; i++) {
    const double braking =
        pg_scaled_input(motions, robot, motions->brakes + robot * design->problem.m, i);
    const pg_interval range = pg_range_of(motions, robot, i);
    motions->z[robot * motions->width + i] = pg_scaled_input(motions, robot, u, i);
    motions->span[i] = pg_max(range.high - braking, braking - range.low);
  }
  pg_set_context(motions->scene, robot, motions->context);
  tracks->places[first] = pg_place(&design->problem, start);
  if (pg_footprint_of(fleet)) tracks->headings[first] = pg_heading_in(&design->problem, start);
  motions->reach[first] = 0;
  for (int i = 0; i < motions->width * fleet->corners; i++) {
    motions->gains[first * motions->width * fleet->corners + i] = pg_point_at(0, 0, 0);
    if (pg_footprint_of(fleet)) motions->turns[first * motions->width * fleet->corners + i] = 0;
  }

  double *tangent = motions->tangents, *next = tangent + size;
  take_first_step(motions, start, u, tangent);
  if (design->fleet->is_inertial) limit_speeds(motions, tangent);
  for (int k = 1;; k++) {
    record_step(motions, robot, k, tangent, tracks);
    pg_evaluate(&motions->limit_tangent, tangent, motions->context, motions->own);
    if (k == motions->depth) return tangent;
    const bool settles = k == motions->depth - 1 && fleet->settle.size_out;
    pg_evaluate(settles ? &motions->last_tangent : &motions->next_tangent, tangent, NULL, next);
    if (are_close(size, tangent, next)) return tangent;
    keep_worst(motions);
    double *spare = tangent;
    tangent = next;
    next = spare;
  }
}

void pg_linearise_guess(pg_motions *motions, int robot, const double *u) {
  linearise(motions, robot, u, &motions->guessed);
}

void pg_linearise_braking(pg_motions *motions, int robot) {
  const pg_fleet_problem *fleet = motions->design->problem.fleet;
  const int size = motions->scene->enclosure_size, limits = fleet->limits.size_out;
  double *own = motions->braked_own + robot * motions->own_count;
  const double *last = linearise(
      motions, robot, motions->brakes + robot * motions->design->problem.m, &motions->braked);
  motions->guessed.steps[robot] = motions->braked.steps[robot];
  pg_copy(size, last, motions->resting_enclosures + robot * size);
  for (int i = 0; i < motions->own_count; i++) own[i] = motions->own[i * (motions->width + 2)];
  /* Another input may still be under way where braking has come to its end. */
  for (int i = 0; motions->design->fleet->is_inertial && i < limits; i++) {
    own[limits + i] = pg_min(own[limits + i], own[i]);
  }
}
