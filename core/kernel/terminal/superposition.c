/* Ending under feedback around a resting point, for a tube: a small-gain proof.
 *
 * With the last stage's A and B, the plant is  next e = A e + B offset + w + r,  where w is the
 * disturbance and r is whatever that leaves out. If |r| <= rho at every step, the closed loop is
 * linear, and by superposition each error stays within a box R(rho):
 *
 *   the response to the set that it starts in  +  sum over j of |response after j steps| (w + rho),
 *
 * and likewise for the noise. A Taylor model bounds r over that box. If the bound is at most rho,
 * then by induction the errors never leave it.
 *
 * Each response is followed until it has nearly died out. What is left of it then, and the rounding
 * on the way, count as part of r. A constant state's error never dies out, so it does too.
 *
 * A drifting parameter's error q does not die out either. It is taken out of the errors after each
 * step (drift.c), and comes back as two sources: q itself, anywhere within its bounds, and its
 * rate.
 *
 * Lost measurements add to the noise, by an amount that depends on r and on the observer's error
 * (dropouts.c). That amount is assumed and then checked in the same induction. */
#include "kernel/terminal/superposition.h"

enum { MOST_STEPS = 20000, EPOCHS = 16, ATTEMPTS = 40 };
typedef enum { DONE, FAILED, PAUSED } result;
static const double DIVERGED = 1e8; /* In scaled units. */
static const double HEADROOM = 1.03;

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

/* Each state that is fed back with noise is a source, in the order of the states. */
static bool is_noisy(const pg_problem *problem, int state) {
  const pg_error_bounds *errors = problem->plant->errors;
  return pg_is_fed_back(problem, state) &&
         (errors->noise[state] > 0 || (problem->dropouts && state < problem->n));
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
  int source = proof->noises;
  for (int i = 0; i < n; i++) {
    proof->known[set->states + i] = errors->disturbance[i];
    proof->sizes[i] = is_noisy(proof->problem, i);
    if (is_noisy(proof->problem, i)) proof->known[source++] = errors->noise[i];
  }
  for (int j = 0; j < proof->problem->m; j++) {
    if (pg_has_levels(proof->problem, j)) proof->known[source++] = 1;
  }
  add_drift_sources(proof, reference);
  pg_fill(z->rows * proof->sources, 0, proof->sums);
  pg_fill(z->rows * set->inputs, 0, proof->peaks);
  pg_fill(z->rows, 0, proof->gathered);
  pg_fill(2 * EPOCHS * z->rows, -INFINITY, proof->early);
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

/* No new errors join the set, so ever fewer generators describe it well. */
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
  if (at->step == at->epoch_end && at->epochs < EPOCHS - 1) {
    end_epoch(proof);
    at->epoch_end += 1 + at->epoch_end / 3;
  }
  pg_advance(&proof->impulses, proof->model, pitch);
  detach_drifts(proof, &proof->impulses, NULL);
  if (at->is_followed) pg_advance(set, proof->model, pitch);
  at->step++;
}

/* The first step belongs to the round that started the proof. */
static result follow_responses(pg_superposition *proof, pg_error_set *set) {
  const int per_round = pg_most(proof->hints->responses_per_round, 1);
  pg_rest_progress *at = proof->at;
  while (at->step < MOST_STEPS) {
    const bool begins_round = at->step > 0 && (at->step - 1) % per_round == 0;
    if (begins_round && !pg_take_round(&proof->rounds_left)) return PAUSED;
    follow(proof, set);
    if (at->step % 8 != 0) continue;
    at->is_followed = at->is_followed && matters(proof, set);
    if (at->is_followed) thin_out(proof, set);
    const double left = remaining(proof);
    if (!(left < DIVERGED)) return FAILED;
    if (left > proof->hints->decayed) continue;
    for (int row = 0; row < set->inputs; row++) {
      proof->once[row] = set->now.radius[row] + fabs(proof->impulses.now.centre[row]);
    }
    end_epoch(proof);
    return pg_all_finite(set->inputs, proof->once) ? DONE : FAILED;
  }
  return FAILED;
}

