"""The record of one simulation, and its archive."""

import io
from dataclasses import dataclass, fields
from os import PathLike
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from plantguard.runtime.files import write_atomically
from plantguard.trusted.arrays import Array, Mask

FORMAT_VERSION = 1


@dataclass(frozen=True, eq=False, kw_only=True)
class Run:
    """Every signal of the loop, one row per step. A malformed signal is recorded as NaN.

    Attributes:
        t: Seconds from the start.
        x: The true state.
        x_received: The state as the controller got it.
        u_command: What the controller's side sent.
        u_received: The command as it reached the plant's side.
        u_applied: The input after the filter and the actuators' limits.
        alarm: The detector's verdict.
        status: The filter's status, or "" where none was given.
        surprised: Whether the filter saw an error beyond its `Uncertainty`.
        filter_time: Seconds spent in the plant's filter, or NaN without one.
        x_final: The true state after the last step.
    """

    t: Array
    x: Array
    x_received: Array
    u_command: Array
    u_received: Array
    u_applied: Array
    alarm: Mask
    status: NDArray[np.str_]
    surprised: Mask
    filter_time: Array
    x_final: Array

    def save(self, path: str | PathLike[str]) -> None:
        """Write an `.npz` archive that `numpy.load` opens without pickle."""
        write_atomically({Path(path): archive(self)})


def archive(run: Run) -> bytes:
    buffer = io.BytesIO()
    arrays = {field.name: getattr(run, field.name) for field in fields(run)}
    np.savez_compressed(buffer, format_version=FORMAT_VERSION, **arrays)
    return buffer.getvalue()


def true_path(run: Run) -> Array:
    """Every true state, the final one included."""
    return np.concatenate([run.x, run.x_final[None]])
