/* First inputs for a fleet that no plan can certify.
 *
 * It solves the planner's program for each cluster, with the way out in the command's place. No
 * row asks for more than braking gives, so that program always has a solution. A host's rules may
 * ask for slowing.c instead, which moves no robot that was not told to. The kernel makes robots
 * that lack a signal brake, so for them nothing is solved. */
#include "solve/fleet/fleet_planner.h"

/* The weight of a robot that need not make way. */
static const double BYSTANDER = 1e-3;
/* Where robots coast, one that follows another at just its distance would miss it by the error of
 * linearising, and both would be braked. */
static const double EAGERNESS = 0.01;

static bool is_held(const pg_fleet_planner *p, const pg_command *command, int robot) {
  return p->rules.holds_idle && !command->is_usable[robot];
}

static const double *last_input(const pg_fleet_planner *p, int robot) {
  return (p->last ? p->last : p->descent.motions.brakes) + robot * p->design->problem.m;
}

/* Without inertia, steering moves nothing within the step, so it can be chosen last. */
static void steer_last(pg_fleet_planner *p, int robot) {
  const pg_fleet_settings *fleet = p->design->fleet;
  const int m = p->design->problem.m;
  const double *brake = p->descent.motions.brakes + robot * m;
  double *u = p->inputs + robot * m, got = 0, asked = 0;
  for (int j = 0; j < m; j++) {
    got += fleet->drives[j] ? fabs(u[j] - brake[j]) : 0;
    asked += fleet->drives[j] ? fabs(p->wanted[robot * m + j] - brake[j]) : 0;
  }
  pg_copy(m, u, p->turning);
  pg_steer_out(&p->way_out, robot, last_input(p, robot), got < asked / 2, u);
  for (int i = 0; i < fleet->free_count; i++) {
    u[fleet->free_inputs[i]] = p->turning[fleet->free_inputs[i]];
  }
}

static void recover_cluster(pg_fleet_planner *p, pg_cluster cluster, const pg_command *command) {
  pg_descent *d = &p->descent;
  const int m = p->design->problem.m;
  const bool is_inertial = p->design->fleet->is_inertial;
  for (int place = 0; place < cluster.size; place++) {
    const int robot = cluster.members[place];
    double *goal = p->wanted + robot * m;
    if (!is_held(p, command, robot)) {
      pg_drive_out(&p->way_out, robot, goal);
      if (is_inertial) pg_steer_out(&p->way_out, robot, last_input(p, robot), true, goal);
    }
    pg_aim_at(d, cluster, place, goal, pg_must_move(&p->way_out, robot) ? 1 : BYSTANDER,
              is_held(p, command, robot));
  }
  pg_copy_members(m, cluster, p->wanted, p->inputs);
  d->rows.eagerness = p->design->problem.fleet->settle.size_out ? EAGERNESS : 0;
  bool is_solved = pg_descend(d, cluster, d->motions.brakes, true);
  const bool may_ask_less = !is_solved && d->rows.eagerness > 0;
  d->rows.eagerness = 0;
  if (may_ask_less) is_solved = pg_descend(d, cluster, d->motions.brakes, true);
  if (is_solved) pg_write_inputs(d, cluster, p->wanted, p->inputs);
  pg_fall_back(p, cluster);
  for (int place = 0; !is_inertial && place < cluster.size; place++) {
    if (!is_held(p, command, cluster.members[place])) steer_last(p, cluster.members[place]);
  }
}

double *pg_recover_fleet(pg_fleet_planner *p, const pg_command *command) {
  const pg_scope *scope = &p->descent.scope;
  if (p->descent.motions.scene->is_blind) return p->descent.motions.brakes;
  pg_set_wanted(p, command);
  pg_allow_overtime(&p->descent.rows);
  if (p->rules.never_leads) {
    pg_slow_fleet(p, command);
    return p->inputs;
  }
  pg_find_clusters(&p->descent);
  if (scope->is_heaped && scope->cluster_count == 1) return p->descent.motions.brakes;
  pg_find_shifts(&p->way_out);
  for (int index = 0; index < scope->cluster_count; index++) {
    recover_cluster(p, pg_cluster_at(scope, index), command);
  }
  return p->inputs;
}
