/* A set that holds one plant's true state, from every measurement and input so far.
 *
 * It is a zonotope and a box, both of which hold that state. Each step moves them through a Taylor
 * model over the box, and adds the disturbance. The box is then cut to what the measurement allows.
 * If nothing is left, a promised bound was exceeded, and it starts afresh.
 *
 * With the whole state measured, that box is the new set. Otherwise the set must keep how the
 * states go together. A state i within v of y then corrects it, and for any gain l,
 *
 *   x = x + l (y - x[i]) + l [-v, v]
 *
 * still holds the true state. The gain is the Kalman filter's, with G G' as the covariance
 * (Combastel, "Zonotopes and Kalman observers", 2015).
 *
 * Over a wide box, the remainder of a nonlinear step can swamp all that a measurement says. So
 * first, slices that cannot lead to the measurement are shaved off each wide side of the box. */
#include "verify/set_estimator.h"

#include "verify/limits.h"

/* Of a state's size. A measurement that misses by less was only rounded otherwise. */
static const double FORGIVEN = 1e-13;
enum { SLICES = 8 };

static int most_generators(const pg_design *design) {
  return pg_least(4 * design->plant->n + 96, design->plant->tube->most_generators);
}

void pg_lay_out_set_estimator(pg_set_estimator *e, const pg_design *design, pg_encloser *step,
                              pg_memory *memory) {
  const int n = design->plant->n, both = n + design->m, most = most_generators(design);
  pg_arena *scratch = &memory->scratch;
  e->design = design;
  e->step = step;
  pg_lay_out_zonotope(&e->set, n, most + 1, scratch);
  pg_lay_out_zonotope(&e->spare, n, most + 1, scratch);
  pg_lay_out_reduction(&e->set, &e->spare, n, scratch);
  e->centre = pg_doubles(scratch, n, 1);
  e->radius = pg_doubles(scratch, n, 1);
  e->reading = pg_doubles(scratch, n, 1);
  e->low = pg_doubles(scratch, n, 1);
  e->high = pg_doubles(scratch, n, 1);
  e->point = pg_doubles(scratch, both, 1);
  e->sizes = pg_doubles(scratch, both, 1);
  e->box = pg_doubles(scratch, n, 1);
  e->matrix = pg_doubles(scratch, n, n);
  e->kept_count = pg_ints(&memory->kept, 1, 1);
  e->kept = pg_doubles(&memory->kept, n, 3 + most);
}

void pg_keep_set(pg_set_estimator *e) {
  const int n = e->design->plant->n, count = e->set.count;
  *e->kept_count = count;
  pg_copy(n, e->centre, e->kept);
  pg_copy(n, e->radius, e->kept + n);
  pg_copy(n, e->set.centre, e->kept + 2 * n);
  for (int i = 0; i < n; i++) pg_copy(count, pg_row_of(&e->set, i), e->kept + 3 * n + i * count);
}

static pg_interval around(double centre, double radius) {
  return pg_outward(centre - radius, centre + radius, radius == 0 ? 0 : PG_ULPS);
}

/* Where the last enclosure and the disturbance can take a state. */
static pg_interval next_range(const pg_set_estimator *e, const pg_region *region, int state) {
  pg_taylor *next = &e->step->outputs[state];
  const double push = e->design->plant->tube->disturbance[state];
  if (!pg_is_known(next)) return pg_from_to(-INFINITY, INFINITY);
  pg_tighten(region, next);
  return pg_outward(next->low - push, next->high + push, PG_ULPS);
}

/* An angle is read only up to whole turns, so it rules nothing out. */
static bool can_lead_to_reading(pg_set_estimator *e, const pg_region *region) {
  const pg_design *design = e->design;
  pg_enclose(e->step, region);
  for (int i = 0; i < design->n; i++) {
    bool is_angle = false;
    for (int k = 0; k < design->angle_count; k++) is_angle = is_angle || design->angles[k] == i;
    const pg_interval read = around(e->reading[i], design->plant->tube->noise[i]);
    const pg_interval next = next_range(e, region, i);
    if (!is_angle && (read.low > next.high || read.high < next.low)) return false;
  }
  return true;
}

