/* The closed loop's responses to its starting set and to impulses, for superposition.c. As there, r
 * is what the linear model leaves out.
 *
 * Each response is followed until it has nearly died out. What is left of it then, and the rounding
 * on the way, count as part of r. A constant state's error never dies out, so it does too.
 *
 * A drifting parameter's error q does not die out either. It is taken out of the errors after each
 * step (drift.c), and comes back as two sources: q itself, anywhere within its bounds, and its
 * rate. */
#include "kernel/terminal/responses.h"

static const double DIVERGED = 1e8; /* In scaled units. */

static void set_constants_apart(pg_superposition *proof, const pg_certificate *c,
                                pg_error_set *set) {
  const pg_problem *problem = proof->problem;
  const int n = problem->plant->n, both = n + problem->m;
  pg_copy(n * both, pg_model_at(problem, c, c->last), proof->model);
  pg_fill(n, 0, proof->held);
  for (int i = 0; i < n; i++) {
    if (!problem->plant->is_constant[i]) continue;
    const int row = set->states + i;
    proof->held[i] = (1 + PG_ULPS) * (fabs(set->now.centre[row]) + set->now.radius[row]);
    set->now.centre[row] = set->now.radius[row] = 0;
    pg_fill(set->now.count, 0, pg_row_of(&set->now, row));
    pg_fill(both, 0, proof->model + i * both);
    for (int j = 0; j < n; j++) proof->model[j * both + i] = 0;
  }
}

static void detach_drifts(const pg_superposition *proof, pg_error_set *set, double *rounding) {
  const pg_error_bounds *errors = proof->problem->plant->errors;
  for (int k = 0; k < pg_drift_count(errors); k++) {
    pg_detach(set, proof->lines + k * set->inputs, set->states + errors->drifts[k].state, rounding);
  }
}

/* The model keeps each drifting parameter as it is. The set loses their errors. */
static void set_drifts_apart(pg_superposition *proof, const pg_certificate *c, pg_error_set *set) {
  const pg_error_bounds *errors = proof->problem->plant->errors;
  const int both = proof->problem->plant->n + proof->problem->m;
  if (!pg_drift_count(errors)) return;
  for (int k = 0; k < pg_drift_count(errors); k++) {
    const int state = errors->drifts[k].state;
    for (int j = 0; j < both; j++) proof->model[state * both + j] = j == state;
  }
  pg_draw_lines(set, c, proof->lines);
  pg_fill(set->inputs, 0, proof->needed);
  detach_drifts(proof, set, proof->needed);
  pg_add_errors(set, proof->needed, set->most_generators);
}

static void add_drift_sources(pg_superposition *proof, const double *reference) {
  const pg_error_bounds *errors = proof->problem->plant->errors;
  pg_error_set *set = &proof->impulses;
  for (int k = 0, source = proof->channels; k < pg_drift_count(errors); k++, source += 2) {
    const pg_drift *drift = &errors->drifts[k];
    const double value = reference[drift->state];
    const int row = set->states + drift->state;
    /* Whatever the hints say, no channel moves a parameter. */
    pg_fill(proof->channels - set->inputs, 0, pg_row_of(&set->now, row) + set->inputs);
    pg_widen_along(&set->now, 0, set->inputs, proof->lines + k * set->inputs, 1);
    pg_widen_along(&set->now, 0, set->inputs, proof->lines + k * set->inputs, 1);
    pg_row_of(&set->now, row)[source + 1] = proof->known[row] = 0;
    proof->known[source] = (1 + PG_ULPS) * pg_max(drift->upper - value, value - drift->lower);
    proof->known[source + 1] = errors->disturbance[drift->state];
  }
}

