/* Planners that lie. The first changes a few numbers of each certificate before the kernel sees it.
 */
#include <stdint.h>
#include <stdlib.h>

#include "kernel/supervisor.h"
#include "kernel/terminal/ellipsoid.h"
#include "kernel/uncertain_plant.h"

enum { ROOM = 1 << 20 };

static pg_checker honest;
static const pg_problem *problem;
static int horizon, accepted;
static bool is_forged;
static uint64_t seed;
static pg_certificate forgery;
static double room[ROOM], *unused;

/* From zero to one, alike on every platform. */
static double uniform(void) {
  seed = seed * 6364136223846793005U + 1442695040888963407U;
  return (double)(seed >> 11) / 9007199254740992.0;
}

static double *forge(const double *given, int count) {
  static const double WILD[] = {0, -1e-3, 1e300, INFINITY, NAN};
  if (!given) return NULL;
  double *copy = unused;
  unused += count;
  if (unused > room + ROOM) abort();
  pg_copy(count, given, copy);
  while (uniform() < 0.3) {
    double *value = copy + (int)(uniform() * uniform() * count);
    const double share = (2 * uniform() - 1) * pow(10, -3 * uniform());
    *value = uniform() < 0.1 ? WILD[(int)(5 * uniform())] : *value + share * (fabs(*value) + 0.01);
    is_forged = true;
  }
  return copy;
}

static pg_limit check(void *self, const pg_certificate *given, bool is_backup) {
  is_forged = false;
  if (!given) return honest.check(self, NULL, is_backup);
  const int n = problem->plant ? problem->plant->n : 0, m = problem->m;
  const int stages = given->entry ? given->last + 1 : problem->plant ? horizon : problem->robots;
  forgery = *given;
  unused = room;
  forgery.inputs = forge(given->inputs, stages * m);
  forgery.approach = forge(given->approach, m);
  if (given->ellipsoid) forgery.ellipsoid = forge(given->ellipsoid, pg_ellipsoid_size(problem));
  if (given->entry) {
    forgery.entry = forge(given->entry, n + m);
    forgery.states = forge(given->states, stages * n);
    forgery.gains = forge(given->gains, stages * m * n);
    forgery.models = forge(given->models, (pg_predicts(problem) ? stages : 2) * n * (n + m));
    forgery.jump = forge(given->jump, n);
    const int slopes = problem->plant->errors->drift_count * (n + m);
    if (slopes) forgery.slopes = forge(given->slopes, slopes);
    if (uniform() < 0.1) forgery.last -= (int)(uniform() * (given->last + 3));
    if (uniform() < 0.1) forgery.settling = (int)(uniform() * 40) - 10;
    if (uniform() < 0.1) forgery.patience = (int)(uniform() * 40) - 10;
  }
  return honest.check(self, &forgery, is_backup);
}

static void accept(void *self, const pg_certificate *given, double *input) {
  accepted += is_forged;
  honest.accept(self, given ? &forgery : NULL, input);
}

/* For one filter at a time. The supervisor is the first thing in a filter's memory. */
void probe_forge(pg_supervisor *supervisor, int plan_length) {
  honest = supervisor->checker;
  problem = supervisor->problem;
  horizon = plan_length;
  accepted = 0;
  seed = 1;
  supervisor->checker.check = check;
  supervisor->checker.accept = accept;
}

int probe_accepted_forgeries(void) { return accepted; }

static pg_supervisor *watched;
static const double *late_inputs;

static const double *recover_and_submit(void *self) {
  pg_certificate late = {.inputs = (double *)late_inputs};
  (void)self;
  pg_submit(watched, &late);
  return late_inputs + horizon;
}

static void stay_silent(void *self) { (void)self; }

static void report_nothing(void *self, pg_status status, pg_outcome *outcome, double *plan) {
  (void)self, (void)status, (void)outcome, (void)plan;
}

/* A planner that submits these inputs only once it is asked to recover, and then gives the next.
 * What the kernel decides is written to `applied`. */
