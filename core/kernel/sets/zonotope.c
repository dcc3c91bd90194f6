/* Zonotopes. A linear map of one is exact, and so is a sum with a box, which adds generators.
 *
 * To bound their number, the smallest are removed. For any kept generator k and any factor l,
 *
 *   [-1, 1] g + [-1, 1] k  lies in  [-1, 1] (1 + |l|) k + the box around g - l k.
 *
 * The k that is most nearly parallel to g leaves the smallest box. Old generators gather in the
 * loop's slowest modes, so there usually is one. Sizes are relative to each row's radius. */
#include "kernel/sets/zonotope.h"

#include <stdint.h>

/* Rows are padded with zeros to whole blocks, whose sums stay in registers. */
enum { BLOCK = PG_BLOCK, LANES = 8, TERMS = 32, HALVINGS = 12, INDICES = 0x3fff };
enum { STRIP = PG_WIDEST > 32 ? 64 : 2 * BLOCK };
static const float END = 2; /* Of a list of weights, which are at most one. */

static int in_blocks(int count) { return (count + BLOCK - 1) / BLOCK * BLOCK; }

void pg_lay_out_zonotope(pg_zonotope *z, int rows, int capacity, pg_arena *arena) {
  z->rows = rows;
  z->pitch = in_blocks(capacity) + LANES; /* A power of two would put all rows in one cache set. */
  z->count = 0;
  z->generators = pg_doubles(arena, rows, z->pitch);
  z->centre = pg_doubles(arena, rows, 1);
  z->radius = pg_doubles(arena, rows, 1);
}

void pg_lay_out_reduction(pg_zonotope *a, pg_zonotope *b, int rows, pg_arena *arena) {
  a->work.units = pg_doubles(arena, rows, 1);
  a->work.squares = pg_doubles(arena, 1, a->pitch);
  a->work.growths = pg_doubles(arena, 1, a->pitch);
  a->work.directions = (float *)pg_take(arena, rows, a->pitch + STRIP, sizeof(float));
  a->work.weights = (float *)pg_take(arena, rows + 1, 1, sizeof(float));
  b->work = a->work;
}

void pg_clear_zonotope(pg_zonotope *z) {
  z->count = 0;
  pg_fill(z->rows, 0, z->centre);
  pg_fill(z->rows, 0, z->radius);
}

void pg_widen(pg_zonotope *z, int row, double size) {
  for (int i = 0; z->count % BLOCK == 0 && i < z->rows; i++) {
    pg_fill(BLOCK, 0, pg_row_of(z, i) + z->count);
  }
  pg_row_of(z, row)[z->count++] = size;
  z->radius[row] = (1 + PG_ULPS) * (z->radius[row] + size);
}

void pg_widen_along(pg_zonotope *z, int first, int count, const double *line, double size) {
  pg_widen(z, first, 0);
  for (int i = 0; i < count; i++) {
    pg_row_of(z, first + i)[z->count - 1] = size * line[i];
    z->radius[first + i] = (1 + PG_ULPS) * (z->radius[first + i] + fabs(size * line[i]));
  }
}

/* Up to TERMS rows with their weights. A null ends them: given a count, gcc vectorises across the
 * rows, which is three times slower. */
typedef struct {
  int count;
  const double *rows[TERMS + 1];
  double weights[TERMS];
} terms;

/* For a constant `width`, so that the sums stay in registers. */
static PG_INLINED void add_block(const terms *t, int at, int width, double *out,
                                 double *restrict sizes) {
  double sums[PG_WIDEST];
  PG_UNROLLED for (int i = 0; i < width; i++) sums[i] = t->weights[0] * t->rows[0][at + i];
  for (int j = 1; t->rows[j]; j++) {
    const double weight = t->weights[j], *row = t->rows[j] + at;
    PG_UNROLLED for (int i = 0; i < width; i++) sums[i] += weight * row[i];
  }
  PG_UNROLLED for (int i = 0; i < width; i++) out[at + i] = sums[i];
  PG_UNROLLED for (int i = 0; i < width; i += LANES) {
    PG_UNROLLED for (int k = 0; k < LANES; k++) sizes[k] += fabs(sums[i + k]);
  }
}

