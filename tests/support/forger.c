/* A planner that lies: it changes a few numbers of each certificate before the kernel sees it. */
#include <stdint.h>
#include <stdlib.h>

#include "kernel/supervisor.h"
#include "kernel/terminal/ellipsoid.h"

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
  if (given->ellipsoid) forgery.ellipsoid = forge(given->ellipsoid, pg_ellipsoid_size(problem));
  if (given->entry) {
    forgery.entry = forge(given->entry, n);
    forgery.states = forge(given->states, stages * n);
    forgery.gains = forge(given->gains, stages * m * n);
    forgery.models = forge(given->models, (pg_predicts(problem) ? stages : 2) * n * (n + m));
    forgery.jump = forge(given->jump, n);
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
