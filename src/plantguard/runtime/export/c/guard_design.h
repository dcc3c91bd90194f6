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

/* From the last call, reset to its state, or reset to one that breaks a limit. */
enum { PG_GOES_ON, PG_STARTS_AFRESH, PG_STARTS_UNSAFE };

/* Each call is a state, any outputs, a command, the neighbours, the input that it gave, its status,
 * and how it starts. Each of the `values` is an operation, its two arguments, its result and the
 * error that is allowed. An operation of -1 ends them. */
typedef struct {
  int count, neighbour_count;
  const double *calls, *input_sizes, *values;
} pg_recording;

extern const pg_export pg_exported;
extern const pg_recording pg_recorded;

#endif