/* There must be a term, and `out` may be one. It returns the sum of the magnitudes of `out`, which
 * is rounded alike whatever the size of a block. */
static double add_terms(terms *t, int width, double *out) {
  double sizes[LANES] = {0};
  int at = 0;
  t->rows[t->count] = NULL;
  for (; at + PG_WIDEST <= width; at += PG_WIDEST) add_block(t, at, PG_WIDEST, out, sizes);
  if (PG_WIDEST > 2 * BLOCK && at + 2 * BLOCK <= width) {
    add_block(t, at, 2 * BLOCK, out, sizes);
    at += 2 * BLOCK;
  }
  if (PG_WIDEST >= 2 * BLOCK && at < width) add_block(t, at, BLOCK, out, sizes);
  return ((sizes[0] + sizes[4]) + (sizes[2] + sizes[6])) +
         ((sizes[1] + sizes[5]) + (sizes[3] + sizes[7]));
}

void pg_transform(const pg_zonotope *from, int first, pg_matrix matrix, pg_zonotope *to,
                  int target) {
  const int width = in_blocks(from->count);
  for (int i = 0; i < matrix.rows; i++) {
    const double *weights = matrix.values + i * matrix.pitch;
    double *out = pg_row_of(to, target + i), centre = 0;
    terms t;
    t.count = 0;
    for (int j = 0; j < matrix.columns; j++) {
      if (weights[j] == 0) continue;
      if (t.count == TERMS) {
        add_terms(&t, width, out);
        t.rows[0] = out;
        t.weights[0] = t.count = 1;
      }
      t.rows[t.count] = pg_row_of(from, first + j);
      t.weights[t.count++] = weights[j];
      centre += weights[j] * from->centre[first + j];
    }
    if (t.count == 0) pg_fill(width, 0, out);
    to->radius[target + i] = t.count ? (1 + PG_SUM_ULPS) * add_terms(&t, width, out) : 0;
    to->centre[target + i] = centre;
  }
  to->count = from->count;
}

void pg_add_row_to(pg_zonotope *z, int row, double factor, int other) {
  terms t = {2, {pg_row_of(z, row), pg_row_of(z, other)}, {1, factor}};
  z->radius[row] = (1 + PG_SUM_ULPS) * add_terms(&t, in_blocks(z->count), pg_row_of(z, row));
}

static void weigh(pg_zonotope *z, int rows) {
  double *restrict squares = z->work.squares;
  pg_fill(in_blocks(z->count), 0, squares);
  for (int i = 0; i < rows; i++) {
    const double *row = pg_row_of(z, i), unit = 1 / (z->radius[i] + PG_TINY);
    z->work.units[i] = unit;
    for (int j = 0; j < z->count; j++) squares[j] += (unit * row[j]) * (unit * row[j]);
  }
}

/* A squared size that at most `kept` generators exceed. */
static double threshold(const pg_zonotope *z, int rows, int kept) {
  double low = 1e-16, high = 2.0 * rows;
  for (int halving = 0; halving < HALVINGS; halving++) {
    const double middle = sqrt(low * high);
    int above = 0;
    for (int j = 0; j < z->count; j++) above += z->work.squares[j] > middle;
    *(above > kept ? &low : &high) = middle;
  }
  return high;
}

/* It moves those that stay to the front, and returns their number. */
static int partition(pg_zonotope *z, double least) {
  int kept = 0;
  for (int last = z->count - 1;; kept++, last--) {
    while (kept <= last && z->work.squares[kept] > least) kept++;
    while (kept <= last && !(z->work.squares[last] > least)) last--;
    if (kept > last) return kept;
    z->work.squares[kept] = z->work.squares[last];
    for (int i = 0; i < z->rows; i++) {
      double *row = pg_row_of(z, i);
      const double leaving = row[kept];
      row[kept] = row[last];
      row[last] = leaving;
    }
  }
}

/* For a value of at most one. Adding a constant flushes tiny ones, which would be slow. */
static float coarse(double value) { return (float)(value + 1e-15); }