/* Narrows one side of the region, which is `point` and `sizes`. At least one slice is left. */
static void shave(pg_set_estimator *e, const pg_region *region, int state) {
  const double centre = e->point[state], radius = e->sizes[state], half = radius / SLICES;
  const double rounding = 4 * PG_ULPS * (fabs(centre) + radius);
  int ends[2] = {0, SLICES - 1};
  e->sizes[state] = half + rounding;
  for (int side = 0; side < 2; side++) {
    for (; ends[0] < ends[1]; ends[side] += side ? -1 : 1) {
      e->point[state] = centre + (2 * ends[side] + 1 - SLICES) * half;
      if (can_lead_to_reading(e, region)) break;
    }
  }
  const int left = ends[1] - ends[0] + 1;
  e->point[state] = centre + (ends[0] + ends[1] + 1 - SLICES) * half;
  e->sizes[state] = left == SLICES ? radius : left * half + rounding;
}

/* Leaves in `low` and `high` where the box leads. */
static void predict(pg_set_estimator *e, const double *acted) {
  const pg_design *design = e->design;
  const int n = design->plant->n, m = design->m, count = *e->kept_count;
  const pg_region region = pg_box_region(n + m, e->point, e->sizes);
  pg_copy(n, e->kept, e->point);
  pg_copy(m, acted, e->point + n);
  pg_copy(n, e->kept + n, e->sizes);
  pg_fill(m, 0, e->sizes + n);
  for (int i = 0; !design->plant->has_affine_step && i < design->n; i++) {
    if (pg_is_vague(design, i, e->sizes[i]) && pg_is_finite(e->sizes[i])) shave(e, &region, i);
  }
  pg_enclose(e->step, &region);
  pg_clear_zonotope(&e->spare);
  for (int j = 0; j < count; j++) pg_widen(&e->spare, 0, 0);
  for (int i = 0; i < n; i++) {
    double *row = pg_row_of(&e->spare, i);
    pg_copy(count, e->kept + 3 * n + i * count, row);
    e->spare.centre[i] = e->kept[2 * n + i] - e->point[i];
    e->matrix[i] = fabs(e->spare.centre[i]); /* The size of the row, for its rounding. */
    for (int j = 0; j < count; j++) e->matrix[i] += fabs(row[j]);
  }
  pg_transform(&e->spare, 0, pg_matrix_of(e->step->outputs[0].gradient, n, n, e->step->pitch),
               &e->set, 0);
  for (int i = 0; i < n; i++) {
    const pg_taylor *next = &e->step->outputs[i];
    const double shift = e->set.centre[i];
    e->set.centre[i] = e->centre[i] = pg_is_known(next) ? next->value + shift : e->kept[i];
    double rounding = PG_SUM_ULPS * next->extent + (shift == 0 ? 0 : PG_ULPS * fabs(e->centre[i]));
    for (int j = 0; j < n; j++) {
      if (next->gradient[j] != 0) rounding += PG_SUM_ULPS * fabs(next->gradient[j]) * e->matrix[j];
    }
    e->box[i] = (1 + PG_ULPS) * (design->plant->tube->disturbance[i] + next->remainder + rounding);
    const pg_interval range = next_range(e, &region, i);
    e->low[i] = range.low;
    e->high[i] = range.high;
  }
  pg_add_box(&e->set, n, e->box, most_generators(design));
}

/* A state with no bound keeps the centre that it has, as a guess. */
static void set_row(pg_set_estimator *e, int state, pg_interval range) {
  const bool is_bounded = pg_is_finite(range.high - range.low);
  e->low[state] = is_bounded ? range.low : -INFINITY;
  e->high[state] = is_bounded ? range.high : INFINITY;
  if (is_bounded) e->centre[state] = range.low + (range.high - range.low) / 2;
  const double reach = pg_max(range.high - e->centre[state], e->centre[state] - range.low);
  e->radius[state] = is_bounded ? (1 + PG_ULPS) * reach : INFINITY;
}

static void take_reading(pg_set_estimator *e, int state) {
  const double noise = e->design->plant->tube->noise[state];
  set_row(e, state, around(e->reading[state], noise));
  e->centre[state] = e->reading[state];
  e->radius[state] = noise;
}

/* The set's row becomes the box's, with no tie to any other state. */
static void untie(pg_set_estimator *e, int state) {
  pg_fill(e->set.count, 0, pg_row_of(&e->set, state));
  e->set.centre[state] = e->centre[state];
  e->set.radius[state] = 0;
  e->box[state] = e->radius[state];
}

/* Angles are measured up to whole turns. The set moves to the reading's turn, or else to its own.
 * If it is too wide to tell which turn that is, the reading alone counts. */
