/* Which boxes are near a place: a uniform grid in x and y, in a hash table.
 *
 * If a box comes within d of the place along an axis, its centre is within d + w + h of the
 * place's, where h is the place's half-width and w the largest of any box. The cell of a coordinate
 * never falls as the coordinate rises, even with rounding and clipping, so the cells of that
 * interval's two ends enclose every such centre. */
#include "kernel/geometry/grid.h"

enum { FEW = 24 }; /* Up to here, trying every box is quicker. */
static const double FARTHEST_CELL = 5e8;

void pg_lay_out_grid(pg_grid *grid, int count, pg_arena *scratch) {
  int buckets = 1;
  while (buckets < 2 * count) buckets *= 2;
  grid->count = count;
  grid->mask = buckets - 1;
  grid->entries = (pg_grid_entry *)pg_take(scratch, count, 1, sizeof(pg_grid_entry));
  grid->heads = pg_ints(scratch, buckets, 1);
  grid->found = pg_ints(scratch, count, 1);
}

/* NaN goes to cell zero. */
static int cell(const pg_grid *grid, double coordinate) {
  return (int)pg_min(pg_max(0, coordinate * grid->per_cell + FARTHEST_CELL), 2 * FARTHEST_CELL);
}

/* Cells of one row get consecutive buckets, which keeps a search in few cache lines. */
static int bucket(const pg_grid *grid, int column, int row) {
  return (int)(((unsigned)column + (unsigned)row * 2654435761U / 64) & (unsigned)grid->mask);
}

static double flat_size(const pg_box *box) {
  const pg_point half = pg_half_widths(*box);
  return pg_max(half.x, half.y);
}

static void hash(pg_grid *grid, double typical) {
  grid->per_cell = 0.5 / pg_clip(typical + 2 * grid->widest, PG_TINY, 1 / PG_TINY);
  for (int i = 0; i <= grid->mask; i++) grid->heads[i] = -1;
  /* Each bucket lists its boxes by falling index. */
  for (int i = 0; i < grid->count; i++) {
    pg_grid_entry *entry = &grid->entries[i];
    entry->column = cell(grid, entry->x);
    entry->row = cell(grid, entry->y);
    int *head = &grid->heads[bucket(grid, entry->column, entry->row)];
    entry->next = *head;
    *head = i;
  }
}

void pg_fill_grid(pg_grid *grid, const pg_box *boxes, double typical) {
  grid->widest = 0;
  for (int i = 0; i < grid->count; i++) {
    const pg_point centre = pg_centre(boxes[i]);
    grid->entries[i].x = centre.x;
    grid->entries[i].y = centre.y;
    grid->widest = pg_max(grid->widest, flat_size(&boxes[i]));
  }
  grid->is_hashed = grid->count > FEW;
  if (grid->is_hashed) hash(grid, typical);
}

bool pg_fill_grid_with_points(pg_grid *grid, const double *rows, int dimensions, int count,
                              double typical, int searches) {
  bool is_whole = true;
  grid->widest = 0;
  grid->count = count;
  for (int i = 0; i < count; i++) {
    const double *row = rows + i * dimensions;
    /* Zero times a value is zero only if that is finite. */
    const bool is_finite = 0 * row[0] + 0 * row[1] + 0 * row[dimensions - 1] == 0;
    grid->entries[i].x = is_finite ? row[0] : INFINITY;
    grid->entries[i].y = is_finite ? row[1] : INFINITY;
    is_whole = is_whole && is_finite;
  }
  grid->is_hashed = count > FEW && searches > FEW;
  if (grid->is_hashed) hash(grid, typical);
  return is_whole;
}

static bool is_within(const pg_grid_entry *entry, pg_point centre, double reach) {
  return !(pg_max(fabs(entry->x - centre.x), fabs(entry->y - centre.y)) > reach);
}

int pg_search_grid(pg_grid *grid, const pg_box *box, double distance, int first) {
  const pg_point centre = pg_centre(*box);
  /* The factors cover the rounding in the centres and in this sum, and an obstacle's excess. */
  const double reach =
      1.000001 * (distance + grid->widest + flat_size(box)) + 1e-12 * pg_largest(centre);
  int count = 0;
  if (grid->is_hashed && reach * grid->per_cell * (reach * grid->per_cell) < grid->count / 4.0) {
    const int left = cell(grid, centre.x - reach), right = cell(grid, centre.x + reach);
    const int top = cell(grid, centre.y + reach);
    for (int row = cell(grid, centre.y - reach); row <= top; row++) {
      for (int column = left; column <= right; column++) {
        for (int i = grid->heads[bucket(grid, column, row)]; i >= first;
             i = grid->entries[i].next) {
          const pg_grid_entry *entry = &grid->entries[i];
          if (entry->column == column && entry->row == row && is_within(entry, centre, reach)) {
            grid->found[count++] = i;
          }
        }
      }
    }
    return count;
  }
  for (int i = first; i < grid->count; i++) {
    grid->found[count] = i;
    count += is_within(&grid->entries[i], centre, reach);
  }
  return count;
}
