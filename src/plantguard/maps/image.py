"""A map's image, and which of its cells are occupied or free."""

import warnings
from pathlib import Path

import numpy as np
from PIL import Image, ImageFile

from plantguard.errors import ModelError
from plantguard.maps.description import MapFile
from plantguard.trusted.arrays import Array, Indices, Mask

MOST_CELLS = 4000 * 4000
_FORMATS = ("PPM", "PNG", "BMP", "JPEG", "TIFF")
# map_saver paints unknown cells at 0.196, and then writes a free_thresh that takes them for free.
_MOST_FREE = 0.19


def find_image(folder: Path, name: str) -> Path:
    """A file from Windows may have backslashes, and other letter case."""
    for path in (folder / name, folder / name.replace("\\", "/")):
        try:
            if path.is_file():
                return path
            alike = [
                each for each in path.parent.iterdir() if each.name.lower() == path.name.lower()
            ]
        except (OSError, ValueError):
            continue
        if len(alike) == 1:
            return alike[0]
    raise ModelError(f"image: there is no file {str(folder / name)!r:.200}.")


def read_cells(path: Path, file: MapFile) -> tuple[Mask, Mask]:
    """The occupied cells and the free ones, from the bottom row up. The others are unknown."""
    sums, white, alpha = _read_shades(path)
    shades: Array = np.arange(white + 1) / white
    if file.mode == "raw":
        percent = np.round(255 * shades)
        chance = np.where(percent <= 100, percent / 100, np.nan)
    else:
        chance = shades if file.negate else 1 - shades
    is_free = (chance < min(file.free_thresh, _MOST_FREE)) | (chance == 0)
    is_occupied = (chance > file.occupied_thresh) | (chance == 1)
    return (is_occupied[sums] & (alpha > 0))[::-1], (is_free[sums] & (alpha == 255))[::-1]


def _read_shades(path: Path) -> tuple[Indices, int, Indices]:
    """Each pixel's brightness as a whole number, that of white, and its opacity."""
    try:
        with (
            warnings.catch_warnings(action="ignore", category=Image.DecompressionBombWarning),
            Image.open(path, formats=_FORMATS) as image,
        ):
            if image.width * image.height > MOST_CELLS:
                raise Image.DecompressionBombError
            _refuse_what_would_be_misread(image, path)
            if image.mode.startswith("I"):
                return np.asarray(image), 2**16 - 1, np.full((1, 1), 255)
            pixels = np.asarray(image.convert("RGBA"))
    except Image.DecompressionBombError:
        raise ModelError(
            f"image: {path.name} is too large. The limit is {MOST_CELLS:,} cells, as in 4,000 by "
            "4,000. Crop it, or lower the resolution."
        ) from None
    except (OSError, ValueError, SyntaxError) as error:
        raise ModelError(f"image: {path.name} cannot be read: {error}.") from None
    sums = pixels[..., 0].astype(np.int16) + pixels[..., 1] + pixels[..., 2]
    return sums, 3 * 255, pixels[..., 3]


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
