"""Reading a call's arguments. Whether their values are finite is for the core to judge."""

import numpy as np

from plantguard.errors import StateError
from plantguard.reading.arrays import describe, read_array, real_array, row_by_row, shaped
from plantguard.trusted.arrays import Array

NO_ROWS = np.zeros((0, 0))
_FLOAT = np.dtype(np.float64)


def is_plain(value: object, buffer: Array) -> bool:
    """Whether `value` can be copied into `buffer` as it is. This is the quick way."""
    if type(value) is np.ndarray:
        fits: bool = value.shape == buffer.shape and value.dtype == _FLOAT
        return fits
    is_flat = type(value) is list and (len(value),) == buffer.shape
    return is_flat and set(map(type, value)) == {float}  # type: ignore[call-overload]


@np.errstate(all="ignore")
def read_state(x: object, buffer: Array) -> None:
    if x is None or (
        isinstance(x, list | tuple) and len(x) == len(buffer) and any(part is None for part in x)
    ):
        buffer.fill(np.nan)
    else:
        buffer[...] = read_array("x", x, buffer.shape)


@np.errstate(all="ignore")
def read_start(x: object, error: object, shape: tuple[int, ...]) -> Array | None:
    """The least and the most of each state, over all robots. None if nothing is known."""
    if x is None and error is not None:
        raise StateError("reset: error needs an x to go with.")
    if x is None:
        return None
    centre, radius = read_array("x", x, shape), real_array(0 if error is None else error)
    if radius is None or radius.shape not in ((), shape, shape[-1:]) or not np.all(radius >= 0):
        raise StateError(
            f"error must be zero or more, for all states or for each, got {describe(error)}."
        )
    if not np.isfinite(centre).all():
        raise StateError(f"x must be finite, got {centre}. For an unknown state, give error=inf.")
    low, high = ((centre + side * radius).reshape(-1, shape[-1]) for side in (-1, 1))
    return np.nextafter([low.min(axis=0), high.max(axis=0)], [[-np.inf], [np.inf]])


@np.errstate(all="ignore")
def read_inputs(given: object, shape: tuple[int, ...]) -> Array | None:
    """Rows of that shape. With one input, a flat list has a row in each entry."""
    if given is None:
        return None
    one = shaped(given, shape)
    rows = real_array(given) if one is None else one[None]
    if rows is not None and rows.ndim == 1 and shape == (1,):
        rows = rows[:, None]
    if rows is None or rows.shape[1:] != shape or not len(rows):
        raise StateError(
            f"inputs must be one input of shape {shape}, or a list of them with the oldest first, "
            f"got {describe(given)}."
        )
    if not np.isfinite(rows).all():
        raise StateError("inputs must be finite: they are what the plant was really sent.")
    return rows


@np.errstate(all="ignore")
def read_applied(given: object, shape: tuple[int, ...]) -> Array:
    applied = read_array("applied", given, shape)
    if not np.isfinite(applied).all():
        raise StateError(
            f"applied must be finite, got {applied}. Leave it out if the last decision was applied."
        )
    return applied


@np.errstate(all="ignore")
def read_command(u: object, buffer: Array) -> str:
    """It is untrusted, so this never raises. If it is no array at all, the result says why."""
    values = None if u is None else shaped(u, buffer.shape)
    if values is None:
        values = row_by_row(u, buffer.shape)
    buffer[...] = np.nan if values is None else values
    if values is not None:
        return ""
    wanted = f"the command must be real numbers of shape {buffer.shape}"
    return "no command" if u is None else f"{wanted}, got {describe(u)}"


@np.errstate(all="ignore")
def read_moving(given: object, dimensions: int) -> Array:
    rows = real_array(given)
    if rows is not None and not rows.size:
        return NO_ROWS
    if rows is None or rows.ndim != 2 or rows.shape[1] != dimensions + 2:
        form = ", ".join([*"xyz"[:dimensions], "radius", "max_speed"])
        raise StateError(
            f"moving must have one row [{form}] per obstacle, "
            f"got {describe(given if rows is None else rows)}."
        )
    if np.any(rows[:, -2:] < 0):
        raise StateError("moving must have radii and speeds of zero or more.")
    return rows


def read_neighbours(given: object, n: int) -> Array | None:
    wanted = "neighbours must have one row of {} real numbers for each other robot"
    return None if given is None else _read_rows(given, n, wanted)


def read_points(given: object, dimensions: int) -> Array:
    return _read_rows(given, dimensions, "points must have one row of {} coordinates for each")


def _read_rows(given: object, n: int, wanted: str) -> Array:
    if type(given) is np.ndarray and given.dtype == _FLOAT:
        rows: Array | None = given
    else:
        with np.errstate(all="ignore"):
            rows = real_array(given)
    if rows is not None and not rows.size:
        return NO_ROWS
    if rows is None or rows.ndim != 2 or rows.shape[1] != n:
        raise StateError(f"{wanted.format(n)}, got {describe(given if rows is None else rows)}.")
    return rows
