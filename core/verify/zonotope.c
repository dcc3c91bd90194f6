/* Zonotopes. A linear map of one is exact, and so is a sum with a box, which adds generators.
 *
 * To bound their number, the smallest are removed. For any kept generator k and any factor l,
 *
 *   [-1, 1] g + [-1, 1] k  lies in  [-1, 1] (1 + |l|) k + the box around g - l k.
 *
 * The k that is most nearly parallel to g leaves the smallest box. Old generators gather in the
 * loop's slowest modes, so there usually is one. Sizes are relative to each row's radius. */
#include "verify/zonotope.h"

/* Rows are padded with zeros to whole blocks, whose sums stay in vector registers. */
enum { BLOCK = 16, TERMS = 32, HALVINGS = 12 };

static int in_blocks(int count) { return (count + BLOCK - 1) / BLOCK * BLOCK; }

void pg_lay_out_zonotope(pg_zonotope *z, int rows, int capacity, pg_arena *arena) {
  z->rows = rows;
  z->pitch = in_blocks(capacity) + 4; /* A power of two would put all rows in one cache set. */
  z->count = 0;
  z->generators = pg_doubles(arena, rows, z->pitch);
  z->centre = pg_doubles(arena, rows, 1);
  z->radius = pg_doubles(arena, rows, 1);
  z->units = pg_doubles(arena, rows, 1);
  z->squares = pg_doubles(arena, 1, z->pitch);
  z->products = pg_doubles(arena, 1, z->pitch);
  z->growths = pg_doubles(arena, 1, z->pitch);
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

/* Up to TERMS rows with their weights. */
typedef struct {
  int count;
  const double *rows[TERMS];
  double weights[TERMS];
} terms;

/* It returns the sum of the magnitudes of `out`. */
static double add_terms(const terms *t, int width, bool is_first, double *restrict out) {
  double sizes[BLOCK] = {0}, size = 0;
  for (int at = 0; at < width; at += BLOCK) {
    double sums[BLOCK];
    for (int i = 0; i < BLOCK; i++) sums[i] = is_first ? 0 : out[at + i];
    for (int j = 0; j < t->count; j++) {
      const double weight = t->weights[j], *restrict row = t->rows[j] + at;
      for (int i = 0; i < BLOCK; i++) sums[i] += weight * row[i];
    }
    for (int i = 0; i < BLOCK; i++) out[at + i] = sums[i];
    for (int i = 0; i < BLOCK; i++) sizes[i] += fabs(sums[i]);
  }
  for (int i = 0; i < 4; i++) size += (sizes[i] + sizes[4 + i]) + (sizes[8 + i] + sizes[12 + i]);
  return size;
}

void pg_transform(const pg_zonotope *from, int first, pg_matrix matrix, pg_zonotope *to,
                  int target) {
  const int width = in_blocks(from->count);
  for (int i = 0; i < matrix.rows; i++) {
    const double *weights = matrix.values + i * matrix.pitch;
    double *out = pg_row_of(to, target + i), centre = 0;
    bool is_first = true;
    terms t;
    t.count = 0;
    for (int j = 0; j < matrix.columns; j++) {
      if (weights[j] == 0) continue;
      if (t.count == TERMS) {
        add_terms(&t, width, is_first, out);
        t.count = 0;
        is_first = false;
      }
      t.rows[t.count] = pg_row_of(from, first + j);
      t.weights[t.count++] = weights[j];
      centre += weights[j] * from->centre[first + j];
    }
    to->radius[target + i] = (1 + PG_SUM_ULPS) * add_terms(&t, width, is_first, out);
    to->centre[target + i] = centre;
  }
  to->count = from->count;
}

static void weigh(pg_zonotope *z, int rows) {
  double *restrict squares = z->squares;
  pg_fill(in_blocks(z->count), 0, squares);
  for (int i = 0; i < rows; i++) {
    const double *row = pg_row_of(z, i), unit = 1 / (z->radius[i] + PG_TINY);
    z->units[i] = unit;
    for (int j = 0; j < z->count; j++) squares[j] += (unit * row[j]) * (unit * row[j]);
  }
}

/* A squared size that at most `kept` generators exceed. */
static double threshold(const pg_zonotope *z, int rows, int kept) {
  double low = 1e-16, high = 2.0 * rows;
  for (int halving = 0; halving < HALVINGS; halving++) {
    const double middle = sqrt(low * high);
    int above = 0;
    for (int j = 0; j < z->count; j++) above += z->squares[j] > middle;
    *(above > kept ? &low : &high) = middle;
  }
  return high;
}

/* It moves those that stay to the front, and returns their number. */
static int partition(pg_zonotope *z, double least) {
  int kept = 0;
  for (int last = z->count - 1;; kept++, last--) {
    while (kept <= last && z->squares[kept] > least) kept++;
    while (kept <= last && !(z->squares[last] > least)) last--;
    if (kept > last) return kept;
    z->squares[kept] = z->squares[last];
    for (int i = 0; i < z->rows; i++) {
      double *row = pg_row_of(z, i);
      const double leaving = row[kept];
      row[kept] = row[last];
      row[last] = leaving;
    }
  }
}

/* It returns the kept generator that is most nearly parallel, with `products` set for each. By now
 * `squares` holds the inverses. */
static int most_parallel(pg_zonotope *z, int rows, int kept, int removed) {
  terms t;
  t.count = 0;
  pg_fill(in_blocks(kept), 0, z->products);
  for (int i = 0; i < rows; i++) {
    t.rows[t.count] = pg_row_of(z, i);
    t.weights[t.count] = pg_row_of(z, i)[removed] * z->units[i] * z->units[i];
    t.count += t.weights[t.count] != 0;
    if (t.count < TERMS && i < rows - 1) continue;
    add_terms(&t, in_blocks(kept), false, z->products);
    t.count = 0;
  }
  /* Lane by lane, which needs no branch. */
  double most[BLOCK] = {0}, where[BLOCK] = {0};
  for (int at = 0; at < kept; at += BLOCK) {
    const double *products = z->products + at, *inverses = z->squares + at;
    for (int i = 0; i < BLOCK; i++) {
      const double score = products[i] * products[i] * inverses[i];
      where[i] = pg_max(where[i], (double)(score > most[i]) * at);
      most[i] = pg_max(most[i], score);
    }
  }
  int lane = 0;
  for (int i = 1; i < BLOCK; i++) lane = most[i] > most[lane] ? i : lane;
  return (int)where[lane] + lane;
}

static void remove_generator(pg_zonotope *z, int rows, int kept, int removed, double *box) {
  const int k = most_parallel(z, rows, kept, removed);
  double factor = kept ? z->products[k] * z->squares[k] : 0, left = 0, whole = 0, largest = 0;
  for (int i = 0; i < rows; i++) {
    const double *row = pg_row_of(z, i), size = z->units[i] * fabs(row[removed]);
    left += z->units[i] * fabs(row[removed] - factor * row[k]);
    whole += size;
    largest = pg_max(largest, size);
  }
  /* One that lies along an axis loses nothing in a box. */
  if (!(left < whole - largest) || k >= kept) factor = 0;
  z->growths[k] += fabs(factor);
  for (int i = 0; i < rows; i++) {
    const double *row = pg_row_of(z, i);
    box[i] += fabs(row[removed] - factor * row[k]);
  }
}

static void reduce(pg_zonotope *z, int rows, double *box, int most) {
  weigh(z, rows);
  const int kept = partition(z, threshold(z, rows, most));
  for (int k = 0; k < in_blocks(kept); k++) z->squares[k] = k < kept ? 1 / z->squares[k] : 0;
  pg_fill(z->count, 1, z->growths);
  for (int removed = kept; removed < z->count; removed++) {
    remove_generator(z, rows, kept, removed, box);
  }
  for (int i = 0; i < z->rows; i++) {
    double *row = pg_row_of(z, i), size = 0;
    for (int k = 0; k < kept; k++) {
      row[k] *= z->growths[k];
      size += fabs(row[k]);
    }
    pg_fill(in_blocks(kept) - kept, 0, row + kept);
    if (i >= rows) continue;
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
