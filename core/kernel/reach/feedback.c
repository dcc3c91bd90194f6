/* A certificate's feedback. With y the measured error from the reference, d the delay, and z the
 * estimate that is remembered, stage k decides
 *
 *   offset[k + d] = K[k + d] p,
 *
 * where p is z + L (y - z), predicted d steps on by A and B under the offsets that are on their
 * way. The first of those steps gives the next z. If all states are measured, L is the identity and
 * no z is needed. At stage 0 the reference is the best estimate, so nothing is fed back. A
 * certificate that is started again relies on that: its stage 0 has no noise and no memory.
 *
 * The tube and the tracker both take the feedback from here. */
#include "kernel/reach/feedback.h"

void pg_lay_out_feedback(pg_feedback *feedback, const pg_problem *problem, const pg_hints *hints,
                         pg_arena *scratch) {
  const pg_error_bounds *errors = problem->plant->errors;
  const int n = problem->plant->n, m = problem->m;
  feedback->problem = problem;
  feedback->queue = errors->has_feedback ? problem->delay * m : 0;
  feedback->memory = feedback->queue + (errors->has_observer ? n : 0);
  feedback->pitch = feedback->memory + n + 1;
  feedback->matrix = pg_doubles(scratch, feedback->memory + m, feedback->pitch);
  feedback->noise = pg_doubles(scratch, n, 1);
  if (feedback->noise) pg_copy(n, errors->noise, feedback->noise);
  feedback->through = pg_doubles(scratch, pg_has_any_levels(problem) ? m : 0, feedback->memory + m);
  feedback->adjoints = pg_doubles(scratch, 2, n + m);
  /* z + L (y - z), as a matrix on what follows the queue. */
  const int width = feedback->memory - feedback->queue + n;
  feedback->estimate = pg_doubles(scratch, n, width);
  for (int i = 0; feedback->estimate && i < n; i++) {
    for (int j = 0; j < n; j++) {
      const double given = errors->has_observer ? hints->observer[i * n + j] : i == j;
      const double share = pg_is_fed_back(problem, j) ? given : 0;
      if (errors->has_observer) feedback->estimate[i * width + j] = (i == j) - share;
      feedback->estimate[i * width + width - n + j] = share;
    }
  }
}

static double *row_at(const pg_feedback *feedback, int row) {
  return feedback->matrix + row * feedback->pitch;
}

static void add_estimate(const pg_feedback *feedback, const double *weights, double *row) {
  const int n = feedback->problem->plant->n, width = feedback->memory - feedback->queue + n;
  for (int i = 0; i < n; i++) {
    if (weights[i] != 0) {
      pg_axpy(width, weights[i], feedback->estimate + i * width, row + feedback->queue);
    }
  }
}

/* It goes backwards through the delay, so that no product of matrices is formed. */
static void write_decision(pg_feedback *feedback, const pg_certificate *c, int stage, int input) {
  const pg_problem *problem = feedback->problem;
  const int n = problem->plant->n, m = problem->m, delay = problem->delay;
  double *row = row_at(feedback, pg_decided_row(feedback) + input);
  double *weights = feedback->adjoints, *before = weights + n + m;
  pg_copy(n, pg_gain_at(problem, c, stage + delay) + input * n, weights);
  for (int k = delay - 1; k >= 0; k--) {
    const double *model = pg_model_at(problem, c, stage + k);
    if (stage + k + 1 == c->last) row[feedback->pitch - 1] = pg_dot(n, weights, c->jump);
    pg_fill(n + m, 0, before);
    for (int i = 0; i < n; i++) pg_axpy(n + m, weights[i], model + i * (n + m), before);
    pg_copy(m, before + n, row + k * m);
    pg_copy(n, before, weights);
  }
  add_estimate(feedback, weights, row);
}

/* With no delay, the rounded input acts at once, and so it moves the next estimate too. */
static void write_rounding(pg_feedback *feedback, const pg_certificate *c, int stage, int input) {
  const pg_problem *problem = feedback->problem;
  const int n = problem->plant->n, m = problem->m;
  double *through = feedback->through + input * (feedback->memory + m);
  pg_fill(feedback->memory + m, 0, through);
  through[pg_decided_row(feedback) + input] = 1;
  for (int i = 0; !feedback->queue && i < feedback->memory; i++) {
    through[i] = pg_model_at(problem, c, stage)[i * (n + m) + n + input];
  }
}

void pg_set_feedback(pg_feedback *feedback, const pg_certificate *c, int stage) {
  const pg_problem *problem = feedback->problem;
  const int n = problem->plant->n, m = problem->m, queue = feedback->queue;
  pg_fill((feedback->memory + m) * feedback->pitch, 0, feedback->matrix);
  for (int j = 0; queue && j < m; j++) row_at(feedback, feedback->memory + j)[j] = 1;
  for (int j = 0; j < queue - m; j++) row_at(feedback, j)[m + j] = 1;
  if (stage == 0 || !problem->plant->errors->has_feedback) return;
  for (int j = 0; pg_has_any_levels(problem) && j < m; j++) write_rounding(feedback, c, stage, j);
  for (int j = 0; j < m; j++) write_decision(feedback, c, stage, j);
  for (int i = 0; i < feedback->memory - queue; i++) {
    const double *model = pg_model_at(problem, c, stage) + i * (n + m);
    double *row = row_at(feedback, queue + i);
    add_estimate(feedback, model, row);
    for (int j = 0; j < m; j++) {
      pg_axpy(feedback->pitch, model[n + j], row_at(feedback, feedback->memory + j), row);
    }
    if (stage + 1 == c->last) row[feedback->pitch - 1] += c->jump[i];
  }
}
