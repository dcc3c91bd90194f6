/* The shelf: certificates that were proved from an entry set alone, and decide nothing yet.
 *
 * The problem does not change with time, so such a proof holds whenever the plant reaches that set
 * (approach.c). For the same reason it may be spread over several calls. The kernel proves its own
 * copy, which no planner can change in between. */
#include "kernel/reach/shelf.h"

#include "kernel/reach/approach.h"

void pg_lay_out_shelf(pg_shelf *shelf, pg_tube *tube, const pg_hints *hints, pg_arena *kept) {
  const pg_problem *problem = tube->problem;
  shelf->tube = tube;
  shelf->count = pg_has_approaches(problem) ? pg_least(hints->shelved, PG_MOST_SHELVED) : 0;
  shelf->may_pause = hints->pauses != 0;
  shelf->record = (pg_shelf_record *)pg_take(kept, 1, 1, sizeof(pg_shelf_record));
  for (int slot = 0; slot < shelf->count; slot++) {
    pg_lay_out_certificate(&shelf->slots[slot], problem, hints, kept);
    shelf->bounds[slot] = pg_doubles(kept, tube->most_stages, 2 * problem->n);
  }
}

static pg_certificate *recall(pg_shelf *shelf, int slot) {
  pg_certificate *c = &shelf->slots[slot];
  c->last = shelf->record->last[slot];
  c->settling = shelf->record->settling[slot];
  return c;
}

static pg_limit prove_newest(pg_shelf *shelf, int rounds, bool resumes) {
  pg_shelf_record *record = shelf->record;
  pg_tube *tube = shelf->tube;
  pg_certificate *c = recall(shelf, record->newest);
  c->rounds = rounds;
  c->patience = 0;
  const pg_limit broken = resumes ? pg_resume_tube(tube, c) : pg_check_tube(tube, c, 0, 0);
  tube->pause->is_for_shelf = tube->pause->is_paused;
  record->is_proved[record->newest] = !broken.kind;
  if (!broken.kind) pg_copy_state_bounds(tube, shelf->bounds[record->newest]);
  return broken;
}

pg_limit pg_shelve(pg_shelf *shelf, const pg_certificate *certificate) {
  pg_shelf_record *record = shelf->record;
  if (shelf->count <= 0 || !pg_fits(shelf->tube, certificate)) return pg_no_ending();
  /* One that failed gives up its slot again. */
  if (record->is_proved[record->newest]) record->newest = (record->newest + 1) % shelf->count;
  pg_copy_certificate(shelf->tube->problem, certificate, &shelf->slots[record->newest]);
  record->last[record->newest] = certificate->last;
  record->settling[record->newest] = certificate->settling;
  return prove_newest(shelf, certificate->rounds, false);
}

pg_limit pg_prove_further(pg_shelf *shelf, int rounds) {
  return pg_is_proving(shelf) ? prove_newest(shelf, rounds, true) : pg_no_ending();
}

const pg_certificate *pg_shelved(pg_shelf *shelf, int slot) {
  const bool is_proved = slot >= 0 && slot < shelf->count && shelf->record->is_proved[slot];
  return is_proved ? recall(shelf, slot) : NULL;
}
