/* A linear robot that wind keeps from standing still holds its place by feedback.
 *
 * Beside the true robot runs a nominal one, which has no errors. Whatever input u is sent, the
 * nominal robot gets u - K e, where e is the estimated state less the nominal one, both predicted
 * to when u acts. So e follows A + B K whatever the commands are, and the true robot stays in a
 * tube around the nominal one (Mayne, Seron and Rakovic, Automatica 41, 2005).
 *
 * The problem's radii and limits have room for that tube, so plans are those of the nominal robot,
 * which is exact. It brakes to a standstill, and the true robot hovers around it.
 *
 * The tube is proved from any start at which the nominal state is the reading. So after a surprise,
 * or more lost measurements than it allows for, the nominal robot starts afresh from there. */
#include "kernel/reach/hovering.h"

void pg_lay_out_hovering(pg_hovering *h, const pg_problem *problem, pg_memory *memory) {
  const int width = problem->robots * problem->m;
  h->problem = problem;
  h->step = pg_lay_out_evaluator(&problem->fleet->step, &memory->scratch);
  h->present = pg_doubles(&memory->scratch, problem->robots, problem->n);
  h->queued = pg_doubles(&memory->scratch, problem->delay + 1, width);
  h->pending = pg_doubles(&memory->scratch, problem->delay, width);
  h->states = pg_doubles(&memory->scratch, 2, problem->n);
  h->input = pg_doubles(&memory->scratch, problem->m, 1);
  h->last = pg_doubles(&memory->kept, problem->robots, problem->n);
  h->last_queued = pg_doubles(&memory->kept, problem->delay + 1, width);
  h->last_blind = pg_ints(&memory->kept, 1, 1);
}

/* The first state whose reading the bounds rule out, or -1. It moves the nominal state's angles to
 * the reading's turn. */
static int first_surprise(const pg_hovering *h, const double *reading, const double *predicted,
                          double *nominal) {
  const pg_fleet_problem *fleet = h->problem->fleet;
  for (int i = 0; i < h->problem->reading_count; i++) {
    const double shift = fleet->is_turning[i] ? pg_whole_turns(reading[i] - predicted[i]) : 0;
    nominal[i] += shift;
    if (!(fabs(reading[i] - (predicted[i] + shift)) <= fleet->hover->innovation[i] &&
          fabs(reading[i] - nominal[i]) <= fleet->hover->deviation[i])) {
      return i;
    }
  }
  return -1;
}

/* Moves one nominal robot on by a step. It returns whether that one still stands. */
static bool advance(pg_hovering *h, const pg_estimator *e, pg_situation *now, int robot) {
  const int n = h->problem->n, m = h->problem->m;
  const double *acted = now->sent + robot * m;
  for (int j = 0; j < m; j++) h->input[j] = acted[j] - h->last_queued[robot * m + j];
  pg_evaluate(&h->step, h->last + robot * n, h->input, h->present + robot * n);
  if (!now->measured) return true;
  if (*h->last_blind > h->problem->dropouts) return false;
  pg_evaluate(&h->step, e->last + robot * n, acted, h->states);
  const int state = first_surprise(h, e->present + robot * n, h->states, h->present + robot * n);
  if (state >= 0 && now->surprised_state < 0) {
    now->surprised_state = state;
    now->surprised_robot = robot;
  }
  return state < 0;
}

void pg_follow_nominal(pg_hovering *h, const pg_estimator *e, pg_situation *now) {
  const pg_problem *problem = h->problem;
  const int n = problem->n, m = problem->m, width = problem->robots * m;
  h->blind = now->measured ? 0 : pg_least(*h->last_blind, problem->dropouts) + 1;
  for (int robot = 0; robot < problem->robots; robot++) {
    const bool goes_on = now->has_past && advance(h, e, now, robot);
    if (!goes_on) pg_copy(n, e->present + robot * n, h->present + robot * n);
    for (int k = 0; k < problem->delay; k++) {
      for (int at = k * width + robot * m; at < k * width + (robot + 1) * m; at++) {
        h->queued[at] = goes_on ? h->last_queued[width + at] : 0;
        h->pending[at] = now->sent[width + at] - h->queued[at];
      }
    }
  }
}

void pg_add_feedback(pg_hovering *h, const pg_estimator *e, const pg_situation *now,
                     double *start) {
  const pg_problem *problem = h->problem;
  const int n = problem->n, m = problem->m, own = problem->reading_count;
  for (int robot = 0; robot < problem->robots; robot++) {
    const double *predicted = e->present + robot * n;
    double *nominal = start + robot * n, *feedback = nominal + n - m;
    for (int k = 1; k <= problem->delay; k++) {
      double *next = h->states + k % 2 * n;
      pg_evaluate(&h->step, predicted, now->sent + (k * problem->robots + robot) * m, next);
      predicted = next;
    }
    for (int j = 0; j < m; j++) {
      const double *gain = problem->fleet->hover->gain + j * own;
      feedback[j] = 0;
      for (int i = 0; i < own; i++) feedback[j] += gain[i] * (predicted[i] - nominal[i]);
    }
    pg_copy(m, feedback, h->queued + (problem->delay * problem->robots + robot) * m);
  }
}

void pg_keep_nominal(pg_hovering *h) {
  const pg_problem *problem = h->problem;
  pg_copy(problem->robots * problem->n, h->present, h->last);
  pg_copy((problem->delay + 1) * problem->robots * problem->m, h->queued, h->last_queued);
  *h->last_blind = h->blind;
}
