#ifndef PG_GRID_H
#define PG_GRID_H

#include "kernel/geometry/boxes.h"
#include "kernel/memory.h"

typedef struct {
  double x, y;
  int column, row, next;
} pg_grid_entry;

/* `found` holds the result of the last search. */
typedef struct {
  int count, mask;
  bool is_hashed; /* Otherwise a search tries every entry. */
  double per_cell, widest;
  pg_grid_entry *entries;
  int *heads, *found;
} pg_grid;

void pg_lay_out_grid(pg_grid *grid, int count, pg_arena *scratch);

/* Files each box by its centre. Searches are quickest for a distance near `typical`. */
void pg_fill_grid(pg_grid *grid, const pg_box *boxes, double typical);

/* Files up to as many points as it was laid out for. One that is not finite is never found, and the
 * result says whether all are finite. Filing pays only for many searches. */
bool pg_fill_grid_with_points(pg_grid *grid, const double *rows, int dimensions, int count,
                              double typical, int searches);

/* Finds at least those boxes from index `first` on that, seen from above, come within `distance` of
 * `box`. It returns their number. */
int pg_search_grid(pg_grid *grid, const pg_box *box, double distance, int first);

#endif
