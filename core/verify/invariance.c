/* The end of a plan: a small-gain proof around the plan's own resting point.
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
 * Lost measurements add to the noise, by an amount that depends on r and on the observer's error
 * (dropouts.c). That amount is assumed and then checked in the same induction. */
#include "verify/invariance.h"

enum { MOST_STEPS = 20000, EPOCHS = 16, ROUNDS = 40 };
static const double DIVERGED = 1e8; /* In scaled units. */
static const double HEADROOM = 1.03;
/* A linear plant's steps are cheap, and it may use nearly all of a limit. */
static const double FADED = 0.02, LINEAR_FADED = 0.001;

void pg_lay_out_invariance(pg_invariance *proof, const pg_feedback *feedback, pg_arena *scratch) {
  const pg_design *design = feedback->design;
  const int n = design->plant->n, m = design->m, dynamic = feedback->memory + n;
  proof->design = design;
  pg_lay_out_guides(&proof->guides, feedback, scratch);
  const int pushes = proof->pushes = dynamic + pg_line_count(design);
  pg_lay_out_error_set(&proof->impulses, feedback, design->plant->tube->most_guides,
                       design->dropouts && design->plant->tube->observer, pushes, scratch);
  const int rows = proof->impulses.now.rows, sources = pushes + n;
  proof->sources = sources;
  proof->low = pg_doubles(scratch, rows, 1);
  proof->high = pg_doubles(scratch, rows, 1);
  proof->model = pg_doubles(scratch, n, n + m);
  proof->sums = pg_doubles(scratch, rows, sources);
  proof->peaks = pg_doubles(scratch, rows, dynamic);
  proof->known = pg_doubles(scratch, sources, 1);
  proof->extra = pg_doubles(scratch, sources, 1);
  proof->once = pg_doubles(scratch, dynamic, 1);
  proof->held = pg_doubles(scratch, n, 1);
  proof->scales = pg_doubles(scratch, pushes, 1);
  proof->gathered = pg_doubles(scratch, rows, 1);
  proof->early = pg_doubles(scratch, 2 * EPOCHS, rows);
  proof->early_sums = pg_doubles(scratch, EPOCHS * rows, sources);
  proof->late = pg_doubles(scratch, 2, rows);
  proof->sizes = pg_doubles(scratch, rows, 1);
  proof->needed = pg_doubles(scratch, pushes + m, 1);
  proof->needed_noise = pg_doubles(scratch, design->dropouts ? n : 0, 1);
  if (proof->scales) pg_fill(pushes, 1, proof->scales);
  for (int i = 0; proof->scales && i < dynamic; i++) {
    proof->scales[i] = i < feedback->queue ? design->input_scale[i % m]
                                           : design->plant->state_scale[(i - feedback->queue) % n];
  }
}

static void set_constants_apart(pg_invariance *proof, const pg_policy *policy, pg_error_set *set) {
  const pg_design *design = proof->design;
  const int n = design->plant->n, both = n + design->m;
  pg_copy(n * both, pg_model(design, policy, *policy->last), proof->model);
  pg_fill(n, 0, proof->held);
  for (int i = 0; i < n; i++) {
    if (!design->plant->is_constant[i]) continue;
    const int row = set->states + i;
    proof->held[i] = (1 + PG_ULPS) * (fabs(set->now.centre[row]) + set->now.radius[row]);
    set->now.centre[row] = set->now.radius[row] = 0;
    pg_fill(set->now.count, 0, pg_row_of(&set->now, row));
    pg_fill(both, 0, proof->model + i * both);
    for (int j = 0; j < n; j++) proof->model[j * both + i] = 0;
  }
}

/* Each state that is fed back with noise is a source, in the order of the states. */
static bool is_noisy(const pg_design *design, int state) {
  const pg_tube_design *tube = design->plant->tube;
  return pg_is_fed_back(tube, state) &&
         (tube->feedback_noise[state] > 0 || (design->dropouts && state < design->n));
}

