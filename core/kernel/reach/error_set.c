/* One step of a linear closed loop, on a set. With e the error, v the noise and F the feedback:
 *
 *   (next memory, offset) = F (memory, e + v, 1),    next e = A e + B offset.
 *
 * The noise gets generators of its own, which F sees and A does not. */
#include "kernel/reach/error_set.h"

void pg_lay_out_error_set(pg_error_set *set, const pg_feedback *feedback, int most_templates,
                          bool has_misses, int generators, pg_proof_memory memory) {
  pg_arena *scratch = memory.scratch;
  const int n = feedback->problem->plant->n, m = feedback->problem->m;
  set->feedback = feedback;
  set->states = feedback->memory;
  set->inputs = set->states + n;
  set->templates = set->inputs + m;
  set->misses = set->templates;
  const int misses = has_misses ? n : 0, capacity = generators + pg_most_added(feedback->problem);
  set->skews = set->misses + misses;
  const int rows = set->skews + most_templates + pg_skew_count(feedback);
  pg_lay_out_zonotope(&set->now, rows, capacity, memory.lasting);
  pg_lay_out_zonotope(&set->next, rows, capacity, memory.lasting);
  pg_lay_out_reduction(&set->now, &set->next, set->inputs, scratch);
  set->along = pg_matrix_of(NULL, 0, 0, 0);
  set->spare = pg_doubles(scratch, set->inputs, 1);
  double *difference = pg_doubles(scratch, misses, 2 * n);
  set->missing = pg_matrix_of(difference, misses, 2 * n, 2 * n);
  for (int i = 0; difference && i < misses; i++) {
    for (int j = 0; j < 2 * n; j++) difference[i * 2 * n + j] = (j == n + i) - (j == i);
  }
}

void pg_set_templates(pg_error_set *set, pg_matrix along) {
  set->along = along;
  set->misses = set->templates + along.rows;
  set->skews = set->misses + set->missing.rows;
  set->now.rows = set->next.rows = set->skews + pg_skew_count(set->feedback);
}

/* The generators from `column` on are empty, and there is one for each input with levels. */
static void round_to_levels(pg_error_set *set, int column) {
  const pg_problem *problem = set->feedback->problem;
  const int memory = set->states, results = memory + problem->m;
  for (int j = 0; j < problem->m; j++) {
    if (!pg_has_levels(problem, j)) continue;
    for (int i = 0; i < results; i++) {
      pg_zonotope *z = i < memory ? &set->next : &set->now;
      const int row = i < memory ? i : set->inputs + i - memory;
      const double size = problem->levels->half_gaps[j] * set->feedback->through[j * results + i];
      pg_row_of(z, row)[column] = size;
      z->radius[row] = (1 + PG_ULPS) * (z->radius[row] + fabs(size));
    }
    column++;
  }
}

/* The next memory begins with the offsets that follow the one that is due. */
static void find_skews(pg_error_set *set) {
  const double one = 1;
  for (int i = 0; i < pg_skew_count(set->feedback); i++) {
    const int row = set->skews + i, due = set->inputs + i % set->feedback->problem->m;
    pg_transform(&set->next, i, pg_matrix_of(&one, 1, 1, 1), &set->now, row);
    pg_add_row_to(&set->now, row, -1, due);
    set->now.centre[row] -= set->now.centre[due];
  }
}

void pg_feed_back(pg_error_set *set, const double *noise) {
  const pg_feedback *feedback = set->feedback;
  const int m = feedback->problem->m, pitch = feedback->pitch, memory = feedback->memory;
  pg_zonotope *z = &set->now;
  const int first = z->count;
  for (int row = set->states; noise && row < set->inputs; row++) {
    const int state = row - set->states;
    const double radius = z->radius[row];
    if (pg_is_fed_back(feedback->problem, state) && noise[state] > 0) {
      pg_widen(z, row, noise[state]);
    }
    z->radius[row] = radius;
  }
  const int rounded = z->count;
  for (int j = 0; noise && j < m; j++) {
    if (pg_has_levels(feedback->problem, j)) pg_widen(z, set->inputs, 0);
  }
  const double *acting = feedback->matrix + memory * pitch;
  pg_transform(z, 0, pg_matrix_of(feedback->matrix, memory, set->inputs, pitch), &set->next, 0);
  pg_transform(z, 0, pg_matrix_of(acting, m, set->inputs, pitch), z, set->inputs);
  for (int i = 0; i < memory; i++) set->next.centre[i] += feedback->matrix[(i + 1) * pitch - 1];
  for (int j = 0; j < m; j++) z->centre[set->inputs + j] += acting[(j + 1) * pitch - 1];
  for (int row = set->states; row < set->inputs; row++) {
    pg_fill(z->count - first, 0, pg_row_of(z, row) + first);
  }
  if (z->count > rounded) round_to_levels(set, rounded);
  find_skews(set);
  pg_transform(z, set->states, set->along, z, set->templates);
  if (set->missing.rows) pg_transform(z, feedback->queue, set->missing, z, set->misses);
}

void pg_advance(pg_error_set *set, const double *model, int pitch) {
  const pg_matrix matrix =
      pg_matrix_of(model, set->inputs - set->states, set->templates - set->states, pitch);
  pg_transform(&set->now, set->states, matrix, &set->next, set->states);
  pg_swap_zonotopes(&set->now, &set->next);
}

double pg_estimation_error(const pg_error_set *set, int state) {
  const pg_zonotope *z = &set->now;
  const int row = set->states + state, estimate = set->feedback->queue + state;
  if (set->states == set->feedback->queue) return fabs(z->centre[row]) + z->radius[row];
  const double *own = pg_row_of(z, row), *estimated = pg_row_of(z, estimate);
  double most = fabs(z->centre[row] - z->centre[estimate]);
  for (int j = 0; j < z->count; j++) most += fabs(own[j] - estimated[j]);
  return (1 + PG_SUM_ULPS) * most;
}

/* Adds the error to its estimate, with this sign. Its rounding is added to `rounding`. */
static void shear(pg_error_set *set, double sign, double *rounding) {
  pg_zonotope *z = &set->now;
  const int first = set->feedback->queue, n = set->states - first;
  for (int row = first; row < set->states; row++) {
    rounding[row] += PG_SUM_ULPS * (z->radius[row] + z->radius[row + n]);
    pg_add_row_to(z, row, sign, row + n);
  }
}

/* An estimate follows the error closely, and a box around the two would forget that. So generators
 * are removed while its rows hold the difference. */
void pg_add_errors(pg_error_set *set, double *box, int most) {
  if (set->states > set->feedback->queue && set->now.count + set->inputs > most) {
    pg_fill(set->inputs, 0, set->spare);
    shear(set, -1, box);
    pg_add_box(&set->now, set->inputs, set->spare, most);
    shear(set, 1, box);
  }
  pg_add_box(&set->now, set->inputs, box, most);
}

double pg_feedback_rounding(const pg_feedback *feedback, int row, const double *sizes) {
  const pg_problem *problem = feedback->problem;
  const double *weights = feedback->matrix + row * feedback->pitch;
  /* An offset that is on its way is only copied. */
  if (row < feedback->queue - problem->m || (feedback->queue && row >= feedback->memory)) return 0;
  double size =
      pg_support(feedback->pitch - 1, weights, sizes) + fabs(weights[feedback->pitch - 1]);
  for (int i = 0; i < problem->plant->n; i++) {
    if (!pg_is_fed_back(problem, i)) continue;
    size += fabs(weights[feedback->memory + i]) * feedback->noise[i];
  }
  return PG_SUM_ULPS * size;
}
