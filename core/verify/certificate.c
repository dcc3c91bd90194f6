/* Following a policy that was proved safe for ever. That needs no new proof, as long as
 *
 *   each input is the one that the policy's feedback gives,
 *   the feedback sees each state to within the noise that the proof allowed for, and
 *   the parameters stay as they were.
 *
 * For a lost reading, the feedback takes the estimator's centre if that is known well enough. If it
 * is not, it takes the prediction of dropouts.c, which the proof covers for `dropouts` losses.
 *
 * A policy that ends in the terminal set hands over to the terminal policy there. That goes by dead
 * reckoning, and takes in a measurement only while that lies in the set. Errors then merely add up
 * on the way back, and do not move the moment of a turn, which recurrence.c could not bound. */
#include "verify/certificate.h"

void pg_lay_out_certificate(pg_certificate *c, const pg_design *design, pg_memory *memory) {
  const int n = design->plant->n, m = design->m;
  c->design = design;
  pg_lay_out_feedback(&c->feedback, design, &memory->scratch);
  c->step = pg_lay_out_evaluator(&design->plant->step, &memory->scratch);
  c->terminal = pg_lay_out_evaluator(&design->plant->terminal, &memory->scratch);
  c->rows = pg_doubles(&memory->scratch, design->plant->terminal.size_out, 1);
  c->reckoned = pg_doubles(&memory->scratch, n, 1);
  c->terminal_policy = pg_lay_out_evaluator(&design->plant->policy, &memory->scratch);
  c->signals = pg_doubles(&memory->scratch, c->feedback.pitch, 1);
  c->results = pg_doubles(&memory->scratch, c->feedback.memory + m, 1);
  c->input = pg_doubles(&memory->scratch, m, 1);
  c->estimate = pg_doubles(&memory->scratch, design->dropouts ? n : 0, 1);
  pg_lay_out_policy(&c->policy, design, &memory->kept);
  c->age = pg_ints(&memory->kept, 1, 1);
  c->closing = pg_ints(&memory->kept, 1, 1);
  c->losses = pg_ints(&memory->kept, 1, 1);
  c->gap = pg_ints(&memory->kept, 1, 1);
  c->noises = pg_doubles(&memory->kept, design->dropouts ? pg_most_stages(design) : 0, design->n);
  c->predicted = pg_doubles(&memory->kept, design->dropouts ? n : 0, 1);
  c->radius = pg_doubles(&memory->kept, n, 1);
  c->bounds = pg_doubles(&memory->kept, pg_most_stages(design), 2 * design->n);
  c->memory = pg_doubles(&memory->kept, c->feedback.memory, 1);
  c->has_course = pg_ints(&memory->kept, 1, 1);
  c->course = pg_doubles(&memory->kept, n, 1);
}

static void keep_policy(pg_certificate *c, const pg_policy *policy, const pg_tube *tube) {
  const pg_design *design = c->design;
  pg_copy_policy(design, policy, &c->policy);
  if (design->dropouts) pg_copy((*policy->last + 1) * design->n, tube->noises, c->noises);
  for (int stage = 0; stage <= *policy->last; stage++) {
    const double *low = pg_bounds_at(design, tube->bounds, stage);
    pg_copy(design->n, low, c->bounds + 2 * stage * design->n);
    pg_copy(design->n, low + design->plant->n + design->m, c->bounds + (2 * stage + 1) * design->n);
  }
}

void pg_certify(pg_certificate *c, const pg_policy *policy, const pg_tube *tube,
                pg_obligation obligation) {
  keep_policy(c, policy, tube);
  pg_copy(c->design->plant->n, obligation.radius, c->radius);
  *c->closing = obligation.last;
  *c->losses = obligation.losses;
  *c->gap = pg_least(obligation.losses, c->design->dropouts) + 1;
  pg_fill(c->feedback.memory, 0, c->memory);
  /* Stage 0 has no error to go by, and no offset. */
  for (int i = 0; c->design->dropouts && i < c->design->plant->n; i++) {
    c->predicted[i] = *policy->last == 1 ? policy->jump[i] : 0;
  }
  *c->age = 1;
  *c->has_course = 0;
}

/* What takes a state to the turn of the reference, if it is an angle. */
static double turns_to(const pg_design *design, int state, double error) {
  for (int k = 0; k < design->angle_count; k++) {
    if (design->angles[k] == state) return -PG_TURN * rint(error / PG_TURN);
  }
  return 0;
}

int pg_find_stray(const pg_certificate *c, const pg_set_estimator *estimator) {
  const pg_design *design = c->design;
  const double *low = c->bounds + 2 * pg_least(*c->age, *c->policy.last) * design->n;
  const double *high = low + design->n;
  for (int i = 0; i < design->n && !pg_has_handed_over(c, *c->age); i++) {
    const double gap = estimator->centre[i] - (low[i] + high[i]) / 2;
    const double size = fabs(estimator->centre[i]) + design->plant->state_scale[i];
    if (fabs(gap + turns_to(design, i, gap)) >
        estimator->radius[i] + (high[i] - low[i]) / 2 + PG_SUM_ULPS * size) {
      return i;
    }
  }
  return -1;
}

