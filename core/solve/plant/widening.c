/* Making certificates with wide entry sets, and passing a command by one step into them. */
#include "solve/plant/tube_planner.h"

enum { STORED = -1 };
enum { STAGES_PER_ROUND = 6 }; /* Of a synthesis. */
static const double NEXT_RADIUS = 0.7, INSIDE = 0.98;
static const double NEXT_ERRORS = 1.3; /* Times the present ones, to be on the safe side. */

/* Writes where the estimate's centre is at the next call, if this input is sent now. */
static void predict(pg_tube_strategy *s, const double *input, double *next) {
  const pg_problem *problem = &s->design->problem;
  const double *acting = problem->delay ? s->supervisor->now.sent + problem->m : input;
  pg_evaluate(&s->nominal.step, s->plant->estimator.centre, acting, next);
  pg_copy(problem->m, input, next + problem->plant->n);
}

/* The newest on the shelf comes first, then the stored one, and then the older ones. */
static int slot_of(const pg_tube_strategy *s, int rank) {
  const pg_shelf *shelf = &s->plant->shelf;
  if (rank == 1) return STORED;
  return (shelf->record->newest + shelf->count - pg_most(rank - 1, 0)) % shelf->count;
}

/* The shares of the way between two predictions at which the errors around them are likely to fit
 * into this entry set. `spare` is a factor on those errors. */
static pg_interval shares_inside(const pg_tube_strategy *s, const pg_certificate *target,
                                 const double *from, const double *to, double spare) {
  const pg_problem *problem = &s->design->problem;
  const int n = problem->plant->n, has_queue = s->plant->tube.feedback.queue > 0;
  pg_interval shares = pg_from_to(0, 1);
  for (int i = 0; i < n + has_queue * problem->m; i++) {
    if (i < n && problem->plant->is_constant[i]) continue;
    const double centre =
        i < n ? target->states[i] : pg_input_at(problem, target, problem->delay - 1)[i - n];
    const double errors =
        i < n ? s->plant->estimator.radius[i] + problem->plant->errors->disturbance[i] : 0;
    const double margin = INSIDE * target->entry[i] - spare * errors, way = to[i] - from[i];
    const double offset = centre - from[i];
    if (way == 0 ? !(fabs(offset) <= margin) : !(margin >= 0)) return pg_from_to(1, 0);
    if (way == 0) continue;
    shares = pg_intersect(shares, pg_outward((offset - margin) / way, (offset + margin) / way, 0));
  }
  return shares;
}

static bool submit_approach(pg_tube_strategy *s, int slot, const double *input) {
  pg_certificate approach = pg_certificate_of(NULL);
  if (s->clock->left <= 0) return false;
  pg_spend(s->clock, 1);
  approach.approach = (double *)input;
  approach.slot = slot;
  return !pg_submit(s->supervisor, &approach).kind;
}

/* Asks the kernel only about those entry sets that the prediction fits into. */
bool pg_approach(pg_tube_strategy *s, const double *input) {
  predict(s, input, s->next);
  for (int rank = 0; rank <= s->plant->shelf.count; rank++) {
    const pg_certificate *target = pg_proved_in(s->plant, slot_of(s, rank));
    if (!target) continue;
    const pg_interval shares = shares_inside(s, target, s->next, s->next, NEXT_RADIUS);
    if (shares.low <= shares.high && submit_approach(s, slot_of(s, rank), input)) return true;
  }
  return false;
}

/* Sets the entry set's centre in `box`, and the half-widths in the certificate. The plant is to
 * reach it `lead` calls after the next. */
static void choose_wide_box(pg_tube_strategy *s, const double *input, int lead) {
  const pg_problem *problem = &s->design->problem;
  const int n = problem->plant->n, m = problem->m;
  const double *sent = s->supervisor->now.sent;
  double *half_widths = s->synthesis.certificate.entry;
  predict(s, input, s->box);
  pg_copy(n + m, s->thin, half_widths);
  pg_axpy(n, 1, problem->plant->errors->disturbance, half_widths);
  pg_stretch_box(&s->reuse, lead, s->box, half_widths);
  for (int k = 0; k < problem->delay; k++) {
    const double *pending = pg_next_pending(problem, sent, input, k);
    for (int j = 0; j < m; j++) s->queue[k * m + j] = pending[j] + (s->box[n + j] - input[j]);
  }
}

void pg_pay_for_synthesis(pg_tube_strategy *s) {
  pg_certificate *certificate = &s->synthesis.certificate;
  pg_spend(s->clock, pg_least(certificate->last / STAGES_PER_ROUND, s->clock->left));
  certificate->rounds = s->clock->left;
}

