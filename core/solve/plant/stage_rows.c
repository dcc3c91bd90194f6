/* The rows of one plant's subproblem:  g + G v + give e >= tightening.
 *
 * G is never stored. One forward pass gives G v for all rows, and one adjoint pass gives the row
 * that is to be added. The tightening grows along the horizon, so that a shifted plan has room to
 * spare. */
#include "solve/plant/stage_rows.h"

/* At the end of the horizon, in scaled states: if all limits are affine, and otherwise. */
static const double TIGHTENING = 5e-5, CURVED_TIGHTENING = 1e-4;
static const double FOR_MISMATCH = 10; /* An unstable plant grows an error before it is undone. */

void pg_read_values(pg_subproblem *sub, const pg_path *path) {
  const pg_design *design = sub->design;
  const int m = design->problem.m, count = pg_limit_count(design->problem.plant);
  for (int k = 0; k < design->hints.horizon; k++) {
    double *values = sub->constants + k * sub->per_step;
    const double *lower = sub->margins->lower + k * sub->margins->step;
    const double *upper = sub->margins->upper + k * sub->margins->step;
    for (int j = 0; k > 0 && j < m; j++) {
      values[j] = (path->inputs[k * m + j] - lower[j]) / design->hints.input_scale[j];
      values[m + j] = (upper[j] - path->inputs[k * m + j]) / design->hints.input_scale[j];
    }
    pg_copy(count, path->limits + (k + 1) * count, values + 2 * m);
  }
  pg_copy(design->plant->cone_rows, path->cone, sub->constants + sub->first_terminal);
  pg_copy(design->plant->cone.size_out, path->cone, sub->cone_base);
}

void pg_read_first_bounds(pg_subproblem *sub, const pg_goal *goal) {
  const int m = sub->design->problem.m;
  for (int j = 0; j < m; j++) {
    sub->constants[j] = (sub->base->inputs[j] - goal->lower[j]) / sub->design->hints.input_scale[j];
    sub->constants[m + j] =
        (goal->upper[j] - sub->base->inputs[j]) / sub->design->hints.input_scale[j];
  }
}

/* `slack` is the row's value on the path. */
static void tighten(pg_subproblem *sub, int id, double tightening, double slack, int column) {
  sub->tightening[id] = tightening;
  sub->constants[id] -= tightening;
  sub->gives[id] = sub->elastic_scale * (sub->terms.restores ? 1 : pg_max(0, tightening - slack));
  sub->columns[id] = sub->terms.restores ? column : 0;
  sub->authority[id] = -1;
}

void pg_tighten_rows(pg_subproblem *sub) {
  const pg_design *design = sub->design;
  const pg_plant_problem *plant = design->problem.plant;
  const int horizon = design->hints.horizon, bounds = 2 * design->problem.m;
  const double present = pg_present_miss(design, sub->base);
  const double most = design->plant->has_affine_limits ? TIGHTENING : CURVED_TIGHTENING;
  const double each_step = 1e-7 + FOR_MISMATCH * sub->margins->mismatch;
  double growing = 0;
  for (int k = 0; k < horizon; k++) {
    const double *steepness = pg_steepness(&sub->linearisation, k);
    int id = k * sub->per_step;
    /* Later inputs back off from their bounds, to leave the feedback some room. */
    for (int j = 0; j < bounds; j++, id++) {
      tighten(sub, id, sub->terms.restores ? 0 : growing, sub->constants[id], 0);
      if (sub->terms.restores || k == 0) sub->gives[id] = 0;
    }
    growing = most * (k + 1) * (k + 1) / horizon / horizon + each_step * (k + 1);
    for (int i = 0; i < pg_limit_count(plant); i++, id++) {
      const int column = pg_is_guarded(sub->base->limits[i], present) ? horizon + 1 : k;
      tighten(sub, id, sub->terms.caution * growing * steepness[i], sub->constants[id], column);
    }
  }
  const double norm = pg_norm(pg_norm_size(sub), sub->cone_base + design->plant->cone_rows);
  for (int i = 0; i < design->plant->cone_rows; i++) {
    const double slope = design->plant->cone_slopes[i];
    const double steepness =
        pg_norm(plant->n, sub->linearisation.cone_gradients + i * plant->n) + slope;
    tighten(sub, sub->first_terminal + i,
            sub->terms.caution * design->plant->cone_tightening[i] * steepness,
            sub->cone_base[i] - slope * norm, horizon);
  }
  /* Each elastic variable is at least zero. One that is alone is also at most 1. */
  for (int place = 0; place < pg_most(sub->elastics, 2); place++) {
    const int id = sub->first_elastic + place;
    const bool is_upper = place == sub->elastics;
    sub->changes[id] = sub->tightening[id] = 0;
    sub->constants[id] = is_upper;
    sub->gives[id] = is_upper ? -sub->elastic_scale : 1;
    sub->columns[id] = is_upper ? 0 : place;
  }
}