/* R(rho), where rho is `extra`. */
static void set_bounds(pg_superposition *proof) {
  const pg_error_set *set = &proof->impulses;
  const int rows = set->now.rows, sources = proof->sources;
  for (int row = 0; row < rows; row++) {
    const double *sums = proof->sums + row * sources;
    const double steady = pg_dot(sources, sums, proof->known) +
                          pg_dot(set->inputs, proof->peaks + row * set->inputs, proof->once) +
                          pg_dot(sources, sums, proof->extra);
    double above = steady + proof->late[row], below = steady + proof->late[rows + row];
    for (int epoch = 0; epoch < proof->at->epochs; epoch++) {
      const double *early = proof->early + 2 * epoch * rows;
      const double more =
          pg_dot(sources, proof->early_sums + (epoch * rows + row) * sources, proof->extra);
      above = pg_max(above, early[row] + more);
      below = pg_max(below, early[rows + row] + more);
    }
    if (row >= set->states && row < set->inputs) {
      above += proof->held[row - set->states];
      below += proof->held[row - set->states];
    }
    const double rounding = MOST_STEPS * PG_ULPS * (above + below);
    proof->high[row] = above + rounding;
    proof->low[row] = -below - rounding;
    proof->sizes[row] = pg_max(above, below) + rounding;
  }
}

/* A bound on r over the box, into `needed`. */
static void bound_the_rest(pg_superposition *proof, const double *reference,
                           pg_dynamics *dynamics) {
  const pg_problem *problem = proof->problem;
  const pg_error_set *set = &proof->impulses;
  const int n = problem->plant->n, m = problem->m, both = n + m;
  double *sizes = proof->sizes + set->states, *needed = proof->needed;
  for (int row = 0; row < set->states; row++) {
    needed[row] = pg_feedback_rounding(set->feedback, row, proof->sizes);
  }
  /* What acts is the input's offset, rounded, or one that comes early. */
  double *roundings = needed + proof->channels;
  for (int j = 0; j < m; j++) {
    roundings[j] = pg_feedback_rounding(set->feedback, set->states + j, proof->sizes) +
                   PG_ULPS * (fabs(reference[n + j]) + sizes[n + j]) +
                   pg_skew_at_rest(set, proof->sizes, j);
    sizes[n + j] += roundings[j];
    proof->low[set->inputs + j] -= roundings[j];
    proof->high[set->inputs + j] += roundings[j];
  }
  for (int j = 0; j < set->along.rows; j++) {
    sizes[both + j] += pg_support(m, set->along.values + j * both + n, roundings);
  }
  const pg_region region =
      pg_template_region(&proof->templates, reference, proof->sizes, roundings);
  pg_enclose_dynamics(dynamics, &region, true);
  pg_copy(dynamics->channel_count, dynamics->along, needed + set->inputs);
  for (int i = 0; i < n; i++) {
    const pg_taylor *next = &dynamics->step.outputs[i];
    const double *model = proof->model + i * both;
    double rest = fabs(next->value - reference[i]) + next->remainder +
                  pg_support(m, model + n, roundings) +
                  PG_SUM_ULPS * pg_support(both, model, sizes);
    for (int j = 0; j < both; j++) rest += fabs(next->gradient[j] - model[j]) * sizes[j];
    const bool is_apart = problem->plant->is_constant[i] || pg_is_drifting(problem, i);
    needed[set->states + i] = is_apart ? 0 : rest;
  }
  for (int k = 0; k < pg_drift_count(problem->plant->errors); k++) {
    const double size = sizes[problem->plant->errors->drifts[k].state];
    for (int row = 0; row < set->inputs; row++) {
      if (pg_is_drifting(problem, row - set->states)) continue;
      needed[row] += PG_SUM_ULPS * fabs(proof->lines[k * set->inputs + row]) * size;
    }
  }
  for (int row = 0; row < set->inputs; row++) {
    const double *left = pg_row_of(&set->now, row);
    needed[row] += pg_support(set->now.count, left, proof->known) +
                   pg_support(set->now.count, left, proof->extra) +
                   pg_support(set->inputs, left, proof->once);
    needed[row] *= 1 + PG_SUM_ULPS;
  }
}

