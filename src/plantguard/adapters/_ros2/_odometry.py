"""Whether the odometry that has come can be trusted now."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from plantguard.adapters._ros2._config import GatewayFile, frame_name
from plantguard.adapters._ros2._drive import POSE, Drive
from plantguard.model.arrays import Array

_AT_REST = 0.1  # Of the largest twist. Odometry is noisy.


class Reading(NamedTuple):
    """One message of odometry. `values` are the pose and then the twist."""

    frame: str
    values: Sequence[float]


class Odometry:
    def __init__(self, file: GatewayFile, drive: Drive) -> None:
        self._topics, self._settings, self._drive = file.odometry, file.gateway, drive
        count = len(self._topics)
        self._values, self._sensed = np.full((count, POSE + 2), np.nan), np.full(count, -math.inf)
        self._faults, self._started = ["has sent nothing yet"] * count, False
        # How far each robot has been driven and turned since its pose last changed.
        self._unseen = np.zeros((count, 2))

    def look(
        self, now: float, arrival: float, readings: Sequence[Reading | None], twists: Array
    ) -> tuple[Array, str]:
        """A row for each topic, which is NaN unless it is sound, and the first fault."""
        self._unseen[: len(twists)] += self._drive.dt * twists
        for i, reading in enumerate(readings):
            if reading is not None:
                fault = self._fault(i, reading)
                if not fault:
                    self._values[i] = reading.values
                self._sensed[i], self._faults[i] = (
                    -math.inf if fault else arrival,
                    fault or "is stale",
                )
        current = now - self._sensed <= self._settings.odometry_timeout
        values = np.where(current[:, None], self._values, np.nan)
        for index in np.flatnonzero(~current):
            return values, f"odometry on {self._topics[index]} {self._faults[index]}"
        resting = np.abs(values[: len(twists), POSE:]) <= _AT_REST * self._drive.top
        self._started = self._started or bool(resting.all())
        return values, "" if self._started else "a robot has yet to come to rest"

    def _fault(self, i: int, reading: Reading) -> str:
        if not all(map(math.isfinite, reading.values)):
            return "is malformed"
        if (frame := frame_name(reading.frame)) != self._settings.frame:
            return f"is in the frame {frame[:60]!r}, and not in {self._settings.frame!r}"
        if not np.array_equal(reading.values[:POSE], self._values[i, :POSE]):
            self._unseen[i] = 0
        if np.any(np.abs(self._unseen[i]) > self._drive.blur):
            return "is frozen: the robot was driven, but its pose stays the same"
        return ""
