"""The periods of one run, in the form of the lab's archives."""

from typing import Any

import numpy as np

from plantguard.adapters._loop._gate import Entry, View
from plantguard.trusted.arrays import Array

_MOST_PERIODS, _MOST_VALUES = 180_000, 6_000_000


class Recording:
    """It starts once every state is known, and keeps the last periods that fit."""

    def __init__(self, view: View) -> None:
        self.view, self._count = view, 0
        self._arrays: dict[str, Any] = {}
        self._known: Array | float = np.nan

    def add(self, entry: Entry) -> None:
        states, commands, inputs = self.view.signals(entry)
        self._known = np.where(np.isnan(states), self._known, states)
        if np.isnan(self._known).any():
            return
        row: dict[str, Any] = {
            "t": entry.time,
            "x": self._known,
            "x_received": states,
            "u_received": commands,
            "u_applied": inputs,
            "alarm": entry.surprised or bool(entry.fault),
            "status": np.array(entry.status.value, dtype="U10"),
            "surprised": entry.surprised,
            "filter_time": float(entry.seconds),
        }
        room = min(_MOST_PERIODS, _MOST_VALUES // states.size)
        for name, value in row.items():
            if name not in self._arrays:
                self._arrays[name] = np.empty((room, *np.shape(value)), np.asarray(value).dtype)
            self._arrays[name][self._count % room] = value
        self._count += 1

    def fields(self) -> dict[str, Any] | None:
        """Those of `lab.Run`, or None if nothing was recorded."""
        if not self._count:
            return None
        room = len(self._arrays["x"])
        order = np.arange(max(0, self._count - room), self._count) % room
        kept = {name: array[order] for name, array in self._arrays.items()}
        t = kept["t"] - kept["t"][0]
        return kept | {"t": t, "u_command": kept["u_received"], "x_final": self._known}