/* Into `needed_noise`. It returns whether the noise that was assumed is enough. */
static bool covers_dropouts(pg_superposition *proof, const pg_dynamics *dynamics,
                            pg_dropout_bounds *dropouts) {
  const pg_problem *problem = proof->problem;
  const pg_error_set *set = &proof->impulses;
  for (int i = 0; i < problem->plant->n; i++) {
    dropouts->hidden[i] = proof->sizes[(set->missing.rows ? set->misses : set->states) + i];
    dropouts->rest[i] = proof->needed[set->states + i] + problem->plant->errors->disturbance[i] +
                        pg_along_channels(dynamics, i);
  }
  if (!pg_find_lasting_noise(dropouts, proof->model, proof->needed_noise)) {
    pg_fill(problem->n, INFINITY, proof->needed_noise);
  }
  for (int i = 0; i < problem->n; i++) {
    if (is_noisy(problem, i) && !(proof->needed_noise[i] <= set->feedback->noise[i])) return false;
  }
  return true;
}

/* It returns false if the noise has outgrown its state. */
static bool assume_more_noise(pg_superposition *proof) {
  const pg_problem *problem = proof->problem;
  double *noise = proof->impulses.feedback->noise;
  for (int i = 0, source = proof->noises; i < problem->n; i++) {
    if (!is_noisy(problem, i)) continue;
    const double more = HEADROOM * (proof->needed_noise[i] - proof->known[source]);
    if (!(more < proof->hints->state_scale[i])) return false;
    proof->extra[source] = more + PG_ULPS * proof->needed_noise[i];
    noise[i] = proof->known[source] + more;
    source++;
  }
  return true;
}

