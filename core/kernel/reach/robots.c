/* The fast path for robots. The problem's `step` is already interval arithmetic, so one step of a
 * box, like that of a point, is one evaluation. A plan is one input and then the brake. It holds if
 *
 *   every input is within its bounds, and the first within its rate limit,
 *   each robot's enclosure is finite and keeps its own limits at each sample,
 *   all distances are kept and, on board, the robot keeps to its side of each plane, and
 *   every robot ends at a standstill, or so slow that the last sample holds all that follows.
 *
 * A plan without its first step is braking throughout, so braking is accepted one step later. The
 * problem's brake keeps to the rate limits by itself. */
#include "kernel/reach/robots.h"

void pg_lay_out_robots(pg_robots *r, pg_scene *scene, int horizon, pg_arena *scratch) {
  const pg_problem *problem = scene->problem;
  const pg_fleet_problem *fleet = problem->fleet;
  const int samples = pg_most(horizon, problem->delay) + 1;
  r->scene = scene;
  r->horizon = horizon;
  r->step = pg_lay_out_evaluator(&fleet->step, scratch);
  r->brake = pg_lay_out_evaluator(&fleet->brake, scratch);
  r->settle = pg_lay_out_evaluator(&fleet->settle, scratch);
  pg_lay_out_constraints(&r->limits, &fleet->limits, scratch);
  r->ending = pg_lay_out_braked(&r->braked, fleet, scratch);
  pg_lay_out_paths(&r->paths, scene, samples, scratch);
  r->inputs = pg_doubles(scratch, horizon * problem->robots, problem->m);
  r->enclosures = pg_doubles(scratch, samples * problem->robots, scene->enclosure_size);
  r->context = pg_doubles(scratch, 1 + problem->parameter_count, 1);
  r->braking = pg_doubles(scratch, fleet->brake.size_out, 1);
}

static double *enclosure_at(const pg_robots *r, int k, int robot) {
  return r->enclosures + (k * r->scene->problem->robots + robot) * r->scene->enclosure_size;
}

static bool settles(const pg_robots *r) { return r->settle.function->size_out > 0; }

const double *pg_brake_of(pg_robots *r, int robot) {
  const int size = r->scene->enclosure_size;
  pg_evaluate(&r->brake, r->scene->start + robot * size, NULL, r->braking);
  return r->braking + size;
}

void pg_roll_out_robot(pg_robots *r, int robot, const double *first) {
  const pg_problem *problem = r->scene->problem;
  const int size = r->scene->enclosure_size, m = problem->m;
  int *steps = &r->paths.steps[robot];
  pg_copy(size, r->scene->start + robot * size, enclosure_at(r, 0, robot));
  pg_copy(m, first, r->inputs + robot * m);
  pg_evaluate(&r->step, enclosure_at(r, 0, robot), first, enclosure_at(r, 1, robot));
  *steps = 1;
  for (int k = 1; k < r->horizon; k++) {
    /* Once braking leaves an enclosure as it is, it gives the same again. */
    if (*steps == k) {
      const bool is_last = k == r->horizon - 1 && settles(r);
      pg_evaluate(is_last ? &r->settle : &r->brake, enclosure_at(r, k, robot), NULL, r->braking);
      if (!pg_same_bits(size, enclosure_at(r, k, robot), r->braking)) *steps = k + 1;
    }
    pg_copy(size, r->braking, enclosure_at(r, k + 1, robot));
    pg_copy(m, r->braking + size, r->inputs + (k * problem->robots + robot) * m);
  }
}

