/* What the actuators have been sent. A delay and a rate limit make that a part of the state.
 *
 * The filter takes its own decisions to have been applied, unless the caller says what was sent in
 * their place. Before the first decision, the caller may give the inputs of a system that is
 * already running. Otherwise it has been at rest, under the parameters of the first call. */
#include "kernel/input_queue.h"

void pg_lay_out_input_queue(pg_input_queue *q, const pg_problem *problem, pg_actuators *actuators,
                            pg_memory *memory) {
  q->problem = problem;
  q->actuators = problem->actuators ? actuators : NULL;
  q->resting_input = pg_lay_out_evaluator(&problem->resting_input, &memory->scratch);
  q->rows = problem->delay + 1;
  q->width = problem->robots * problem->m;
  q->corrected = pg_doubles(&memory->scratch, q->rows, q->width);
  q->is_known = pg_ints(&memory->kept, 1, 1);
  q->inputs = pg_doubles(&memory->kept, q->rows, q->width);
  q->decided = pg_doubles(&memory->kept, problem->actuators != NULL, q->width);
}

void pg_find_resting_input(pg_input_queue *q, const double *parameters, double *row) {
  const pg_problem *problem = q->problem;
  for (int i = 0; i < q->width; i++) row[i] = problem->rest[i % problem->m];
  if (problem->resting_input.size_out) pg_evaluate(&q->resting_input, parameters, NULL, row);
  pg_make_admissible(problem, row);
}

const double *pg_queue_at_rest(pg_input_queue *q, const double *parameters) {
  pg_find_resting_input(q, parameters, q->corrected);
  for (int k = 1; k < q->rows; k++) pg_copy(q->width, q->corrected, q->corrected + k * q->width);
  return q->corrected;
}

static void write_row(pg_input_queue *q, const double *sent, double *row) {
  pg_copy(q->width, q->actuators ? pg_pass_through(q->actuators, sent) : sent, row);
}

bool pg_is_overridden(const pg_input_queue *q, const double *applied) {
  const double *newest = q->actuators ? q->decided : q->inputs + (q->rows - 1) * q->width;
  return applied && !(*q->is_known && pg_equal(q->width, applied, newest));
}

const double *pg_present_queue(pg_input_queue *q, const pg_signals *signals) {
  if (!pg_is_overridden(q, signals->applied)) {
    return *q->is_known ? q->inputs : pg_queue_at_rest(q, signals->parameters);
  }
  const int older = *q->is_known ? q->rows - 1 : 0;
  pg_copy(older * q->width, q->inputs, q->corrected);
  for (int k = older; k < q->rows; k++) write_row(q, signals->applied, q->corrected + k * q->width);
  return q->corrected;
}

void pg_fill_queue(pg_input_queue *q, const double *inputs, int count) {
  for (int k = 0; k < q->rows; k++) {
    write_row(q, inputs + (size_t)pg_most(count - q->rows + k, 0) * (size_t)q->width,
              q->inputs + k * q->width);
  }
  if (q->actuators) pg_copy(q->width, inputs + (size_t)(count - 1) * (size_t)q->width, q->decided);
  *q->is_known = 1;
}

void pg_enqueue(pg_input_queue *q, const double *present, const double *acting,
                const double *decided) {
  const int waiting = (q->rows - 1) * q->width;
  memmove(q->inputs, present + q->width, (size_t)waiting * sizeof(double));
  pg_copy(q->width, acting, q->inputs + waiting);
  if (q->actuators) pg_copy(q->width, decided, q->decided);
  *q->is_known = 1;
}
