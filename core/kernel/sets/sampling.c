/* Bounds on a function that has no tape, such as a call to a solver. They are not proved.
 *
 * The gradients are central differences across the region. The remainder is twice the sum of what
 * they miss at the middle of each face, and at two opposite corners. */
#include "kernel/sets/enclosure.h"

static void evaluate(pg_encloser *e, double *out) {
  pg_evaluate(&e->evaluator, e->point, e->point + e->evaluator.function->size_a, out);
}

void pg_enclose_by_sampling(pg_encloser *e, const pg_region *region) {
  const int count = e->evaluator.function->size_out;
  double *middle = e->values, *ahead = middle + count, *behind = ahead + count;
  pg_copy(e->size, region->centre, e->point);
  evaluate(e, middle);
  for (int j = 0; j < count; j++) pg_set_interval(region, &e->outputs[j], pg_from_to(0, 0));
  for (int i = 0; i < e->size; i++) {
    if (region->radius[i] == 0) continue;
    const double stride = pg_max(region->radius[i], 1e-7 * (1 + fabs(region->centre[i])));
    e->point[i] = region->centre[i] + stride;
    evaluate(e, ahead);
    e->point[i] = region->centre[i] - stride;
    evaluate(e, behind);
    e->point[i] = region->centre[i];
    for (int j = 0; j < count; j++) {
      e->outputs[j].gradient[i] = (ahead[j] - behind[j]) / (2 * stride);
      e->outputs[j].remainder +=
          fabs(ahead[j] + behind[j] - 2 * middle[j]) * region->radius[i] / stride;
    }
  }
  for (int side = -1; side <= 1; side += 2) {
    for (int i = 0; i < e->size; i++) e->point[i] = region->centre[i] + side * region->radius[i];
    evaluate(e, ahead);
    for (int j = 0; j < count; j++) {
      pg_taylor *out = &e->outputs[j];
      out->remainder +=
          fabs(ahead[j] - middle[j] - side * pg_dot(e->size, out->gradient, region->radius));
    }
  }
  for (int j = 0; j < count; j++) {
    pg_taylor *out = &e->outputs[j];
    out->value = middle[j];
    out->extent = out->support = pg_support(e->size, out->gradient, region->radius);
    out->low = out->value - out->extent - out->remainder;
    out->high = out->value + out->extent + out->remainder;
    if (!pg_is_known(out)) pg_set_interval(region, out, pg_from_to(NAN, NAN));
  }
}
