/* The planner's own simulations of one plant, under feedback that is clipped to the input bounds.
 *
 * A path's violation is  sum_k max_i (-g_i(x[k]))+  +  max_j (slope_j |z| - margin_j)+  over the
 * steps and at the end. It is a predictive barrier function (Wabersich and Zeilinger,
 * arXiv:2105.10241): zero where a plan holds, and falling at each step by at least the present
 * miss. */
#include "solve/plant/rollout.h"

void pg_lay_out_simulator(pg_simulator *s, const pg_design *design, pg_arena *scratch) {
  const pg_plant_problem *plant = design->problem.plant;
  const pg_margins whole = {design->problem.lower, design->problem.upper, 0, NULL, NULL, 0};
  s->design = design;
  s->margins = whole;
  s->step = pg_lay_out_evaluator(&plant->step, scratch);
  s->policy = pg_lay_out_evaluator(&plant->ending.policy, scratch);
  s->limits = pg_lay_out_evaluator(&design->plant->scaled_limits, scratch);
  s->input_limits = pg_lay_out_evaluator(&plant->input_limits, scratch);
  s->cone = pg_lay_out_evaluator(&design->plant->cone, scratch);
  s->error = pg_doubles(scratch, plant->n, 1);
  s->floors = pg_doubles(scratch, pg_limit_count(plant), 1);
}

void pg_lay_out_path(pg_path *path, const pg_design *design, pg_arena *scratch) {
  const pg_plant_problem *plant = design->problem.plant;
  path->states = pg_doubles(scratch, design->hints.horizon + 1, plant->n);
  path->inputs = pg_doubles(scratch, design->hints.horizon, design->problem.m);
  path->limits = pg_doubles(scratch, design->hints.horizon + 1, pg_limit_count(plant));
  path->cone = pg_doubles(scratch, design->plant->cone.size_out, 1);
  path->saturation = pg_doubles(scratch, design->hints.horizon, design->problem.m);
}

static void begin(pg_simulator *s, const double *start, pg_path *path) {
  const pg_plant_problem *plant = s->design->problem.plant;
  pg_copy(plant->n, start, path->states);
  pg_evaluate(&s->limits, start, NULL, path->limits);
  pg_fill(plant->input_limits.size_out, 1, path->limits + plant->limits.size_out);
  for (int i = 0; i < pg_limit_count(plant); i++) {
    s->floors[i] = pg_floor(path->limits[i], false);
  }
  path->holds = true;
}

static void advance(pg_simulator *s, int k, pg_path *path) {
  const int n = s->design->problem.plant->n, count = pg_limit_count(s->design->problem.plant);
  double *next = path->states + (k + 1) * n, *limits = path->limits + (k + 1) * count;
  const int on_state = s->design->problem.plant->limits.size_out;
  const double *u = path->inputs + k * s->design->problem.m;
  pg_evaluate(&s->step, next - n, u, next);
  pg_evaluate(&s->limits, next, NULL, limits);
  if (count > on_state) pg_evaluate(&s->input_limits, next - n, u, limits + on_state);
  if (s->margins.backoffs) pg_axpy(count, -1, s->margins.backoffs + (k + 1) * count, limits);
  for (int i = 0; i < count; i++) path->holds = path->holds && limits[i] >= s->floors[i];
}

static double deeper(double miss, double value) {
  return value >= -miss ? miss : pg_min(PG_LOST, -value);
}

static double terminal_miss(const pg_design *design, const pg_path *path) {
  const double norm = pg_norm(design->plant->cone.size_out - design->plant->cone_rows,
                              path->cone + design->plant->cone_rows);
  double miss = 0;
  for (int i = 0; i < design->plant->cone_rows; i++) {
    miss = deeper(miss, path->cone[i] - design->plant->cone_slopes[i] * norm);
  }
  return miss;
}

static void end(pg_simulator *s, pg_path *path) {
  const pg_design *design = s->design;
  const double *last = path->states + design->hints.horizon * design->problem.plant->n;
  const double forgiven = pg_clip(pg_present_miss(design, path), PG_ROUNDING, PG_INHERITED);
  pg_evaluate(&s->cone, last, NULL, path->cone);
  if (s->margins.backoffs) {
    pg_axpy(design->plant->cone_rows, -1, s->margins.terminal_backoffs, path->cone);
  }
  path->holds = path->holds && terminal_miss(design, path) <= forgiven &&
                pg_all_finite(design->problem.plant->n, last);
}

