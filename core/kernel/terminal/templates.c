/* Bounds on a sum of variables that a box would overstate, such as a speed halfway through a step
 * in which the feedback brakes it. For any template direction g and any factor l,
 *
 *   |s . d| <= |l| (the bound along g) + |s - l g| . radius.
 *
 * The directions are the sums that a first pass over the step asks for. None sees a constant.
 *
 * Another bound comes from writing each input as the feedback that gives it. */
#include "kernel/terminal/templates.h"

static const double COVERED =
    0.1; /* Of a sum's box. If a direction leaves less, no new one is made. */

void pg_lay_out_templates(pg_templates *g, const pg_feedback *feedback, int most,
                          pg_proof_memory memory) {
  const pg_problem *problem = feedback->problem;
  g->feedback = feedback;
  g->most = most;
  g->weights = pg_doubles(memory.scratch, feedback->pitch, 1);
  g->problem = problem;
  g->size = problem->plant->n + problem->m;
  g->rows = pg_doubles(memory.lasting, g->most, g->size);
  g->pivots = pg_ints(memory.lasting, g->most, 1);
}

static double left_by(const pg_templates *g, int k, const double *gradient) {
  const double *row = g->rows + k * g->size, factor = gradient[g->pivots[k]];
  double left = 0;
  for (int i = 0; i < g->size; i++) left += fabs(gradient[i] - factor * row[i]) * g->sizes[i];
  return left;
}

static double take_note(const pg_region *region, const double *gradient, double by_box) {
  pg_templates *g = (pg_templates *)region->context;
  const pg_plant_problem *plant = g->problem->plant;
  if (g->count == g->most) return by_box;
  double *row = g->rows + g->count * g->size, largest = 0;
  int pivot = 0;
  for (int i = 0; i < g->size; i++) {
    const double part = i < plant->n && plant->is_constant[i] ? 0 : fabs(gradient[i]) * g->sizes[i];
    row[i] = part > 0.01 * by_box ? gradient[i] : 0;
    if (part > largest) pivot = i;
    largest = pg_max(largest, part);
  }
  for (int k = 0; k < g->count; k++) {
    if (row[g->pivots[k]] != 0 && left_by(g, k, row) < COVERED * by_box) return by_box;
  }
  if (row[pivot] == 0) return by_box;
  for (int i = 0; i < g->size; i++) row[i] /= gradient[pivot];
  g->pivots[g->count++] = pivot;
  return by_box;
}

void pg_find_templates(pg_templates *g, pg_dynamics *dynamics, const double *centre,
                       const double *radius) {
  const pg_region region = {g->size, centre, radius, take_note, g, NULL};
  g->count = 0;
  g->sizes = radius;
  if (g->most) pg_enclose(&dynamics->step, &region);
}

static double support_under_feedback(const pg_templates *g, const double *gradient) {
  const int n = g->problem->plant->n, m = g->problem->m;
  const int memory = g->feedback->memory, pitch = g->feedback->pitch;
  double *weights = g->weights;
  pg_fill(pitch, 0, weights);
  for (int j = 0; j < m; j++) {
    pg_axpy(pitch, gradient[n + j], g->feedback->matrix + (memory + j) * pitch, weights);
  }
  double support = pg_support(memory, weights, g->sizes - memory) + fabs(weights[pitch - 1]) +
                   2 * pg_support(m, gradient + n, g->roundings);
  if (pg_has_any_levels(g->problem) && !g->feedback->queue) {
    support += pg_support(m, gradient + n, g->problem->levels->half_gaps);
  }
  for (int i = 0; i < n; i++) {
    support += fabs(gradient[i] + weights[memory + i]) * g->sizes[i];
    if (pg_is_fed_back(g->problem, i)) support += fabs(weights[memory + i]) * g->feedback->noise[i];
  }
  return support;
}

static double template_support(const pg_region *region, const double *gradient, double by_box) {
  const pg_templates *g = (const pg_templates *)region->context;
  double least = pg_min(by_box, support_under_feedback(g, gradient));
  for (int k = 0; k < g->count; k++) {
    const double along = fabs(gradient[g->pivots[k]]) * g->sizes[g->size + k];
    if (along > 0 && along < least) least = pg_min(least, along + left_by(g, k, gradient));
  }
  return least;
}

pg_region pg_template_region(pg_templates *g, const double *centre, const double *sizes,
                             const double *roundings) {
  g->sizes = sizes + g->feedback->memory;
  g->roundings = roundings;
  const pg_region region = {g->size, centre, g->sizes, template_support, g, NULL};
  return region;
}