/* After a call of the shelf, which began with so many of the tube's rounds taken. */
static void note_proof(pg_tube_strategy *s, int rounds_before, pg_limit broken) {
  const pg_shelf *shelf = &s->plant->shelf;
  const pg_tube *tube = &s->plant->tube;
  pg_spend(s->clock, tube->rounds - rounds_before);
  s->reuse.record->rounds += tube->rounds - rounds_before;
  if (pg_is_proving(shelf)) return;
  const bool is_at_end = tube->broken_at >= shelf->record->last[shelf->record->newest];
  pg_note_widening(&s->reuse, !broken.kind, is_at_end);
}

static void shelve_wide(pg_tube_strategy *s, const double *input, int lead) {
  const int beyond = s->design->hints.horizon * s->design->problem.m;
  const pg_outline outline = {s->box,
                              s->queue,
                              NULL,
                              s->backoff.lower + beyond,
                              s->backoff.upper + beyond,
                              *s->backoff.settled,
                              s->reuse.record->wide.early};
  pg_certificate *certificate = &s->synthesis.certificate;
  choose_wide_box(s, input, lead);
  s->reuse.record->wide.distance = pg_synthesise(&s->synthesis, &outline);
  certificate->settling = (int)pg_max(*s->backoff.lingering, s->reuse.record->lingering);
  s->reuse.record->rounds = s->clock->left;
  pg_pay_for_synthesis(s);
  s->reuse.record->rounds -= s->clock->left;
  const int before = s->plant->tube.rounds;
  note_proof(s, before, pg_shelve(&s->plant->shelf, certificate));
}

bool pg_reuse_or_widen(pg_tube_strategy *s, const double *input) {
  const bool is_inside = pg_approach(s, input);
  pg_note_reuse(&s->reuse, is_inside);
  if (is_inside || !s->has_backup || !pg_is_widening_due(&s->reuse)) return is_inside;
  shelve_wide(s, input, 0);
  return pg_approach(s, input);
}

const double *pg_nearest_approach(pg_tube_strategy *s, const double *from, const double *wanted) {
  const int m = s->design->problem.m;
  double best = -1;
  predict(s, from, s->box);
  predict(s, wanted, s->next);
  for (int rank = 0; rank <= s->plant->shelf.count; rank++) {
    const pg_certificate *target = pg_proved_in(s->plant, slot_of(s, rank));
    if (!target) continue;
    const pg_interval shares = shares_inside(s, target, s->box, s->next, NEXT_ERRORS);
    if (shares.low <= shares.high) best = pg_max(best, shares.high);
  }
  for (int j = 0; j < m; j++) s->partway[j] = from[j] + best * (wanted[j] - from[j]);
  return best >= 0 ? s->partway : NULL;
}

/* Whether the stored entry set is likely to serve for these further calls. */
static bool is_covered(pg_tube_strategy *s, const double *input, int calls) {
  const pg_certificate *stored = pg_proved_in(s->plant, STORED);
  const int size = s->design->problem.plant->n + s->design->problem.m;
  if (!stored || s->plant->tracker.progress->age > 0 || !s->reuse.record->passes) return false;
  predict(s, input, s->box);
  pg_copy(size, s->box, s->next);
  pg_axpy(size, 2 * calls, s->reuse.motion, s->next);
  const pg_interval shares = shares_inside(s, stored, s->box, s->next, 2 * NEXT_ERRORS);
  return shares.low == 0 && shares.high == 1;
}

void pg_prove_ahead(pg_tube_strategy *s, const double *input) {
  pg_shelf *shelf = &s->plant->shelf;
  pg_reuse_record *record = s->reuse.record;
  if (pg_is_proving(shelf)) {
    const int before = s->plant->tube.rounds;
    note_proof(s, before, pg_prove_further(shelf, s->clock->left));
    /* With one slot, the next proof would take the place of this one before it has served. */
    if (pg_is_proving(shelf) || (shelf->count == 1 && pg_shelved(shelf, 0))) return;
  }
  const double usual = record->usual_rounds ? record->usual_rounds : s->design->hints.proof_rounds;
  const double each = s->clock->proofs * s->design->hints.proof_rounds;
  const int lead = (int)pg_min(ceil((usual - s->clock->left) / pg_max(each - 1, 1)), 100);
  if (2 * s->clock->left < each || is_covered(s, input, lead + 1)) return;
  shelve_wide(s, input, pg_most(lead, 0));
}
