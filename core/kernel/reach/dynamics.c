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
 * value leaves out is split into a part along the hints' disturbance channels, and a box. An error
 * along the input's own direction, as from a wrong mass, does far less harm than the box around it.
 */
#include "kernel/reach/dynamics.h"

void pg_lay_out_dynamics(pg_dynamics *d, const pg_problem *problem, const pg_hints *hints,
                         pg_arena *scratch) {
  const pg_error_bounds *errors = problem->plant->errors;
  d->n = problem->plant->n;
  d->count = errors->sensitive_count;
  d->states = errors->sensitive_states;
  d->channel_count = hints->channel_count;
  d->channels = hints->channels;
  d->onto_channels = hints->onto_channels;
  pg_lay_out_encloser(&d->step, &problem->plant->step, scratch);
  if (d->count) pg_lay_out_encloser(&d->derivative, &errors->derivative, scratch);
  pg_lay_out_trace(&d->trace, hints->most_traced, scratch);
  d->along = pg_doubles(scratch, d->channel_count, 1);
  d->radius = pg_doubles(scratch, d->step.size, 1);
  d->shares = pg_doubles(scratch, d->step.size, 1);
}

/* Takes one channel's share out of a column of S, and returns how far along the channel it reaches.
 */
static double take_channel(pg_dynamics *d, const pg_region *region, pg_taylor *column,
                           int channel) {
  const int n = d->n, pitch = d->count;
  const double *along = d->channels + channel * n, *onto = d->onto_channels + channel * n;
  pg_fill(region->size, 0, d->shares);
  for (int i = 0; i < n; i++) pg_axpy(region->size, onto[i], column[i * pitch].gradient, d->shares);
  const double extent = pg_support(region->size, d->shares, region->radius);
  for (int i = 0; i < n; i++) {
    pg_taylor *entry = &column[i * pitch];
    pg_axpy(region->size, -along[i], d->shares, entry->gradient);
    entry->remainder += PG_SUM_ULPS * (entry->extent + fabs(along[i]) * extent);
  }
  return pg_support_over(region, d->shares, NULL);
}

static void add_constant(pg_dynamics *d, const pg_region *region, int which) {
  const int n = d->n, count = d->count;
  const int state = d->states[which];
  const double error = (1 + PG_SUM_ULPS) * region->radius[state];
  pg_taylor *column = d->derivative.outputs + which;
  for (int i = 0; i < n; i++) {
    for (int j = 0; j < count; j++) column[i * count].gradient[d->states[j]] /= 2;
  }
  for (int channel = 0; channel < d->channel_count; channel++) {
    d->along[channel] += error * take_channel(d, region, column, channel);
  }
  for (int i = 0; i < n; i++) {
    const pg_taylor *entry = &column[i * count];
    pg_taylor *out = &d->step.outputs[i];
    out->gradient[state] = entry->value;
    out->extent += error * fabs(entry->value);
    out->remainder += error * (entry->remainder + pg_support_over(region, entry->gradient, NULL));
  }
}

/* S is needed at each t, with the rest of the state held. A support is convex in t, so it is
 * largest at one of the two ends. */
static double support_between(const pg_region *between, const double *gradient, double by_box) {
  const pg_dynamics *d = (const pg_dynamics *)between->context;
  const pg_region *region = d->region;
  const double at_the_end = region->joint(region, gradient, by_box);
  pg_copy(region->size, gradient, d->shares);
  for (int j = 0; j < d->count; j++) d->shares[d->states[j]] = 0;
  if (pg_equal(region->size, gradient, d->shares)) return at_the_end;
  return pg_max(at_the_end, region->joint(region, d->shares, by_box));
}

void pg_enclose_dynamics(pg_dynamics *d, const pg_region *region, bool is_fine) {
  pg_trace *trace = is_fine && d->trace.capacity > 0 ? &d->trace : NULL;
  const int count = d->count;
  pg_region centred = *region;
  centred.radius = d->radius;
  pg_copy(region->size, region->radius, d->radius);
  for (int j = 0; j < count; j++) d->radius[d->states[j]] = 0;
  pg_enclose_finely(&d->step, &centred, trace);
  const pg_region between = {
      region->size, region->centre, region->radius, region->joint ? support_between : NULL, d,
      NULL};
  d->region = region;
  if (count) pg_enclose_finely(&d->derivative, &between, trace);
  pg_fill(d->channel_count, 0, d->along);
  for (int j = 0; j < count; j++) add_constant(d, region, j);
}
