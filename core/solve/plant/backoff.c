/* Zero-order robust optimisation (Zanelli, Frey, Messerer and Diehl, 2021). The planner knows of no
 * tube. It keeps away from each limit, at each step, by what the last tubes took there:
 *
 *   backoff = g(reference) - the least of g over the set.
 *
 * A tube that is refused raises the backoffs at once, and one that is accepted lets them sink. */
#include "solve/plant/backoff.h"

/* The next tube will differ from the last, but hardly so for a linear plant. With no backup, that
 * one looks for a plan right up to its limits. */
static const double SPARE = 1.08, SPARE_ON_REFUSAL = 1.15, LINEAR_SPARE = 1.003;
static const double SINKING = 0.85, TERMINAL_SINKING = 0.98, UNSETTLING = 1.15;
static const double IDLE_SINKING = 0.96;
static const double NEARER = 0.1, HURRYING = 0.96, MOST_LINGERING = 100;
static const double MOST_TAKEN = 0.98; /* Of the room at rest. */

void pg_lay_out_backoff(pg_backoff *b, const pg_design *design, pg_memory *memory) {
  const pg_plant_problem *plant = design->problem.plant;
  const int steps = design->hints.horizon + 1, count = pg_limit_count(plant);
  pg_arena *scratch = &memory->scratch;
  b->design = design;
  b->limits = pg_lay_out_evaluator(&plant->limits, scratch);
  b->input_limits = pg_lay_out_evaluator(&plant->input_limits, scratch);
  b->cone = pg_lay_out_evaluator(&design->plant->cone, scratch);
  b->size = steps * (count + 2 * design->problem.m) + design->plant->cone_rows + 2;
  b->kept = pg_doubles(&memory->kept, b->size, 1);
  b->lower = pg_doubles(scratch, steps, design->problem.m);
  b->upper = pg_doubles(scratch, steps, design->problem.m);
  b->pinned = pg_doubles(scratch, design->problem.m, 1);
  b->values = pg_doubles(scratch, pg_most(count, design->plant->cone.size_out), 1);
  b->states = b->all = pg_doubles(scratch, b->size, 1);
  if (!b->all) return;
  b->inputs = b->states + steps * count;
  b->terminal = b->inputs + steps * 2 * design->problem.m;
  pg_fill(design->problem.m, NAN, b->pinned);
  b->settled = b->terminal + design->plant->cone_rows;
  b->lingering = b->settled + 1;
}

void pg_begin_backoff(pg_backoff *b, bool continues, bool has_backup) {
  b->is_steady = b->design->plant->is_linear && !has_backup;
  if (continues) {
    pg_copy(b->size, b->kept, b->all);
    return;
  }
  pg_fill(b->size, 0, b->all);
  *b->settled = b->design->plant->tube->settled;
}

void pg_back_off_halfway(pg_backoff *b, const double *state) {
  const pg_plant_problem *plant = b->design->problem.plant;
  pg_evaluate(&b->limits, state, NULL, b->values);
  for (int i = 0; i < plant->limits.size_out; i++) {
    const double half = b->values[i] * b->design->plant->tube->limit_units[i] / 2;
    if (pg_is_rate_row(plant, i) || !(half > 0 && half < INFINITY)) continue;
    for (int k = 1; k <= b->design->hints.horizon; k++) {
      b->states[k * pg_limit_count(plant) + i] = half;
    }
  }
}

void pg_apply_backoff(pg_backoff *b, pg_simulator *simulator) {
  const pg_design *design = b->design;
  for (int i = 0; i < (design->hints.horizon + 1) * design->problem.m; i++) {
    const int j = i % design->problem.m;
    const double beyond =
        pg_has_any_levels(&design->problem) ? 2 * design->problem.levels->half_gaps[j] : 0;
    b->lower[i] = design->problem.lower[j] + pg_max(b->inputs[2 * i], beyond);
    b->upper[i] = design->problem.upper[j] - pg_max(b->inputs[2 * i + 1], beyond);
    if (i == j && pg_is_finite(b->pinned[j])) b->lower[j] = b->upper[j] = b->pinned[j];
  }
  const pg_margins margins = {b->lower, b->upper, design->problem.m, b->states, b->terminal, 0};
  simulator->margins = margins;
}

static void learn(const pg_backoff *b, double *backoff, double taken, double margin,
                  bool is_accepted) {
  if (!(taken < INFINITY)) return;
  const double spare = is_accepted ? SPARE : SPARE_ON_REFUSAL;
  const double wanted = (b->is_steady ? LINEAR_SPARE : spare) * taken;
  *backoff =
      pg_max(is_accepted ? SINKING * *backoff : *backoff, pg_min(wanted, MOST_TAKEN * margin));
}

static void learn_inputs(pg_backoff *b, const pg_certificate *c, const pg_tube *tube,
                         bool is_accepted) {
  const pg_design *design = b->design;
  const int n = design->problem.plant->n, m = design->problem.m, delay = design->problem.delay;
  /* Only a drift makes the two sides differ by much. */
  const bool is_lopsided = pg_drift_count(design->problem.plant->errors) > 0;
  for (int bound = 0; bound < 2 * m; bound++) {
    const int j = bound / 2;
    const double margin = pg_min(design->problem.upper[j] - design->problem.rest[j],
                                 design->problem.rest[j] - design->problem.lower[j]);
    double beyond = 0;
    for (int stage = delay + 1; stage < pg_least(tube->reached, c->last); stage++) {
      const double *low = pg_bounds_at(tube, stage) + n, *high = low + n + m;
      const double u = pg_input_at(&design->problem, c, stage)[j];
      const double sides[2] = {u - low[j], high[j] - u};
      const double taken = is_lopsided ? sides[bound % 2] : pg_max(sides[0], sides[1]);
      if (stage < delay + design->hints.horizon) {
        learn(b, &b->inputs[(stage - delay) * 2 * m + bound], taken, margin, is_accepted);
      }
      beyond = stage < delay + design->hints.horizon ? taken : pg_max(beyond, taken);
    }
    learn(b, &b->inputs[design->hints.horizon * 2 * m + bound], beyond, margin, is_accepted);
  }
}

