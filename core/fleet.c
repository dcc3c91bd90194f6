/* A fleet, or one robot on board, as the ladder sees it.
 *
 * Plans start where the inputs that are on their way lead, and those steps are checked too. Every
 * plan goes on by braking, which needs no signal. So a certificate covers any loss, and robots that
 * lack a signal brake, whether or not that is certified. */
#include "solve/fleet_planner.h"
#include "system.h"
#include "verify/acquaintances.h"
#include "verify/estimator.h"

typedef struct {
  const pg_design *design;
  pg_scene scene;
  pg_estimator estimator;
  pg_acquaintances acquaintances;
  pg_fleet_verifier verifier;
  pg_fleet_planner planner;
} fleet_system;

/* The planes rest on the braking paths having been apart one step ago. A robot is assured of that
 * if its last decision was certified, nothing has surprised it since, and it knew the neighbour. */
static void see_neighbours(fleet_system *s, const pg_signals *signals, const pg_past *past,
                           pg_view *view) {
  const int n = s->design->n, count = signals->neighbour_count;
  const bool is_assured = past->is_certified && view->surprised_state < 0;
  const bool is_listed =
      count == 0 ||
      (count > 0 && count <= s->design->fleet->onboard->most_neighbours && signals->neighbours);
  pg_planes *planes = &s->scene.planes;
  pg_begin_planes(planes, s->scene.start, is_assured);
  for (int i = 0; is_listed && i < count; i++) {
    const double *neighbour = signals->neighbours + i * n;
    if (!pg_all_finite(n, neighbour)) continue;
    pg_plane *plane = pg_add_plane(planes, neighbour, i);
    if (is_assured && plane->room < 0 &&
        pg_is_acquainted(&s->acquaintances, s->estimator.present, neighbour)) {
      pg_assure(plane);
    }
  }
  const bool is_whole = is_listed && planes->count == count;
  pg_meet(&s->acquaintances, is_whole ? planes : NULL, signals->neighbours);
  if (!view->fault && !is_whole) view->fault = PG_LOST_NEIGHBOURS;
}

static bool observe(void *self, const pg_signals *signals, const double *x, const pg_past *past,
                    pg_view *view) {
  fleet_system *s = (fleet_system *)self;
  const pg_design *design = s->design;
  const pg_estimator *estimator = &s->estimator;
  const int count = design->robots * s->scene.body_size, delay = design->fleet->delay;
  const int width = design->robots * design->m;
  if (!x && !past->has_plan) return false;
  s->scene.parameters = signals->parameters;
  if (!pg_sense_obstacles(&s->scene.obstacles, signals->moving, signals->moving_count) && x) {
    view->fault = PG_LOST_MOVING;
  }
  pg_estimate(&s->estimator, x, past->has_plan ? past->sent : NULL);
  view->surprised_state = estimator->surprised_state;
  view->surprised_robot = estimator->surprised_robot;
  if (delay > 0) {
    view->unavoidable =
        pg_verify_pending(&s->verifier, estimator->present, past->sent + width, s->scene.start);
  } else {
    pg_copy(count, estimator->present, s->scene.start);
  }
  if (!x && !pg_all_finite(count, s->scene.start)) return false;
  if (design->fleet->onboard) see_neighbours(s, signals, past, view);
  s->scene.is_blind = view->fault != PG_NO_FAULT;
  if (s->scene.is_blind) {
    view->loss = view->surprised_state < 0 ? PG_LOSS_COVERED : PG_CERTIFICATE_VOID;
  }
  pg_begin_fleet_call(&s->planner, past->has_plan ? past->sent + delay * width : NULL,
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
  pg_keep_estimate(&s->estimator);
  if (design->fleet->onboard) pg_keep_acquaintances(&s->acquaintances);
  (void)is_certified;
}

pg_system pg_lay_out_fleet(const pg_design *design, pg_clock *clock, pg_memory *memory) {
  pg_arena *scratch = &memory->scratch;
  const pg_system system = {pg_take(scratch, 1, 1, sizeof(fleet_system)),
                            observe,
                            design->fleet->unsticks ? redirect : NULL,
                            propose,
                            verify,
                            NULL,
                            recover,
                            commit};
  fleet_system counted, *s = system.self ? (fleet_system *)system.self : &counted;
  s->design = design;
  pg_lay_out_scene(&s->scene, design, scratch);
  pg_lay_out_estimator(&s->estimator, design, memory);
  pg_lay_out_fleet_verifier(&s->verifier, &s->scene, scratch);
  pg_lay_out_fleet_planner(&s->planner, &s->scene, clock, memory);
  if (design->fleet->onboard) pg_lay_out_acquaintances(&s->acquaintances, design, memory);
  return system;
}