/* Checks what limits one robot alone, and records its path for the checks that follow. */
static pg_limit trace_robot(pg_robots *r, int robot, bool is_backup) {
  pg_box *path = r->paths.places + robot * r->paths.samples, *hull = &r->paths.hulls[robot];
  pg_set_context(r->scene, robot, r->context);
  for (int k = 0; k <= r->paths.steps[robot]; k++) {
    const double *now = enclosure_at(r, k, robot);
    if (!pg_all_finite(r->scene->enclosure_size, now)) return pg_broken(PG_NOT_FINITE, -1, robot);
    const int broken = k == 0 ? pg_first_broken_at_start(&r->limits, now, r->context, is_backup)
                              : pg_first_broken_at(&r->limits, now, r->context);
    if (broken >= 0) return pg_broken(PG_STATE_LIMIT, broken, robot);
    path[k] = pg_place(r->scene->problem, now);
    if (pg_footprint_of(r->scene->problem->fleet)) {
      r->paths.headings[robot * r->paths.samples + k] = pg_heading_in(r->scene->problem, now);
    }
    *hull = k == 0 ? path[0] : pg_hull(*hull, path[k]);
  }
  return pg_holds();
}

pg_limit pg_check_robots(pg_robots *r, const double *first, double spare, bool is_backup) {
  const pg_problem *problem = r->scene->problem;
  if (settles(r) && r->horizon < 2) return pg_broken(PG_REST, -1, 0);
  for (int robot = 0; robot < problem->robots; robot++) {
    const double *u = first ? first + robot * problem->m : pg_brake_of(r, robot);
    pg_roll_out_robot(r, robot, u);
    for (int k = 0; k <= pg_least(r->paths.steps[robot], r->horizon - 1); k++) {
      const int input =
          pg_first_inadmissible(problem, r->inputs + (k * problem->robots + robot) * problem->m);
      if (input >= 0) return pg_broken(PG_INPUT_BOUND, input, robot);
    }
    r->paths.is_driven[robot] =
        first && settles(r) && !pg_equal(problem->m, u, pg_brake_of(r, robot));
    const int sudden = pg_first_too_sudden(r->scene, robot, r->inputs + robot * problem->m);
    if (sudden >= 0) return pg_broken(PG_RATE_LIMIT, sudden, robot);
    const pg_limit own = trace_robot(r, robot, is_backup);
    if (own.kind) return own;
  }
  r->paths.timed = r->horizon - settles(r);
  pg_limit broken = pg_check_distances(&r->paths, problem->delay, spare, is_backup);
  if (!broken.kind && problem->fleet->onboard) {
    const bool is_braking = pg_equal(problem->m, r->inputs, pg_brake_of(r, 0));
    broken = pg_check_planes(&r->scene->planes, r->paths.places, r->paths.steps[0], is_braking);
  }
  /* On board, neighbours follow a robot's braking only for `braking_steps`, so it must stop by
   * then. */
  const pg_onboard_problem *onboard = problem->fleet->onboard;
  const int last = onboard ? pg_least(r->horizon, onboard->braking_steps + 1) : r->horizon;
  for (int robot = 0; !broken.kind && robot < problem->robots; robot++) {
    const pg_end end = {enclosure_at(r, last, robot), NULL, NULL, NULL, NULL};
    broken = r->ending.check(r->ending.self, &end);
    if (broken.kind) broken.robot = robot;
  }
  return broken;
}

pg_limit pg_check_pending(pg_robots *r, const double *present, const double *pending,
                          double *start) {
  const pg_problem *problem = r->scene->problem;
  const int size = r->scene->enclosure_size, robots = problem->robots, delay = problem->delay;
  pg_limit broken = pg_holds();
  for (int robot = 0; robot < robots; robot++) {
    pg_copy(size, present + robot * size, enclosure_at(r, 0, robot));
    for (int k = 0; k < delay; k++) {
      pg_evaluate(&r->step, enclosure_at(r, k, robot), pending + (k * robots + robot) * problem->m,
                  enclosure_at(r, k + 1, robot));
    }
    pg_copy(size, enclosure_at(r, delay, robot), start + robot * size);
    r->paths.steps[robot] = delay;
    r->paths.is_driven[robot] = 0; /* These inputs were checked when they were chosen. */
    if (!broken.kind) broken = trace_robot(r, robot, true);
  }
  r->paths.timed = delay;
  return broken.kind ? broken : pg_check_distances(&r->paths, 0, 0, true);
}
