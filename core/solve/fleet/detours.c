/* Keeping to the right, which breaks symmetric deadlocks. It changes the goal, and never the check.
 *
 * A robot is blocked if its command breaks a row against another robot or an obstacle, and pushes
 * the wrong way on it. One that steers then turns until its way is free, and drives on for some
 * steps. Otherwise its controller would turn it back before it had got anywhere. */
#include "solve/fleet/fleet_planner.h"

enum { TURNING, DRIVING_ON };

static void take_detour(pg_fleet_planner *p, int robot, int part, pg_command *goal) {
  const pg_scene *scene = p->descent.motions.scene;
  const int m = p->design->problem.m;
  double *u = p->detour + part * m;
  pg_evaluate(&p->keep_right, scene->start + robot * scene->enclosure_size, p->onward + robot * m,
              p->detour);
  pg_make_admissible(&p->design->problem, u);
  pg_copy(m, u, goal->admissible + robot * m);
  pg_copy(m, u, goal->values + robot * m);
}

void pg_make_detours(pg_fleet_planner *p, pg_command *goal) {
  const pg_design *design = p->design;
  const int m = design->problem.m;
  for (int robot = 0; robot < design->problem.robots; robot++) {
    if (!goal->is_usable[robot]) p->steps_left[robot] = 0;
    if (p->steps_left[robot] == 0) continue;
    take_detour(p, robot, DRIVING_ON, goal);
    p->steps_left[robot]--;
  }
  pg_find_clusters(&p->descent);
  for (int index = 0; index < p->descent.scope.cluster_count; index++) {
    pg_find_blocked(&p->descent, pg_cluster_at(&p->descent.scope, index), goal->admissible,
                    p->is_blocked);
  }
  for (int robot = 0; robot < design->problem.robots; robot++) {
    if (!p->is_blocked[robot] || !goal->is_usable[robot]) continue;
    p->steps_left[robot] = design->fleet->detour_steps;
    pg_copy(m, goal->admissible + robot * m, p->onward + robot * m);
    take_detour(p, robot, TURNING, goal);
  }
}