void pg_find_changes(pg_subproblem *sub) {
  const pg_design *design = sub->design;
  const pg_plant_problem *plant = design->problem.plant;
  pg_linearisation *lin = &sub->linearisation;
  const int n = plant->n, m = design->problem.m, *starts = design->plant->limit_row_starts;
  pg_respond(lin, sub->offsets);
  for (int k = 0; k < design->hints.horizon; k++) {
    const double *response = lin->response + k * lin->pitch,
                 *gradients = pg_limit_gradients(lin, k);
    double *changes = sub->changes + k * sub->per_step;
    for (int j = 0; j < m; j++) {
      changes[j] = response[n + j];
      changes[m + j] = -response[n + j];
    }
    for (int i = 0; i < plant->input_limits.size_out; i++) {
      const double *row = pg_input_gradient(lin, k, i);
      double *change = changes + 2 * m + plant->limits.size_out + i;
      *change = 0;
      if (pg_steepness(lin, k)[plant->limits.size_out + i] == 0) continue;
      *change = pg_dot(m, row + n, response + n);
      if (k > 0) *change += pg_dot(n, row, response - lin->pitch);
    }
    for (int i = 0; i < plant->limits.size_out; i++) {
      double change = 0;
      for (int at = starts[i]; at < starts[i + 1]; at++) {
        change += gradients[at] * response[design->plant->limit_columns[at]];
      }
      changes[2 * m + i] = change;
    }
  }
  const double *last = lin->response + (design->hints.horizon - 1) * lin->pitch;
  for (int i = 0; i < design->plant->cone.size_out; i++) {
    sub->cone_change[i] = pg_dot(n, lin->cone_gradients + i * n, last);
  }
  pg_copy(design->plant->cone_rows, sub->cone_change, sub->changes + sub->first_terminal);
}

double pg_bound_of(const pg_subproblem *sub, int id) {
  if (id < sub->first_cut) return -sub->constants[id];
  const pg_plant_settings *plant = sub->design->plant;
  const int slot = id - sub->first_cut, size = pg_norm_size(sub);
  const double along =
      pg_dot(size, sub->cut_directions + slot * size, sub->cone_base + plant->cone_rows);
  return plant->cone_slopes[sub->cut_rows[slot]] * along + sub->cut_depths[slot] -
         sub->constants[pg_parent_row(sub, id)];
}

/* A cut's depth is excused like its tightening. */
static double give_of(const pg_subproblem *sub, int id) {
  const double inherited = sub->gives[pg_parent_row(sub, id)];
  if (id < sub->first_cut || sub->terms.restores) return inherited;
  return inherited + sub->elastic_scale * sub->cut_depths[id - sub->first_cut];
}

/* Seeds the adjoint pass, and returns the step at which it starts. */
static int seed_row(pg_subproblem *sub, int id) {
  const pg_plant_problem *plant = sub->design->problem.plant;
  pg_linearisation *lin = &sub->linearisation;
  const int n = plant->n, m = sub->design->problem.m;
  double *seed = pg_seed_adjoint(lin);
  if (id >= sub->first_terminal) {
    const int row = pg_parent_row(sub, id) - sub->first_terminal, size = pg_norm_size(sub);
    pg_copy(n, lin->cone_gradients + row * n, seed);
    for (int i = 0; id >= sub->first_cut && i < size; i++) {
      const double weight = sub->design->plant->cone_slopes[row] *
                            sub->cut_directions[(id - sub->first_cut) * size + i];
      pg_axpy(n, -weight, lin->cone_gradients + (sub->design->plant->cone_rows + i) * n, seed);
    }
    return sub->design->hints.horizon - 1;
  }
  const int k = id / sub->per_step, place = id % sub->per_step;
  if (place < 2 * m) {
    seed[n + place % m] = place < m ? 1 : -1;
    return k;
  }
  if (place >= 2 * m + plant->limits.size_out) {
    const double *row = pg_input_gradient(lin, k, place - 2 * m - plant->limits.size_out);
    pg_copy(m, row + n, seed + n);
    pg_copy(n, row, seed + lin->pitch);
    return k;
  }
  const int *starts = sub->design->plant->limit_row_starts + (place - 2 * m);
  for (int at = starts[0]; at < starts[1]; at++) {
    seed[sub->design->plant->limit_columns[at]] = pg_limit_gradients(lin, k)[at];
  }
  return k;
}

/* Tightening never costs more than a sliver of input, however weakly the inputs act on a limit. And
 * what no input can change is not this program's to decide. */
static void weigh_authority(pg_subproblem *sub, int id, double authority) {
  const bool is_new = id < sub->first_cut && sub->authority[id] < 0;
  sub->authority[id] = authority;
  if (!is_new) return;
  const double excess = sub->tightening[id] - sub->terms.caution * 0.02 * authority;
  if (!(authority >= 1e-12)) {
    sub->tightening[id] = -INFINITY;
    sub->constants[id] = INFINITY;
  } else if (excess > 0) {
    sub->tightening[id] -= excess;
    sub->constants[id] += excess;
    if (!sub->terms.restores) {
      sub->gives[id] = pg_max(0, sub->gives[id] - sub->elastic_scale * excess);
    }
  }
}

/* From a gradient by the offsets to one by the QP's variables. */
static void scale_gradient(const pg_subproblem *sub, int length, double *gradient) {
  pg_solve_lower(sub->lead, sub->metric, sub->lead, gradient);
  for (int i = sub->lead; i < length; i++) gradient[i] *= sub->later_scale;
}

int pg_write_row(pg_subproblem *sub, int id) {
  double *row = sub->qp.row, *gradient = row + sub->elastics;
  int length = 0;
  pg_fill(sub->qp.pitch, 0, row);
  if (id < sub->first_elastic || id >= sub->first_cut) {
    const int k = seed_row(sub, id);
    pg_pull_back(&sub->linearisation, k, gradient);
    length = pg_most((k + 1) * sub->design->problem.m, sub->lead);
    weigh_authority(sub, id, sqrt(pg_wide_dot(pg_padded(sub->elastics + length), row, row)));
    scale_gradient(sub, length, gradient);
  }
  row[sub->columns[pg_parent_row(sub, id)]] = give_of(sub, id);
  return sub->elastics + length;
}
