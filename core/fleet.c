/* A fleet, or one robot on board, as the ladder sees it.
 *
 * Plans start where the inputs that are on their way lead, and those steps are checked too. On
 * board, the planes between braking paths rest on the paths having been apart one step ago. A robot
 * is assured of that if its last decision was certified and nothing has surprised it since. Without
 * that assurance, a robot that does not see its neighbours certifies nothing. */
#include "solve/fleet_planner.h"
#include "system.h"
#include "verify/estimator.h"

typedef struct {
  const pg_design *design;
  pg_scene scene;
  pg_estimator estimator;
  pg_fleet_verifier verifier;
  pg_fleet_planner planner;
  int *was_certified; /* Kept. */
  bool has_plan;
} fleet_system;

static void see_neighbours(fleet_system *s, const pg_signals *signals, pg_view *view) {
  const int count = signals->neighbour_count;
  const bool is_assured = s->has_plan && *s->was_certified;
  const bool are_known =
      count == 0 ||
      (count > 0 && count <= s->design->fleet->onboard->most_neighbours && signals->neighbours &&
       pg_all_finite(count * s->design->n, signals->neighbours));
  if (are_known && view->fault != PG_LOST_STATE) {
    pg_draw_planes(&s->scene.planes, s->scene.start, signals->neighbours, count,
                   is_assured && view->surprised_state < 0);
    return;
  }
  s->scene.planes.count = 0;
  if (!view->fault) view->fault = PG_LOST_NEIGHBOURS;
  if (!is_assured) view->unavoidable = pg_broken(PG_UNSEEN_NEIGHBOURS, -1, 0);
}

static bool observe(void *self, const pg_signals *signals, const double *x, bool has_plan,
                    pg_view *view) {
  fleet_system *s = (fleet_system *)self;
  const pg_design *design = s->design;
  const pg_estimator *estimator = &s->estimator;
  const int count = design->robots * s->scene.body_size, delay = design->fleet->delay;
  if (!x && !has_plan) return false;
  s->has_plan = has_plan;
  s->scene.parameters = signals->parameters;
  if (!pg_sense_obstacles(&s->scene.obstacles, signals->moving, signals->moving_count) && x) {
    view->fault = PG_LOST_MOVING;
  }
  pg_estimate(&s->estimator, x, has_plan);
  view->surprised_state = estimator->surprised_state;
  view->surprised_robot = estimator->surprised_robot;
  if (delay > 0) {
    view->unavoidable =
        pg_verify_pending(&s->verifier, estimator->present, estimator->pending, s->scene.start);
  } else {
    pg_copy(count, estimator->present, s->scene.start);
  }
  if (!x && !pg_all_finite(count, s->scene.start)) return false;
  if (design->fleet->onboard) see_neighbours(s, signals, view);
  s->scene.is_blind = view->fault != PG_NO_FAULT;
  pg_begin_fleet_call(&s->planner,
                      has_plan ? estimator->queue + delay * design->robots * design->m : NULL,
                      signals->slowest);
  return true;
}

static void redirect(void *self, pg_command *goal) {
  pg_make_detours(&((fleet_system *)self)->planner, goal);
}

static void propose(void *self, pg_rung rung, const pg_command *goal, const pg_judge *judge) {
  pg_propose_for_fleet(&((fleet_system *)self)->planner, rung, goal, judge);
}

static pg_limit verify(void *self, const double *inputs, bool is_stored) {
  return pg_verify_fleet(&((fleet_system *)self)->verifier, inputs, is_stored);
}

static void recover(void *self, const pg_command *command) {
  fleet_system *s = (fleet_system *)self;
  double *inputs = pg_recover_fleet(&s->planner, command);
  for (int robot = 0; robot < s->design->robots; robot++) {
    pg_make_admissible(s->design, s->design->rest, inputs + robot * s->design->m);
  }
  pg_roll_out_fleet(&s->verifier, inputs);
}

static void commit(void *self, bool is_certified, double *plan) {
  fleet_system *s = (fleet_system *)self;
  const pg_design *design = s->design;
  const int n = design->n, inputs = design->horizon * design->robots * design->m;
  const int bodies = (design->horizon + 1) * design->robots;
  pg_copy(inputs, s->verifier.inputs, plan);
  if (design->fleet->corners == 1) pg_copy(bodies * n, s->verifier.bodies, plan + inputs);
  for (int i = 0; design->fleet->corners > 1 && i < bodies; i++) {
    const double *box = s->verifier.bodies + i * 2 * n;
    for (int j = 0; j < n; j++) plan[inputs + i * n + j] = box[j] / 2 + box[n + j] / 2;
  }
  pg_advance_estimator(&s->estimator, s->verifier.inputs, s->has_plan);
  *s->was_certified = is_certified;
}

pg_system pg_lay_out_fleet(const pg_design *design, pg_clock *clock, pg_memory *memory) {
  pg_arena *scratch = &memory->scratch;
  const pg_system system = {pg_take(scratch, 1, 1, sizeof(fleet_system)),
                            observe,
                            design->fleet->unsticks ? redirect : NULL,
                            propose,
                            verify,
                            recover,
                            commit};
  fleet_system counted, *s = system.self ? (fleet_system *)system.self : &counted;
  s->design = design;
  pg_lay_out_scene(&s->scene, design, scratch);
  pg_lay_out_estimator(&s->estimator, design, memory);
  pg_lay_out_fleet_verifier(&s->verifier, &s->scene, scratch);
  pg_lay_out_fleet_planner(&s->planner, &s->scene, clock, memory);
  s->was_certified = pg_ints(&memory->kept, 1, 1);
  return system;
}