static double within_margins(const pg_simulator *s, int k, int input, double u) {
  const int at = k * s->margins.step + input;
  return pg_clip(u, s->margins.lower[at], s->margins.upper[at]);
}

static void steer(pg_simulator *s, const pg_law *law, int k, pg_path *path) {
  const pg_design *design = s->design;
  const int n = design->problem.plant->n, m = design->problem.m;
  for (int i = 0; law->gains && i < n; i++) {
    s->error[i] = path->states[k * n + i] - law->states[k * n + i];
    if (design->problem.plant->wraps[i]) s->error[i] -= pg_whole_turns(s->error[i]);
  }
  for (int j = 0; j < m; j++) {
    double u = law->inputs[k * m + j];
    if (law->gains) u += pg_dot(n, law->gains + k * law->gain_step + j * n, s->error);
    if (!pg_is_finite(u)) u = design->problem.rest[j];
    path->inputs[k * m + j] = within_margins(s, k, j, u);
    path->saturation[k * m + j] = path->inputs[k * m + j] - u;
  }
}

void pg_track(pg_simulator *s, const double *start, const pg_law *law, bool gives_up,
              pg_path *path) {
  begin(s, start, path);
  pg_copy(s->design->problem.m, law->inputs, path->inputs);
  pg_pin_first_input(s, path->inputs);
  for (int k = 0; k < s->design->hints.horizon; k++) {
    if (k > 0) steer(s, law, k, path);
    advance(s, k, path);
    if (gives_up && !path->holds) return;
  }
  end(s, path);
}

void pg_settle(pg_simulator *s, const double *start, const double *first, bool gives_up,
               pg_path *path) {
  const int n = s->design->problem.plant->n, m = s->design->problem.m;
  begin(s, start, path);
  for (int k = 0; k < s->design->hints.horizon; k++) {
    if (first && k <= s->design->plant->foresight) {
      pg_copy(m, first, path->inputs + k * m);
    } else {
      pg_evaluate(&s->policy, path->states + k * n, NULL, path->inputs + k * m);
    }
    for (int j = 0; s->margins.step && j < m; j++) {
      path->inputs[k * m + j] = within_margins(s, k, j, path->inputs[k * m + j]);
    }
    advance(s, k, path);
    if (gives_up && !path->holds) return;
  }
  end(s, path);
}

double pg_present_miss(const pg_design *design, const pg_path *path) {
  double miss = 0;
  for (int i = 0; i < pg_limit_count(design->problem.plant); i++) {
    miss = pg_max(miss, -path->limits[i]);
  }
  return miss;
}

pg_violation pg_measure(const pg_design *design, const pg_path *path) {
  const int count = pg_limit_count(design->problem.plant);
  const double present = pg_present_miss(design, path);
  pg_violation found = {0, 0, 0, terminal_miss(design, path)};
  for (int k = 1; k <= design->hints.horizon; k++) {
    double miss = 0;
    for (int i = 0; i < count; i++) {
      double *worst = pg_is_guarded(path->limits[i], present) ? &found.guarded : &miss;
      *worst = deeper(*worst, path->limits[k * count + i]);
    }
    found.worst = pg_max(found.worst, miss);
    found.total += miss;
  }
  found.total += found.terminal + PG_GUARD * design->hints.horizon * found.guarded;
  return found;
}

pg_limit pg_worst_limit(const pg_design *design, const pg_path *path) {
  const int count = pg_limit_count(design->problem.plant);
  int worst = -1;
  for (int at = count; at < (design->hints.horizon + 1) * count; at++) {
    if (path->limits[at] < (worst < 0 ? -PG_INHERITED : path->limits[worst])) worst = at;
  }
  return worst < 0 ? pg_broken(PG_TERMINAL_SET, -1, -1)
                   : pg_broken(PG_STATE_LIMIT, worst % count, -1);
}
