/* The checker for a fleet, or for one robot on board. Each robot is a small plant whose set is a
 * point or a box, and their paths must keep apart.
 *
 * A certificate is one input for each robot, and braking after it. It starts where the inputs that
 * are on their way lead, and those steps are checked too. Its successor is braking throughout.
 * That needs no signal, but for the state of a robot that hovers. So a certificate covers any other
 * loss, and robots that lack a signal brake, whether or not that is certified. */
#include "kernel/fleet.h"

/* The planes rest on the braking paths having been apart one step ago. A robot is assured of that
 * if its last decision was certified, nothing has surprised it since, and it knew the neighbour. */
static void see_neighbours(pg_fleet *f, pg_situation *now) {
  const pg_signals *signals = now->signals;
  const int n = f->problem->reading_count, most = f->problem->fleet->onboard->most_neighbours,
            count = signals->neighbour_count;
  const bool is_assured = now->was_certified && now->surprised_state < 0;
  const bool is_listed = count == 0 || (count > 0 && count <= most && signals->neighbours);
  pg_planes *planes = &f->scene.planes;
  pg_begin_planes(planes, f->scene.start, is_assured);
  for (int i = 0; is_listed && i < count; i++) {
    const double *neighbour = signals->neighbours + i * n;
    if (!pg_all_finite(n, neighbour)) continue;
    pg_plane *plane = pg_add_plane(planes, neighbour, i);
    if (is_assured && plane->margin < 0 &&
        pg_is_acquainted(&f->acquaintances, f->estimator.present, neighbour)) {
      pg_assure(plane);
    }
  }
  planes->is_whole = is_listed && planes->count == count;
  if (now->fault || planes->is_whole) return;
  now->fault = count > most ? PG_TOO_MANY_NEIGHBOURS : PG_LOST_NEIGHBOURS;
}

static void see_surroundings(pg_scene *scene, pg_situation *now) {
  const pg_fleet_problem *fleet = scene->problem->fleet;
  const pg_signals *signals = now->signals;
  pg_fault fault = pg_sense_points(&scene->points, signals->points, signals->point_count,
                                   scene->widest + fleet->wall_margin);
  if (!pg_sense_obstacles(&scene->obstacles, signals->moving, signals->moving_count)) {
    fault = signals->moving_count > fleet->most_moving ? PG_TOO_MANY_MOVING : PG_LOST_MOVING;
  }
  if (!now->fault) now->fault = fault;
}

/* Each robot's measurement, then the inputs that acted last, and no feedback yet. */
static const double *whole_readings(pg_fleet *f, const pg_situation *now) {
  const pg_problem *problem = f->problem;
  const int own = problem->reading_count;
  if (!now->measured || own == problem->n) return now->measured;
  pg_fill(problem->robots * problem->n, 0, f->readings);
  for (int robot = 0; robot < problem->robots; robot++) {
    double *whole = f->readings + robot * problem->n;
    pg_copy(own, now->measured + robot * own, whole);
    for (int i = 0; i < problem->fleet->rated_count; i++) {
      whole[own + i] = now->sent[robot * problem->m + problem->fleet->rated[i]];
    }
  }
  return f->readings;
}

static bool observe(void *self, pg_situation *now) {
  pg_fleet *f = (pg_fleet *)self;
  const pg_problem *problem = f->problem;
  const bool hovers = pg_hover_of(problem->fleet) != NULL;
  const int count = problem->robots * f->scene.enclosure_size, width = problem->robots * problem->m;
  if (!now->measured && !now->has_past) return false;
  f->now = now;
  f->scene.parameters = now->signals->parameters;
  f->scene.newest = now->sent + problem->delay * width;
  see_surroundings(&f->scene, now);
  pg_estimate(&f->estimator, whole_readings(f, now), now->has_past ? now->sent : NULL);
  now->surprised_state = f->estimator.surprised_state;
  now->surprised_robot = f->estimator.surprised_robot;
  if (hovers) pg_follow_nominal(&f->hovering, &f->estimator, now);
  const double *present = hovers ? f->hovering.present : f->estimator.present;
  if (problem->delay > 0) {
    const double *pending = hovers ? f->hovering.pending : now->sent + width;
    now->unavoidable = pg_check_pending(&f->robots, present, pending, f->scene.start);
  } else {
    pg_copy(count, present, f->scene.start);
  }
  if (hovers) pg_add_feedback(&f->hovering, &f->estimator, now, f->scene.start);
  if (!now->measured && !pg_all_finite(count, f->scene.start)) return false;
  if (problem->fleet->onboard) see_neighbours(f, now);
  f->scene.is_blind = now->fault != PG_NO_FAULT;
  const bool still_holds = now->surprised_state < 0 && (!hovers || pg_is_in_tube(&f->hovering));
  if (now->fault) now->loss = still_holds ? PG_LOSS_COVERED : PG_CERTIFICATE_VOID;
  return true;
}

static pg_limit check(void *self, const pg_certificate *certificate, bool is_backup) {
  pg_fleet *f = (pg_fleet *)self;
  if (!certificate) return pg_check_robots(&f->robots, NULL, 0, is_backup);
  if (f->scene.is_blind) return pg_broken(PG_LOST_SIGNAL, -1, -1);
  return pg_check_robots(&f->robots, certificate->inputs, certificate->spare, is_backup);
}

static void accept(void *self, const pg_certificate *certificate, double *input) {
  const pg_fleet *f = (const pg_fleet *)self;
  (void)certificate; /* `robots` has the copy that was checked. */
  pg_copy(f->problem->robots * f->problem->m, f->robots.inputs, input);
}

static void finish(void *self, double *input) {
  pg_fleet *f = (pg_fleet *)self;
  const pg_problem *problem = f->problem;
  const bool may_change = f->scene.is_blind || problem->fleet->rated_count;
  for (int robot = 0; may_change && robot < problem->robots; robot++) {
    double *u = input + robot * problem->m;
    if (f->scene.is_blind) pg_copy(problem->m, pg_brake_of(&f->robots, robot), u);
    pg_restrict_input(&f->scene, robot, u);
  }
  pg_keep_estimate(&f->estimator);
  if (pg_hover_of(problem->fleet)) pg_keep_nominal(&f->hovering);
  if (problem->fleet->onboard) {
    pg_keep_acquaintances(&f->acquaintances, &f->scene.planes, f->now->signals->neighbours);
  }
}

pg_checker pg_lay_out_fleet(const pg_problem *problem, const pg_hints *hints,
                            pg_certificate *stored, pg_memory *memory) {
  const pg_checker checker = {pg_take(&memory->scratch, 1, 1, sizeof(pg_fleet)), observe, check,
                              accept, finish};
  pg_fleet counted, *f = checker.self ? (pg_fleet *)checker.self : &counted;
  (void)stored;
  f->problem = problem;
  pg_lay_out_scene(&f->scene, problem, &memory->scratch);
  f->readings = pg_doubles(&memory->scratch,
                           problem->n > problem->reading_count ? problem->robots : 0, problem->n);
  pg_lay_out_estimator(&f->estimator, problem, memory);
  if (pg_hover_of(problem->fleet)) pg_lay_out_hovering(&f->hovering, problem, memory);
  pg_lay_out_robots(&f->robots, &f->scene, hints->horizon, &memory->scratch);
  if (problem->fleet->onboard) pg_lay_out_acquaintances(&f->acquaintances, problem, &memory->kept);
  return checker;
}
