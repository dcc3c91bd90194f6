/* The proof that a box of states comes back into the terminal set, for a plant that never rests.
 *
 * With w the disturbance and v the noise, the plant under its terminal policy is
 *
 *   z[k+1] = step(z[k]) + w[k],    and its limits and the terminal set are  inside(z[k], v[k]).
 *
 * The box returns if the limits hold on every set that it leads to, until one lies inside the
 * terminal set. If boxes that return cover the terminal set, then by induction the policy holds the
 * limits for ever from anywhere in it. */
#include "kernel/terminal/recurrence.h"

#include "kernel/reach/limits.h"

enum { GENERATORS = 16 }; /* For each state. */

typedef struct {
  const pg_loop_problem *loop;
  pg_constraints step, inside;
  pg_zonotope now, next;
  pg_set set; /* The states, and then the noise. */
  double *box;
} prover;

static void lay_out(prover *p, const pg_loop_problem *loop, pg_arena *arena) {
  const int n = loop->n, size = n + loop->inside.size_b;
  p->loop = loop;
  pg_lay_out_constraints(&p->step, &loop->step, arena);
  pg_lay_out_constraints(&p->inside, &loop->inside, arena);
  pg_lay_out_bounds(&p->step.function, arena);
  pg_lay_out_bounds(&p->inside.function, arena);
  pg_lay_out_zonotope(&p->now, n, GENERATORS * n, arena);
  pg_lay_out_zonotope(&p->next, n, GENERATORS * n, arena);
  pg_lay_out_reduction(&p->now, &p->next, n, arena);
  pg_lay_out_set(&p->set, size, GENERATORS * n, arena);
  p->box = pg_doubles(arena, n, 1);
  if (!p->box) return;
  p->set.zonotope = &p->now;
  p->set.rows = n;
  pg_fill(size, 0, p->set.centre);
  pg_fill(size, 0, p->set.rounding);
  pg_copy(size - n, loop->noise, p->set.radius + n);
  pg_fill(n, -INFINITY,
          p->step.floors); /* The next state is no limit. Those of the input follow. */
}

size_t pg_loop_size(const pg_loop_problem *loop) {
  prover counted;
  pg_arena arena = {NULL, 0, 0};
  lay_out(&counted, loop, &arena);
  return arena.used;
}

/* It returns false if an input limit may break, or the set has no bound any more. */
static bool advance(prover *p) {
  const int n = p->loop->n;
  if (pg_first_broken_on(&p->step, &p->set) >= 0) return false;
  pg_step_set(&p->set, &p->step.function, n, p->loop->disturbance, &p->next, 0, p->box);
  pg_swap_zonotopes(&p->now, &p->next);
  if (!pg_all_finite(n, p->box)) return false;
  pg_add_box(&p->now, n, p->box, GENERATORS * n);
  for (int i = 0; i < n; i++) p->set.centre[i] = p->step.function.outputs[i].value;
  pg_copy(n, p->now.radius, p->set.radius);
  return true;
}

static int steps_to_return(prover *p, const double *low, const double *high) {
  const pg_loop_problem *loop = p->loop;
  pg_clear_zonotope(&p->now);
  for (int i = 0; i < loop->n; i++) {
    p->set.centre[i] = low[i] / 2 + high[i] / 2;
    pg_widen(&p->now, i, (high[i] - low[i]) / 2 + PG_ULPS * (fabs(low[i]) + fabs(high[i])));
  }
  pg_copy(loop->n, p->now.radius, p->set.radius);
  for (int step = 1; step <= loop->most_steps; step++) {
    if (!advance(p)) return -step;
    const int broken = pg_first_broken_on(&p->inside, &p->set);
    if (broken < 0) return step;
    if (broken < loop->limit_count) return -step;
  }
  return -loop->most_steps;
}

void pg_prove_returns(const pg_loop_problem *loop, void *memory, int count, const double *boxes,
                      int *steps) {
  prover p;
  pg_arena arena = {(char *)memory, 0, 0};
  lay_out(&p, loop, &arena);
  for (int i = 0; i < count; i++) {
    const double *low = boxes + i * 2 * loop->n;
    steps[i] = steps_to_return(&p, low, low + loop->n);
  }
}
