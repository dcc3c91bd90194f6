#ifndef PG_LINEARISATION_H
#define PG_LINEARISATION_H

#include "solve/planner.h"
#include "solve/plant/rollout.h"
#include "solve/qp/dense.h"

/* One plant's path, to first order. All but `gains` is in scaled states and inputs. */
typedef struct {
  const pg_design *design;
  pg_evaluator jacobian, limit_jacobian, input_jacobian, cone_jacobian;
  int pitch;
  bool has_stages, has_limits; /* What a linear plant need not compute again. */
  double *stages, *transposed; /* By step: from (dx, v) to (the next dx, du). */
  double *gains;
  /* By step: the nonzeros of the limits' Jacobian, and its rows' norms. */
  double *limit_gradients, *steepness;
  double *input_gradients; /* By step: the input limits' Jacobian. */
  double *cone_gradients;
  double *response; /* By step: the next dx and du, from the last forward pass. */
  double *cost, *weighted, *hessian, *raw, *point, *adjoints;
} pg_linearisation;

void pg_lay_out_linearisation(pg_linearisation *lin, const pg_design *design, pg_arena *scratch);
void pg_linearise(pg_linearisation *lin, const pg_path *path);

/* The forward pass, for offsets v. */
void pg_respond(pg_linearisation *lin, const double *offsets);

/* Zeros, to be filled with the weights on a step's next dx and its du. Those on its own dx follow,
 * `pitch` further on. */
double *pg_seed_adjoint(pg_linearisation *lin);

/* The adjoint pass: the gradient of that weighted sum by the offsets up to step k. */
void pg_pull_back(pg_linearisation *lin, int k, double *gradient);

/* The nonzeros for the state after step k. */
static inline const double *pg_limit_gradients(const pg_linearisation *lin, int k) {
  const pg_plant_settings *plant = lin->design->plant;
  return lin->limit_gradients + (plant->has_affine_limits ? 0 : k * plant->limit_jacobian.size_out);
}

static inline double *pg_steepness(const pg_linearisation *lin, int k) {
  const pg_plant_problem *plant = lin->design->problem.plant;
  return lin->steepness + (lin->design->plant->has_affine_limits ? 0 : k * pg_limit_count(plant));
}

/* By dx and du at step k. */
static inline double *pg_input_gradient(const pg_linearisation *lin, int k, int limit) {
  const pg_plant_problem *plant = lin->design->problem.plant;
  return lin->input_gradients +
         (lin->design->plant->has_affine_limits ? 0
                                                : k * lin->design->plant->input_jacobian.size_out) +
         limit * (plant->n + lin->design->problem.m);
}

#endif
