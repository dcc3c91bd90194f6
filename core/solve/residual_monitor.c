/* Comparing each measurement with what an exact model predicted.
 *
 * A gap of the size of single precision is the mismatch, for which the planner keeps a margin. A
 * larger one means that the plant has left its model, which the user needs to hear of. */
#include "solve/residual_monitor.h"

static const double EXACT = 1e-11, STRAYED = 2e-5; /* In scaled states. */
static const double FADING = 0.999;

void pg_lay_out_residual_monitor(pg_residual_monitor *w, const pg_design *design,
                                 pg_memory *memory) {
  w->design = design;
  w->expected = pg_doubles(&memory->kept, design->is_monitored ? design->problem.robots : 0,
                           design->problem.n);
  w->kept_mismatch = pg_doubles(&memory->kept, 1, 1);
}

double pg_compare(pg_residual_monitor *w, const double *x, bool has_past) {
  const pg_design *design = w->design;
  w->mismatch = has_past ? pg_clip(FADING * *w->kept_mismatch, 0, STRAYED) : 0;
  w->strayed_state = -1;
  const int own = design->problem.reading_count;
  for (int at = 0; x && design->is_monitored && at < design->problem.robots * own; at++) {
    if (x[at] == w->expected[at]) continue;
    /* A sensor may wrap an angle that the model does not. */
    const int i = at % own;
    const double off = fabs(x[at] - w->expected[at]);
    const double gap = pg_min(off, fabs(off - pg_whole_turns(off))) / design->hints.state_scale[i];
    if (gap > STRAYED && w->strayed_state < 0) w->strayed_state = i;
    if (gap > EXACT && gap <= STRAYED) w->mismatch = pg_max(w->mismatch, gap);
  }
  return w->mismatch;
}

void pg_expect(pg_residual_monitor *w, const double *states) {
  const pg_design *design = w->design;
  const int row =
      design->plant ? design->problem.plant->n : design->problem.robots * design->problem.n;
  const int own = design->problem.reading_count;
  for (int robot = 0; design->is_monitored && robot < design->problem.robots; robot++) {
    pg_copy(own, states + row + robot * design->problem.n, w->expected + robot * own);
  }
  *w->kept_mismatch = w->mismatch;
}
