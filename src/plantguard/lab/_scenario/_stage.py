"""What the sections of a scenario build their parts from."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from plantguard.config._imports import Importer
from plantguard.lab._guards import Guard
from plantguard.lab._system import System
from plantguard.trusted.arrays import Array
from plantguard.uncertainty import Uncertainty, delay_range


class Stage(NamedTuple):
    """`reference` gives the `tracked` states. `errors` are the true ones."""

    system: System
    find: Importer
    reference: Callable[[float], Array]
    tracked: list[int]
    errors: Uncertainty
    corners: bool
    outputs: list[int | str] | None
    guard: Guard | None = None
    seed: int = 0

    @property
    def delay(self) -> int:
        """The longest."""
        return delay_range(self.errors)[1]

    def offered(self) -> dict[str, Any]:
        """What a user's own part gets, if it has an argument of that name."""
        rng = np.random.default_rng(self.seed)
        return {"system": self.system, "reference": self.reference, "rng": rng}
