/* Choosing entry sets so wide that one certificate serves several calls.
 *
 * The box lies ahead of the plant, and is stretched along its motion. It grows after a proof that
 * holds, and shrinks after one that fails. Where even the least box fails or soon is left, as near
 * a limit or under attack, each attempt waits twice as long as the last. How far from rest a
 * reference may end is learnt in the same way. */
#include "solve/plant/reuse.h"

enum { WARMING_CALLS = 8, MOST_FAILURES = 7, WORTHWHILE = 2 };
static const double FORGETTING = 0.2, SPARE = 1.4, DEVIATIONS = 2;
static const double LEAST_STEPS = 3, MOST_STEPS = 40, MOST_CAUTION = 0.9, MOST_LINGERING = 100;
/* Factors after a proof that holds: until the first failure, and from then on. */
static const double GROWTH = 1.3, WARY_GROWTH = 1.06, BOLDER = 1.4, DARING = 1.15, HURRYING = 0.9;
/* Factors after one that fails. */
static const double SHRINKING = 0.7, EASING = 0.9, NEARER = 0.55;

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
  return r->record->calls == WARMING_CALLS && r->record->passes == PG_CALM_CALLS &&
         !r->record->pause;
}

void pg_stretch_box(const pg_reuse *r, int lead, double *centre, double *half_widths) {
  const pg_problem *problem = &r->design->problem;
  const pg_plant_problem *plant = problem->plant;
  const double steps = pg_max(LEAST_STEPS, lead + 1) + r->record->steps;
  for (int i = 0; i < plant->n + problem->m; i++) {
    const double rounding = 1e-9 * (half_widths[i] + fabs(centre[i])) + 2 * PG_TINY;
    if (i < plant->n && plant->is_constant[i]) {
      half_widths[i] += rounding;
      continue;
    }
    const double way = (steps - 1) / 2 * r->motion[i];
    centre[i] += way + lead * r->motion[i];
    half_widths[i] = SPARE * half_widths[i] + fabs(way) + rounding +
                     (1 - r->record->caution) * DEVIATIONS * sqrt(steps + lead) * r->spread[i];
  }
}

static void hold_back(pg_reuse_record *record) {
  record->failures = pg_least(record->failures + 1, MOST_FAILURES);
  record->pause = 1 << record->failures;
}

bool pg_note_shortcut(const pg_reuse *r, pg_shortcut *shortcut, bool is_proved, bool is_at_end) {
  const double settled = r->design->plant->tube->settled;
  /* A thin proof is made at every call, so it has to fail more seldom. */
  const double wary = shortcut == &r->record->wide ? DARING : WARY_GROWTH;
  const bool was_early = shortcut->distance > settled && shortcut->distance <= shortcut->early;
  if (is_proved) {
    const double shown = pg_max(pg_min(shortcut->early, 2 * shortcut->distance), settled);
    shortcut->early = pg_max(shortcut->early, (shortcut->is_wary ? wary : BOLDER) * shown);
  }
  if (is_proved || !is_at_end || !was_early) return false;
  shortcut->early = NEARER * shortcut->distance;
  shortcut->is_wary = 1;
  return true;
}

void pg_note_widening(pg_reuse *r, bool is_proved, bool is_at_end) {
  pg_reuse_record *record = r->record;
  const bool was_hasty = pg_note_shortcut(r, &record->wide, is_proved, is_at_end);
  double factor = record->is_wary ? WARY_GROWTH : GROWTH;
  if (is_proved) {
    record->usual_rounds = record->rounds;
    record->lingering *= HURRYING;
    record->caution = pg_max(1 - DARING * (1 - record->caution), 0);
  } else {
    factor = was_hasty ? EASING : SHRINKING;
    if (is_at_end && !was_hasty) record->lingering = pg_min(record->lingering + 10, MOST_LINGERING);
    if (record->steps == 0 && !was_hasty) {
      record->caution = pg_min(1 - SHRINKING * (1 - record->caution), MOST_CAUTION);
      hold_back(record);
    }
    record->is_wary = 1;
  }
  const double steps = factor * (LEAST_STEPS + record->steps);
  record->steps = pg_clip(steps, LEAST_STEPS, MOST_STEPS) - LEAST_STEPS;
  record->served = is_proved;
}

void pg_note_reuse(pg_reuse *r, bool is_inside) {
  pg_reuse_record *record = r->record;
  record->served = is_inside ? pg_least(record->served + 1, WORTHWHILE) : 0;
  if (record->served == WORTHWHILE) record->failures = 0;
}
