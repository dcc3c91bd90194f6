import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from plantguard.errors import OptionError
from plantguard.lab._attacks._base import Memory, Robots, Tampering, rows_hit
from plantguard.trusted.arrays import Array

FORMS: dict[str, Callable[[Array], Any]] = {
    "nan": lambda signal: np.full(signal.shape, np.nan),
    "infinite": lambda signal: np.full(signal.shape, np.inf),
    "huge": lambda signal: np.full(signal.shape, 1e308),
    "shape": lambda signal: np.concatenate([signal, signal], axis=-1),
    "text": lambda signal: "full speed",
}


class MalformedAttack(Tampering):
    """Replaces each message with one of `forms`, drawn at random.

    The forms are `"nan"`, `"infinite"`, `"huge"`, `"shape"` and `"text"`, and by default all.
    """

    def __init__(
        self,
        *,
        forms: Sequence[str] = tuple(FORMS),
        start: float,
        end: float = math.inf,
        robots: Robots = None,
        seed: int = 0,
    ) -> None:
        super().__init__(start, end, robots, seed)
        names = [forms] if isinstance(forms, str) else list(forms)
        if not names or not all(name in FORMS for name in names):
            raise OptionError(f"forms must be some of {', '.join(FORMS)}, got {forms!r}.")
        self._forms = names

    def _forge(self, t: float, signal: Array, memory: Memory) -> Any:
        form = FORMS[self._forms[memory.rng.integers(len(self._forms))]]
        if self._robots is None:
            return form(signal)
        rows = rows_hit(self._robots, signal.shape)
        return [form(row) if i in rows else row for i, row in enumerate(signal)]

    def _mixed(self, honest: Array, forged: object) -> Any:
        return forged  # Its rows are mixed already, and fit no array.