static void align_turns(pg_set_estimator *e) {
  const pg_design *design = e->design;
  pg_copy(design->n, e->centre, e->point);
  pg_wrap_angles(design, e->point);
  for (int k = 0; k < design->angle_count; k++) {
    const int i = design->angles[k];
    const bool is_read = pg_is_finite(e->reading[i]);
    if (is_read && !(e->radius[i] + design->plant->tube->noise[i] < PG_NEARLY_HALF_TURN)) {
      take_reading(e, i);
      untie(e, i);
      continue;
    }
    const double target = is_read ? e->reading[i] : e->point[i];
    const double shift = PG_TURN * rint((target - e->centre[i]) / PG_TURN);
    if (shift == 0 || !pg_is_finite(shift)) continue;
    e->set.centre[i] += shift;
    e->box[i] = 4 * PG_ULPS * fabs(shift);
    set_row(e, i, around(e->centre[i] + shift, e->radius[i] + e->box[i]));
  }
}

static void correct(pg_set_estimator *e, int state) {
  const int n = e->design->plant->n, count = e->set.count;
  const double *own = pg_row_of(&e->set, state), noise = e->radius[state];
  const double weight = pg_dot(count, own, own) + noise * noise + PG_TINY;
  double *gain = e->point;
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
  pg_add_box(&e->set, n, e->box, most_generators(e->design));
  pg_fill(n, 0, e->box);
}

/* Cuts the box to the reading. It returns whether the reading has every measured state. */
static bool cut(pg_set_estimator *e) {
  const pg_plant_design *plant = e->design->plant;
  bool is_whole = true;
  for (int i = 0; i < e->design->n; i++) {
    const pg_interval read = around(e->reading[i], plant->tube->noise[i]);
    const double forgiven = FORGIVEN * (fabs(e->reading[i]) + plant->state_scale[i]);
    is_whole = is_whole && pg_is_finite(e->reading[i]);
    if (e->surprised_state < 0 &&
        (read.low > e->high[i] + forgiven || read.high < e->low[i] - forgiven)) {
      e->surprised_state = i;
    }
  }
  for (int i = 0; i < plant->n; i++) {
    if (!pg_is_finite(e->reading[i])) continue;
    const pg_interval read = around(e->reading[i], plant->tube->noise[i]);
    const pg_interval both = {pg_max(read.low, e->low[i]), pg_min(read.high, e->high[i])};
    const bool is_fresh = i >= e->design->n || e->surprised_state >= 0 || both.low > both.high;
    if (is_fresh || (both.low == read.low && both.high == read.high)) {
      take_reading(e, i);
    } else {
      set_row(e, i, both);
    }
  }
  return is_whole;
}

/* What follows the measured states is given anew at each step. */
static void correct_all(pg_set_estimator *e) {
  const pg_design *design = e->design;
  for (int i = design->n; i < design->plant->n; i++) untie(e, i);
  pg_add_box(&e->set, design->plant->n, e->box, most_generators(design));
  pg_fill(design->plant->n, 0, e->box);
  for (int i = 0; i < design->n; i++) {
    if (pg_is_finite(e->reading[i])) correct(e, i);
  }
  for (int i = 0; i < design->n; i++) {
    const pg_interval hull = around(e->set.centre[i], e->set.radius[i]);
    const pg_interval both = {pg_max(e->low[i], hull.low), pg_min(e->high[i], hull.high)};
    if (both.low <= both.high) {
      set_row(e, i, both);
    } else if (e->surprised_state < 0) {
      e->surprised_state = i;
    }
  }
}

/* What both the zonotope and the box allow. A side that is NaN says nothing. */
static pg_interval predicted_range(const pg_set_estimator *e, int state) {
  const pg_interval hull = around(e->set.centre[state], e->set.radius[state]);
  const pg_interval both = {pg_max(e->low[state], hull.low), pg_min(e->high[state], hull.high)};
  return both.low <= both.high ? both : hull;
}

bool pg_estimate_set(pg_set_estimator *e, const double *acted, const double *start) {
  const int n = e->design->plant->n, own = e->design->n;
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
  if (!cut(e) && acted && e->surprised_state < 0 && pg_all_finite(n, e->set.radius)) {
    correct_all(e);
    if (e->surprised_state < 0) return true;
  }
  pg_clear_zonotope(&e->set);
  pg_copy(n, e->centre, e->set.centre);
  pg_copy(n, e->radius, e->box);
  pg_add_box(&e->set, n, e->box, most_generators(e->design));
  return pg_all_finite(n, e->centre);
}
