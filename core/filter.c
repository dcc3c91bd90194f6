/* Wiring: it divides the caller's memory between the kernel and a planner, and forwards calls. */
#include "plantguard.h"
#include "solve/search.h"

typedef struct {
  pg_supervisor supervisor;
  pg_search search;
  char *state;
  size_t state_size;
} filter;

static void lay_out(filter *f, const pg_design *design, pg_memory *memory) {
  f->state = memory->kept.base;
  pg_lay_out_supervisor(&f->supervisor, &design->problem, &design->hints, memory);
  pg_lay_out_search(&f->search, design, &f->supervisor, memory);
  f->state_size = memory->kept.used;
}

static pg_memory count_bytes(const pg_design *design) {
  filter counted;
  pg_memory memory = {{NULL, 0, 0}, {NULL, 0, PG_FENCE}};
  lay_out(&counted, design, &memory);
  return memory;
}

size_t pg_size(const pg_design *design) {
  const pg_memory needed = count_bytes(design);
  return pg_aligned(sizeof(filter)) + pg_aligned(needed.kept.used) + needed.scratch.used;
}

void pg_init(const pg_design *design, void *memory) {
  char *kept = (char *)memory + pg_aligned(sizeof(filter));
  pg_memory parts = {{kept, 0, 0}, {kept + pg_aligned(count_bytes(design).kept.used), 0, PG_FENCE}};
  filter *f = (filter *)memory;
  lay_out(f, design, &parts);
  const pg_pace first = {PG_FIRST_SHARE, 0};
  *f->search.pace = first;
  pg_reset(memory, NULL, 0);
}

void *pg_state(void *memory) { return ((filter *)memory)->state; }

size_t pg_state_size(const void *memory) { return ((const filter *)memory)->state_size; }

void pg_reset(void *memory, const double *inputs, int count) {
  filter *f = (filter *)memory;
  pg_reset_search(&f->search);
  pg_reset_supervisor(&f->supervisor, inputs, count);
}

pg_status pg_filter(void *memory, const pg_signals *signals, pg_outcome *outcome, double *plan) {
  filter *f = (filter *)memory;
  pg_start_clock(&f->search.clock, f->search.design, f->search.pace, signals);
  return pg_supervise(&f->supervisor, &f->search.planner, signals, outcome, plan);
}

int pg_can_certify(void *memory, const pg_signals *signals) {
  filter *f = (filter *)memory;
  pg_free_clock(&f->search.clock);
  return pg_has_backup(&f->supervisor, &f->search.planner, signals);
}

#ifndef PG_STRATEGY
void pg_verify(void *memory, const pg_signals *signals, const double *inputs, int is_backup,
               pg_limit *broken) {
  filter *f = (filter *)memory;
  const pg_situation *now = &f->supervisor.now;
  const pg_strategy *strategy = &f->search.strategy;
  pg_free_clock(&f->search.clock);
  *broken = pg_broken(PG_NOT_FINITE, -1, -1);
  if (!pg_begin_trial(&f->supervisor, signals) || now->fault == PG_LOST_STATE) return;
  f->supervisor.seeks_backup = is_backup != 0;
  strategy->begin(strategy->self, 0);
  *broken = now->unavoidable.kind ? now->unavoidable : strategy->submit(strategy->self, inputs);
}

int pg_tube_at_rest(void *memory, const double *state, const double *input, double *half_widths) {
  return pg_measure_rest(((filter *)memory)->search.strategy.self, state, input, half_widths);
}

void pg_work(const void *memory, int *rounds) {
  rounds[0] = ((const filter *)memory)->search.clock.used;
  rounds[1] = ((const filter *)memory)->search.clock.accepted;
}

void pg_verify_backup(void *memory, const double *state, pg_limit *broken) {
  pg_free_clock(&((filter *)memory)->search.clock);
  *broken = pg_try_backup(((filter *)memory)->search.strategy.self, state);
}
#endif
