/* The proof that a box of states comes back into the terminal set, for a plant that never rests.
 *
 * With w the disturbance and v the noise, the plant under its terminal policy is
 *
 *   z[k+1] = step(z[k]) + w[k],    and its limits and the terminal set are  inside(z[k], v[k]).
 *
 * A zonotope carries the box through that, by one Taylor model a step. The box returns if the
 * limits hold on every set until one lies inside the terminal set. If boxes that return cover the
 * terminal set, then by induction the policy holds the limits for ever from anywhere in it. */
#include "verify/enclosure.h"
#include "verify/zonotope.h"

enum { GENERATORS = 16 }; /* For each state. */

typedef struct {
  const pg_loop_design *loop;
  pg_encloser step, inside;
  pg_zonotope now, next, along;
  double *centre, *radius; /* By state, and then by noise. */
  double *box;
} prover;

static void lay_out(prover *p, const pg_loop_design *loop, pg_arena *arena) {
  const int n = loop->n;
  p->loop = loop;
  pg_lay_out_encloser(&p->step, &loop->step, arena);
  pg_lay_out_encloser(&p->inside, &loop->inside, arena);
  pg_lay_out_zonotope(&p->now, n, GENERATORS * n, arena);
  pg_lay_out_zonotope(&p->next, n, GENERATORS * n, arena);
  pg_lay_out_reduction(&p->now, &p->next, n, arena);
  pg_lay_out_zonotope(&p->along, 1, GENERATORS * n, arena);
  p->centre = pg_doubles(arena, p->inside.size, 1);
  p->radius = pg_doubles(arena, p->inside.size, 1);
  p->box = pg_doubles(arena, n, 1);
  if (!p->box) return;
  pg_fill(p->inside.size, 0, p->centre);
  pg_copy(p->inside.size - n, loop->noise, p->radius + n);
}

size_t pg_loop_size(const pg_loop_design *loop) {
  prover counted;
  pg_arena arena = {NULL, 0, 0};
  lay_out(&counted, loop, &arena);
  return arena.used;
}

static double reach_on_set(void *context, const double *gradient, double by_box) {
  prover *p = (prover *)context;
  (void)by_box;
  pg_transform(&p->now, 0, pg_matrix_of(gradient, 1, p->loop->n, p->loop->n), &p->along, 0);
  return p->along.radius[0];
}

static double reach_with_noise(void *context, const double *gradient, double by_box) {
  const prover *p = (const prover *)context;
  const int n = p->loop->n;
  return reach_on_set(context, gradient, by_box) +
         pg_reach(p->inside.size - n, gradient + n, p->radius + n);
}

static pg_region enclose(prover *p, pg_encloser *function) {
  const pg_region region = {function->size, p->centre, p->radius,
                            function == &p->step ? reach_on_set : reach_with_noise, p};
  pg_copy(p->loop->n, p->now.centre, p->centre);
  pg_copy(p->loop->n, p->now.radius, p->radius);
  pg_enclose(function, &region);
  return region;
}

static bool hold(const pg_region *region, pg_taylor *values, int first, int end) {
  for (int i = first; i < end; i++) {
    pg_tighten(region, &values[i]);
    if (!(values[i].low >= 0)) return false;
  }
  return true;
}

/* It returns false if an input limit may break, or the set has no bound any more. */
static bool advance(prover *p) {
  const pg_loop_design *loop = p->loop;
  const int n = loop->n;
  const pg_region region = enclose(p, &p->step);
  if (!hold(&region, p->step.outputs, n, loop->step.size_out)) return false;
  pg_transform(&p->now, 0, pg_matrix_of(p->step.outputs[0].gradient, n, n, p->step.pitch), &p->next,
               0);
  pg_swap_zonotopes(&p->now, &p->next);
  for (int i = 0; i < n; i++) {
    const pg_taylor *next = &p->step.outputs[i];
    if (!pg_is_known(next)) return false;
    p->now.centre[i] = next->value;
    p->box[i] =
        (1 + PG_SUM_ULPS) * (loop->disturbance[i] + next->remainder + PG_SUM_ULPS * next->extent);
  }
  pg_add_box(&p->now, n, p->box, GENERATORS * n);
  return true;
}

static int steps_to_return(prover *p, const double *low, const double *high) {
  const pg_loop_design *loop = p->loop;
  pg_clear_zonotope(&p->now);
  for (int i = 0; i < loop->n; i++) {
    p->now.centre[i] = low[i] / 2 + high[i] / 2;
    pg_widen(&p->now, i, (high[i] - low[i]) / 2 + PG_ULPS * (fabs(low[i]) + fabs(high[i])));
  }
  for (int step = 1; step <= loop->most_steps; step++) {
    if (!advance(p)) return -step;
    const pg_region region = enclose(p, &p->inside);
    if (!hold(&region, p->inside.outputs, 0, loop->limit_count)) return -step;
    if (hold(&region, p->inside.outputs, loop->limit_count, loop->inside.size_out)) return step;
  }
  return -loop->most_steps;
}

void pg_prove_returns(const pg_loop_design *loop, void *memory, int count, const double *boxes,
                      int *steps) {
  prover p;
  pg_arena arena = {(char *)memory, 0, 0};
  lay_out(&p, loop, &arena);
  for (int i = 0; i < count; i++) {
    const double *low = boxes + i * 2 * loop->n;
    steps[i] = steps_to_return(&p, low, low + loop->n);
  }
}
