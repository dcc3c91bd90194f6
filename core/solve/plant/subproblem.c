/* The quadratic program of one SQP iteration, in the scaled offsets v and elastic variables e >= 0.
 *
 * To approach the goal c, with one elastic variable:
 *
 *   minimise  |u[0] - c|_W^2 / 2 + damping |v[1..]|^2 / 2 + worth (e + e^2 / 2)
 *   subject to  g + G v + give e >= tightening  for every limit and input bound at every step.
 *
 * At e = 1, `give` excuses what the path lacks of its tightening and no more, so v = 0 is feasible.
 * To restore, each step has an elastic variable of its own with give = 1, as do the terminal set
 * and the guarded limits.
 *
 * A terminal row margin >= slope |z| is met by cutting planes, margin >= slope d . z for unit
 * vectors d. The QP's variables are e and v, scaled so that the cost is a plain distance. */
#include "solve/plant/subproblem.h"

#include "solve/plant/stage_rows.h"

/* In scaled inputs. More only costs the QP its precision. */
static const double FARTHEST_GOAL = 100;
static const double NOISE = 2e-14;
enum { MOST_CUTS_MADE = 12 };

void pg_lay_out_subproblem(pg_subproblem *sub, const pg_simulator *simulator, pg_arena *scratch) {
  const pg_design *design = simulator->design;
  const pg_plant_problem *plant = design->problem.plant;
  const int horizon = design->hints.horizon, m = design->problem.m,
            lead = (design->plant->foresight + 1) * m;
  sub->design = design;
  sub->margins = &simulator->margins;
  sub->per_step = 2 * m + pg_limit_count(plant);
  sub->first_terminal = horizon * sub->per_step;
  sub->first_elastic = sub->first_terminal + design->plant->cone_rows;
  sub->first_cut = sub->first_elastic + horizon + 2;
  /* They act on the last state alone, so no more can be independent. */
  sub->most_cuts = plant->n + 4;
  pg_lay_out_linearisation(&sub->linearisation, design, scratch);
  pg_lay_out_qp(&sub->qp, horizon + 2 + horizon * m, sub->first_cut + sub->most_cuts, scratch);
  sub->constants = pg_doubles(scratch, sub->first_cut, 1);
  sub->changes = pg_doubles(scratch, sub->first_cut, 1);
  sub->tightening = pg_doubles(scratch, sub->first_cut, 1);
  sub->gives = pg_doubles(scratch, sub->first_cut, 1);
  sub->authority = pg_doubles(scratch, sub->first_cut + sub->most_cuts, 1);
  sub->columns = pg_ints(scratch, sub->first_cut, 1);
  sub->cone_base = pg_doubles(scratch, design->plant->cone.size_out, 1);
  sub->cone_change = pg_doubles(scratch, design->plant->cone.size_out, 1);
  sub->cut_rows = pg_ints(scratch, sub->most_cuts, 1);
  sub->cut_directions =
      pg_doubles(scratch, sub->most_cuts, design->plant->cone.size_out - design->plant->cone_rows);
  sub->cut_depths = pg_doubles(scratch, sub->most_cuts, 1);
  sub->metric = pg_doubles(scratch, lead, lead);
  sub->weights = pg_doubles(scratch, m, 1);
  sub->offsets = pg_doubles(scratch, horizon, m);
  sub->gradient = pg_doubles(scratch, horizon, m);
}

void pg_lay_out_warm_start(pg_warm_start *warm, const pg_subproblem *sub, pg_arena *arena) {
  const pg_design *design = sub->design;
  warm->count = pg_ints(arena, 1, 1);
  warm->ids =
      pg_ints(arena, design->hints.horizon + 2 + design->hints.horizon * design->problem.m, 1);
  warm->shift = pg_ints(arena, 1, 1);
  warm->cut_rows = pg_ints(arena, sub->most_cuts, 1);
  warm->cut_directions =
      pg_doubles(arena, sub->most_cuts, design->plant->cone.size_out - design->plant->cone_rows);
}

static bool is_conic(const pg_subproblem *sub, int terminal_row) {
  return sub->design->plant->cone_slopes[terminal_row] > 0 && pg_norm_size(sub) > 0;
}

/* ---- The cost ---- */

