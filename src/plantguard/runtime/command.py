"""Reading a command. It is untrusted, so nothing here raises."""

from typing import NamedTuple

import numpy as np

from plantguard.model.arrays import Array, Mask, clip_exactly, describe, every, row_by_row, shaped


class Command(NamedTuple):
    """A command that is safe to compute with.

    Attributes:
        values: Finite, with the resting input in place of whatever was unusable.
        admissible: `values` clipped to the input bounds.
        usable: One flag per robot; a single flag for one plant.
        fault: What was wrong, or "" if nothing was.
        bounds: The input bounds.
    """

    values: Array
    admissible: Array
    usable: Mask
    fault: str
    bounds: tuple[Array, Array]


class CommandReader:
    """Reads commands that should have the shape of `rest`, the resting input."""

    def __init__(self, rest: Array, bounds: tuple[Array, Array]) -> None:
        self._rest = rest
        lower, upper = (np.broadcast_to(bound, rest.shape).copy() for bound in bounds)
        self._bounds, self._inside = (lower, upper), (np.nan_to_num(lower), np.nan_to_num(upper))
        self._everyone = np.ones(rest.shape[:-1], dtype=bool)

    def read(self, u: object) -> Command:
        if u is None:
            return self.nothing("no command")
        values = shaped(u, self._rest.shape)
        if values is None:
            values = row_by_row(u, self._rest.shape)
        if values is None:
            wanted = f"real numbers of shape {self._rest.shape}"
            return self.nothing(f"the command must be {wanted}, got {describe(u)}")
        # One test for the usual command, which is within its bounds and so finite.
        if every((values >= self._inside[0]) & (values <= self._inside[1])):
            return Command(values, values, self._everyone, "", self._bounds)
        finite = np.isfinite(values)
        if every(finite):
            return self._command(values, self._everyone, "")
        if values.ndim == 1:
            return self.nothing("the command is not finite")
        usable = np.asarray(finite.all(axis=1))
        values[~usable] = self._rest[~usable]
        bad = np.flatnonzero(~usable)
        more = f" and {len(bad) - 1} more" if len(bad) > 1 else ""
        fault = f"no finite command for robot {bad[0]}{more}"
        return self._command(values, usable, fault)

    def nothing(self, fault: str) -> Command:
        return Command(self._rest, self._rest, ~self._everyone, fault, self._bounds)

    def _command(self, values: Array, usable: Mask, fault: str) -> Command:
        return Command(values, clip_exactly(values, *self._bounds), usable, fault, self._bounds)
