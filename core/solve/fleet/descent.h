#ifndef PG_DESCENT_H
#define PG_DESCENT_H

#include "solve/fleet/cluster_qp.h"

/* The search for one cluster's inputs. Arrays of inputs have every robot's, and those of z the
 * cluster's. */
typedef struct {
  const pg_design *design;
  pg_clock *clock;
  pg_motions motions;
  pg_scope scope;
  pg_rows rows;
  pg_cluster_qp qp;
  bool is_surveyed;
  pg_aim aim;
  double *z, *previous, *nudged, *guess;
  int *is_braked;
} pg_descent;

void pg_lay_out_descent(pg_descent *d, const pg_design *design, const pg_scene *scene,
                        pg_clock *clock, pg_arena *scratch);

/* Finds the clusters, once in a call. */
void pg_find_clusters(pg_descent *d);

/* Whether a cluster's rows are exact in the inputs. They then admit braking wherever they are
 * taken. */
bool pg_is_exact(const pg_descent *d, pg_cluster cluster);

/* From every robot's inputs to the cluster's z. */
void pg_scale_inputs(const pg_descent *d, pg_cluster cluster, const double *inputs, double *z);

/* Sets the aim of the robot at `place`. A held robot must brake. */
void pg_aim_at(pg_descent *d, pg_cluster cluster, int place, const double *u, double weight,
               bool is_held);

/* From the inputs `start` towards the aim. On success, the result is in `z`. */
bool pg_descend(pg_descent *d, pg_cluster cluster, const double *start, bool is_swept);

/* Searches again from an uneven guess if robots are held at a standstill. It returns 1 if that did
 * better, -1 if it did not, and 0 if there was no need. */
int pg_leave_saddle(pg_descent *d, pg_cluster cluster, bool may_search);

/* Writes `wanted` with the free inputs from `z`. What the QP left alone keeps its bits. */
void pg_write_inputs(const pg_descent *d, pg_cluster cluster, const double *wanted, double *inputs);

/* Brakes each robot that would break a row, and then each that this blocks. */
void pg_brake_offenders(pg_descent *d, pg_cluster cluster, double *inputs);

/* Marks the robots that `wanted` drives into another robot or an obstacle. */
void pg_find_blocked(pg_descent *d, pg_cluster cluster, const double *wanted, int *is_blocked);

#endif
