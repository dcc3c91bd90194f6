/* Following a certificate whose tube was proved. That needs no new proof, as long as
 *
 *   each input is the one that its feedback gives,
 *   the feedback sees each state to within the noise that the proof allowed for, and
 *   the parameters stay as they were, but for those that drift.
 *
 * For a lost reading, the feedback takes the estimator's centre if that is known well enough. If it
 * is not, it takes the prediction of dropouts.c, which the proof covers for `dropouts` losses.
 *
 * A certificate that ends in the terminal set hands over to the terminal policy there. That goes by
 * dead reckoning, and takes in a measurement only while that lies in the set. Errors then merely
 * add up on the way back, and do not move the moment of a turn, which recurrence.c could not bound.
 * A policy that switches between levels always goes by the estimate. */
#include "kernel/reach/tracker.h"

void pg_lay_out_tracker(pg_tracker *t, const pg_problem *problem, const pg_hints *hints,
                        pg_certificate *stored, pg_memory *memory) {
  const pg_plant_problem *plant = problem->plant;
  const int n = plant->n, m = problem->m, stages = pg_most_stages(problem, hints);
  pg_arena *scratch = &memory->scratch, *kept = &memory->kept;
  t->problem = problem;
  t->hints = hints;
  t->certificate = stored;
  pg_lay_out_feedback(&t->feedback, problem, hints, scratch);
  t->step = pg_lay_out_evaluator(&plant->step, scratch);
  t->terminal_policy = pg_lay_out_evaluator(&plant->ending.policy, scratch);
  pg_lay_out_constraints(&t->terminal_set, &plant->ending.terminal, scratch);
  t->signals = pg_doubles(scratch, t->feedback.pitch, 1);
  t->results = pg_doubles(scratch, t->feedback.memory + m, 1);
  t->input = pg_doubles(scratch, m, 1);
  t->estimate = pg_doubles(scratch, n, 1);
  t->ahead = pg_doubles(scratch, n, 1);
  t->reckoned = pg_doubles(scratch, n, 1);
  t->progress = (pg_progress *)pg_take(kept, 1, 1, sizeof(pg_progress));
  t->memory = pg_doubles(kept, t->feedback.memory, 1);
  t->noises = pg_doubles(kept, problem->dropouts ? stages : 0, problem->n);
  t->bounds = pg_doubles(kept, stages, 2 * problem->n);
  t->predicted = pg_doubles(kept, n, 1);
  t->course = pg_doubles(kept, n, 1);
}

static void keep_tube(pg_tracker *t, const pg_tube *tube) {
  const int n = t->problem->n, stages = t->certificate->last + 1;
  if (t->problem->dropouts) pg_copy(stages * n, tube->noises, t->noises);
  pg_copy_state_bounds(tube, t->bounds);
}

void pg_start_tracking(pg_tracker *t, const pg_certificate *certificate, const pg_tube *tube,
                       int losses) {
  const pg_progress progress = {1, losses, pg_least(losses, t->problem->dropouts) + 1, 0, 1};
  *t->progress = progress;
  pg_copy_certificate(t->problem, certificate, t->certificate);
  keep_tube(t, tube);
  pg_fill(t->feedback.memory, 0, t->memory);
  /* Stage 0 has no error to go by, and no offset on its input. */
  for (int i = 0; i < t->problem->plant->n; i++) {
    t->predicted[i] = certificate->last == 1 ? certificate->jump[i] : 0;
  }
}

void pg_take_from_shelf(pg_tracker *t, const pg_certificate *certificate, const double *bounds) {
  const pg_progress progress = {0, 0, 1, 0, 1};
  *t->progress = progress;
  pg_copy_certificate(t->problem, certificate, t->certificate);
  pg_copy((certificate->last + 1) * 2 * t->problem->n, bounds, t->bounds);
}

void pg_restart_tracking(pg_tracker *t, const double *sent, const double *input) {
  const pg_problem *problem = t->problem;
  t->progress->age = t->progress->has_course = 0;
  pg_fill(t->feedback.memory, 0, t->memory);
  for (int row = 0; row < t->feedback.queue; row++) {
    const double *pending = pg_next_pending(problem, sent, input, row / problem->m);
    t->memory[row] = pending[row % problem->m] - t->certificate->inputs[row];
  }
}