/* The input limits that go with a step's state are those of the input that leads to it. */
static void learn_limits(pg_backoff *b, const pg_certificate *c, const pg_tube *tube,
                         bool is_accepted) {
  const pg_design *design = b->design;
  const pg_tube_settings *given = design->plant->tube;
  const int count = pg_limit_count(design->problem.plant),
            on_state = design->problem.plant->limits.size_out;
  for (int k = 1; k <= design->hints.horizon; k++) {
    /* A stage at rest describes all that follows, and says nothing of the plan's end alone. */
    const int stage = pg_least(design->problem.delay + k,
                               c->last - (design->problem.plant->ending.kind == PG_ENDS_AT_REST));
    const int before = design->problem.delay + k - 1;
    if (before >= tube->reached) break;
    pg_evaluate(&b->limits, pg_state_at(&design->problem, c, stage), NULL, b->values);
    if (count > on_state) {
      pg_evaluate(&b->input_limits, pg_state_at(&design->problem, c, before),
                  pg_input_at(&design->problem, c, before), b->values + on_state);
    }
    for (int i = stage < tube->reached ? 0 : on_state; i < count; i++) {
      const double least = tube->least[(i < on_state ? stage : before) * count + i];
      learn(b, &b->states[k * count + i], (b->values[i] - least) * given->limit_units[i],
            given->limit_margins[i], is_accepted);
    }
  }
}

/* For a set that the tube has to end in. Its cone has the same rows. */
static void learn_terminal(pg_backoff *b, const pg_certificate *c, const pg_tube *tube,
                           bool is_accepted) {
  const pg_design *design = b->design;
  if (tube->reached <= c->last) return;
  pg_evaluate(&b->cone, pg_state_at(&b->design->problem, c, c->last), NULL, b->values);
  for (int i = 0; i < design->plant->cone_rows; i++) {
    learn(b, &b->terminal[i], b->values[i] - tube->terminal_set.least[i],
          design->plant->tube->terminal_margins[i], is_accepted);
  }
}

void pg_learn_backoff(pg_backoff *b, const pg_certificate *c, const pg_tube *tube,
                      bool is_accepted) {
  const pg_design *design = b->design;
  const pg_tube_settings *given = design->plant->tube;
  learn_limits(b, c, tube, is_accepted);
  learn_inputs(b, c, tube, is_accepted);
  if (design->problem.plant->ending.kind == PG_ENDS_IN_SET) learn_terminal(b, c, tube, is_accepted);
  if (!is_accepted || design->problem.plant->ending.kind != PG_ENDS_AT_REST) return;
  for (int i = 0; i < design->plant->cone_rows; i++) b->terminal[i] *= TERMINAL_SINKING;
  *b->settled = pg_min(UNSETTLING * *b->settled, given->settled);
  *b->lingering *= HURRYING;
}

void pg_keep_backoff(pg_backoff *b, bool was_of_use) {
  pg_copy(b->size, b->all, b->kept);
  for (int i = 0; !was_of_use && i < b->settled - b->all; i++) b->kept[i] *= IDLE_SINKING;
}

bool pg_lengthen_end(pg_backoff *b, pg_limit broken, double distance) {
  const pg_tube_settings *given = b->design->plant->tube;
  if (broken.kind == PG_TERMINAL_SET && *b->lingering < 0.9 * MOST_LINGERING) {
    *b->lingering = pg_min(1.5 * *b->lingering + 20, MOST_LINGERING);
    return true;
  }
  if (!(distance <= *b->settled) || distance < 1e-6 * given->settled) return false;
  *b->settled = NEARER * distance;
  return true;
}

static double spare_of(const pg_backoff *b, int row, double norm) {
  return b->values[row] - b->terminal[row] - b->design->plant->cone_slopes[row] * norm;
}

/* It cuts `end` off by the row that serves the broken limit, or else has the least to spare. */
void pg_shrink_terminal(pg_backoff *b, const pg_tube *tube, pg_limit broken, const double *end) {
  const pg_design *design = b->design;
  const pg_plant_problem *plant = b->design->problem.plant;
  const int count = pg_limit_count(plant), rows = design->plant->cone_rows;
  pg_evaluate(&b->cone, end, NULL, b->values);
  const double norm = pg_norm(design->plant->cone.size_out - rows, b->values + rows);
  double miss = 0;
  int row = 0;
  for (int i = 1; i < rows; i++) {
    if (spare_of(b, i, norm) < spare_of(b, row, norm)) row = i;
  }
  if (broken.kind == PG_STATE_LIMIT) {
    for (int stage = pg_least(tube->broken_at, tube->reached - 1); stage < tube->reached; stage++) {
      miss = pg_max(miss, -tube->least[stage * count + broken.index]);
    }
    miss *= design->plant->tube->limit_units[broken.index];
    if (design->plant->tube->serving_rows[broken.index] >= 0) {
      row = design->plant->tube->serving_rows[broken.index];
    }
  }
  const double margin = design->plant->tube->terminal_margins[row];
  const double cut = miss > 0 ? miss + 1e-3 * margin
                              : pg_max(0.3 * design->plant->cone_slopes[row] * norm, 0.05 * margin);
  const double wanted = b->terminal[row] + pg_max(spare_of(b, row, norm), 0) + cut;
  if (wanted < INFINITY) b->terminal[row] = pg_min(wanted, MOST_TAKEN * margin);
}
