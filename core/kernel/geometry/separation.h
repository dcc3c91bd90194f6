#ifndef PG_SEPARATION_H
#define PG_SEPARATION_H

#include "kernel/geometry/grid.h"
#include "kernel/scene.h"

/* The boxes that hold each robot's position along a plan. */
typedef struct {
  pg_scene *scene;
  int samples;          /* The most that a path has. */
  int timed;            /* As pg_path has it. */
  pg_box *places;       /* By robot, and then by sample. */
  pg_heading *headings; /* The same, with a footprint. */
  pg_box *hulls;        /* By robot: around its whole path. */
  int *steps;           /* By robot: the samples after this one are the same as it. */
  int *is_driven;       /* By robot, as pg_path has it. */
  pg_grid grid;
} pg_paths;

void pg_lay_out_paths(pg_paths *p, pg_scene *scene, int samples, pg_arena *scratch);

/* The first wall, obstacle, map, point or pair whose distance is not kept. The paths begin `lead`
 * steps from the present, by which time moving obstacles may have come nearer. `spare` is as a
 * certificate has it. */
pg_limit pg_check_distances(pg_paths *p, int lead, double spare, bool is_backup);

#endif