static void start(pg_superposition *proof, const pg_certificate *c, const double *reference) {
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

static void resume(pg_superposition *proof) {
  proof->templates.count = proof->at->template_count;
  pg_set_templates(&proof->impulses, pg_matrix_of_templates(&proof->templates));
  pg_return_to(&proof->impulses, proof->at->impulses);
}

/* Raises rho until it bounds r. */
static result close_induction(pg_superposition *proof, const double *reference) {
  const pg_problem *problem = proof->problem;
  for (; proof->at->attempt < ATTEMPTS; proof->at->attempt++) {
    if (!pg_take_round(&proof->rounds_left)) return PAUSED;
    set_bounds(proof);
    bound_the_rest(proof, reference, proof->dynamics);
    bool is_enough = !problem->dropouts || covers_dropouts(proof, proof->dynamics, proof->dropouts);
    for (int row = 0; row < proof->channels; row++) {
      if (proof->needed[row] <= proof->extra[row]) continue;
      if (!(proof->needed[row] < proof->scales[row])) return FAILED;
      is_enough = false;
    }
    if (is_enough) return DONE;
    if (problem->dropouts && !assume_more_noise(proof)) return FAILED;
    for (int row = 0; row < proof->channels; row++) {
      proof->extra[row] = HEADROOM * proof->needed[row];
    }
  }
  return FAILED;
}

/* It is done once the errors from this reference stay within `low` and `high` from now on. */
static result prove(pg_superposition *proof, const pg_certificate *c, const double *reference) {
  const pg_plant_problem *plant = proof->problem->plant;
  if (proof->at->phase == PG_STARTING) {
    start(proof, c, reference);
  } else {
    resume(proof);
  }
  if (proof->at->phase == PG_FOLLOWING) {
    const result followed = follow_responses(proof, proof->errors);
    if (followed != DONE) return followed;
    proof->at->phase = PG_BOUNDING;
    pg_copy(plant->n, plant->errors->noise, proof->errors->feedback->noise);
  }
  return close_induction(proof, reference);
}

static pg_limit check(void *self, const pg_end *end) {
  pg_superposition *proof = (pg_superposition *)self;
  pg_set *set = end->set;
  const result found = prove(proof, end->certificate, end->state);
  proof->at->template_count = proof->templates.count;
  proof->at->impulses = pg_bookmark_of(&proof->impulses);
  if (found != PAUSED) proof->at->phase = PG_STARTING;
  if (found != DONE) return pg_no_ending();
  set->zonotope = NULL;
  for (int i = 0, row = proof->errors->states; i < set->size; i++, row++) {
    set->centre[i] = end->state[i] + (proof->low[row] + proof->high[row]) / 2;
    set->radius[i] = (1 + PG_SUM_ULPS) * (proof->high[row] - proof->low[row]) / 2 +
                     PG_ULPS * fabs(end->state[i]);
  }
  return pg_holds();
}

pg_ending pg_lay_out_superposition(pg_superposition *proof, pg_error_set *errors,
                                   pg_dynamics *dynamics, pg_dropout_bounds *dropouts,
                                   const pg_hints *hints, pg_proof_memory memory) {
  pg_arena *lasting = memory.lasting, *scratch = memory.scratch;
  const pg_ending ending = {proof, check, NULL};
  const pg_feedback *feedback = errors->feedback;
  const pg_problem *problem = feedback->problem;
  const int n = problem->plant->n, m = problem->m, dynamic = feedback->memory + n;
  proof->problem = problem;
  proof->hints = hints;
  proof->errors = errors;
  proof->dynamics = dynamics;
  proof->dropouts = dropouts;
  pg_lay_out_templates(&proof->templates, feedback, hints->most_templates, memory);
  const int channels = proof->channels = dynamic + hints->channel_count;
  pg_lay_out_error_set(&proof->impulses, feedback, hints->most_templates,
                       problem->dropouts && problem->plant->errors->has_observer, channels, memory);
  proof->at = (pg_rest_progress *)pg_take(lasting, 1, 1, sizeof(pg_rest_progress));
  const int rows = proof->impulses.now.rows, sources = channels + pg_most_added(problem);
  proof->noises = channels + 2 * pg_drift_count(problem->plant->errors);
  proof->lines = pg_doubles(lasting, pg_drift_count(problem->plant->errors), dynamic);
  proof->sources = sources;
  proof->low = pg_doubles(scratch, rows, 1);
  proof->high = pg_doubles(scratch, rows, 1);
  proof->model = pg_doubles(lasting, n, n + m);
  proof->sums = pg_doubles(lasting, rows, sources);
  proof->peaks = pg_doubles(lasting, rows, dynamic);
  proof->known = pg_doubles(lasting, sources, 1);
  proof->extra = pg_doubles(lasting, sources, 1);
  proof->once = pg_doubles(lasting, dynamic, 1);
  proof->held = pg_doubles(lasting, n, 1);
  proof->scales = pg_doubles(scratch, channels, 1);
  proof->gathered = pg_doubles(lasting, rows, 1);
  proof->early = pg_doubles(lasting, 2 * EPOCHS, rows);
  proof->early_sums = pg_doubles(lasting, EPOCHS * rows, sources);
  proof->late = pg_doubles(lasting, 2, rows);
  proof->sizes = pg_doubles(scratch, rows, 1);
  proof->needed = pg_doubles(scratch, channels + m, 1);
  proof->needed_noise = pg_doubles(scratch, problem->dropouts ? n : 0, 1);
  if (proof->scales) pg_fill(channels, 1, proof->scales);
  for (int i = 0; proof->scales && i < dynamic; i++) {
    proof->scales[i] = i < feedback->queue ? hints->input_scale[i % m]
                                           : hints->state_scale[(i - feedback->queue) % n];
  }
  return ending;
}
