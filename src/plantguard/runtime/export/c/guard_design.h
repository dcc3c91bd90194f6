/* What an export holds as constant data. */
#ifndef GUARD_DESIGN_H
#define GUARD_DESIGN_H

#include "plantguard.h"

/* SIZES */

typedef struct {
  pg_design design;
  const double *rest, *unknown_start;
  const double *parameters, *least, *most, *is_drifting;
  const char *const *limit_names, *const *kind_names;
} pg_export;

/* Each call is a state, any outputs, a command, the neighbours, the input that it gave, its status,
 * and whether the filter was reset to that state first. */
typedef struct {
  int count, neighbour_count;
  const double *calls, *tolerances;
} pg_recording;

extern const pg_export pg_exported;
extern const pg_recording pg_recorded;

#endif
