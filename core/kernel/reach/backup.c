/* An exact plan goes on under the terminal policy, and each further step is checked like the plan's
 * own, until one of the endings holds. The stored certificate goes on in the same way, along the
 * very path that was checked, so it is accepted again one step later. */
#include "kernel/reach/backup.h"

static const double SLOW_WEIGHT = 1e-6;

static bool ends_at_rest(const pg_backup *b) {
  return b->problem->plant->ending.kind == PG_ENDS_AT_REST;
}

void pg_lay_out_backup(pg_backup *b, pg_limits *limits, const pg_hints *hints, pg_memory *memory) {
  const pg_plant_problem *plant = limits->problem->plant;
  pg_arena *scratch = &memory->scratch;
  b->problem = limits->problem;
  b->limits = limits;
  b->step = pg_lay_out_evaluator(&plant->step, scratch);
  b->policy = pg_lay_out_evaluator(&plant->ending.policy, scratch);
  b->in_terminal_set = pg_lay_out_recurrent_set(&b->terminal_set, plant, false, scratch);
  b->ending_count = 0;
  if (ends_at_rest(b)) {
    b->endings[b->ending_count++] =
        pg_lay_out_ellipsoids(&b->ellipsoids, b->problem, hints, memory);
    b->endings[b->ending_count++] = pg_lay_out_standstill(&b->standstill, plant, &b->steps);
  } else {
    b->endings[b->ending_count++] = b->in_terminal_set;
  }
  b->state = pg_doubles(scratch, plant->n, 1);
  b->input = pg_doubles(scratch, b->problem->m, 1);
  b->next = pg_doubles(scratch, plant->n, 1);
  b->weights = pg_doubles(scratch, plant->n, 1);
  for (int i = 0; b->weights && i < plant->n; i++) {
    b->weights[i] = (hints->is_slow[i] ? SLOW_WEIGHT : 1) / hints->state_scale[i];
  }
}

void pg_start_backup(pg_backup *b, const double *state, bool has_past) {
  pg_copy(b->problem->plant->n, state, b->state);
  b->steps = 0;
  b->ellipsoids.has_stored = has_past;
}

/* Of the last step. It stops adding up once it has reached `enough`. */
static double motion_of(const pg_backup *b, double enough) {
  double motion = 0;
  for (int i = 0; i < b->problem->plant->n && motion < enough; i++) {
    const double change = (b->next[i] - b->state[i]) * b->weights[i];
    motion += change * change;
  }
  return motion;
}

pg_limit pg_follow_backup(pg_backup *b, const pg_certificate *certificate) {
  const int most_steps = pg_least(certificate->settling, PG_MOST_SETTLING);
  pg_end end = {NULL, NULL, NULL, NULL, certificate};
  if (ends_at_rest(b)) pg_prove_ellipsoid(&b->ellipsoids, certificate->ellipsoid);
  b->is_paused = false;
  for (;; b->steps++) {
    double *state = b->state;
    pg_evaluate(&b->policy, state, NULL, b->input);
    pg_evaluate(&b->step, state, b->input, b->next);
    const pg_limit broken = pg_check_step(b->limits, state, b->input, b->next);
    end.state = state;
    end.next = broken.kind ? NULL : b->next;
    for (int i = 0; i < b->ending_count; i++) {
      if (!b->endings[i].check(b->endings[i].self, &end).kind) return pg_holds();
    }
    if (broken.kind) return broken;
    if (b->steps >= most_steps || motion_of(b, certificate->motion) < certificate->motion) break;
    b->state = b->next;
    b->next = state;
  }
  b->is_paused = true;
  b->motion = motion_of(b, INFINITY);
  return pg_no_ending();
}

void pg_store_backup(pg_backup *b, const double *state, double *input) {
  if (ends_at_rest(b)) pg_store_ellipsoid(&b->ellipsoids);
  for (int i = 0; i < b->ending_count; i++) {
    const pg_ending *ending = &b->endings[i];
    if (ending->steer && ending->steer(ending->self, state, input)) return;
  }
  pg_evaluate(&b->policy, state, NULL, input);
}
