"""A fleet's map and its keep-out zones."""

import logging
from os import PathLike
from pathlib import Path

from plantguard.errors import ModelError, PlantguardError
from plantguard.maps.grid import OccupancyMap
from plantguard.reading.arrays import describe
from plantguard.reading.text import fold


def read_maps(walls: object, keep_out: object, unknown: object) -> tuple[OccupancyMap, ...]:
    if not isinstance(unknown, str) or fold(unknown) not in ("blocked", "free"):
        raise ModelError(f"unknown must be 'blocked' or 'free', got {unknown!r:.40}.")
    maps = []
    for argument, name, given, is_enclosed in (
        ("map", "a wall of the map", walls, fold(unknown) == "blocked"),
        ("keep_out", "a keep-out zone", keep_out, False),
    ):
        if given is None:
            continue
        if not isinstance(given, str | PathLike):
            raise ModelError(f"{argument} must be the path of a YAML file, got {describe(given)}.")
        try:
            maps.append(_read_map(Path(given), name, is_enclosed))
        except PlantguardError as error:
            raise ModelError(f"{argument}: {given}: {error}") from None
    return tuple(maps)


def _read_map(path: Path, name: str, is_enclosed: bool) -> OccupancyMap:
    # Imported here, because most programs have no map and need not wait for Pillow and PyYAML.
    from plantguard.maps.description import read_description
    from plantguard.maps.image import find_image, read_cells

    file = read_description(path)
    image = find_image(path.parent, file.image)
    occupied, free, tinted = read_cells(image, file)
    blocked = ~free if is_enclosed else occupied
    if blocked.all() or not (is_enclosed or blocked.any()):
        raise ModelError(
            f"{'every' if blocked.any() else 'no'} cell is blocked. Check negate, mode and the "
            "thresholds." + " A transparent background needs 'mode: scale'." * bool(blocked.any())
        )
    # Less than two cells by two is only the blurred edge of a shape.
    tinted = tinted[1:] & tinted[:-1]
    if not is_enclosed and (tinted[:, 1:] & tinted[:, :-1]).any():
        logging.getLogger("plantguard").warning(
            "plantguard: %s has grey or coloured areas that are too light for its occupied_thresh "
            "of %g, and so are not blocked. To block them, paint them black.",
            image.name,
            file.occupied_thresh,
        )
    return OccupancyMap(blocked, file.resolution, file.origin, is_enclosed, name, (path, image))
