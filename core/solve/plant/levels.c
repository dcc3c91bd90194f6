/* The choices of levels for a plan's first input, the nearest to a command first. */
#include "solve/plant/levels.h"

#include "kernel/reach/limits.h"
#include "solve/planner.h"

/* It returns false if there are not that many. */
static bool write_choice(const pg_problem *problem, int index, double *pinned) {
  const pg_level_problem *levels = problem->levels;
  for (int j = 0; j < problem->m; j++) {
    const int count = levels->starts[j + 1] - levels->starts[j];
    pinned[j] = count ? levels->values[levels->starts[j] + index % count] : NAN;
    index /= pg_most(count, 1);
  }
  return index == 0;
}

static double distance_of(const pg_design *design, const double *wanted, const double *pinned) {
  const pg_problem *problem = &design->problem;
  double sum = 0;
  for (int j = 0; j < problem->m; j++) {
    const double near = pg_clip(wanted[j], problem->lower[j], problem->upper[j]);
    if (pg_has_levels(problem, j)) sum += pg_correction_cost(design, j, pinned[j] - near);
  }
  return sum;
}

pg_choice pg_next_choice(const pg_design *design, const double *wanted, pg_choice last,
                         double *pinned) {
  pg_choice best = PG_NO_CHOICE;
  for (int index = 0; write_choice(&design->problem, index, pinned); index++) {
    const pg_choice choice = {index, distance_of(design, wanted, pinned)};
    const bool is_later =
        choice.distance > last.distance || (choice.distance == last.distance && index > last.index);
    if (is_later && (best.index < 0 || choice.distance < best.distance)) best = choice;
  }
  write_choice(&design->problem, pg_most(best.index, 0), pinned);
  return best;
}
