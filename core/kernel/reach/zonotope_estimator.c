/* A set that holds one plant's true state, from every measurement and input so far.
 *
 * It is a zonotope and a box, both of which hold that state. Each step moves them through a Taylor
 * model over the box, and adds the disturbance. The box is then cut to what the measurement allows.
 * If nothing is left, a promised bound was exceeded, and the measured states start afresh. The
 * others keep their prediction.
 *
 * With the whole state measured, that box is the new set. Otherwise the set must keep how the
 * states go together. A state i within v of y then corrects it, and for any gain l,
 *
 *   x = x + l (y - x[i]) + l [-v, v]
 *
 * still holds the true state. The gain is the Kalman filter's, with G G' as the covariance
 * (Combastel, "Zonotopes and Kalman observers", 2015).
 *
 * A parameter that drifts is estimated as a state is. Any other is given anew at each step.
 *
 * Over a wide box, the remainder of a nonlinear step can swamp all that a measurement says. So
 * first, slices that cannot lead to the measurement are shaved off each wide side of the box. */
#include "kernel/reach/zonotope_estimator.h"

/* Of a state's size. A measurement that misses by less was only rounded otherwise. */
static const double FORGIVEN = 1e-13;
enum { SLICES = 8 };

void pg_lay_out_zonotope_estimator(pg_zonotope_estimator *e, const pg_problem *problem,
                                   const pg_hints *hints, pg_encloser *step, pg_memory *memory) {
  const int n = problem->plant->n;
  const int most = pg_most(pg_least(4 * n + 96, hints->most_generators), 4 * n);
  pg_arena *scratch = &memory->scratch;
  e->problem = problem;
  e->hints = hints;
  e->step = step;
  e->most_generators = most;
  pg_lay_out_set(&e->last, n + problem->m, 0, scratch);
  e->last.zonotope = &e->spare;
  e->last.rows = n;
  pg_lay_out_zonotope(&e->set, n, most + 1, scratch);
  pg_lay_out_zonotope(&e->spare, n, most + 1, scratch);
  pg_lay_out_reduction(&e->set, &e->spare, n, scratch);
  e->centre = pg_doubles(scratch, n, 1);
  e->radius = pg_doubles(scratch, n, 1);
  e->reading = pg_doubles(scratch, n, 1);
  e->low = pg_doubles(scratch, n, 1);
  e->high = pg_doubles(scratch, n, 1);
  e->box = pg_doubles(scratch, n, 1);
  e->matrix = pg_doubles(scratch, n, n);
  e->kept_count = pg_ints(&memory->kept, 1, 1);
  e->kept = pg_doubles(&memory->kept, n, 3 + most);
}

void pg_keep_set(pg_zonotope_estimator *e) {
  const int n = e->problem->plant->n, count = e->set.count;
  *e->kept_count = count;
  pg_copy(n, e->centre, e->kept);
  pg_copy(n, e->radius, e->kept + n);
  pg_copy(n, e->set.centre, e->kept + 2 * n);
  for (int i = 0; i < n; i++) pg_copy(count, pg_row_of(&e->set, i), e->kept + 3 * n + i * count);
}

pg_interval pg_next_range(const pg_problem *problem, pg_encloser *step, const pg_region *region,
                          int state) {
  pg_taylor *next = &step->outputs[state];
  const double push = problem->plant->errors->disturbance[state];
  if (!pg_is_known(next)) return pg_from_to(-INFINITY, INFINITY);
  pg_tighten(region, next);
  return pg_outward(next->low - push, next->high + push, PG_ULPS);
}

/* An angle is read only up to whole turns, so it rules nothing out. */
static bool can_lead_to_reading(pg_zonotope_estimator *e, const pg_region *region) {
  const pg_problem *problem = e->problem;
  pg_enclose(e->step, region);
  for (int i = 0; i < problem->n; i++) {
    const pg_interval read = pg_around(e->reading[i], problem->plant->errors->noise[i]);
    if (pg_is_angle(problem, i)) continue;
    if (pg_are_apart(read, pg_next_range(problem, e->step, region, i), 0)) return false;
  }
  return true;
}