/* The centre goes with the impulses, which are followed for longer than the set. */
static void start_impulses(pg_invariance *proof, pg_error_set *set) {
  const pg_tube_design *tube = proof->design->plant->tube;
  const int n = proof->design->plant->n;
  pg_zonotope *z = &proof->impulses.now;
  pg_clear_zonotope(z);
  pg_fill(proof->sources, 0, proof->known);
  for (int row = 0; row < set->inputs; row++) {
    pg_widen(z, row, 1);
    z->centre[row] = set->now.centre[row];
    set->now.centre[row] = 0;
  }
  for (int line = 0; line < proof->pushes - set->inputs; line++) {
    pg_widen_along(z, set->states, n, tube->sensitivity->lines + line * n, 1);
  }
  for (int i = 0, noisy = proof->pushes; i < n; i++) {
    proof->known[set->states + i] = tube->disturbance[i];
    proof->sizes[i] = is_noisy(proof->design, i);
    if (is_noisy(proof->design, i)) proof->known[noisy++] = tube->feedback_noise[i];
  }
  pg_fill(z->rows * proof->sources, 0, proof->sums);
  pg_fill(z->rows * set->inputs, 0, proof->peaks);
  pg_fill(z->rows, 0, proof->gathered);
  pg_fill(2 * EPOCHS * z->rows, -INFINITY, proof->early);
  proof->epochs = 0;
  pg_fill(2 * z->rows, 0, proof->late);
}

/* The set keeps no rows for the guides. Each is formed in one that the next step overwrites. */
static double radius_of(pg_error_set *set, pg_matrix guides, int row) {
  if (row < set->guides) return set->now.radius[row];
  if (row >= set->guides + guides.rows) {
    return pg_estimation_error(set, row - set->guides - guides.rows);
  }
  const double *guide = guides.values + (row - set->guides) * guides.pitch;
  pg_transform(&set->now, set->states, pg_matrix_of(guide, 1, guides.columns, guides.pitch),
               &set->next, set->inputs);
  return set->next.radius[set->inputs];
}

/* `set` is null once it is followed no longer. `early` and `late` hold the most above zero, and
 * then the most below. */
static void gather(pg_invariance *proof, pg_error_set *set) {
  const pg_zonotope *z = &proof->impulses.now;
  const int pushes = proof->pushes, dynamic = proof->impulses.inputs;
  for (int row = 0; row < z->rows; row++) {
    const double *response = pg_row_of(z, row);
    double *sums = proof->sums + row * proof->sources, *peaks = proof->peaks + row * dynamic;
    for (int j = 0; j < z->count; j++) sums[j] += fabs(response[j]);
    for (int j = 0; j < dynamic; j++) peaks[j] = pg_max(peaks[j], fabs(response[j]));
    double *bounds = set ? proof->early + 2 * proof->epochs * z->rows : proof->late, spread = 0;
    if (set) {
      /* Noise acts on this step's input, and a disturbance only on the next state. */
      proof->gathered[row] += pg_reach(z->count - pushes, response + pushes, proof->known + pushes);
      spread = radius_of(set, proof->impulses.along, row) + proof->gathered[row];
      proof->gathered[row] += pg_reach(pushes, response, proof->known);
    }
    bounds[row] = pg_max(spread + z->centre[row], bounds[row]);
    bounds[z->rows + row] = pg_max(spread - z->centre[row], bounds[z->rows + row]);
  }
}

/* While the set is still large, r has had little time to add up. Epochs keep the two apart. */
static void end_epoch(pg_invariance *proof) {
  const int size = proof->impulses.now.rows * proof->sources;
  pg_copy(size, proof->sums, proof->early_sums + proof->epochs * size);
  proof->epochs++;
}

/* The sum of the scaled responses to scaled impulses. */
static double remaining(const pg_invariance *proof) {
  const int dynamic = proof->impulses.inputs;
  double total = 0;
  for (int row = 0; row < dynamic; row++) {
    const double *response = pg_row_of(&proof->impulses.now, row);
    total += pg_reach(dynamic, response, proof->scales) / proof->scales[row];
  }
  return total;
}

