/* Bounds on a step whose parameters are uncertain.
 *
 * A mass appears all over a model, and its effects mostly cancel. A Taylor model loses that in each
 * product of its error with another. So, with S the step's derivative by the parameters, c their
 * centre and d = p - c,
 *
 *   step(x, u, p) = step(x, u, c) + (the mean of S(x, u, c + t d) over t from 0 to 1) d.
 *
 * The first term is bounded with no error in the parameters. In the second, the gradients of S have
 * done the cancelling before they meet d, and the mean halves those by the parameters. What S's
 * value leaves out is split into a part along the design's lines, and a box. An error along the
 * input's own direction, as from a wrong mass, does far less harm than the box around it. */
#include "verify/dynamics.h"

void pg_lay_out_dynamics(pg_dynamics *d, const pg_design *design, pg_arena *scratch) {
  d->given = design->plant->tube->sensitivity;
  d->line_count = pg_line_count(design);
  pg_lay_out_encloser(&d->step, &design->plant->step, scratch);
  if (d->given) pg_lay_out_encloser(&d->derivative, &d->given->derivative, scratch);
  d->along = pg_doubles(scratch, d->line_count, 1);
  d->radius = pg_doubles(scratch, d->step.size, 1);
  d->shares = pg_doubles(scratch, d->step.size, 1);
}

/* Takes one line's share out of a column of S, and returns how far along the line it reaches. */
static double take_line(pg_dynamics *d, const pg_region *region, pg_taylor *column, int line) {
  const int n = d->step.function.function->size_out, pitch = d->given->count;
  const double *along = d->given->lines + line * n, *onto = d->given->onto_lines + line * n;
  pg_fill(region->size, 0, d->shares);
  for (int i = 0; i < n; i++) pg_axpy(region->size, onto[i], column[i * pitch].gradient, d->shares);
  const double extent = pg_reach(region->size, d->shares, region->radius);
  for (int i = 0; i < n; i++) {
    pg_taylor *entry = &column[i * pitch];
    pg_axpy(region->size, -along[i], d->shares, entry->gradient);
    entry->remainder += PG_SUM_ULPS * (entry->extent + fabs(along[i]) * extent);
  }
  return pg_reach_over(region, d->shares, NULL);
}

static void add_constant(pg_dynamics *d, const pg_region *region, int which) {
  const int n = d->step.function.function->size_out, count = d->given->count;
  const int state = d->given->states[which];
  const double error = (1 + PG_SUM_ULPS) * region->radius[state];
  pg_taylor *column = d->derivative.outputs + which;
  for (int i = 0; i < n; i++) {
    for (int j = 0; j < count; j++) column[i * count].gradient[d->given->states[j]] /= 2;
  }
  for (int line = 0; line < d->line_count; line++) {
    d->along[line] += error * take_line(d, region, column, line);
  }
  for (int i = 0; i < n; i++) {
    const pg_taylor *entry = &column[i * count];
    pg_taylor *out = &d->step.outputs[i];
    out->gradient[state] = entry->value;
    out->extent += error * fabs(entry->value);
    out->remainder += error * (entry->remainder + pg_reach_over(region, entry->gradient, NULL));
  }
}

/* S is needed at each t, with the rest of the state held. A reach is convex in t, so it is
 * largest at one of the two ends. */
static double reach_between(void *context, const double *gradient, double by_box) {
  const pg_dynamics *d = (const pg_dynamics *)context;
  const pg_region *region = d->region;
  const double at_the_end = region->joint(region->context, gradient, by_box);
  pg_copy(region->size, gradient, d->shares);
  for (int j = 0; j < d->given->count; j++) d->shares[d->given->states[j]] = 0;
  if (pg_equal(region->size, gradient, d->shares)) return at_the_end;
  return pg_max(at_the_end, region->joint(region->context, d->shares, by_box));
}

void pg_enclose_dynamics(pg_dynamics *d, const pg_region *region) {
  const int count = d->given ? d->given->count : 0;
  pg_region centred = *region;
  centred.radius = d->radius;
  pg_copy(region->size, region->radius, d->radius);
  for (int j = 0; j < count; j++) d->radius[d->given->states[j]] = 0;
  pg_enclose(&d->step, &centred);
  const pg_region between = {region->size, region->centre, region->radius,
                             region->joint ? reach_between : NULL, d};
  d->region = region;
  if (count) pg_enclose(&d->derivative, &between);
  pg_fill(d->line_count, 0, d->along);
  for (int j = 0; j < count; j++) add_constant(d, region, j);
}
