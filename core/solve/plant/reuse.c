/* Choosing entry sets so wide that one certificate serves several calls.
 *
 * The box lies ahead of the plant, and is stretched along its motion. It grows after a proof that
 * holds, and shrinks after one that fails. Where even the least box fails or soon is left, as near
 * a limit or under attack, each attempt waits twice as long as the last. */
#include "solve/plant/reuse.h"

#include "kernel/reach/approach.h"

enum { WARMING_CALLS = 8, MOST_FAILURES = 7, WORTHWHILE = 2 };
static const double FORGETTING = 0.2;
static const double LEAST_STEPS = 3, MOST_STEPS = 40, GROWTH = 1.15, SHRINKING = 0.6;
static const double SPARE = 1.4, DEVIATIONS = 1.4;

void pg_lay_out_reuse(pg_reuse *r, const pg_design *design, pg_arena *kept) {
  const int size = design->problem.plant->n + design->problem.m;
  r->design = design;
  r->record = (pg_reuse_record *)pg_take(kept, 1, 1, sizeof(pg_reuse_record));
  r->last = pg_doubles(kept, size, 1);
  r->motion = pg_doubles(kept, size, 1);
  r->spread = pg_doubles(kept, size, 1);
}

void pg_follow_motion(pg_reuse *r, const double *state, const double *input) {
  const pg_problem *problem = &r->design->problem;
  const int n = problem->plant->n;
  pg_reuse_record *record = r->record;
  for (int i = 0; i < n + problem->m; i++) {
    const double value = i < n ? state[i] : input[i - n], change = value - r->last[i];
    r->last[i] = value;
    /* An angle that wraps, or a state that jumps, says nothing of the motion. */
    const double most = i < n ? r->design->hints.state_scale[i] : INFINITY;
    if (!record->calls || !(fabs(change) < most)) continue;
    r->spread[i] += FORGETTING * (fabs(change - r->motion[i]) - r->spread[i]);
    r->motion[i] += FORGETTING * (change - r->motion[i]);
  }
  record->calls = pg_least(record->calls + 1, WARMING_CALLS);
  record->pause = pg_most(record->pause - 1, 0);
}

bool pg_is_widening_due(const pg_reuse *r) {
  const pg_problem *problem = &r->design->problem;
  const pg_plant_problem *plant = problem->plant;
  /* A callback is only sampled, and a wide box would spread those samples thinly. */
  if (plant->step.callback || plant->limits.callback || plant->input_limits.callback) return false;
  return pg_has_approaches(problem) && plant->ending.kind == PG_ENDS_AT_REST &&
         r->record->calls == WARMING_CALLS && !r->record->pause;
}

void pg_stretch_box(const pg_reuse *r, double *centre, double *half_widths) {
  const pg_problem *problem = &r->design->problem;
  const pg_plant_problem *plant = problem->plant;
  const double steps = LEAST_STEPS + r->record->steps;
  for (int i = 0; i < plant->n + problem->m; i++) {
    const double rounding = 1e-9 * (half_widths[i] + fabs(centre[i])) + 2 * PG_TINY;
    if (i < plant->n && plant->is_constant[i]) {
      half_widths[i] += rounding;
      continue;
    }
    const double way = (steps - 1) / 2 * r->motion[i];
    centre[i] += way;
    half_widths[i] =
        SPARE * half_widths[i] + fabs(way) + rounding + DEVIATIONS * sqrt(steps) * r->spread[i];
  }
}

static void hold_back(pg_reuse_record *record) {
  record->failures = pg_least(record->failures + 1, MOST_FAILURES);
  record->pause = 1 << record->failures;
}

void pg_note_widening(pg_reuse *r, bool is_proved) {
  pg_reuse_record *record = r->record;
  const double steps = (LEAST_STEPS + record->steps) * (is_proved ? GROWTH : SHRINKING);
  if (!is_proved && record->steps == 0) hold_back(record);
  record->steps = pg_clip(steps, LEAST_STEPS, MOST_STEPS) - LEAST_STEPS;
  record->served = is_proved;
}

void pg_note_reuse(pg_reuse *r, bool is_inside) {
  pg_reuse_record *record = r->record;
  record->served = is_inside ? pg_least(record->served + 1, WORTHWHILE) : 0;
  if (record->served == WORTHWHILE) record->failures = 0;
}
