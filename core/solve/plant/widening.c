/* Passing a command by one step into a wide certificate, and making such certificates. */
#include "solve/plant/tube_planner.h"

/* Sets the entry set's centre in `box`, and the half-widths in the certificate. */
static void choose_wide_box(pg_tube_strategy *s, const double *input) {
  const pg_problem *problem = &s->design->problem;
  const int n = problem->plant->n, m = problem->m;
  const double *sent = s->supervisor->now.sent;
  double *half_widths = s->synthesis.certificate.entry;
  pg_evaluate(&s->nominal.step, s->present, problem->delay ? sent + m : input, s->box);
  pg_copy(m, input, s->box + n);
  pg_copy(n + m, s->thin, half_widths);
  pg_axpy(n, 1, problem->plant->errors->disturbance, half_widths);
  pg_stretch_box(&s->reuse, s->box, half_widths);
  for (int k = 0; k < problem->delay; k++) {
    const double *pending = pg_next_pending(problem, sent, input, k);
    for (int j = 0; j < m; j++) s->queue[k * m + j] = pending[j] + (s->box[n + j] - input[j]);
  }
}

static bool submit_wide(pg_tube_strategy *s, const double *input) {
  const int beyond = s->design->hints.horizon * s->design->problem.m;
  const pg_outline outline = {s->box,
                              s->queue,
                              NULL,
                              s->backoff.lower + beyond,
                              s->backoff.upper + beyond,
                              *s->backoff.settled};
  pg_certificate *certificate = &s->synthesis.certificate;
  choose_wide_box(s, input);
  pg_synthesise(&s->synthesis, &outline);
  certificate->approach = (double *)input;
  certificate->settling = (int)*s->backoff.lingering;
  certificate->patience = 0;
  const bool is_proved = !pg_submit(s->supervisor, certificate).kind;
  s->proofs += s->plant->tube.reached > s->design->hints.horizon;
  return is_proved;
}

bool pg_approach(pg_tube_strategy *s, const double *input) {
  const pg_supervisor *supervisor = s->supervisor;
  const bool is_command = s->wanted && pg_equal(s->design->problem.m, input, s->wanted);
  /* A wide proof that fails is followed by a thin one, for which a limit on time has no room. */
  if (s->design->now || supervisor->now.signals->budget > 0) return false;
  if (s->has_tried_reuse || !s->has_backup || !is_command || supervisor->seeks_backup) return false;
  s->has_tried_reuse = true;
  if (s->reuse.record->served) {
    pg_certificate again = pg_certificate_of(NULL);
    again.approach = (double *)input;
    pg_note_reuse(&s->reuse, !pg_submit(s->supervisor, &again).kind);
  }
  if (supervisor->is_accepted || !pg_is_widening_due(&s->reuse)) return supervisor->is_accepted;
  pg_note_widening(&s->reuse, submit_wide(s, input));
  return supervisor->is_accepted;
}
