/* The memory of a certificate. */
#include "kernel/certificate.h"

static int model_count(const pg_problem *problem, int stages) {
  return pg_predicts(problem) ? stages : 2;
}

void pg_lay_out_certificate(pg_certificate *c, const pg_problem *problem, const pg_hints *hints,
                            pg_arena *arena) {
  memset(c, 0, sizeof *c);
  if (!problem->plant) return; /* Every robot goes on by braking, so there is nothing to store. */
  const int n = problem->plant->n, m = problem->m, stages = pg_most_stages(problem, hints);
  c->inputs = pg_doubles(arena, problem->plant->errors ? stages : hints->horizon, m);
  if (!problem->plant->errors) return;
  c->entry = pg_doubles(arena, n + m, 1);
  c->states = pg_doubles(arena, stages, n);
  c->gains = pg_doubles(arena, stages, m * n);
  c->models = pg_doubles(arena, model_count(problem, stages), n * (n + m));
  c->jump = pg_doubles(arena, n, 1);
  c->slopes = pg_doubles(arena, pg_drift_count(problem->plant->errors), n + m);
}

void pg_copy_certificate(const pg_problem *problem, const pg_certificate *from,
                         pg_certificate *to) {
  const int n = problem->plant->n, m = problem->m, stages = from->last + 1;
  to->last = from->last;
  to->settling = from->settling;
  pg_copy(stages * m, from->inputs, to->inputs);
  pg_copy(n + m, from->entry, to->entry);
  pg_copy(stages * n, from->states, to->states);
  pg_copy(stages * m * n, from->gains, to->gains);
  pg_copy(model_count(problem, stages) * n * (n + m), from->models, to->models);
  pg_copy(n, from->jump, to->jump);
  pg_copy(pg_drift_count(problem->plant->errors) * (n + m), from->slopes, to->slopes);
}

void pg_load_reference(const pg_problem *problem, const pg_certificate *c, int stage, double *out) {
  pg_copy(problem->plant->n, pg_state_at(problem, c, stage), out);
  pg_copy(problem->m, pg_input_at(problem, c, stage), out + problem->plant->n);
}