/* Narrows one side of the region, which is the box of `last`. At least one slice is left. */
static void shave(pg_zonotope_estimator *e, const pg_region *region, int state) {
  const double centre = e->last.centre[state], radius = e->last.radius[state],
               half = radius / SLICES;
  const double rounding = 4 * PG_ULPS * (fabs(centre) + radius);
  int ends[2] = {0, SLICES - 1};
  e->last.radius[state] = half + rounding;
  for (int side = 0; side < 2; side++) {
    for (; ends[0] < ends[1]; ends[side] += side ? -1 : 1) {
      e->last.centre[state] = centre + (2 * ends[side] + 1 - SLICES) * half;
      if (can_lead_to_reading(e, region)) break;
    }
  }
  const int left = ends[1] - ends[0] + 1;
  e->last.centre[state] = centre + (ends[0] + ends[1] + 1 - SLICES) * half;
  e->last.radius[state] = left == SLICES ? radius : left * half + rounding;
}

/* Whether this is a state that is not measured, and is known less well than the hints expect. */
static bool is_worth_slicing(const pg_zonotope_estimator *e, int state) {
  const pg_plant_problem *plant = e->problem->plant;
  const double radius = e->last.radius[state];
  return e->hints->slicing_radius && !pg_is_finite(plant->errors->noise[state]) &&
         !plant->is_constant[state] && radius > e->hints->slicing_radius[state] &&
         pg_is_finite(radius);
}

static void enclose_input(pg_zonotope_estimator *e, const double *acted) {
  const pg_problem *problem = e->problem;
  for (int j = 0, i = problem->plant->n; j < problem->m; j++, i++) {
    double low = acted[j], high = acted[j];
    for (int k = 1; k <= pg_jitter_of(problem); k++) {
      low = pg_min(low, acted[k * problem->m + j]);
      high = pg_max(high, acted[k * problem->m + j]);
    }
    e->last.centre[i] = low + (high - low) / 2;
    e->last.radius[i] = low == high ? 0 : (high - low) / 2 + PG_ULPS * (fabs(low) + fabs(high));
  }
}

/* Moves the kept zonotope into `set`, and leaves in `low` and `high` where the kept box leads. */
static void predict(pg_zonotope_estimator *e, const double *acted) {
  const pg_problem *problem = e->problem;
  const int n = problem->plant->n, m = problem->m, count = *e->kept_count;
  pg_set *last = &e->last;
  const pg_region region = pg_box_region(n + m, last->centre, last->radius);
  pg_copy(n, e->kept, last->centre);
  pg_copy(n, e->kept + n, last->radius);
  enclose_input(e, acted);
  pg_fill(n, 0, last->rounding);
  for (int i = 0; i < problem->n; i++) {
    if (is_worth_slicing(e, i)) shave(e, &region, i);
  }
  pg_enclose(e->step, &region);

  /* The Taylor models are around the box's centre, so the zonotope is taken from there too. */
  pg_clear_zonotope(&e->spare);
  for (int j = 0; j < count; j++) pg_widen(&e->spare, 0, 0);
  for (int i = 0; i < n; i++) {
    double *row = pg_row_of(&e->spare, i);
    pg_copy(count, e->kept + 3 * n + i * count, row);
    e->spare.centre[i] = e->kept[2 * n + i] - last->centre[i];
    for (int j = 0; j < count; j++) e->spare.radius[i] += fabs(row[j]);
  }
  pg_step_set(last, e->step, n, problem->plant->errors->disturbance, &e->set, 0, e->box);
  for (int i = 0; i < n; i++) {
    const pg_taylor *next = &e->step->outputs[i];
    const double shift = e->set.centre[i];
    e->set.centre[i] = e->centre[i] = pg_is_known(next) ? next->value + shift : e->kept[i];
    e->box[i] += (1 + PG_SUM_ULPS) * pg_support(m, next->gradient + n, last->radius + n);
    if (shift != 0) e->box[i] += PG_ULPS * fabs(e->centre[i]);
    const pg_interval range = pg_next_range(e->problem, e->step, &region, i);
    e->low[i] = range.low;
    e->high[i] = range.high;
  }
  pg_add_box(&e->set, n, e->box, e->most_generators);
}

/* A state with no bound keeps the centre that it has, as a guess. */
static void set_row(pg_zonotope_estimator *e, int state, pg_interval range) {
  const bool is_bounded = pg_is_finite(range.high - range.low);
  e->low[state] = is_bounded ? range.low : -INFINITY;
  e->high[state] = is_bounded ? range.high : INFINITY;
  if (is_bounded) e->centre[state] = range.low + (range.high - range.low) / 2;
  const double reach = pg_max(range.high - e->centre[state], e->centre[state] - range.low);
  e->radius[state] = is_bounded ? (1 + PG_ULPS) * reach : INFINITY;
}

