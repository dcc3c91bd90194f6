/* Proposes first inputs for a fleet, the cheapest first:
 *
 *   cheap      the command, with each robot that has none braking,
 *   optimised  each cluster's nearest inputs, and if those fail, the robots in conflict braking.
 *
 * A host's rules may ask for slowing.c in the optimiser's place. */
#include "solve/fleet/fleet_planner.h"

enum { PAUSE = 4 };

void pg_lay_out_fleet_planner(pg_fleet_planner *p, const pg_design *design, const pg_scene *scene,
                              pg_clock *clock, pg_memory *memory) {
  const int detouring = design->fleet->unsticks ? design->problem.robots : 0;
  pg_arena *scratch = &memory->scratch;
  const pg_correction_rules none = {0, 0, 0, NULL};
  p->design = design;
  p->rules = design->fleet->rules ? *design->fleet->rules : none;
  pg_lay_out_descent(&p->descent, design, scene, clock, scratch);
  pg_lay_out_way_out(&p->way_out, &p->descent.scope, scratch);
  pg_lay_out_slowing(&p->slowing, &p->descent, scratch);
  p->detour = pg_doubles(scratch, 2, design->problem.m);
  p->keep_right = pg_lay_out_evaluator(&design->fleet->keep_right, scratch);
  p->wanted = pg_doubles(scratch, design->problem.robots, design->problem.m);
  p->inputs = pg_doubles(scratch, design->problem.robots, design->problem.m);
  p->unturned = pg_doubles(scratch, design->problem.robots, design->problem.m);
  p->turning = pg_doubles(scratch, design->problem.m, 1);
  p->own = pg_doubles(scratch, p->descent.motions.own_count, 1);
  p->places = (pg_box *)pg_take(scratch, p->descent.motions.depth + 1, 1, sizeof(pg_box));
  p->is_blocked = pg_ints(scratch, detouring, 1);
  p->pause = pg_ints(&memory->kept, 1, 1);
  p->steps_left = pg_ints(&memory->kept, detouring, 1);
  p->onward = pg_doubles(&memory->kept, detouring, design->problem.m);
}

void pg_begin_fleet_call(pg_fleet_planner *p, const double *last) {
  p->last = last;
  p->spare = 0;
  pg_allow_overtime(&p->descent.rows);
  p->descent.is_surveyed = false;
  pg_find_brakes(&p->descent.motions);
}

void pg_set_wanted(pg_fleet_planner *p, const pg_command *command) {
  const int m = p->design->problem.m;
  for (int robot = 0; robot < p->design->problem.robots; robot++) {
    const double *from =
        command->is_usable[robot] ? command->admissible : p->descent.motions.brakes;
    pg_copy(m, from + robot * m, p->wanted + robot * m);
    if (p->design->problem.fleet->rated_count) {
      pg_restrict_input(p->descent.motions.scene, robot, p->wanted + robot * m);
    }
  }
}

/* A robot that cannot drive still steers as it wants, if that changes none of its room. */
static void turn_on_the_spot(pg_fleet_planner *p, int robot) {
  pg_motions *motions = &p->descent.motions;
  const int m = p->design->problem.m, stride = motions->width + 2;
  double *u = p->inputs + robot * m;
  for (int j = 0; j < m; j++) {
    const double *row = p->design->fleet->steering + j * m;
    p->turning[j] = (u[j] - pg_dot(m, row, u)) + pg_dot(m, row, p->wanted + robot * m);
  }
  const bool takes_room = p->design->problem.fleet->footprint != NULL;
  if (!p->design->fleet->is_inertial || takes_room || pg_equal(m, u, p->turning)) return;
  pg_linearise_guess(motions, robot, u);
  for (int k = 0; k <= motions->depth; k++) {
    p->places[k] = *pg_place_at(motions, &motions->guessed, robot, k);
  }
  for (int i = 0; i < motions->own_count; i++) p->own[i] = pg_min(motions->own[i * stride], 0);
  pg_linearise_guess(motions, robot, p->turning);
  for (int k = 0; k <= motions->depth; k++) {
    if (!(pg_movement(p->places[k], *pg_place_at(motions, &motions->guessed, robot, k)) < 1e-14)) {
      return;
    }
  }
  for (int i = 0; i < motions->own_count; i++) {
    if (!(fabs(p->own[i] - pg_min(motions->own[i * stride], 0)) < 1e-14)) return;
  }
  pg_copy(m, p->turning, u);
}

/* A box at rest has a kink that can defeat the search. That must not cost the steering. */
void pg_fall_back(pg_fleet_planner *p, pg_cluster cluster) {
  pg_brake_offenders(&p->descent, cluster, p->inputs);
  pg_copy_members(p->design->problem.m, cluster, p->inputs, p->unturned);
  if (!p->descent.rows.is_complete) return;
  for (int i = 0; i < cluster.size; i++) turn_on_the_spot(p, cluster.members[i]);
}

static void aim_at_command(pg_fleet_planner *p, pg_cluster cluster, const pg_command *command) {
  for (int place = 0; place < cluster.size; place++) {
    const int robot = cluster.members[place];
    pg_aim_at(&p->descent, cluster, place, command->values + robot * p->design->problem.m, 1,
              !command->is_usable[robot]);
  }
}

