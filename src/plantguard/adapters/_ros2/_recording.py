"""The periods of one run, in the form of the lab's archives."""

from typing import Any

import numpy as np

from plantguard.adapters._ros2._gate import Tick
from plantguard.trusted.problem.wheels import POSE

_MOST_PERIODS, _MOST_POSES = 180_000, 2_000_000


class Recording:
    """It starts once every pose is known, and keeps the last periods that fit."""

    def __init__(self, robots: int, width: int) -> None:
        self._count = 0
        room = min(_MOST_PERIODS, _MOST_POSES // robots)
        self._arrays = {
            **{name: np.empty((room, robots, POSE)) for name in ("x", "x_received")},
            **{name: np.empty((room, robots, width)) for name in ("u_received", "u_applied")},
            **{name: np.empty(room, dtype=bool) for name in ("alarm", "surprised")},
            "status": np.empty(room, dtype="U10"),
            "filter_time": np.empty(room),
            "t": np.empty(room),
        }
        self._poses = np.full((robots, POSE), np.nan)

    def add(self, tick: Tick) -> None:
        poses, others = tick.odometry[:, :POSE], tick.odometry[len(tick.twists) :, POSE:]
        self._poses = np.where(np.isnan(poses), self._poses, poses)
        if np.isnan(self._poses).any():
            return
        row = {
            "t": tick.time,
            "x": self._poses,
            "x_received": poses,
            "u_received": np.vstack([tick.commands, others]),
            "u_applied": np.vstack([tick.twists, others]),
            "alarm": tick.surprised or bool(tick.fault),
            "status": tick.status.value,
            "surprised": tick.surprised,
            "filter_time": tick.seconds,
        }
        for name, array in self._arrays.items():
            array[self._count % len(array)] = row[name]
        self._count += 1

    def fields(self) -> dict[str, Any] | None:
        """Those of `lab.Run`, or None if nothing was recorded."""
        if not self._count:
            return None
        room = len(self._arrays["x"])
        order = np.arange(max(0, self._count - room), self._count) % room
        kept = {name: array[order] for name, array in self._arrays.items()}
        t = kept["t"] - kept["t"][0]
        return kept | {"t": t, "u_command": kept["u_received"], "x_final": self._poses}