/* An angle's error is taken the short way round. */
static double shortest(const pg_problem *problem, int state, double error) {
  return pg_is_angle(problem, state) ? error - pg_whole_turns(error) : error;
}

int pg_find_stray(const pg_tracker *t, const pg_zonotope_estimator *estimator) {
  const pg_problem *problem = t->problem;
  const double *low = t->bounds + 2 * t->progress->age * problem->n, *high = low + problem->n;
  for (int i = 0; i < problem->n && !pg_is_beyond(t, t->progress->age); i++) {
    const double gap = shortest(problem, i, estimator->centre[i] - (low[i] + high[i]) / 2);
    const double size = fabs(estimator->centre[i]) + fabs(t->hints->state_scale[i]);
    if (fabs(gap) > estimator->radius[i] + (high[i] - low[i]) / 2 + PG_SUM_ULPS * size) return i;
  }
  return -1;
}

static bool consult_terminal_policy(pg_tracker *t, const pg_zonotope_estimator *estimator,
                                    const double *sent) {
  const pg_problem *problem = t->problem;
  const int n = problem->plant->n;
  pg_copy(n, estimator->centre, t->ahead);
  for (int k = 1; k <= problem->delay; k++) {
    pg_evaluate(&t->step, t->ahead, sent + k * problem->m, t->reckoned);
    pg_copy(n, t->reckoned, t->ahead);
  }
  const bool is_outside =
      !problem->plant->ending.switches && pg_first_broken_at(&t->terminal_set, t->ahead, NULL) >= 0;
  const double *seen = is_outside && t->progress->has_course ? t->course : t->ahead;
  pg_fill(t->feedback.memory, 0, t->results);
  pg_evaluate(&t->terminal_policy, seen, NULL, t->input);
  pg_evaluate(&t->step, seen, t->input, t->reckoned);
  for (int i = 0; i < n; i++) {
    if (!(estimator->radius[i] <= problem->plant->ending.policy_noise[i])) return false;
  }
  return true;
}

/* Sets the error that the feedback sees, and returns whether the proof allowed for how far off that
 * may be. */
static bool see_error(pg_tracker *t, const pg_zonotope_estimator *estimator, int losses) {
  const pg_problem *problem = t->problem;
  const pg_error_bounds *errors = problem->plant->errors;
  const int age = t->progress->age;
  const double *reference = pg_state_at(problem, t->certificate, age);
  double *seen = t->signals + t->feedback.memory;
  const bool is_foreseen = losses <= problem->dropouts;
  /* The gains know no longer gap, so the prediction could not be picked up again after one. */
  bool is_covered = is_foreseen || !t->hints->dropout_gains;
  for (int i = 0; i < problem->plant->n; i++) {
    const bool is_read = pg_is_finite(estimator->reading[i]);
    const double error = (is_read ? estimator->reading[i] : estimator->centre[i]) - reference[i];
    seen[i] = pg_is_fed_back(problem, i) ? shortest(problem, i, error) : 0;
    const double allowed =
        problem->dropouts && i < problem->n ? t->noises[age * problem->n + i] : errors->noise[i];
    if (!pg_is_fed_back(problem, i) || is_read || estimator->radius[i] <= allowed) continue;
    if (is_foreseen) {
      seen[i] = t->predicted[i];
    } else {
      is_covered = false;
    }
  }
  t->next_gap = pg_least(losses, problem->dropouts) + 1;
  if (!problem->dropouts) return is_covered;
  for (int i = 0; i < problem->plant->n; i++) {
    const double hidden = errors->has_observer ? t->memory[t->feedback.queue + i] : 0;
    t->estimate[i] = pg_is_fed_back(problem, i) ? seen[i] : hidden;
  }
  pg_correct_error(problem, t->hints->dropout_gains, t->predicted, losses == 0, t->progress->gap,
                   t->estimate);
  return is_covered;
}