/* Whether the set still matters beside what is gathered. */
static bool matters(const pg_invariance *proof, const pg_error_set *set) {
  const double share = proof->design->plant->is_linear ? LINEAR_FADED : FADED;
  for (int row = 0; row < set->inputs; row++) {
    const double most = share * (proof->gathered[row] + PG_SUM_ULPS * proof->scales[row]);
    if (!(set->now.radius[row] <= most)) return true;
  }
  return false;
}

/* No new errors join the set, so ever fewer generators describe it well. */
static void thin_out(pg_invariance *proof, pg_error_set *set) {
  if (set->now.count <= proof->design->plant->tube->most_generators / 3) return;
  pg_fill(set->inputs, 0, proof->needed);
  pg_add_errors(set, proof->needed, set->now.count);
}

static bool follow_responses(pg_invariance *proof, pg_error_set *set) {
  const int pitch = proof->design->plant->n + proof->design->m;
  bool is_followed = true;
  for (int j = 0, epoch_end = 0; j < MOST_STEPS; j++) {
    pg_feed_back(&proof->impulses, j == 0 ? proof->sizes : NULL);
    if (is_followed) pg_feed_back(set, NULL);
    gather(proof, is_followed ? set : NULL);
    if (j == epoch_end && proof->epochs < EPOCHS - 1) {
      end_epoch(proof);
      epoch_end += 1 + epoch_end / 3;
    }
    pg_advance(&proof->impulses, proof->model, pitch);
    if (is_followed) pg_advance(set, proof->model, pitch);
    if (j % 8 < 7) continue;
    is_followed = is_followed && matters(proof, set);
    if (is_followed) thin_out(proof, set);
    const double left = remaining(proof);
    if (!(left < DIVERGED)) return false;
    if (left > proof->design->plant->tube->decayed) continue;
    for (int row = 0; row < set->inputs; row++) {
      proof->once[row] = set->now.radius[row] + fabs(proof->impulses.now.centre[row]);
    }
    end_epoch(proof);
    return pg_all_finite(set->inputs, proof->once);
  }
  return false;
}

