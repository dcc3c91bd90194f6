#ifndef PG_WAY_OUT_H
#define PG_WAY_OUT_H

#include "solve/fleet/scope.h"

/* margin + direction . (shift of a - shift of b) >= 0. A limit of one robot has b = -1. */
typedef struct {
  int a, b;
  double margin, miss;
  bool is_active;
} pg_push;

typedef struct {
  pg_scope *scope;
  pg_evaluator limit_gradient, drive_along, grip;
  pg_push *pushes;
  double *directions;
  int count, capacity;
  double *shifts; /* By robot. */
  int *crowding;
  double *values, *context, *argument;
} pg_way_out;

void pg_lay_out_way_out(pg_way_out *w, pg_scope *scope, pg_arena *scratch);

/* Sets `shifts`. The scope must have been surveyed. */
void pg_find_shifts(pg_way_out *w);

bool pg_must_move(const pg_way_out *w, int robot);

/* Replaces the driving inputs in `u` if they help less than those along the robot's shift. */
void pg_drive_out(pg_way_out *w, int robot, double *u);

/* Steers `u` towards the robot's shift. One that is not held up may steer a little off. */
void pg_steer_out(pg_way_out *w, int robot, const double *last, bool is_held_up, double *u);

#endif
