/* The one step of a set. Tubes, the estimator and the proof of recurrence all move their sets here.
 *
 * A Taylor model says that  step(centre + d) = value + J d + e,  with |e| <= remainder, for every
 * offset d in the set. With d = G s + r, and w the disturbance, the next state is
 *
 *   value + (J G) s + (J r + e + w).
 *
 * J G is the next zonotope, and the last term fits into a box. */
#include "kernel/reach/set.h"

void pg_lay_out_set(pg_set *set, int size, int generators, pg_arena *scratch) {
  set->size = set->rows = size;
  set->first = 0;
  set->negligible = 0;
  set->zonotope = NULL;
  set->centre = pg_doubles(scratch, size, 1);
  set->radius = pg_doubles(scratch, size, 1);
  set->rounding = pg_doubles(scratch, size, 1);
  set->direction = pg_doubles(scratch, size, 1);
  pg_lay_out_zonotope(&set->line, generators > 0, generators, scratch);
}

void pg_allow_rough_supports(pg_set *set, double negligible, pg_arena *scratch) {
  set->negligible = negligible;
  pg_lay_out_shadow(&set->shadow, set->size, set->line.pitch, scratch);
}

double pg_support_of_set(pg_set *set, int count, const double *direction) {
  const int rows = set->zonotope ? pg_least(set->rows, count) : 0;
  double apart = 0;
  int joined = 0;
  for (int i = 0; i < count; i++) {
    const bool is_joined = i < rows && fabs(direction[i]) * set->radius[i] > 0;
    set->direction[i] = is_joined ? direction[i] : 0;
    apart += fabs(direction[i]) * (is_joined ? set->rounding[i] : set->radius[i]);
    joined += is_joined;
  }
  /* Only a direction with several variables gains from how they go together. */
  if (joined < 2) return pg_support(count, direction, set->radius);
  pg_transform(set->zonotope, set->first, pg_matrix_of(set->direction, 1, rows, rows), &set->line,
               0);
  return set->line.radius[0] + apart;
}

static double joint_support(const pg_region *region, const double *gradient, double by_box) {
  pg_set *set = (pg_set *)region->context;
  const int count = region->size;
  if (set->negligible == 0) return pg_support_of_set(set, count, gradient);
  if (!set->has_shadow) pg_cast_shadow(&set->shadow, set->zonotope, set->first, count, set->radius);
  set->has_shadow = true;
  return pg_support(count, gradient, set->rounding) +
         pg_rough_support(&set->shadow, count, gradient, set->radius, by_box, set->negligible);
}

pg_region pg_region_of(pg_set *set, int count) {
  const pg_region region = {count, set->centre, set->radius, set->zonotope ? joint_support : NULL,
                            set,   NULL};
  set->has_shadow = false;
  return region;
}

void pg_step_set(pg_set *set, const pg_encloser *step, int count, const double *disturbance,
                 pg_zonotope *next, int target, double *box) {
  const pg_zonotope *z = set->zonotope;
  const pg_matrix gradients =
      pg_matrix_of(step->outputs[0].gradient, count, set->rows, step->pitch);
  double *rounding = set->direction; /* r, and what the product J G may round. */
  pg_transform(z, set->first, gradients, next, target);
  for (int j = 0, row = set->first; j < set->rows; j++, row++) {
    /* Capped, so that a state with no bound spoils only the states that depend on it. */
    const double size = pg_min(DBL_MAX, fabs(z->centre[row]) + z->radius[row]);
    rounding[j] = set->rounding[j] + PG_SUM_ULPS * size;
  }
  for (int i = 0; i < count; i++) {
    const pg_taylor *model = &step->outputs[i];
    box[i] = (1 + PG_SUM_ULPS) *
             (disturbance[i] + model->remainder + pg_support(set->rows, model->gradient, rounding));
  }
}