/* Adds carry W |u[k] - u[k-1]|^2 / 2 for the steps of the foresight. */
static void add_smoothing(pg_subproblem *sub, double *target) {
  const pg_design *design = sub->design;
  const int m = design->problem.m, n = design->problem.plant->n, lead = sub->lead;
  double *gradient = sub->gradient, *before = sub->offsets;
  for (int k = 1; k <= design->plant->foresight; k++) {
    for (int j = 0; j < m; j++) {
      pg_fill(lead, 0, gradient);
      pg_seed_adjoint(&sub->linearisation)[n + j] = 1;
      pg_pull_back(&sub->linearisation, k, gradient);
      pg_seed_adjoint(&sub->linearisation)[n + j] = 1;
      pg_pull_back(&sub->linearisation, k - 1, before);
      pg_axpy(k * m, -1, before, gradient);
      const double *inputs = sub->base->inputs + k * m + j,
                   weight = design->carry * sub->weights[j];
      pg_axpy(lead, -weight * (inputs[0] - inputs[-m]) / design->hints.input_scale[j], gradient,
              target);
      for (int i = 0; i < (k + 1) * m; i++) {
        pg_axpy(i + 1, weight * gradient[i], gradient, sub->metric + i * lead);
      }
    }
  }
}

static void set_cost(pg_subproblem *sub, const pg_goal *goal) {
  const pg_design *design = sub->design;
  const int m = design->problem.m, lead = sub->lead;
  const bool restores = sub->terms.restores;
  double *target = sub->qp.target + sub->elastics, lightest = 1, farthest = 1;
  for (int j = 0; j < m; j++) {
    sub->weights[j] = pg_max(design->weights[j], 1e-4);
    lightest = pg_min(lightest, sub->weights[j]);
  }
  const double damping = sub->terms.damping * lightest;
  pg_fill(lead * lead, 0, sub->metric);
  for (int i = 0; i < lead; i++) {
    sub->metric[i * lead + i] = i < m && !restores ? sub->weights[i] : damping;
  }
  /* With several inputs, how far the command lies beyond its bounds decides the trade-off. */
  const double beyond = m > 1 && !restores ? FARTHEST_GOAL : 0;
  for (int j = 0; j < m; j++) {
    const double wanted = (goal->wanted[j] - sub->base->inputs[j]) / design->hints.input_scale[j];
    const double offset =
        pg_clip(wanted, -sub->constants[j] - beyond, sub->constants[m + j] + beyond);
    target[j] = sub->metric[j * lead + j] * offset;
    farthest = pg_max(farthest, fabs(offset));
  }
  if (lead > m) add_smoothing(sub, target);
  pg_cholesky(lead, sub->metric, lead);
  pg_solve_lower(lead, sub->metric, lead, target);
  sub->later_scale = 1 / sqrt(damping);

  /* Winning back the tightening is worth a little of the first input, and repairing a limit any of
   * it. A curved limit needs its tightening more, for the error of linearising it. */
  const double little = design->plant->has_affine_limits ? 0.03 : 0.2;
  const double worth = restores ? 1 : farthest * (sub->base->holds ? little : 5);
  sub->elastic_scale = 1 / sqrt(worth);
  pg_fill(sub->elastics, -sqrt(worth), sub->qp.target);
  if (restores) sub->qp.target[design->hints.horizon + 1] = -PG_GUARD * design->hints.horizon;
}

/* ---- Solving ---- */

static void assume(pg_subproblem *sub, int id) {
  const int length = pg_write_row(sub, id);
  pg_assume_row(&sub->qp, id, length, pg_bound_of(sub, id));
}

void pg_pose(pg_subproblem *sub, const pg_path *base, const pg_goal *goal, pg_terms terms,
             const pg_warm_start *warm) {
  const pg_design *design = sub->design;
  sub->base = base;
  sub->terms = terms;
  sub->elastics = terms.restores ? design->hints.horizon + 2 : 1;
  sub->lead = ((terms.restores ? 0 : design->plant->foresight) + 1) * design->problem.m;
  pg_clear_qp(&sub->qp, sub->elastics + design->hints.horizon * design->problem.m);
  pg_read_values(sub, base);
  pg_read_first_bounds(sub, goal);
  set_cost(sub, goal);
  pg_tighten_rows(sub);
  for (int column = 0; column < sub->elastics; column++) assume(sub, sub->first_elastic + column);
  if (warm) {
    for (int slot = 0; slot < sub->most_cuts; slot++) sub->cut_rows[slot] = warm->cut_rows[slot];
    pg_copy(sub->most_cuts * pg_norm_size(sub), warm->cut_directions, sub->cut_directions);
    pg_fill(sub->most_cuts, 0, sub->cut_depths);
    for (int i = 0; i < *warm->count; i++) {
      const int id =
          warm->ids[i] - (warm->ids[i] < sub->first_terminal ? *warm->shift * sub->per_step : 0);
      if (id >= 0) assume(sub, id);
    }
  }
  pg_settle_qp(&sub->qp);
}