int probe_late_planner(pg_supervisor *supervisor, const pg_signals *signals, int plan_length,
                       const double *inputs, double *applied) {
  const pg_planner planner = {NULL, stay_silent, stay_silent, recover_and_submit, report_nothing};
  pg_outcome outcome;
  watched = supervisor;
  late_inputs = inputs;
  horizon = plan_length;
  return pg_supervise(supervisor, &planner, signals, &outcome, applied);
}

/* How many of these submissions of the same inputs it takes, each of which may not settle at all.
 * It is zero if none is accepted. */
int probe_insist(pg_supervisor *supervisor, const pg_signals *signals, double *inputs, int most) {
  const pg_certificate same = {.inputs = inputs};
  pg_begin_trial(supervisor, signals);
  for (int count = 1; count <= most; count++) {
    if (!pg_submit(supervisor, &same).kind) return count;
  }
  return 0;
}

/* For one state and one input: a tube of one step with no input, which claims to end at zero. */
int probe_claim_rest(pg_supervisor *supervisor, const pg_signals *signals) {
  double states[2] = {signals->x[0], 0}, zeros[4] = {0};
  const pg_certificate claim = {.inputs = zeros,
                                .last = 1,
                                .entry = zeros,
                                .states = states,
                                .gains = zeros,
                                .models = zeros,
                                .jump = zeros,
                                .rounds = PG_UNLIMITED};
  pg_begin_trial(supervisor, signals);
  return !pg_submit(supervisor, &claim).kind;
}

static const pg_certificate *given_certificate;

static void submit_given(void *self) {
  (void)self;
  pg_submit(watched, given_certificate);
}

static const double *give_zeros(void *self) {
  static const double ZEROS[8] = {0};
  (void)self;
  return ZEROS;
}

static pg_shelf *shelf_of(const pg_supervisor *supervisor) {
  return &((pg_uncertain_plant *)supervisor->checker.self)->shelf;
}

/* For a plant with one input, whose step multiplies its first state by `pole`: shelves a
 * certificate that stays at `state` with no input or feedback, and then spoils the original. It
 * returns its slot. */
int probe_shelve(pg_supervisor *supervisor, const double *state, double *entry, double pole,
                 int last, int rounds) {
  enum { STAGES = 8, MOST = 4 };
  const int n = supervisor->problem->plant->n;
  double zeros[STAGES * MOST] = {0}, states[STAGES * MOST], models[STAGES * MOST * MOST] = {0};
  for (int k = 0; k < STAGES; k++) {
    pg_copy(n, state, states + k * n);
    models[k * n * (n + 1)] = pole;
  }
  const pg_certificate c = {.inputs = zeros,
                            .last = last,
                            .entry = entry,
                            .states = states,
                            .gains = zeros,
                            .models = models,
                            .jump = zeros,
                            .slopes = zeros,
                            .rounds = rounds};
  pg_shelve(shelf_of(supervisor), &c);
  pg_fill(n + 1, 0, entry);
  return shelf_of(supervisor)->record->newest;
}

/* Whether the proof that had paused now holds. */
int probe_prove_further(pg_supervisor *supervisor, int rounds) {
  return !pg_prove_further(shelf_of(supervisor), rounds).kind;
}

/* The bounds on the states of the certificate in this slot. */
const double *probe_shelved_bounds(pg_supervisor *supervisor, int slot) {
  return shelf_of(supervisor)->bounds[slot];
}

/* One call whose planner only submits this approach. It returns the status, and writes the input.
 */
int probe_approach(pg_supervisor *supervisor, const pg_signals *signals, double *input, int slot) {
  const pg_planner planner = {NULL, stay_silent, submit_given, give_zeros, report_nothing};
  const pg_certificate c = {.approach = input, .slot = slot};
  pg_outcome outcome;
  watched = supervisor;
  given_certificate = &c;
  const int status = pg_supervise(supervisor, &planner, signals, &outcome, room);
  *input = room[0];
  return status;
}

/* As the kernel's tube counted them in the last call. */
int probe_rounds_proved(const pg_supervisor *supervisor) {
  return ((const pg_uncertain_plant *)supervisor->checker.self)->tube.rounds;
}
