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
 * responses.c finds the responses, and this file closes the induction.
 *
 * Lost measurements add to the noise, by an amount that depends on r and on the observer's error
 * (dropouts.c). That amount is assumed and then checked in the same induction. */
#include "kernel/terminal/superposition.h"

#include "kernel/terminal/responses.h"

enum { ATTEMPTS = 40 };
static const double HEADROOM = 1.03;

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
    const double rounding = PG_MOST_RESPONSE_STEPS * PG_ULPS * (above + below);
    proof->high[row] = above + rounding;
    proof->low[row] = -below - rounding;
    proof->sizes[row] = pg_max(above, below) + rounding;
  }
}

/* A bound on r over the box, into `needed`. */
static void bound_the_rest(pg_superposition *proof, const double *reference) {
  pg_dynamics *dynamics = proof->dynamics;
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
static bool covers_dropouts(pg_superposition *proof) {
  pg_dropout_bounds *dropouts = proof->dropouts;
  const pg_problem *problem = proof->problem;
  const pg_error_set *set = &proof->impulses;
  for (int i = 0; i < problem->plant->n; i++) {
    dropouts->hidden[i] = proof->sizes[(set->missing.rows ? set->misses : set->states) + i];
    dropouts->rest[i] = proof->needed[set->states + i] + problem->plant->errors->disturbance[i] +
                        pg_along_channels(proof->dynamics, i);
  }
  if (!pg_find_lasting_noise(dropouts, proof->model, proof->needed_noise)) {
    pg_fill(problem->n, INFINITY, proof->needed_noise);
  }
  for (int i = 0; i < problem->n; i++) {
    if (!pg_is_noisy(problem, i)) continue;
    if (!(proof->needed_noise[i] <= set->feedback->noise[i])) return false;
  }
  return true;
}

/* It returns false if the noise has outgrown its state. */
static bool assume_more_noise(pg_superposition *proof) {
  const pg_problem *problem = proof->problem;
  double *noise = proof->impulses.feedback->noise;
  for (int i = 0, source = proof->noises; i < problem->n; i++) {
    if (!pg_is_noisy(problem, i)) continue;
    const double more = HEADROOM * (proof->needed_noise[i] - proof->known[source]);
    if (!(more < proof->hints->state_scale[i])) return false;
    proof->extra[source] = more + PG_ULPS * proof->needed_noise[i];
    noise[i] = proof->known[source] + more;
    source++;
  }
  return true;
}

/* Raises rho until it bounds r. */
static pg_part close_induction(pg_superposition *proof, const double *reference) {
  const pg_problem *problem = proof->problem;
  for (; proof->at->attempt < ATTEMPTS; proof->at->attempt++) {
    if (!pg_take_round(&proof->rounds_left)) return PG_PART_PAUSED;
    set_bounds(proof);
    bound_the_rest(proof, reference);
    bool is_enough = !problem->dropouts || covers_dropouts(proof);
    for (int row = 0; row < proof->channels; row++) {
      if (proof->needed[row] <= proof->extra[row]) continue;
      if (!(proof->needed[row] < proof->scales[row])) return PG_PART_FAILED;
      is_enough = false;
    }
    if (is_enough) return PG_PART_DONE;
    if (problem->dropouts && !assume_more_noise(proof)) return PG_PART_FAILED;
    for (int row = 0; row < proof->channels; row++) {
      proof->extra[row] = HEADROOM * proof->needed[row];
    }
  }
  return PG_PART_FAILED;
}

/* It is done once the errors from this reference stay within `low` and `high` from now on. */
static pg_part prove(pg_superposition *proof, const pg_certificate *c, const double *reference) {
  const pg_plant_problem *plant = proof->problem->plant;
  if (proof->at->phase == PG_STARTING) {
    pg_start_responses(proof, c, reference);
  } else {
    pg_resume_responses(proof);
  }
  if (proof->at->phase == PG_FOLLOWING) {
    const pg_part followed = pg_follow_responses(proof);
    if (followed != PG_PART_DONE) return followed;
    proof->at->phase = PG_BOUNDING;
    pg_copy(plant->n, plant->errors->noise, proof->errors->feedback->noise);
  }
  return close_induction(proof, reference);
}

static pg_limit check(void *self, const pg_end *end) {
  pg_superposition *proof = (pg_superposition *)self;
  pg_set *set = end->set;
  const pg_part found = prove(proof, end->certificate, end->state);
  proof->at->template_count = proof->templates.count;
  proof->at->impulses = pg_bookmark_of(&proof->impulses);
  if (found != PG_PART_PAUSED) proof->at->phase = PG_STARTING;
  if (found != PG_PART_DONE) return pg_no_ending();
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
  proof->early = pg_doubles(lasting, 2 * PG_EPOCHS, rows);
  proof->early_sums = pg_doubles(lasting, PG_EPOCHS * rows, sources);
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
