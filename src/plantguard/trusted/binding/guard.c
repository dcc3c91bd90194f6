/* The exported interface. A filter's memory holds the signals of a call, and then the core's block.
 */
#include "guard.h"

#include "guard_design.h"
#include "kernel/extras.h"
#include "kernel/sets/vector.h"

enum { ALL_INPUTS = GUARD_ROBOTS * GUARD_INPUTS };

typedef struct {
  const void *home; /* Where it was started, or null if it cannot work. */
  pg_signals signals;
  pg_outcome outcome;
  double parameters[GUARD_PARAMETERS + 1], start[2 * START_SIZE], applied[ALL_INPUTS],
      plan[PLAN_SIZE];
  int is_stale[GUARD_PARAMETERS + 1];
} front;

static void *core_of(void *memory) { return (front *)memory + 1; }

/* A copy still points into the original, and must not touch it. */
static bool works(const front *f) { return f->home == f; }

/* Not every compiler's flag that breaks the arithmetic shows in a macro. */
static bool is_arithmetic_sound(void) {
  volatile double stored[] = {0, 1e16};
  const double zero = stored[0], large = stored[1], unknown = zero / stored[0];
  return unknown != unknown && !pg_is_finite(large / zero) && (large + 1) - large == 0;
}

/* These signals are given for one step. */
static void forget_step(pg_signals *signals) {
  signals->applied = NULL;
  signals->neighbour_count = -1;
  signals->moving_count = GUARD_MOST_MOVING > 0 ? -1 : 0;
  signals->point_count = GUARD_MOST_POINTS > 0 ? -1 : 0;
}

size_t guard_size(void) { return sizeof(guard_memory); }

void guard_init(void *memory) {
  front *f = (front *)memory;
  memset(memory, 0, sizeof(guard_memory));
  /* The size was counted on the computer that exported this. */
  const bool has_room = sizeof(front) + pg_size(&pg_exported.design) <= sizeof(guard_memory);
  const bool is_built = pg_is_built_for(&pg_exported.design.problem);
  f->home = has_room && is_built && is_arithmetic_sound() ? f : NULL;
  f->signals.parameters = f->parameters;
  f->signals.is_stale = f->is_stale;
  f->signals.start = f->start;
  f->signals.budget = pg_exported.design.budget;
  pg_copy(GUARD_PARAMETERS, pg_exported.parameters, f->parameters);
  if (works(f)) pg_init(&pg_exported.design, core_of(memory));
  guard_reset(memory, NULL, NULL);
}

int guard_filter(void *memory, const double *x, const double *u, double *out) {
  front *f = (front *)memory;
  f->signals.x = x;
  f->signals.u = u;
  const pg_status status =
      works(f) ? pg_filter(core_of(memory), &f->signals, &f->outcome, f->plan) : PG_NO_STATE;
  forget_step(&f->signals);
  for (int i = 0; i < ALL_INPUTS; i++) {
    out[i] = works(f) ? f->plan[i] : pg_exported.rest[i % GUARD_INPUTS];
  }
  if (status != PG_NO_STATE) return (int)status;
  memset(&f->outcome, 0, sizeof f->outcome);
  f->outcome.surprised_state = -1;
  return GUARD_RECOVERING;
}

int guard_proof(const void *memory) { return ((const front *)memory)->outcome.proof; }

const char *guard_limit(const void *memory) {
  const pg_limit limit = ((const front *)memory)->outcome.limit;
  if (limit.kind == PG_STATE_LIMIT) return pg_exported.limit_names[limit.index];
  return pg_exported.kind_names[limit.kind];
}

int guard_surprised(const void *memory) { return ((const front *)memory)->outcome.surprised_state; }

int guard_reset(void *memory, const double *x, const double *error) {
  front *f = (front *)memory;
  for (int i = 0; x && i < GUARD_STATES; i++) {
    if (!pg_is_finite(x[i]) || (error && !(error[i] >= 0))) return 0;
  }
  pg_copy(2 * START_SIZE, pg_exported.unknown_start, f->start);
  for (int i = 0; x && i < GUARD_STATES; i++) {
    f->start[i] = nextafter(x[i] - (error ? error[i] : 0), -HUGE_VAL);
    f->start[START_SIZE + i] = nextafter(x[i] + (error ? error[i] : 0), HUGE_VAL);
  }
  memset(&f->outcome, 0, sizeof f->outcome);
  f->outcome.surprised_state = -1;
  forget_step(&f->signals);
  if (works(f)) pg_reset(core_of(memory), NULL, 0);
  return 1;
}

int guard_reset_running(void *memory, const double *x, const double *error, const double *inputs,
                        int count) {
  if (!inputs || count < 1) return 0;
  for (size_t k = 0; k < (size_t)count; k++) {
    if (!pg_all_finite(ALL_INPUTS, inputs + k * ALL_INPUTS)) return 0;
  }
  if (!guard_reset(memory, x, error)) return 0;
  if (works((front *)memory)) pg_reset(core_of(memory), inputs, count);
  return 1;
}

int guard_set_applied(void *memory, const double *applied) {
  front *f = (front *)memory;
  if (!applied || !pg_all_finite(ALL_INPUTS, applied)) return 0;
  pg_copy(ALL_INPUTS, applied, f->applied);
  f->signals.applied = f->applied;
  return 1;
}

int guard_set_parameters(void *memory, const double *values) {
  front *f = (front *)memory;
  for (int i = 0; i < GUARD_PARAMETERS; i++) {
    if (!values) return 0;
    const bool is_within = values[i] >= pg_exported.least[i] && values[i] <= pg_exported.most[i];
    if (!is_within && !(pg_exported.is_drifting[i] != 0 && isnan(values[i]))) return 0;
  }
  for (int i = 0; i < GUARD_PARAMETERS; i++) {
    f->is_stale[i] = isnan(values[i]) != 0;
    if (!f->is_stale[i]) f->parameters[i] = values[i];
  }
  return 1;
}

void guard_set_budget(void *memory, int rounds) { ((front *)memory)->signals.budget = rounds; }

void guard_set_neighbours(void *memory, const double *rows, int count) {
  ((front *)memory)->signals.neighbours = rows;
  ((front *)memory)->signals.neighbour_count = count;
}

void guard_set_moving(void *memory, const double *rows, int count) {
  ((front *)memory)->signals.moving = rows;
  ((front *)memory)->signals.moving_count = count;
}

void guard_set_points(void *memory, const double *rows, int count) {
  ((front *)memory)->signals.points = rows;
  ((front *)memory)->signals.point_count = count;
}
