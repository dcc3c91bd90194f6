"""A small building as `map_saver` would store it, and its geometry written apart."""

import numpy as np
import shapely
import shapely.affinity

RESOLUTION, ORIGIN = 0.05, (-1.0, -2.0)
OCCUPIED, UNKNOWN, FREE = 0, 205, 254
# Two rooms with a door between them, a pillar, and a corner that was never seen.
WALLS = [
    (-1, -2, 7, -1.9),
    (-1, 1.9, 7, 2),
    (-1, -2, -0.9, 2),
    (6.9, -2, 7, 2),
    (3, -2, 3.1, -0.5),
    (3, 0.5, 3.1, 2),
    (1.2, 0.8, 1.5, 1.1),
]
UNSEEN, ZONE = [(6, 1, 7, 2)], [(4.2, -1.9, 5.7, -0.8)]
YAML = """image: {image}
mode: trinary
resolution: 0.05
origin: [-1, -2, {yaw}]
negate: 0
occupied_thresh: 0.65
free_thresh: 0.25
"""


def painted(**boxes):
    """The image, whose first row is the top."""
    x, y = np.meshgrid(
        -1 + RESOLUTION * (np.arange(160) + 0.5), 2 - RESOLUTION * (np.arange(80) + 0.5)
    )
    image = np.full(x.shape, FREE, np.uint8)
    for shade, key in ((UNKNOWN, "unknown"), (OCCUPIED, "occupied")):
        for left, bottom, right, top in boxes.get(key, ()):
            image[(left < x) & (x < right) & (bottom < y) & (y < top)] = shade
    return image


def save(folder, name, image, yaw=0):
    head = f"P5\n# CREATOR: a test\n{image.shape[1]} {image.shape[0]}\n255\n"
    (folder / f"{name}.pgm").write_bytes(head.encode() + image.tobytes())
    (folder / f"{name}.yaml").write_text(YAML.format(image=f"{name}.pgm", yaw=yaw))
    return folder / f"{name}.yaml"


def building(folder, yaw=0):
    """The arguments of `Fleet`."""
    return {
        "map": save(folder, "floor", painted(occupied=WALLS, unknown=UNSEEN), yaw),
        "keep_out": save(folder, "zones", painted(occupied=ZONE), yaw),
    }


def distances(points, boxes, yaw=0):
    shape = shapely.union_all([shapely.box(*box) for box in boxes])
    shape = shapely.affinity.rotate(shape, yaw, ORIGIN, use_radians=True)
    return shapely.distance(shapely.points(points), shape)
