/* The checker for a fleet, or for one robot on board. Each robot is a small plant whose set is a
 * point or a box, and their paths must keep apart.
 *
 * A certificate is one input for each robot, and braking after it. It starts where the inputs that
 * are on their way lead, and those steps are checked too. Its successor is braking throughout,
 * which needs no signal. So a certificate covers any loss, and robots that lack a signal brake,
 * whether or not that is certified. */
#include "kernel/fleet.h"

/* The planes rest on the braking paths having been apart one step ago. A robot is assured of that
 * if its last decision was certified, nothing has surprised it since, and it knew the neighbour. */
static void see_neighbours(pg_fleet *f, pg_situation *now) {
  const pg_signals *signals = now->signals;
  const int n = f->problem->n, count = signals->neighbour_count;
  const bool is_assured = now->was_certified && now->surprised_state < 0;
  const bool is_listed =
      count == 0 ||
      (count > 0 && count <= f->problem->fleet->onboard->most_neighbours && signals->neighbours);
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
  if (!now->fault && !planes->is_whole) now->fault = PG_LOST_NEIGHBOURS;
}

static bool observe(void *self, pg_situation *now) {
  pg_fleet *f = (pg_fleet *)self;
  const pg_problem *problem = f->problem;
  const pg_signals *signals = now->signals;
  const int count = problem->robots * f->scene.enclosure_size;
  if (!now->measured && !now->has_past) return false;
  f->now = now;
  f->scene.parameters = signals->parameters;
  const bool sees_all =
      pg_sense_obstacles(&f->scene.obstacles, signals->moving, signals->moving_count);
  if (!now->fault && !sees_all) now->fault = PG_LOST_MOVING;
  pg_estimate(&f->estimator, now->measured, now->has_past ? now->sent : NULL);
  now->surprised_state = f->estimator.surprised_state;
  now->surprised_robot = f->estimator.surprised_robot;
  if (problem->delay > 0) {
    const double *pending = now->sent + problem->robots * problem->m;
    now->unavoidable = pg_check_pending(&f->robots, f->estimator.present, pending, f->scene.start);
  } else {
    pg_copy(count, f->estimator.present, f->scene.start);
  }
  if (!now->measured && !pg_all_finite(count, f->scene.start)) return false;
  if (problem->fleet->onboard) see_neighbours(f, now);
  f->scene.is_blind = now->fault != PG_NO_FAULT;
  if (now->fault) now->loss = now->surprised_state < 0 ? PG_LOSS_COVERED : PG_CERTIFICATE_VOID;
  return true;
}

static pg_limit check(void *self, const pg_certificate *certificate, bool is_backup) {
  pg_fleet *f = (pg_fleet *)self;
  if (certificate && f->scene.is_blind) return pg_broken(PG_LOST_SIGNAL, -1, -1);
  return pg_check_robots(&f->robots, certificate ? certificate->inputs : NULL, is_backup);
}

static void accept(void *self, const pg_certificate *certificate, double *input) {
  const pg_fleet *f = (const pg_fleet *)self;
  (void)certificate; /* `robots` has the copy that was checked. */
  pg_copy(f->problem->robots * f->problem->m, f->robots.inputs, input);
}

static void finish(void *self, double *input) {
  pg_fleet *f = (pg_fleet *)self;
  const pg_problem *problem = f->problem;
  for (int robot = 0; f->scene.is_blind && robot < problem->robots; robot++) {
    pg_copy(problem->m, pg_brake_of(&f->robots, robot), input + robot * problem->m);
    pg_make_admissible(problem, input + robot * problem->m);
  }
  pg_keep_estimate(&f->estimator);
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
  pg_lay_out_estimator(&f->estimator, problem, memory);
  pg_lay_out_robots(&f->robots, &f->scene, hints->horizon, &memory->scratch);
  if (problem->fleet->onboard) pg_lay_out_acquaintances(&f->acquaintances, problem, &memory->kept);
  return checker;
}