/* The centre goes with the impulses, which are followed for longer than the set. */
static void start_impulses(pg_superposition *proof, pg_error_set *set, const double *reference) {
  const pg_error_bounds *errors = proof->problem->plant->errors;
  const int n = proof->problem->plant->n;
  pg_zonotope *z = &proof->impulses.now;
  pg_clear_zonotope(z);
  pg_fill(proof->sources, 0, proof->known);
  for (int row = 0; row < set->inputs; row++) {
    pg_widen(z, row, 1);
    z->centre[row] = set->now.centre[row];
    set->now.centre[row] = 0;
  }
  for (int k = 0; k < proof->channels - set->inputs; k++) {
    pg_widen_along(z, set->states, n, proof->hints->channels + k * n, 1);
  }
  /* Each state that is fed back with noise is a source, in the order of the states. */
  int source = proof->noises;
  for (int i = 0; i < n; i++) {
    proof->known[set->states + i] = errors->disturbance[i];
    proof->sizes[i] = pg_is_noisy(proof->problem, i);
    if (pg_is_noisy(proof->problem, i)) proof->known[source++] = errors->noise[i];
  }
  for (int j = 0; j < proof->problem->m; j++) {
    if (pg_has_levels(proof->problem, j)) proof->known[source++] = 1;
  }
  add_drift_sources(proof, reference);
  pg_fill(z->rows * proof->sources, 0, proof->sums);
  pg_fill(z->rows * set->inputs, 0, proof->peaks);
  pg_fill(z->rows, 0, proof->gathered);
  pg_fill(2 * PG_EPOCHS * z->rows, -INFINITY, proof->early);
  pg_fill(2 * z->rows, 0, proof->late);
}

/* The set keeps no rows for the templates. Each is formed in one that the next step overwrites. */
static double radius_of(pg_error_set *set, const pg_error_set *impulses, int row) {
  const pg_matrix templates = impulses->along;
  if (row < set->templates) return set->now.radius[row];
  if (row >= impulses->skews) return set->now.radius[set->skews + row - impulses->skews];
  if (row >= impulses->misses) {
    return pg_estimation_error(set, row - impulses->misses);
  }
  const double *direction = templates.values + (row - set->templates) * templates.pitch;
  pg_transform(&set->now, set->states,
               pg_matrix_of(direction, 1, templates.columns, templates.pitch), &set->next,
               set->inputs);
  return set->next.radius[set->inputs];
}

/* `set` is null once it is followed no longer. `early` and `late` hold the most above zero, and
 * then the most below. */
static void gather(pg_superposition *proof, pg_error_set *set) {
  const pg_zonotope *z = &proof->impulses.now;
  const int channels = proof->channels, dynamic = proof->impulses.inputs;
  for (int row = 0; row < z->rows; row++) {
    const double *response = pg_row_of(z, row);
    double *sums = proof->sums + row * proof->sources, *peaks = proof->peaks + row * dynamic;
    for (int j = 0; j < z->count; j++) sums[j] += fabs(response[j]);
    for (int j = 0; j < dynamic; j++) peaks[j] = pg_max(peaks[j], fabs(response[j]));
    double *bounds = set ? proof->early + 2 * proof->at->epochs * z->rows : proof->late, spread = 0;
    if (set) {
      /* Noise acts on this step's input, and a disturbance only on the next state. */
      proof->gathered[row] +=
          pg_support(z->count - channels, response + channels, proof->known + channels);
      spread = radius_of(set, &proof->impulses, row) + proof->gathered[row];
      proof->gathered[row] += pg_support(channels, response, proof->known);
    }
    bounds[row] = pg_max(spread + z->centre[row], bounds[row]);
    bounds[z->rows + row] = pg_max(spread - z->centre[row], bounds[z->rows + row]);
  }
}

/* Keeps the sums of the responses so far. The starting set is largest in the early steps, and there
 * it need only be added to as much of r as has gathered by then. */
static void end_epoch(pg_superposition *proof) {
  const int size = proof->impulses.now.rows * proof->sources;
  pg_copy(size, proof->sums, proof->early_sums + proof->at->epochs * size);
  proof->at->epochs++;
}

/* The sum of the scaled responses to scaled impulses. */
static double remaining(const pg_superposition *proof) {
  const int dynamic = proof->impulses.inputs;
  double total = 0;
  for (int row = 0; row < dynamic; row++) {
    const double *response = pg_row_of(&proof->impulses.now, row);
    total += pg_support(dynamic, response, proof->scales) / proof->scales[row];
  }
  return total;
}