static double slack_of(const pg_subproblem *sub, int id) {
  return sub->constants[id] + sub->changes[id] + sub->gives[id] * sub->qp.z[sub->columns[id]];
}

/* What is left of a row's tightening. A miss of a small part of it does no harm. */
static double spare_of(const pg_subproblem *sub, int id) {
  return pg_max(0, sub->tightening[id] - sub->gives[id] * sub->qp.z[sub->columns[id]]);
}

/* Cuts off the present z from a terminal row. Each cut goes deeper than the last, so few are
 * needed. */
static int make_cut(pg_subproblem *sub, int row, double norm) {
  const int size = pg_norm_size(sub), rows = sub->design->plant->cone_rows;
  int slot = 0;
  while (slot < sub->most_cuts && sub->qp.is_active[sub->first_cut + slot]) slot++;
  if (slot == sub->most_cuts) return -1;
  for (int i = 0; i < size; i++) {
    sub->cut_directions[slot * size + i] =
        (sub->cone_base[rows + i] + sub->cone_change[rows + i]) / pg_max(norm, PG_TINY);
  }
  sub->cut_rows[slot] = row;
  sub->cut_depths[slot] = pg_min(
      sub->tightening[sub->first_terminal + row] * (pow(1.3, sub->cuts_made++) - 1), 0.02 * norm);
  return sub->first_cut + slot;
}

/* The most broken row, or -1. */
static int most_broken(pg_subproblem *sub) {
  const pg_plant_settings *plant = sub->design->plant;
  double least = -NOISE, norm = 0;
  int found = -1;
  for (int id = 0; id < sub->first_elastic + pg_most(sub->elastics, 2); id++) {
    const double slack = slack_of(sub, id);
    if (!(slack < least) || sub->qp.is_active[id] || slack > -0.02 * spare_of(sub, id)) continue;
    if (id >= sub->first_terminal && id < sub->first_elastic &&
        is_conic(sub, id - sub->first_terminal)) {
      continue;
    }
    least = slack;
    found = id;
  }
  for (int i = plant->cone_rows; i < plant->cone.size_out; i++) {
    norm += (sub->cone_base[i] + sub->cone_change[i]) * (sub->cone_base[i] + sub->cone_change[i]);
  }
  norm = sqrt(norm);
  int cut_row = -1;
  for (int row = 0; row < plant->cone_rows && sub->cuts_made < MOST_CUTS_MADE; row++) {
    const int id = sub->first_terminal + row;
    const double slack = slack_of(sub, id) - plant->cone_slopes[row] * norm;
    if (!is_conic(sub, row) || !(slack < least) || slack > -0.5 * spare_of(sub, id)) continue;
    least = slack;
    cut_row = row;
  }
  const int cut = cut_row < 0 ? -1 : make_cut(sub, cut_row, norm);
  return cut < 0 ? found : cut;
}

static void read_offsets(pg_subproblem *sub) {
  const double *scaled = sub->qp.z + sub->elastics;
  pg_copy(sub->lead, scaled, sub->offsets);
  pg_solve_upper(sub->lead, sub->metric, sub->lead, sub->offsets);
  for (int i = sub->lead; i < sub->qp.size - sub->elastics; i++) {
    sub->offsets[i] = sub->later_scale * scaled[i];
  }
}

bool pg_solve_subproblem(pg_subproblem *sub, pg_clock *clock) {
  pg_qp *qp = &sub->qp;
  bool has_moved = true;
  sub->cuts_made = 0;
  for (int iteration = 0; iteration < 200 + 4 * qp->size && !pg_expired(clock); iteration++) {
    if (has_moved) {
      read_offsets(sub);
      pg_find_changes(sub);
    }
    const int id = most_broken(sub);
    if (id < 0) return pg_all_finite(qp->size - sub->elastics, sub->offsets);
    const int length = pg_write_row(sub, id);
    const double bound = pg_bound_of(sub, id),
                 miss = bound - pg_wide_dot(pg_padded(length), qp->row, qp->z);
    /* Writing a row may have eased it. */
    has_moved = miss > NOISE / 2;
    if (has_moved && pg_add_row(qp, id, length, bound)) continue;
    if (!(miss < 1e-10)) return false;
    /* A row that contradicts the others by rounding alone is eased by as much. */
    if (miss > -1e-10) sub->constants[pg_parent_row(sub, id)] += fabs(miss) + 4 * NOISE;
  }
  return false;
}

