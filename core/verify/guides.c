/* Bounds on a sum of variables that a box would overstate, such as a speed halfway through a step
 * in which the feedback brakes it. For any guide g and any factor l,
 *
 *   |s . d| <= |l| (the bound along g) + |s - l g| . radius.
 *
 * The guides are the sums that a first pass over the step asks for. No guide sees a constant.
 *
 * Another bound comes from writing each input as the feedback that gives it. */
#include "verify/guides.h"

static const double COVERED = 0.1; /* Of a sum's box. If a guide leaves less, no new one is made. */

void pg_lay_out_guides(pg_guides *g, const pg_feedback *feedback, pg_arena *scratch) {
  const pg_design *design = feedback->design;
  g->feedback = feedback;
  g->weights = pg_doubles(scratch, feedback->pitch, 1);
  g->design = design;
  g->size = design->plant->n + design->m;
  g->rows = pg_doubles(scratch, design->plant->tube->most_guides, g->size);
  g->pivots = pg_ints(scratch, design->plant->tube->most_guides, 1);
}

static double left_by(const pg_guides *g, int guide, const double *gradient) {
  const double *row = g->rows + guide * g->size, factor = gradient[g->pivots[guide]];
  double left = 0;
  for (int i = 0; i < g->size; i++) left += fabs(gradient[i] - factor * row[i]) * g->sizes[i];
  return left;
}

static double take_note(void *context, const double *gradient, double by_box) {
  pg_guides *g = (pg_guides *)context;
  const pg_plant_design *plant = g->design->plant;
  if (g->count == plant->tube->most_guides) return by_box;
  double *row = g->rows + g->count * g->size, largest = 0;
  int pivot = 0;
  for (int i = 0; i < g->size; i++) {
    const double part = i < plant->n && plant->is_constant[i] ? 0 : fabs(gradient[i]) * g->sizes[i];
    row[i] = part > 0.01 * by_box ? gradient[i] : 0;
    if (part > largest) pivot = i;
    largest = pg_max(largest, part);
  }
  for (int guide = 0; guide < g->count; guide++) {
    if (row[g->pivots[guide]] != 0 && left_by(g, guide, row) < COVERED * by_box) return by_box;
  }
  if (row[pivot] == 0) return by_box;
  for (int i = 0; i < g->size; i++) row[i] /= gradient[pivot];
  g->pivots[g->count++] = pivot;
  return by_box;
}

pg_matrix pg_find_guides(pg_guides *g, pg_dynamics *dynamics, const double *centre,
                         const double *radius) {
  const pg_region region = {g->size, centre, radius, take_note, g};
  g->count = 0;
  g->sizes = radius;
  if (g->design->plant->tube->most_guides) pg_enclose(&dynamics->step, &region);
  return pg_matrix_of(g->rows, g->count, g->size, g->size);
}

static double reach_under_feedback(const pg_guides *g, const double *gradient) {
  const pg_tube_design *tube = g->design->plant->tube;
  const int n = g->design->plant->n, m = g->design->m;
  const int memory = g->feedback->memory, pitch = g->feedback->pitch;
  double *weights = g->weights;
  pg_fill(pitch, 0, weights);
  for (int j = 0; j < m; j++) {
    pg_axpy(pitch, gradient[n + j], g->feedback->matrix + (memory + j) * pitch, weights);
  }
  double reach = pg_reach(memory, weights, g->sizes - memory) + fabs(weights[pitch - 1]) +
                 2 * pg_reach(m, gradient + n, g->slips);
  for (int i = 0; i < n; i++) {
    reach += fabs(gradient[i] + weights[memory + i]) * g->sizes[i];
    if (pg_is_fed_back(tube, i)) reach += fabs(weights[memory + i]) * g->feedback->noise[i];
  }
  return reach;
}

static double guided_reach(void *context, const double *gradient, double by_box) {
  const pg_guides *g = (const pg_guides *)context;
  double least = pg_min(by_box, reach_under_feedback(g, gradient));
  for (int guide = 0; guide < g->count; guide++) {
    const double along = fabs(gradient[g->pivots[guide]]) * g->sizes[g->size + guide];
    if (along > 0 && along < least) least = pg_min(least, along + left_by(g, guide, gradient));
  }
  return least;
}

pg_region pg_guided_region(pg_guides *g, const double *centre, const double *sizes,
                           const double *slips) {
  g->sizes = sizes + g->feedback->memory;
  g->slips = slips;
  const pg_region region = {g->size, centre, g->sizes, guided_reach, g};
  return region;
}
