"""Reading numbers and arrays from users, always into fresh float64 copies."""

import math
import sys
from collections.abc import Sequence, Sized
from numbers import Integral, Real
from typing import Any

import numpy as np

from plantguard.errors import ModelError, PlantguardError, StateError
from plantguard.reading.text import hint_at_quotes
from plantguard.trusted.arrays import Array, frozen


def real_array(value: object) -> Array | None:
    """A copy of `value`, or None unless it holds only real numbers. Masked entries become NaN."""
    try:
        array = np.asarray(value)
        if array.dtype.kind == "O" and all(isinstance(item, Real) for item in array.flat):
            largest = sys.float_info.max
            items = [min(max(i, -largest), largest) if type(i) is int else i for i in array.flat]
            array = np.array(items, dtype=np.float64).reshape(array.shape)
        if array.dtype.kind not in "fiu":
            return None
        copy = array.astype(np.float64, order="C")
        if array is not value and np.ma.isMaskedArray(value):
            copy[np.ma.getmaskarray(value)] = np.nan
    except Exception:  # Conversion runs the object's own methods, which may raise anything.
        return None
    return copy


def shaped(value: object, shape: tuple[int, ...]) -> Array | None:
    """`real_array(value)` if it has `shape`. A vector may come as a row, a column or a scalar."""
    if type(value) is np.ndarray and value.shape == shape and value.dtype == np.float64:
        return value.copy()
    try:
        array = real_array(_plain(value, shape, depth=0))
    except Exception:  # Even isinstance can run the object's own code.
        return None
    if array is None or array.shape == shape:
        return array
    if len(shape) == 1 and array.size == shape[0] and array.shape in ((), (1, *shape), (*shape, 1)):
        return array.reshape(shape)
    return None


def row_by_row(value: Any, shape: tuple[int, ...]) -> Array | None:
    """A fleet's signal with NaN for each malformed row, so that the others still count."""
    try:
        listed = isinstance(value, list | tuple) or (
            isinstance(value, np.ndarray) and value.dtype == "O"
        )
        if len(shape) != 2 or not listed or len(value) != shape[0]:
            return None
        rows = [shaped(value[robot], shape[1:]) for robot in range(shape[0])]
    except Exception:  # A subclass of list may raise anything.
        return None
    if all(row is None for row in rows):
        return None
    missing = np.full(shape[1], np.nan)
    return np.array([missing if row is None else row for row in rows])


def _plain(value: object, shape: tuple[int, ...], depth: int) -> Any:
    """`value` with NaN for masked entries. Raises early if it is too large, as a range can be."""
    if isinstance(value, float | int):
        return value
    if isinstance(value, np.ndarray):
        if value.size > math.prod(shape):
            raise ValueError
        return real_array(value) if isinstance(value, np.ma.MaskedArray) else value
    if isinstance(value, Sequence):
        if depth == 2 or isinstance(value, str | bytes) or len(value) > max(shape):
            raise ValueError
        return [_plain(value[index], shape, depth + 1) for index in range(len(value))]
    return value


def describe(value: object) -> str:
    """The type and size of `value`, without its content, which may be hostile text."""
    name = "".join(filter(str.isalnum, type(value).__name__[:40]))
    try:
        if isinstance(value, np.ndarray):
            return f"an array of {value.dtype.name} with shape {value.shape}"
        if isinstance(value, Sized):
            return f"a {name} of length {len(value)}"
    except Exception:
        pass
    return "None" if value is None else f"a value of type {name}"


def read_array(
    name: str, value: object, shape: tuple[int, ...], error: type[PlantguardError] = StateError
) -> Array:
    array = shaped(value, shape)
    if array is None:
        rows = ", one row per robot" if len(shape) == 2 else ""
        raise error(f"{name} must be real numbers of shape {shape}{rows}, got {describe(value)}.")
    return array


def read_number(
    name: str, value: object, error: type[PlantguardError] = ModelError, *, zero: bool = False
) -> float:
    """A finite number above zero, or also at zero if `zero` is set."""
    array = shaped(value, (1,))
    if array is None or not (0 < array[0] < math.inf or (zero and array[0] == 0)):
        bound = "zero or more" if zero else "above zero"
        raise error(
            f"{name} must be a finite number, {bound}, got {value!r}.{hint_at_quotes(value)}"
        )
    return float(array[0])


def read_count(
    name: str, value: object, most: int, error: type[PlantguardError], least: int = 1
) -> int:
    if (
        isinstance(value, bool)
        or not isinstance(value, Integral)
        or not least <= int(value) <= most
    ):
        span = f"from {least} to {most:,}"
        raise error(f"{name} must be a whole number {span}, got {value!r}.{hint_at_quotes(value)}")
    return int(value)


def read_pair(name: str, value: Any, parts: str) -> tuple[Any, Any]:
    try:
        first, second = value
    except (TypeError, ValueError):
        raise ModelError(f"{name} must be a pair {parts}, got {describe(value)}.") from None
    return first, second


def read_bounds(name: str, value: object, *, may_pin: bool = False) -> tuple[Array, Array]:
    """Read-only `(lower, upper)` vectors of equal length. With `may_pin`, two ends may be equal."""
    lower, upper = map(real_array, read_pair(name, value, "(lower, upper)"))
    if lower is None or upper is None:
        raise ModelError(f"{name} must hold real numbers. For no bound, use math.inf.")
    lower, upper = np.atleast_1d(lower.squeeze()), np.atleast_1d(upper.squeeze())
    if lower.ndim != 1 or lower.shape != upper.shape or not lower.size:
        raise ModelError(
            f"{name} must be (lower, upper), two vectors of the same length, "
            f"got shapes {lower.shape} and {upper.shape}."
        )
    for index in np.flatnonzero(
        ~((lower < upper) | (may_pin & (lower == upper) & np.isfinite(lower)))
    ):
        raise ModelError(
            f"{name}: lower bound {lower[index]:g} of component {index} is not below its upper "
            f"bound {upper[index]:g}. Give all the lower bounds first, then all the upper ones."
        )
    return frozen(lower), frozen(upper)


def clip(values: Array, lower: Array | float, upper: Array | float) -> Array:
    """A cheaper `np.clip` for small arrays. Like it, this keeps NaN."""
    clipped: Array = np.minimum(np.maximum(values, lower), upper)
    return clipped


def clip_exactly(values: Array, lower: Array, upper: Array) -> Array:
    """A `clip` under which a value within the bounds keeps its bits, even a -0.0 on a bound."""
    return np.where(values < lower, lower, np.where(values > upper, upper, values))


def lengths(vectors: Array) -> Array:
    """A cheaper `np.linalg.norm` along the last axis."""
    return np.asarray(np.sqrt(np.vecdot(vectors, vectors)))
