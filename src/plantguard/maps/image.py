"""A map's image, and which of its cells are occupied or free."""

import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
from PIL import Image, ImageFile

from plantguard.errors import ModelError
from plantguard.maps.description import MapFile
from plantguard.reading.paths import find_file
from plantguard.trusted.arrays import Array, Indices, Mask

MOST_CELLS = 4000 * 4000
_FORMATS = ("PPM", "PNG", "BMP", "JPEG", "TIFF")
# map_saver paints unknown cells at 0.196, and then writes a free_thresh that takes them for free.
_MOST_FREE, _UNSEEN = 0.19, 0.21


class Cells(NamedTuple):
    """One that is neither occupied nor free is unknown. A `tinted` one was painted all the same."""

    occupied: Mask
    free: Mask
    tinted: Mask


def find_image(folder: Path, name: str) -> Path:
    if not (path := find_file(folder, name)):
        raise ModelError(f"image: there is no file {str(folder / name)!r:.200}.")
    return path


def read_cells(path: Path, file: MapFile) -> Cells:
    """From the bottom row up.

    Versions of Nav2 turn a pixel into a shade in different ways. A cell is occupied if any of them
    says so, and free only if all do.
    """
    shades, alpha = _read_shades(path, file.mode)
    occupied, free = np.zeros(shades[0][0].shape, dtype=bool), alpha == 255
    tinted = np.zeros_like(occupied)
    # Nav2 compares in single precision. In the mode scale, it rounds to whole per cent.
    rounding = 0.005 * (file.occupied_thresh - file.free_thresh) * (file.mode == "scale") + 1e-6
    for sums, white in shades:
        chance = _chances(np.arange(white + 1) / white, file)
        is_occupied = (chance >= file.occupied_thresh - rounding) & (chance > 0)
        is_free = (chance < min(file.free_thresh, _MOST_FREE)) | (chance == 0)
        occupied |= is_occupied[sums]
        free = free & is_free[sums]
        tinted |= (chance > _UNSEEN)[sums]
    if file.mode == "scale":
        occupied &= alpha > 0
    return Cells(occupied[::-1], (free & ~occupied)[::-1], (tinted & ~occupied & (alpha > 0))[::-1])


def _chances(shades: Array, file: MapFile) -> Array:
    """That a cell of each shade is occupied. It is NaN if that is unknown."""
    if file.mode != "raw":
        return shades if file.negate else 1 - shades
    percent = np.round(255 * shades)
    return np.where(percent <= 100, percent / 100, np.nan)


def _read_shades(path: Path, mode: str) -> tuple[list[tuple[Indices, int]], Indices]:
    """Each pixel's brightness by each rule, as a whole number beside that of white. Its opacity."""
    try:
        with (
            warnings.catch_warnings(action="ignore", category=Image.DecompressionBombWarning),
            Image.open(path, formats=_FORMATS) as image,
        ):
            if image.width * image.height > MOST_CELLS:
                raise Image.DecompressionBombError
            _refuse_what_would_be_misread(image, path)
            has_alpha, is_deep = image.has_transparency_data, image.mode.startswith("I")
            if is_deep or (image.mode == "L" and not has_alpha):  # All rules agree on a grey.
                return [(np.asarray(image), 2**16 - 1 if is_deep else 255)], np.full((1, 1), 255)
            coloured = image.convert("RGBA")
            pixels, luma = np.asarray(coloured), np.asarray(coloured.convert("L"))
    except Image.DecompressionBombError:
        raise ModelError(
            f"image: {path.name} is too large. The limit is {MOST_CELLS:,} cells, as in 4,000 by "
            "4,000. Crop it, or lower the resolution."
        ) from None
    except (OSError, ValueError, SyntaxError) as error:
        raise ModelError(f"image: {path.name} cannot be read: {error}.") from None
    sums = pixels[..., 0].astype(np.int16) + pixels[..., 1] + pixels[..., 2]
    # From Jazzy on it is the luma, rounded either way. Before, it was the mean of the
    # channels, and for a trinary map the opacity was one of those.
    rounded_down = (pixels[..., :3] @ np.array([306, 601, 117], dtype=np.int32)) >> 10
    shades = [(luma, 255), (rounded_down, 255), (sums, 3 * 255)]
    if has_alpha and mode == "trinary":
        shades.append((sums + pixels[..., 3], 4 * 255))
    return shades, pixels[..., 3]


def _refuse_what_would_be_misread(image: ImageFile.ImageFile, path: Path) -> None:
    if image.format == "JPEG":
        raise ValueError("JPEG blurs unknown cells into free ones. Use the original PGM, or a PNG")
    if image.mode == "F" or (image.mode == "I" and image.format == "TIFF"):
        raise ValueError("its pixels must have 8 or 16 bits")
    if image.format == "PPM":
        with path.open("rb") as file:
            header = file.read(image.tile[0][2] + 1)
        # The line feed would be taken for the first pixel, and shift all the others.
        if header[:2] in (b"P5", b"P6") and header.endswith(b"\r\n"):
            raise ValueError("its line ends were changed as if it were text. Copy it as binary")