/* R(rho), where rho is `extra`. */
static void set_bounds(pg_invariance *proof) {
  const pg_error_set *set = &proof->impulses;
  const int rows = set->now.rows, sources = proof->sources;
  for (int row = 0; row < rows; row++) {
    const double *sums = proof->sums + row * sources;
    const double steady = pg_dot(sources, sums, proof->known) +
                          pg_dot(set->inputs, proof->peaks + row * set->inputs, proof->once) +
                          pg_dot(sources, sums, proof->extra);
    double above = steady + proof->late[row], below = steady + proof->late[rows + row];
    for (int epoch = 0; epoch < proof->epochs; epoch++) {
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
static void bound_the_rest(pg_invariance *proof, const double *reference, pg_dynamics *dynamics) {
  const pg_design *design = proof->design;
  const pg_error_set *set = &proof->impulses;
  const int n = design->plant->n, m = design->m, both = n + m;
  double *sizes = proof->sizes + set->states, *needed = proof->needed;
  for (int row = 0; row < set->states; row++) {
    needed[row] = pg_feedback_rounding(set->feedback, row, proof->sizes);
  }
  /* What is applied is the input's offset, rounded. */
  double *slips = needed + proof->pushes;
  for (int j = 0; j < m; j++) {
    slips[j] = pg_feedback_rounding(set->feedback, set->states + j, proof->sizes) +
               PG_ULPS * (fabs(reference[n + j]) + sizes[n + j]);
    sizes[n + j] += slips[j];
    proof->low[set->inputs + j] -= slips[j];
    proof->high[set->inputs + j] += slips[j];
  }
  for (int j = 0; j < set->along.rows; j++) {
    sizes[both + j] += pg_reach(m, set->along.values + j * both + n, slips);
  }
  const pg_region region = pg_guided_region(&proof->guides, reference, proof->sizes, slips);
  pg_enclose_dynamics(dynamics, &region);
  pg_copy(dynamics->line_count, dynamics->along, needed + set->inputs);
  for (int i = 0; i < n; i++) {
    const pg_taylor *next = &dynamics->step.outputs[i];
    const double *model = proof->model + i * both;
    double rest = fabs(next->value - reference[i]) + next->remainder +
                  pg_reach(m, model + n, slips) + PG_SUM_ULPS * pg_reach(both, model, sizes);
    for (int j = 0; j < both; j++) rest += fabs(next->gradient[j] - model[j]) * sizes[j];
    needed[set->states + i] = design->plant->is_constant[i] ? 0 : rest;
  }
  for (int row = 0; row < set->inputs; row++) {
    const double *left = pg_row_of(&set->now, row);
    needed[row] += pg_reach(set->now.count, left, proof->known) +
                   pg_reach(set->now.count, left, proof->extra) +
                   pg_reach(set->inputs, left, proof->once);
    needed[row] *= 1 + PG_SUM_ULPS;
  }
}

/* Into `needed_noise`. It returns whether the noise that was assumed is enough. */
static bool covers_dropouts(pg_invariance *proof, const pg_dynamics *dynamics,
                            pg_dropout_bounds *dropouts) {
  const pg_design *design = proof->design;
  const pg_error_set *set = &proof->impulses;
  for (int i = 0; i < design->plant->n; i++) {
    dropouts->hidden[i] = proof->sizes[(set->missing.rows ? set->misses : set->states) + i];
    dropouts->rest[i] = proof->needed[set->states + i] + design->plant->tube->disturbance[i] +
                        pg_pushed(dynamics, i);
  }
  if (!pg_find_lasting_noise(dropouts, proof->model, proof->needed_noise)) {
    pg_fill(design->n, INFINITY, proof->needed_noise);
  }
  for (int i = 0; i < design->n; i++) {
    if (is_noisy(design, i) && !(proof->needed_noise[i] <= set->feedback->noise[i])) return false;
  }
  return true;
}

/* It returns false if the noise has outgrown its state. */
static bool assume_more_noise(pg_invariance *proof) {
  const pg_design *design = proof->design;
  double *noise = proof->impulses.feedback->noise;
  for (int i = 0, source = proof->pushes; i < design->n; i++) {
    if (!is_noisy(design, i)) continue;
    const double more = HEADROOM * (proof->needed_noise[i] - proof->known[source]);
    if (!(more < design->plant->state_scale[i])) return false;
    proof->extra[source] = more + PG_ULPS * proof->needed_noise[i];
    noise[i] = proof->known[source] + more;
    source++;
  }
  return true;
}

bool pg_prove_invariance(pg_invariance *proof, const pg_policy *policy, pg_error_set *set,
                         pg_dynamics *dynamics, pg_dropout_bounds *dropouts) {
  const pg_design *design = proof->design;
  const double *reference = pg_reference(design, policy, *policy->last);
  pg_fill(set->now.rows, -INFINITY, proof->low);
  pg_fill(set->now.rows, INFINITY, proof->high);
  set_constants_apart(proof, policy, set);
  pg_feed_back(set, NULL);
  const pg_matrix guides =
      pg_find_guides(&proof->guides, dynamics, reference, set->now.radius + set->states);
  pg_set_guides(&proof->impulses, guides);
  start_impulses(proof, set);
  if (!follow_responses(proof, set)) return false;
  pg_fill(proof->sources, 0, proof->extra);
  pg_copy(design->plant->n, design->plant->tube->feedback_noise, set->feedback->noise);
  for (int round = 0; round < ROUNDS; round++) {
    set_bounds(proof);
    bound_the_rest(proof, reference, dynamics);
    bool is_enough = !design->dropouts || covers_dropouts(proof, dynamics, dropouts);
    for (int row = 0; row < proof->pushes; row++) {
      if (proof->needed[row] <= proof->extra[row]) continue;
      if (!(proof->needed[row] < proof->scales[row])) return false;
      is_enough = false;
    }
    if (is_enough) return true;
    if (design->dropouts && !assume_more_noise(proof)) return false;
    for (int row = 0; row < proof->pushes; row++) {
      proof->extra[row] = HEADROOM * proof->needed[row];
    }
  }
  return false;
}
