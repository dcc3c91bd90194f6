"""The core's shared library."""

import ctypes
import os
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from plantguard.errors import PlantguardError
from plantguard.trusted.binding.header import FUNCTIONS, Clock, Doubles, Ints


def pointer_to(array: NDArray[Any]) -> Any:
    """For contiguous doubles, or ints of C. The pointer keeps the array alive."""
    return array.ctypes.data_as(Doubles if array.dtype == np.float64 else Ints)


@cache
def core_library() -> ctypes.CDLL:
    """The quickest build that this processor can run. ctypes releases the GIL for each call.

    `PLANTGUARD_CORE` names another build, such as one with sanitizers.
    """
    if chosen := os.environ.get("PLANTGUARD_CORE"):
        return _open(Path(chosen))
    bits = portable_library().pg_host_vector_bits()
    builds = [_build(name) for name, needed in (("avx512", 512), ("avx2", 256)) if bits >= needed]
    return next((_open(path) for path in builds if path.exists()), portable_library())


@cache
def portable_library() -> ctypes.CDLL:
    """The build for any processor. On x86-64 it rounds exactly as an export does."""
    return _open(_build("baseline"))


def _build(name: str) -> Path:
    folder = Path(__file__).with_name("lib")
    return next(folder.glob(f"{name}.*"), folder / name)


def host_clock() -> object:
    """A monotonic clock that needs no GIL."""
    return ctypes.cast(core_library().pg_host_now, Clock)


def _open(path: Path) -> ctypes.CDLL:
    try:
        library = ctypes.CDLL(str(path.absolute()))
    except OSError as error:
        raise PlantguardError(
            f"plantguard's core could not be loaded: {error}. It is compiled when plantguard is "
            "installed, so install it again with pip, or in a clone run make."
        ) from None
    for name, (result, arguments) in FUNCTIONS.items():
        declared = getattr(library, name)
        declared.restype, declared.argtypes = result, arguments
    return library