/* It returns what pg_leave_saddle does. */
static int solve_cluster(pg_fleet_planner *p, pg_cluster cluster, const pg_command *command) {
  pg_descent *d = &p->descent;
  const bool is_exact = pg_is_exact(d, cluster), is_swept = p->design->problem.fleet->is_swept;
  const double *first = is_exact ? p->wanted : d->motions.brakes;
  if (pg_is_heap(&d->scope, cluster)) {
    pg_copy_members(p->design->problem.m, cluster, d->motions.brakes, p->inputs);
    return 0;
  }
  aim_at_command(p, cluster, command);
  if (!pg_descend(d, cluster, p->last ? p->last : first, is_swept) &&
      (is_exact || !p->last || !pg_descend(d, cluster, first, is_swept))) {
    pg_copy_members(p->design->problem.m, cluster, p->wanted, p->inputs);
    pg_fall_back(p, cluster);
    return 0;
  }
  const int escape = is_exact && !is_swept ? pg_leave_saddle(d, cluster, *p->pause == 0) : 0;
  pg_write_inputs(d, cluster, p->wanted, p->inputs);
  return escape;
}

/* More rounds, where the rows are not exact. It returns whether there were any. */
static bool refine(pg_fleet_planner *p, const pg_command *command) {
  pg_descent *d = &p->descent;
  bool has_changed = false;
  for (int index = 0; index < d->scope.cluster_count; index++) {
    const pg_cluster cluster = pg_cluster_at(&d->scope, index);
    if (pg_is_exact(d, cluster)) continue;
    aim_at_command(p, cluster, command);
    if (!pg_descend(d, cluster, p->inputs, p->design->problem.fleet->is_swept)) continue;
    pg_write_inputs(d, cluster, p->wanted, p->inputs);
    has_changed = true;
  }
  return has_changed;
}

static void propose_optimised(pg_fleet_planner *p, const pg_command *command,
                              const pg_judge *judge) {
  const pg_scope *scope = &p->descent.scope;
  bool has_escaped = false, is_jammed = false;
  pg_find_clusters(&p->descent);
  for (int index = 0; index < scope->cluster_count; index++) {
    const int escape = solve_cluster(p, pg_cluster_at(scope, index), command);
    has_escaped |= escape > 0;
    is_jammed |= escape < 0;
  }
  if (is_jammed && !has_escaped) *p->pause = *p->pause > 0 ? *p->pause - 1 : PAUSE;
  if (pg_offer(judge, p->inputs, pg_holds())) return;
  if (refine(p, command) && pg_offer(judge, p->inputs, pg_holds())) return;
  for (int index = 0; index < scope->cluster_count; index++) {
    pg_fall_back(p, pg_cluster_at(scope, index));
  }
  if (pg_offer(judge, p->inputs, pg_holds())) return;
  if (p->design->fleet->is_inertial) pg_offer(judge, p->unturned, pg_holds());
}

/* A robot with no command has nothing to slow. */
void pg_slow_fleet(pg_fleet_planner *p, const pg_command *command) {
  const int m = p->design->problem.m;
  for (int robot = 0; robot < p->design->problem.robots; robot++) {
    const bool is_given = command->is_usable[robot] && p->rules.slowest;
    pg_copy(m, (is_given ? p->rules.slowest : p->descent.motions.brakes) + robot * m,
            p->slowing.slowest + robot * m);
    pg_restrict_input(p->descent.motions.scene, robot, p->slowing.slowest + robot * m);
  }
  pg_find_clusters(&p->descent);
  for (int index = 0; index < p->descent.scope.cluster_count; index++) {
    pg_slow_down(&p->slowing, pg_cluster_at(&p->descent.scope, index), p->wanted, p->inputs);
  }
}

/* The first rate limit that has changed the command, if any has. */
static pg_limit first_rate_limit(const pg_fleet_planner *p, const pg_command *command) {
  const pg_problem *problem = &p->design->problem;
  for (int robot = 0; problem->fleet->rated_count && robot < problem->robots; robot++) {
    const int input = pg_first_too_sudden(p->descent.motions.scene, robot,
                                          command->admissible + robot * problem->m);
    if (input >= 0 && command->is_usable[robot]) return pg_broken(PG_RATE_LIMIT, input, robot);
  }
  return pg_holds();
}

void pg_propose_for_fleet(pg_fleet_planner *p, pg_rung rung, const pg_command *command,
                          const pg_judge *judge) {
  pg_set_wanted(p, command);
  p->spare = rung == PG_CHEAP_PLANS ? pg_spare_for_points(p->design->problem.fleet) : 0;
  if (rung == PG_CHEAP_PLANS) {
    pg_offer(judge, p->wanted, first_rate_limit(p, command));
  } else if (p->rules.only_slows) {
    pg_slow_fleet(p, command);
    pg_offer(judge, p->inputs, pg_holds());
  } else {
    propose_optimised(p, command, judge);
  }
}