/* Whether the set still matters beside what is gathered. */
static bool matters(const pg_superposition *proof, const pg_error_set *set) {
  const double share = proof->hints->faded;
  for (int row = 0; row < set->inputs; row++) {
    const double most = share * (proof->gathered[row] + PG_SUM_ULPS * proof->scales[row]);
    if (!(set->now.radius[row] <= most)) return true;
  }
  return false;
}

/* No new errors join the set, so ever fewer generators describe it well. With fewer than
 * twice as many as it has rows, it may become a box. */
static void thin_out(pg_superposition *proof, pg_error_set *set) {
  if (set->now.count <= set->most_generators / 3) return;
  pg_fill(set->inputs, 0, proof->needed);
  pg_add_errors(set, proof->needed, set->now.count);
}

/* Takes each response one step on. */
static void follow(pg_superposition *proof, pg_error_set *set) {
  const int pitch = proof->problem->plant->n + proof->problem->m;
  pg_rest_progress *at = proof->at;
  pg_feed_back(&proof->impulses, at->step == 0 ? proof->sizes : NULL);
  if (at->is_followed) pg_feed_back(set, NULL);
  gather(proof, at->is_followed ? set : NULL);
  if (at->step == at->epoch_end && at->epochs < PG_EPOCHS - 1) {
    end_epoch(proof);
    at->epoch_end += 1 + at->epoch_end / 3;
  }
  pg_advance(&proof->impulses, proof->model, pitch);
  detach_drifts(proof, &proof->impulses, NULL);
  if (at->is_followed) pg_advance(set, proof->model, pitch);
  at->step++;
}

pg_part pg_follow_responses(pg_superposition *proof) {
  pg_error_set *set = proof->errors;
  const int per_round = pg_most(proof->hints->responses_per_round, 1);
  pg_rest_progress *at = proof->at;
  while (at->step < PG_MOST_RESPONSE_STEPS) {
    const bool begins_round = at->step > 0 && (at->step - 1) % per_round == 0;
    if (begins_round && !pg_take_round(&proof->rounds_left)) return PG_PART_PAUSED;
    follow(proof, set);
    if (at->step % 8 != 0) continue;
    at->is_followed = at->is_followed && matters(proof, set);
    if (at->is_followed) thin_out(proof, set);
    const double left = remaining(proof);
    if (!(left < DIVERGED)) return PG_PART_FAILED;
    if (left > proof->hints->decayed) continue;
    for (int row = 0; row < set->inputs; row++) {
      proof->once[row] = set->now.radius[row] + fabs(proof->impulses.now.centre[row]);
    }
    end_epoch(proof);
    return pg_all_finite(set->inputs, proof->once) ? PG_PART_DONE : PG_PART_FAILED;
  }
  return PG_PART_FAILED;
}

void pg_start_responses(pg_superposition *proof, const pg_certificate *c, const double *reference) {
  const pg_rest_progress at = {PG_FOLLOWING, 0, 0, 0, 0, 1, 0, {0, 0}};
  pg_error_set *set = proof->errors;
  *proof->at = at;
  pg_return_to(&proof->impulses, at.impulses);
  pg_fill(set->now.rows, -INFINITY, proof->low);
  pg_fill(set->now.rows, INFINITY, proof->high);
  set_constants_apart(proof, c, set);
  pg_feed_back(set, NULL);
  pg_find_templates(&proof->templates, proof->dynamics, reference, set->now.radius + set->states);
  pg_set_templates(&proof->impulses, pg_matrix_of_templates(&proof->templates));
  set_drifts_apart(proof, c, set);
  start_impulses(proof, set, reference);
  pg_fill(proof->sources, 0, proof->extra);
}

void pg_resume_responses(pg_superposition *proof) {
  proof->templates.count = proof->at->template_count;
  pg_set_templates(&proof->impulses, pg_matrix_of_templates(&proof->templates));
  pg_return_to(&proof->impulses, proof->at->impulses);
}