static void take_reading(pg_zonotope_estimator *e, int state) {
  const double noise = e->problem->plant->errors->noise[state];
  set_row(e, state, pg_around(e->reading[state], noise));
  e->centre[state] = e->reading[state];
  e->radius[state] = noise;
}

/* The set's row becomes the box's, with no tie to any other state. */
static void untie(pg_zonotope_estimator *e, int state) {
  pg_fill(e->set.count, 0, pg_row_of(&e->set, state));
  e->set.centre[state] = e->centre[state];
  e->set.radius[state] = 0;
  e->box[state] = e->radius[state];
}

/* Angles are measured up to whole turns. The set moves to the reading's turn, or else to its own.
 * If it is too wide to tell which turn that is, the reading alone counts. */
static void align_turns(pg_zonotope_estimator *e) {
  const pg_problem *problem = e->problem;
  pg_copy(problem->n, e->centre, e->last.centre);
  pg_wrap_angles(problem, e->last.centre);
  for (int k = 0; k < problem->angle_count; k++) {
    const int i = problem->angles[k];
    const bool is_read = pg_is_finite(e->reading[i]);
    if (is_read && !(e->radius[i] + problem->plant->errors->noise[i] < PG_NEARLY_HALF_TURN)) {
      take_reading(e, i);
      untie(e, i);
      continue;
    }
    const double target = is_read ? e->reading[i] : e->last.centre[i];
    const double shift = pg_whole_turns(target - e->centre[i]);
    if (shift == 0 || !pg_is_finite(shift)) continue;
    e->set.centre[i] += shift;
    e->box[i] = 4 * PG_ULPS * fabs(shift);
    set_row(e, i, pg_around(e->centre[i] + shift, e->radius[i] + e->box[i]));
  }
}

static void correct(pg_zonotope_estimator *e, int state) {
  const int n = e->problem->plant->n, count = e->set.count;
  const double *own = pg_row_of(&e->set, state), noise = e->radius[state];
  const double weight = pg_dot(count, own, own) + noise * noise + PG_TINY;
  double *gain = e->last.centre;
  pg_fill(n * n, 0, e->matrix);
  for (int i = 0; i < n; i++) {
    gain[i] = pg_dot(count, pg_row_of(&e->set, i), own) / weight;
    e->matrix[i * n + i] = 1;
    e->matrix[i * n + state] -= gain[i];
  }
  pg_transform(&e->set, 0, pg_matrix_of(e->matrix, n, n, n), &e->spare, 0);
  pg_widen(&e->spare, 0, 0);
  for (int i = 0; i < n; i++) {
    const double change = gain[i] * (e->centre[state] - e->set.centre[state]);
    e->spare.centre[i] = e->set.centre[i] + change;
    pg_row_of(&e->spare, i)[count] = gain[i] * noise;
    e->spare.radius[i] += (1 + PG_SUM_ULPS) * fabs(gain[i]) * noise;
    e->box[i] += PG_ULPS * (fabs(e->set.centre[i]) + 2 * fabs(change)) +
                 PG_SUM_ULPS * (e->set.radius[i] + fabs(gain[i]) * (e->set.radius[state] + noise));
  }
  pg_swap_zonotopes(&e->set, &e->spare);
  pg_add_box(&e->set, n, e->box, e->most_generators);
  pg_fill(n, 0, e->box);
}

static pg_interval range_of(const pg_zonotope_estimator *e, int state) {
  return pg_from_to(e->low[state], e->high[state]);
}

static bool is_estimated(const pg_problem *problem, int state) {
  return state < problem->n || pg_is_drifting(problem, state);
}

/* Cuts each drifting parameter to where its rate can have led it, or else to its bounds. Once its
 * row of the zonotope is twice as wide as those, that starts afresh. */
