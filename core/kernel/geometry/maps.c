/* Occupancy maps. The blocked cells are joined into rectangles, called blocks, and each of those is
 * an obstacle like any other. No block crosses the edge of a square tile, so a search reads only
 * the tiles under its box, however large the map is. */
#include "kernel/geometry/maps.h"

enum { LEFT, BOTTOM, RIGHT, TOP };
static const double FARTHEST_CELL = 1e9;

/* NaN gives the whole range. */
static void set_span(double centre, double reach, int *low, int *high) {
  *low = (int)pg_min(pg_max(-FARTHEST_CELL, floor(centre - reach)), FARTHEST_CELL);
  *high = (int)pg_max(pg_min(FARTHEST_CELL, ceil(centre + reach)), -FARTHEST_CELL);
}

static int first_tile(const pg_map *map, int cell) { return pg_most(cell, 0) / map->tile; }

/* It begins with the blocks that belong to no tile. */
static void open_map(pg_block_search *s) {
  const pg_map *map = &s->fleet->maps[s->map];
  const pg_point centre = pg_centre(s->box), half = pg_half_widths(s->box);
  const double x = centre.x - map->x, y = centre.y - map->y, cosine = map->cosine, sine = map->sine;
  /* A hundredth of a cell covers the rounding here, and that of the corners. */
  const double spare = 1.000001 * s->distance + 1e-12 * (fabs(centre.x) + fabs(centre.y));
  const double wide = fabs(cosine) * half.x + fabs(sine) * half.y + spare;
  const double tall = fabs(sine) * half.x + fabs(cosine) * half.y + spare;
  set_span((cosine * x + sine * y) / map->resolution, wide / map->resolution + 0.01,
           &s->window[LEFT], &s->window[RIGHT]);
  set_span((cosine * y - sine * x) / map->resolution, tall / map->resolution + 0.01,
           &s->window[BOTTOM], &s->window[TOP]);
  const double normals[12] = {sine,  -cosine, 0, cosine,  sine,  0,
                              -sine, cosine,  0, -cosine, -sine, 0};
  pg_copy(12, normals, s->normals);
  s->column = first_tile(map, s->window[LEFT]) - 1;
  s->row = first_tile(map, s->window[BOTTOM]);
  s->at = 0;
  s->end = map->starts[0];
}

/* It returns false after the last tile under the window. */
static bool open_next_tile(pg_block_search *s) {
  const pg_map *map = &s->fleet->maps[s->map];
  const int right = pg_least(first_tile(map, s->window[RIGHT]), map->columns - 1);
  const int top = pg_least(first_tile(map, s->window[TOP]), map->rows - 1);
  if (++s->column > right) {
    s->column = first_tile(map, s->window[LEFT]);
    s->row++;
  }
  if (s->column > right || s->row > top) return false;
  s->at = map->starts[s->row * map->columns + s->column];
  s->end = map->starts[s->row * map->columns + s->column + 1];
  return true;
}

void pg_search_maps(pg_block_search *s, const pg_fleet_problem *fleet, const pg_box *box,
                    double distance) {
  s->fleet = fleet;
  s->box = *box;
  s->distance = distance;
  s->map = 0;
  if (fleet->map_count) open_map(s);
}

static const pg_shape *shape_of_block(pg_block_search *s, const int *block) {
  const pg_map *map = &s->fleet->maps[s->map];
  for (int c = 0; c < 4; c++) { /* Anticlockwise from the bottom left. */
    const double along = map->resolution * block[c == 1 || c == 2 ? RIGHT : LEFT];
    const double across = map->resolution * block[c < 2 ? BOTTOM : TOP];
    s->corners[3 * c] = map->x + (map->cosine * along - map->sine * across);
    s->corners[3 * c + 1] = map->y + (map->sine * along + map->cosine * across);
    s->corners[3 * c + 2] = 0;
  }
  s->shape = pg_shape_of(s->corners, 4, 0);
  s->shape.normals = s->normals;
  s->shape.is_flat = 1;
  return &s->shape;
}

const pg_shape *pg_next_block(pg_block_search *s) {
  while (s->map < s->fleet->map_count) {
    if (s->at < s->end) {
      const int *block = s->fleet->maps[s->map].blocks + 4 * s->at++, *window = s->window;
      if (block[LEFT] < window[RIGHT] && block[RIGHT] > window[LEFT] &&
          block[BOTTOM] < window[TOP] && block[TOP] > window[BOTTOM]) {
        return shape_of_block(s, block);
      }
    } else if (!open_next_tile(s) && ++s->map < s->fleet->map_count) {
      open_map(s);
    }
  }
  return NULL;
}
