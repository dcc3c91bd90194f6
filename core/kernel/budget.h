/* What a budget pays for. A budget of 1 is the rounds of one proof, and each further unit is one
 * more round. A budget below 1 is that share of a proof. None of this bears on what is accepted. */
#ifndef PG_BUDGET_H
#define PG_BUDGET_H

#include "kernel/hints.h"
#include "kernel/sets/vector.h"

enum { PG_UNLIMITED = 1000000000 };

static inline int pg_rounds_of(const pg_hints *hints, double budget) {
  if (!(budget > 0)) return PG_UNLIMITED;
  const double proving = ceil(hints->proof_rounds * pg_min(budget, 1));
  return (int)pg_min(proving + pg_max(budget - 1, 0), PG_UNLIMITED);
}

/* Takes one round, if there is one left. */
static inline bool pg_take_round(int *left) {
  if (*left <= 0) return false;
  --*left;
  return true;
}

#endif
