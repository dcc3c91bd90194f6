/* Keeping to the right, which breaks symmetric deadlocks. It changes the goal, and never the check.
 *
 * A robot is blocked if its command breaks a row against another robot or an obstacle, and pushes
 * the wrong way on it. One that steers then turns until its way is free, and drives on for some
 * steps. Otherwise its controller would turn it back before it had got anywhere. */
#include "solve/fleet_planner.h"

void pg_make_detours(pg_fleet_planner *p, pg_command *goal) {
  const pg_design *design = p->design;
  const pg_scene *scene = p->descent.motions.scene;
  const int m = design->m;
  for (int robot = 0; robot < design->robots; robot++) {
    if (!goal->is_usable[robot]) p->steps_left[robot] = 0;
    if (p->steps_left[robot] == 0) continue;
    pg_copy(m, p->onward + robot * m, goal->admissible + robot * m);
    pg_copy(m, p->onward + robot * m, goal->values + robot * m);
    p->steps_left[robot]--;
  }
  pg_find_clusters(&p->descent);
  for (int index = 0; index < p->descent.scope.cluster_count; index++) {
    pg_find_blocked(&p->descent, pg_cluster_at(&p->descent.scope, index), goal->admissible,
                    p->is_blocked);
  }
  for (int robot = 0; robot < design->robots; robot++) {
    double *wanted = goal->admissible + robot * m, *turned = goal->values + robot * m;
    if (!p->is_blocked[robot] || !goal->is_usable[robot]) continue;
    p->steps_left[robot] = design->fleet->detour_steps;
    for (int j = 0; j < m; j++) {
      p->onward[robot * m + j] = design->fleet->drives[j] ? wanted[j] : design->rest[j];
    }
    pg_evaluate(&p->keep_right, scene->start + robot * scene->body_size, wanted, turned);
    pg_make_admissible(design, design->rest, turned);
    pg_copy(m, turned, wanted);
  }
}
