#ifndef PG_MOTIONS_H
#define PG_MOTIONS_H

#include "kernel/geometry/separation.h"
#include "solve/settings.h"

/* Each robot's places along a plan. After `steps` nothing changes. */
typedef struct {
  pg_box *places;
  pg_heading *headings; /* Null without a footprint. */
  int *steps;
} pg_tracks;

/* The planner's variables are the free inputs, scaled: z = u[free] / input_scale[free]. */
typedef struct {
  const pg_design *design;
  const pg_scene *scene;
  pg_evaluator brake, live_range, first_tangent, next_tangent, last_tangent, limit_tangent;
  int depth;                     /* The steps in which a first input can move a robot. */
  int width;                     /* Its free inputs. */
  int own_count;                 /* Its own limits along a plan. */
  double *scale, *lower, *upper; /* By free input. The bounds are on z. */

  /* By robot, under braking. */
  pg_tracks braked;
  double *brakes, *braked_own, *resting_enclosures;
  double *live; /* The least and then the most of z, if inputs saturate. */

  /* By robot, at its last linearisation. */
  pg_tracks guessed;
  double *z, *reach;
  pg_point *gains;
  double *turns; /* As `gains`, for a footprint's heading. */

  /* For the robot that was linearised last: each own limit's value, steepness and gradients. */
  double *own;
  double *span, *tangents, *context, *values, *input;
} pg_motions;

void pg_lay_out_motions(pg_motions *motions, const pg_design *design, const pg_scene *scene,
                        pg_arena *scratch);

/* Sets `brakes` and `live` for all robots. */
void pg_find_brakes(pg_motions *motions);

/* The bounds on one entry of a robot's z, with any saturation and any rate limit. */
pg_interval pg_range_of(const pg_motions *motions, int robot, int i);

/* Needs `brakes`. Both leave `z`, `reach`, `gains` and `own` at that input. */
void pg_linearise_braking(pg_motions *motions, int robot);
void pg_linearise_guess(pg_motions *motions, int robot, const double *u);

/* An input as z. Where it saturates, that is the nearest z that does the same. */
static inline double pg_scaled_input(const pg_motions *motions, int robot, const double *u, int i) {
  const double z = u[motions->design->fleet->free_inputs[i]] / motions->scale[i];
  if (!motions->design->fleet->live_range.size_out) return z;
  const double *live = motions->live + 2 * robot * motions->width;
  return pg_clip(z, live[i], live[motions->width + i]);
}

static inline const pg_box *pg_place_at(const pg_motions *motions, const pg_tracks *tracks,
                                        int robot, int k) {
  return tracks->places + robot * (motions->depth + 1) + pg_least(k, tracks->steps[robot]);
}

static inline pg_path pg_path_of(const pg_motions *motions, const pg_tracks *tracks, int robot) {
  const pg_fleet_problem *fleet = motions->design->problem.fleet;
  const int first = robot * (motions->depth + 1);
  const pg_path path = {fleet,
                        tracks->places + first,
                        pg_footprint_of(fleet) ? tracks->headings + first : NULL,
                        robot,
                        tracks->steps[robot],
                        tracks == &motions->guessed,
                        motions->depth - (fleet->settle.size_out > 0)};
  return path;
}

/* The most that any input can move the place, or a corner of the footprint, at step k. */
static inline double pg_reach_at(const pg_motions *motions, int robot, int k) {
  return motions->reach[robot * (motions->depth + 1) + pg_least(k, motions->guessed.steps[robot])];
}

/* By free input: how the box's lower and upper corner at step k move with it. */
static inline pg_box pg_sensitivity_at(const pg_motions *motions, int robot, int k, int input) {
  const int corners = motions->design->problem.fleet->corners;
  const int step = robot * (motions->depth + 1) + pg_least(k, motions->guessed.steps[robot]);
  const pg_point *gain = motions->gains + (step * motions->width + input) * corners;
  return pg_box_of(gain[0], gain[corners - 1]);
}

/* The same for the two ends of the heading's range. */
static inline pg_interval pg_turning_at(const pg_motions *motions, int robot, int k, int input) {
  const int corners = motions->design->problem.fleet->corners;
  const int step = robot * (motions->depth + 1) + pg_least(k, motions->guessed.steps[robot]);
  const double *turn = motions->turns + (step * motions->width + input) * corners;
  return pg_from_to(turn[0], turn[corners - 1]);
}

/* How far from a limit the planner aims to keep: far above the QP's tolerance and, with inertia,
 * above the error of linearising. */
static inline double pg_tightening(const pg_design *design, double reach) {
  return design->fleet->is_inertial ? design->fleet->tightening : 1e-7 * reach;
}

/* A box grows with its robot's speed either way, so at rest it has no derivative. */
static inline bool pg_is_one_sided(const pg_design *design) {
  return design->problem.fleet->corners > 1 && !design->fleet->is_inertial;
}

static const double PG_OFF_REST = 1e-9; /* In scaled inputs. */

#endif