static void confine_drifts(pg_zonotope_estimator *e, bool continues) {
  const pg_error_bounds *errors = e->problem->plant->errors;
  for (int k = 0; k < pg_drift_count(errors); k++) {
    const pg_drift *drift = &errors->drifts[k];
    const int i = drift->state;
    const pg_interval last = pg_around(e->kept[i], e->kept[e->problem->plant->n + i]);
    const pg_interval both = pg_intersect(pg_drift_on(drift, last), range_of(e, i));
    set_row(e, i, continues && both.low <= both.high ? both : pg_bounds_of(drift));
    if (continues && !(e->set.radius[i] < drift->upper - drift->lower)) untie(e, i);
  }
}

/* Cuts the box to the reading. It returns whether the reading has all that is estimated. */
static bool cut(pg_zonotope_estimator *e) {
  const pg_plant_problem *plant = e->problem->plant;
  bool is_whole = true;
  for (int i = 0; i < plant->n; i++) {
    if (!is_estimated(e->problem, i)) continue;
    const pg_interval read = pg_around(e->reading[i], plant->errors->noise[i]);
    const double forgiven = FORGIVEN * (fabs(e->reading[i]) + fabs(e->hints->state_scale[i]));
    is_whole = is_whole && pg_is_finite(e->reading[i]);
    if (e->surprised_state < 0 && pg_are_apart(read, range_of(e, i), forgiven)) {
      e->surprised_state = i;
    }
  }
  if (e->surprised_state >= 0) confine_drifts(e, false);
  for (int i = 0; i < plant->n; i++) {
    if (!pg_is_finite(e->reading[i])) continue;
    const pg_interval read = pg_around(e->reading[i], plant->errors->noise[i]);
    const pg_interval both = pg_intersect(read, range_of(e, i));
    const bool is_fresh =
        !is_estimated(e->problem, i) || e->surprised_state >= 0 || both.low > both.high;
    if (is_fresh || (both.low == read.low && both.high == read.high)) {
      take_reading(e, i);
    } else {
      set_row(e, i, both);
    }
  }
  return is_whole;
}

static void correct_all(pg_zonotope_estimator *e) {
  const pg_problem *problem = e->problem;
  for (int i = problem->n; i < problem->plant->n; i++) {
    if (!is_estimated(problem, i)) untie(e, i);
  }
  pg_add_box(&e->set, problem->plant->n, e->box, e->most_generators);
  pg_fill(problem->plant->n, 0, e->box);
  for (int i = 0; i < problem->plant->n; i++) {
    if (is_estimated(problem, i) && pg_is_finite(e->reading[i])) correct(e, i);
  }
  for (int i = 0; i < problem->plant->n; i++) {
    if (!is_estimated(problem, i)) continue;
    const pg_interval hull = pg_around(e->set.centre[i], e->set.radius[i]);
    const pg_interval both = pg_intersect(range_of(e, i), hull);
    if (both.low <= both.high) {
      set_row(e, i, both);
    } else if (e->surprised_state < 0) {
      e->surprised_state = i;
    }
  }
}

/* What both the zonotope and the box allow. A side that is NaN says nothing. */
static pg_interval predicted_range(const pg_zonotope_estimator *e, int state) {
  const pg_interval hull = pg_around(e->set.centre[state], e->set.radius[state]);
  const pg_interval both = pg_intersect(range_of(e, state), hull);
  return both.low <= both.high ? both : hull;
}

bool pg_estimate_set(pg_zonotope_estimator *e, const double *acted, const double *start) {
  const int n = e->problem->plant->n, own = e->problem->n;
  e->surprised_state = -1;
  pg_fill(n, NAN, e->centre);
  if (acted) predict(e, acted);
  for (int i = 0; i < n; i++) {
    const bool is_given = start && i < own;
    set_row(e, i,
            acted      ? predicted_range(e, i)
            : is_given ? pg_from_to(start[i], start[own + i])
                       : pg_from_to(-INFINITY, INFINITY));
  }
  pg_fill(n, 0, e->box);
  align_turns(e);
  confine_drifts(e, acted != NULL);
  if (!cut(e) && acted && e->surprised_state < 0 && pg_all_finite(n, e->set.radius)) {
    correct_all(e);
    if (e->surprised_state < 0) return true;
    confine_drifts(e, false);
  }
  pg_clear_zonotope(&e->set);
  pg_copy(n, e->centre, e->set.centre);
  pg_copy(n, e->radius, e->box);
  pg_add_box(&e->set, n, e->box, e->most_generators);
  return pg_all_finite(n, e->centre);
}