static void move_bounds(pg_subproblem *sub) {
  for (int j = 0; j < sub->qp.count; j++) sub->qp.bounds[j] = pg_bound_of(sub, sub->qp.ids[j]);
  pg_settle_qp(&sub->qp);
}

void pg_bound_first_input(pg_subproblem *sub, const pg_goal *goal) {
  pg_read_first_bounds(sub, goal);
  move_bounds(sub);
}

/* A second-order correction: each row becomes g(trial) + G (v - the trial's v). */
void pg_correct_rows(pg_subproblem *sub, const pg_path *trial) {
  const pg_design *design = sub->design;
  const int m = design->problem.m;
  for (int j = 0; j < m; j++) {
    sub->offsets[j] = (trial->inputs[j] - sub->base->inputs[j]) / design->hints.input_scale[j];
  }
  for (int i = m; i < design->hints.horizon * m; i++) {
    sub->offsets[i] += trial->saturation[i] / design->hints.input_scale[i % m];
  }
  pg_find_changes(sub);
  pg_read_values(sub, trial);
  for (int id = 2 * m; id < sub->first_elastic; id++) {
    sub->constants[id] -= sub->changes[id] + sub->tightening[id];
  }
  pg_axpy(design->plant->cone.size_out, -1, sub->cone_change, sub->cone_base);
  move_bounds(sub);
}

double pg_relaxation(const pg_subproblem *sub) { return sub->elastic_scale * sub->qp.z[0]; }

pg_limit pg_binding_limit(const pg_subproblem *sub) {
  const pg_plant_problem *plant = sub->design->problem.plant;
  pg_limit limit = pg_holds();
  double most = 0;
  for (int j = 0; j < sub->qp.count; j++) {
    const int id = pg_parent_row(sub, sub->qp.ids[j]),
              place = id % sub->per_step - 2 * sub->design->problem.m;
    const bool is_terminal = id >= sub->first_terminal;
    if (id >= sub->first_elastic || (!is_terminal && place < 0)) continue;
    /* A limit of the user's own says more than the terminal set. A rate limit that holds back a
     * later input is only why the plan has to turn early, and not what it turns away from. */
    const double weight = is_terminal ? 0.3 : pg_is_rate_row(plant, place) ? 1e-6 : 1;
    const double pressure = sub->qp.multipliers[j] * sub->authority[sub->qp.ids[j]] * weight;
    if (!(pressure > most)) continue;
    most = pressure;
    limit = is_terminal ? pg_broken(PG_TERMINAL_SET, id - sub->first_terminal, -1)
                        : pg_broken(PG_STATE_LIMIT, place, -1);
  }
  return limit;
}

void pg_save_warm_start(const pg_subproblem *sub, pg_warm_start *warm) {
  int count = 0;
  /* In order of their steps the rows form a staircase, which is quicker to factorise. */
  for (int id = 0; id < sub->first_cut + sub->most_cuts; id++) {
    if (!sub->qp.is_active[id] || (id >= sub->first_elastic && id < sub->first_cut)) continue;
    warm->ids[count++] = id;
    if (id < sub->first_cut) continue;
    const int slot = id - sub->first_cut, size = pg_norm_size(sub);
    warm->cut_rows[slot] = sub->cut_rows[slot];
    pg_copy(size, sub->cut_directions + slot * size, warm->cut_directions + slot * size);
  }
  *warm->count = count;
  *warm->shift = 0;
}

int pg_observed_shift(const pg_subproblem *sub, const pg_warm_start *last) {
  int stayed = 0, moved = 0;
  for (int i = 0; i < *last->count; i++) {
    const int id = last->ids[i];
    if (id < sub->per_step || id >= sub->first_terminal) continue;
    stayed += sub->qp.is_active[id];
    moved += sub->qp.is_active[id - sub->per_step];
  }
  return moved >= stayed;
}