/* Single precision will do to choose. The kept generators are stored with length one, in strips. */
static void normalise(pg_zonotope *z, int rows, int kept) {
  for (int k = 0; k < kept; k++) z->work.squares[k] = 1 / sqrt(z->work.squares[k]);
  for (int at = 0; at < kept; at += STRIP) {
    const int width = pg_least(STRIP, kept - at);
    for (int i = 0; i < rows; i++) {
      const double *row = pg_row_of(z, i) + at, *inverses = z->work.squares + at,
                   unit = z->work.units[i];
      float *strip = z->work.directions + at * rows + i * STRIP;
      for (int k = 0; k < width; k++) strip[k] = coarse(unit * row[k] * inverses[k]);
      for (int k = width; k < STRIP; k++) strip[k] = 0;
    }
  }
}

/* The bits of a magnitude order like it, so the index can ride in the last of them. */
static int most_parallel(pg_zonotope *z, int rows, int kept, int removed) {
  const float *strip = z->work.directions;
  float *weights = z->work.weights;
  int32_t best[STRIP] = {0}, most = 0;
  for (int i = 0; i < rows; i++) weights[i] = coarse(z->work.units[i] * pg_row_of(z, i)[removed]);
  weights[rows] = END;
  for (int at = 0; at < kept; at += STRIP) {
    float products[STRIP] = {0};
    int32_t bits[STRIP];
    for (const float *weight = weights; *weight != END; weight++, strip += STRIP) {
      PG_UNROLLED for (int k = 0; k < STRIP; k++) products[k] += *weight * strip[k];
    }
    memcpy(bits, products, sizeof bits);
    PG_UNROLLED for (int k = 0; k < STRIP; k++) {
      const int32_t score = (bits[k] & (INT32_MAX - INDICES)) | (INDICES - at - k);
      best[k] = score > best[k] ? score : best[k];
    }
  }
  for (int k = 0; k < STRIP; k++) most = best[k] > most ? best[k] : most;
  return INDICES - (most & INDICES);
}

static void remove_generator(pg_zonotope *z, int rows, int kept, int removed, double *box) {
  const int found = most_parallel(z, rows, pg_least(kept, INDICES / 2), removed);
  const int k = found < kept ? found : 0;
  double product = 0, left = 0, whole = 0, largest = 0;
  for (int i = 0; i < rows; i++) {
    const double *row = pg_row_of(z, i);
    product += (z->work.units[i] * row[removed]) * (z->work.units[i] * row[k]);
  }
  double factor = product * z->work.squares[k] * z->work.squares[k];
  for (int i = 0; i < rows; i++) {
    const double *row = pg_row_of(z, i), size = z->work.units[i] * fabs(row[removed]);
    left += z->work.units[i] * fabs(row[removed] - factor * row[k]);
    whole += size;
    largest = pg_max(largest, size);
  }
  /* One that lies along an axis loses nothing in a box. */
  if (!(left < whole - largest) || k >= kept) factor = 0;
  z->work.growths[k] += fabs(factor);
  for (int i = 0; i < rows; i++) {
    const double *row = pg_row_of(z, i);
    box[i] += fabs(row[removed] - factor * row[k]);
  }
}

static void reduce(pg_zonotope *z, int rows, double *box, int most) {
  weigh(z, rows);
  const int kept = partition(z, threshold(z, rows, most));
  normalise(z, rows, kept);
  pg_fill(z->count, 1, z->work.growths);
  for (int removed = kept; removed < z->count; removed++) {
    remove_generator(z, rows, kept, removed, box);
  }
  for (int i = 0; i < z->rows; i++) {
    double *restrict row = pg_row_of(z, i);
    const double *restrict growths = z->work.growths;
    for (int k = 0; k < kept; k++) row[k] *= growths[k];
    pg_fill(in_blocks(kept) - kept, 0, row + kept);
    if (i >= rows) continue;
    terms t;
    t.rows[0] = row;
    t.weights[0] = t.count = 1;
    const double size = add_terms(&t, in_blocks(kept), row);
    box[i] += PG_SUM_ULPS * (box[i] + size);
    z->radius[i] = (1 + PG_SUM_ULPS) * size;
  }
  z->count = kept;
}

void pg_add_box(pg_zonotope *z, int rows, double *box, int most) {
  if (z->count + rows > most) reduce(z, rows, box, most - rows - most / 4);
  for (int i = 0; i < rows; i++) {
    if (box[i] != 0) pg_widen(z, i, box[i]);
  }
}