static void round_to_levels(pg_tracker *t) {
  const int m = t->problem->m, results = t->feedback.memory + m;
  for (int j = 0; j < m; j++) {
    const double level = pg_nearest_level(t->problem, j, t->input[j]);
    pg_axpy(results, level - t->input[j], t->feedback.through + j * results, t->results);
    t->input[j] = level;
  }
}

static bool consult_feedback(pg_tracker *t, const pg_zonotope_estimator *estimator, int losses) {
  const pg_problem *problem = t->problem;
  const int memory = t->feedback.memory, pitch = t->feedback.pitch;
  const int decided = t->progress->age + problem->delay;
  /* Only an ending at rest goes on with the certificate's own feedback. */
  const bool lasts =
      problem->plant->ending.kind == PG_ENDS_AT_REST || decided < t->certificate->last;
  const bool is_open = !problem->plant->errors->has_feedback;
  const bool is_covered = (see_error(t, estimator, losses) || is_open) && lasts;
  pg_copy(memory, t->memory, t->signals);
  t->signals[pitch - 1] = 1;
  pg_set_feedback(&t->feedback, t->certificate, t->progress->age);
  for (int row = 0; row < memory + problem->m; row++) {
    t->results[row] = is_open ? 0 : pg_dot(pitch, t->feedback.matrix + row * pitch, t->signals);
  }
  const double *planned = pg_input_at(problem, t->certificate, decided);
  for (int j = 0; j < problem->m; j++) {
    t->input[j] = planned[j] + t->results[pg_decided_row(&t->feedback) + j];
  }
  if (pg_has_any_levels(problem) && pg_all_finite(problem->m, t->input)) round_to_levels(t);
  return is_covered;
}

bool pg_consult(pg_tracker *t, const pg_zonotope_estimator *estimator, const double *sent,
                int losses) {
  t->has_handed_over = pg_is_beyond(t, t->progress->age + t->problem->delay);
  const bool is_covered = t->has_handed_over ? consult_terminal_policy(t, estimator, sent)
                                             : consult_feedback(t, estimator, losses);
  return is_covered && pg_first_inadmissible(t->problem, t->input) < 0;
}

/* The parameters are the last entries of a whole state. */
static void set_parameters(pg_tracker *t, const double *parameters) {
  const pg_problem *problem = t->problem;
  const int first = problem->plant->n - problem->parameter_count;
  for (int i = first; i < problem->plant->n; i++) {
    for (int stage = 0; !pg_is_drifting(problem, i) && stage <= t->certificate->last; stage++) {
      pg_state_at(problem, t->certificate, stage)[i] = parameters[i - first];
    }
  }
}

bool pg_holds_for(pg_tracker *t, const double *parameters, pg_tube *tube, int rounds) {
  const pg_problem *problem = t->problem;
  const int count = problem->parameter_count, first = problem->plant->n - count;
  double *proved = t->ahead;
  bool has_changed = false;
  pg_copy(count, t->certificate->states + first, proved);
  for (int i = 0; i < count; i++) {
    if (pg_is_drifting(problem, first + i) || proved[i] == parameters[i]) continue;
    /* The proof is repeated from its start, which holds only if the past is as it was. */
    if (t->has_handed_over || problem->plant->errors->drives[i]) return false;
    has_changed = true;
  }
  if (!has_changed) return true;
  set_parameters(t, parameters);
  t->certificate->rounds = rounds;
  if (pg_check_tube(tube, t->certificate, t->progress->age, t->progress->losses).kind) {
    set_parameters(t, proved);
    return false;
  }
  keep_tube(t, tube);
  t->progress->may_restart = 0;
  return true;
}

void pg_follow(pg_tracker *t) {
  pg_progress *progress = t->progress;
  if (t->problem->dropouts && !t->has_handed_over) {
    progress->gap = t->next_gap;
    pg_predict_error(t->problem, t->certificate, progress->age, t->estimate,
                     t->results + t->feedback.memory, t->predicted);
  }
  pg_copy(t->feedback.memory, t->results, t->memory);
  progress->has_course = t->has_handed_over;
  if (t->has_handed_over) pg_copy(t->problem->plant->n, t->reckoned, t->course);
  progress->age = pg_least(progress->age + 1, t->certificate->last);
}