static bool consult_terminal_policy(pg_certificate *c, const pg_set_estimator *estimator,
                                    const double *ahead) {
  const pg_plant_design *plant = c->design->plant;
  const double *seen = ahead;
  pg_evaluate(&c->terminal, ahead, NULL, c->rows);
  for (int i = 0; *c->has_course && i < plant->terminal.size_out; i++) {
    if (!(c->rows[i] >= 0)) seen = c->course;
  }
  pg_fill(c->feedback.memory, 0, c->results);
  pg_evaluate(&c->terminal_policy, seen, NULL, c->input);
  pg_evaluate(&c->step, seen, c->input, c->reckoned);
  for (int i = 0; i < plant->n; i++) {
    if (!(estimator->radius[i] <= plant->tube->policy_noise[i])) return false;
  }
  return true;
}

/* Sets the error that the feedback sees. It returns whether the proof allowed for how wrong that
 * is.
 */
static bool see_error(pg_certificate *c, const pg_set_estimator *estimator, int losses) {
  const pg_design *design = c->design;
  const pg_tube_design *tube = design->plant->tube;
  const double *reference = pg_reference(design, &c->policy, *c->age);
  const double *allowed = design->dropouts ? c->noises + *c->age * design->n : tube->feedback_noise;
  double *seen = c->signals + c->feedback.memory;
  const bool is_foreseen = losses <= design->dropouts;
  /* The gains know no longer gap, so the prediction could not be picked up again after one. */
  bool is_covered = is_foreseen || !tube->dropout_gains;
  for (int i = 0; i < design->plant->n; i++) {
    const bool is_read = pg_is_finite(estimator->reading[i]);
    const double error = (is_read ? estimator->reading[i] : estimator->centre[i]) - reference[i];
    seen[i] = pg_is_fed_back(tube, i) ? error + turns_to(design, i, error) : 0;
    if (!pg_is_fed_back(tube, i) || is_read || estimator->radius[i] <= allowed[i]) continue;
    if (is_foreseen) {
      seen[i] = c->predicted[i];
    } else {
      is_covered = false;
    }
  }
  for (int i = 0; design->dropouts && i < design->plant->n; i++) {
    const double hidden = tube->observer ? c->memory[c->feedback.queue + i] : 0;
    c->estimate[i] = pg_is_fed_back(tube, i) ? seen[i] : hidden;
  }
  if (design->dropouts) pg_correct_error(design, c->predicted, losses == 0, *c->gap, c->estimate);
  c->next_gap = pg_least(losses, design->dropouts) + 1;
  return is_covered;
}

static bool consult_feedback(pg_certificate *c, const pg_set_estimator *estimator, int losses) {
  const pg_design *design = c->design;
  const pg_tube_design *tube = design->plant->tube;
  const int n = design->plant->n, memory = c->feedback.memory, pitch = c->feedback.pitch;
  const bool lasts = tube->ending == PG_ENDS_AT_REST || *c->age + tube->delay < *c->policy.last;
  const bool is_covered = see_error(c, estimator, losses) && lasts;
  pg_copy(memory, c->memory, c->signals);
  c->signals[pitch - 1] = 1;
  pg_set_feedback(&c->feedback, &c->policy, *c->age);
  for (int row = 0; row < memory + design->m; row++) {
    c->results[row] = pg_dot(pitch, c->feedback.matrix + row * pitch, c->signals);
  }
  const double *planned = pg_reference(design, &c->policy, *c->age + tube->delay) + n;
  for (int j = 0; j < design->m; j++) {
    c->input[j] = planned[j] + c->results[pg_decided_row(&c->feedback) + j];
  }
  return is_covered;
}

bool pg_consult(pg_certificate *c, const pg_set_estimator *estimator, const double *ahead,
                int losses) {
  c->steers = pg_has_handed_over(c, *c->age + c->design->plant->tube->delay);
  const bool is_covered = c->steers ? consult_terminal_policy(c, estimator, ahead)
                                    : consult_feedback(c, estimator, losses);
  return is_covered && pg_first_inadmissible(c->design, c->input) < 0;
}

bool pg_holds_for(pg_certificate *c, const double *parameters, pg_tube *tube, pg_policy *spare) {
  const pg_design *design = c->design;
  const int count = design->parameter_count, first = design->plant->n - count;
  const double *proved = c->policy.references + first;
  if (pg_same_bits(count, proved, parameters)) return true;
  if (c->steers) return false;
  /* The proof is repeated from its start, which holds only if the past is as it was. */
  for (int i = 0; i < count; i++) {
    if (design->plant->tube->drives[i] && proved[i] != parameters[i]) return false;
  }
  pg_copy_policy(design, &c->policy, spare);
  for (int stage = 0; stage <= *spare->last; stage++) {
    pg_copy(count, parameters, pg_reference(design, spare, stage) + first);
  }
  const pg_obligation obligation = {c->radius, pg_least(*c->age, *spare->last), *c->closing, 0,
                                    *c->losses};
  if (pg_verify_tube(tube, spare, obligation).kind) return false;
  keep_policy(c, spare, tube);
  return true;
}

void pg_follow(pg_certificate *c) {
  if (c->design->dropouts && !c->steers) {
    *c->gap = c->next_gap;
    pg_predict_error(c->design, &c->policy, *c->age, c->estimate, c->results + c->feedback.memory,
                     c->predicted);
  }
  pg_copy(c->feedback.memory, c->results, c->memory);
  *c->has_course = c->steers;
  if (c->steers) pg_copy(c->design->plant->n, c->reckoned, c->course);
  *c->age = pg_least(*c->age + 1, *c->policy.last);
}
