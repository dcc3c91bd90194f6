#ifndef PG_ELLIPSOID_H
#define PG_ELLIPSOID_H

#include "kernel/terminal/ending.h"

/* The states with |R (x - centre)| <= radius, under the input  held + K (x - centre).  These are
 * the parts of one array, in its order. A radius of zero means that there is no ellipsoid. */
typedef struct {
  double *radius, *centre, *held, *gain, *root;
  double *extent;  /* By state: how far it reaches. The proof sets it, but for slow states. */
  double *inverse; /* Near that of R. Only the proof needs it. */
} pg_ellipsoid;

/* An ellipsoid is proved once, and then serves every plan that ends in it. */
typedef struct {
  const pg_problem *problem;
  const int *is_slow;
  pg_encloser step;
  pg_limits limits;
  pg_set box; /* Around the candidate's states and inputs. */
  pg_ellipsoid stored, candidate;
  bool has_stored, has_candidate, ends_in_candidate;
  double *error, *rest, *moved, *product;
} pg_ellipsoids;

/* The length of an ellipsoid's array, and its parts. */
static inline int pg_ellipsoid_size(const pg_problem *problem) {
  const int n = problem->plant->n;
  return (n + problem->m + 1) * (n + 1) + n * n;
}

pg_ellipsoid pg_parts_of_ellipsoid(const pg_problem *problem, double *all);

/* Such a state has an interval of its own, and no part in R or K. */
static inline bool pg_is_set_apart(const pg_problem *problem, const int *is_slow, int state) {
  return problem->plant->is_constant[state] || is_slow[state];
}

pg_ending pg_lay_out_ellipsoids(pg_ellipsoids *e, const pg_problem *problem, const pg_hints *hints,
                                pg_memory *memory);

/* Makes this array the candidate, if the limits hold in it and its feedback never lets a state
 * leave it. It may be null. */
bool pg_prove_ellipsoid(pg_ellipsoids *e, const double *all);

/* After a certificate was accepted: if it ends in the candidate, that replaces the stored one. */
void pg_store_ellipsoid(pg_ellipsoids *e);

#endif
