/* Planning for a fleet, or for one robot on board. A certificate is each robot's first input. The
 * only backup is braking, which the kernel tries by itself. */
#include "kernel/fleet.h"
#include "solve/fleet/fleet_planner.h"
#include "solve/strategy.h"

typedef struct {
  const pg_design *design;
  pg_supervisor *supervisor;
  pg_fleet *fleet;
  pg_fleet_planner planner;
} fleet_strategy;

static void begin(void *self, double mismatch) {
  fleet_strategy *s = (fleet_strategy *)self;
  (void)mismatch;
  pg_begin_fleet_call(&s->planner, s->supervisor->now.has_past ? s->fleet->scene.newest : NULL);
}

static void redirect(void *self, pg_command *goal) {
  pg_make_detours(&((fleet_strategy *)self)->planner, goal);
}

static void propose(void *self, pg_rung rung, const pg_command *goal, const pg_judge *judge) {
  if (rung != PG_BACKUPS) {
    pg_propose_for_fleet(&((fleet_strategy *)self)->planner, rung, goal, judge);
  }
}

static pg_limit submit(void *self, const double *inputs) {
  fleet_strategy *s = (fleet_strategy *)self;
  pg_certificate certificate = pg_certificate_of(inputs);
  certificate.spare = s->planner.spare;
  return pg_submit(s->supervisor, &certificate);
}

static const double *recover(void *self, const pg_command *command) {
  return pg_recover_fleet(&((fleet_strategy *)self)->planner, command);
}

/* A box is reported by its centre. */
static void report(void *self, pg_outcome *outcome, double *plan) {
  (void)outcome;
  fleet_strategy *s = (fleet_strategy *)self;
  const pg_problem *problem = &s->design->problem;
  pg_robots *robots = &s->fleet->robots;
  const int n = problem->n, inputs = robots->horizon * problem->robots * problem->m;
  const int count = (robots->horizon + 1) * problem->robots;
  for (int robot = 0; !s->supervisor->is_accepted && robot < problem->robots; robot++) {
    pg_roll_out_robot(robots, robot, s->supervisor->input + robot * problem->m);
  }
  pg_copy(inputs, robots->inputs, plan);
  if (problem->fleet->corners == 1) pg_copy(count * n, robots->enclosures, plan + inputs);
  for (int i = 0; problem->fleet->corners > 1 && i < count; i++) {
    const double *box = robots->enclosures + i * 2 * n;
    for (int j = 0; j < n; j++) plan[inputs + i * n + j] = box[j] / 2 + box[n + j] / 2;
  }
}

pg_strategy pg_lay_out_fleet_strategy(const pg_design *design, pg_supervisor *supervisor,
                                      pg_clock *clock, pg_memory *memory) {
  void *self = pg_take(&memory->scratch, 1, 1, sizeof(fleet_strategy));
  const pg_strategy strategy = {self,    begin,   design->fleet->unsticks ? redirect : NULL,
                                propose, NULL,    submit,
                                NULL,    recover, report};
  fleet_strategy counted, *s = self ? (fleet_strategy *)self : &counted;
  s->design = design;
  s->supervisor = supervisor;
  s->fleet = (pg_fleet *)supervisor->checker.self;
  /* While bytes are only counted, the kernel has no scene yet. This one has the same sizes. */
  pg_scene stand_in;
  pg_arena nowhere = {NULL, 0, 0};
  pg_lay_out_scene(&stand_in, &design->problem, &nowhere);
  pg_lay_out_fleet_planner(&s->planner, design, self ? &s->fleet->scene : &stand_in, clock, memory);
  return strategy;
}
