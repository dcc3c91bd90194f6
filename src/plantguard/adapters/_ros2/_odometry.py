"""Whether the poses that have come can be trusted now."""

import math
from collections.abc import Sequence

import numpy as np

from plantguard.adapters._loop._latch import Latch
from plantguard.adapters._ros2._config import GatewayFile, frame_name
from plantguard.adapters._ros2._drive import Drive
from plantguard.adapters._ros2._poses import Reading
from plantguard.trusted.arrays import Array
from plantguard.trusted.problem.wheels import POSE, TURN


class Odometry:
    """Two faults latch: a pose that jumps, and one that is frozen, since that robot is braked.

    Attributes:
        accepted: The readings of the last look that had no fault.
    """

    KEPT = (
        "_values",
        "_sensed",
        "_last_sound",
        "_faults",
        "_started",
        "_jump",
        "_unseen",
        "_driven",
    )

    def __init__(self, file: GatewayFile, drive: Drive) -> None:
        self._sources, self._settings, self._drive = file.sources, file.gateway, drive
        count, width = len(self._sources), len(drive.top)
        self._values = np.full((count, POSE + width), np.nan)
        self.accepted: list[Reading | None] = []
        self._sensed, self._last_sound = np.full((2, count), -math.inf)
        self._faults, self._started, self._jump = ["has sent nothing yet"] * count, False, Latch()
        # The twists that each robot has been sent since its pose last changed, summed over time.
        self._unseen = np.zeros((count, width))
        self._most_unseen = drive.blur[[0, 1, 0, 0][:width]]
        if drive.hovers:
            self._most_unseen[TURN] = math.inf
        # How far it has been driven and turned since its last sound pose.
        self._driven = np.zeros((count, 2))

    def look(
        self, now: float, arrival: float, readings: Sequence[Reading | None], twists: Array
    ) -> tuple[Array, str]:
        """A row for each source, which is NaN unless it is sound, and the first fault."""
        own, self.accepted = len(twists), [None] * len(readings)
        self._unseen[:own] += self._drive.dt * twists
        self._driven[:own] += self._drive.dt * self._drive.speeds(twists)
        if own < len(self._driven):
            self._driven[own:] = np.outer(
                now - self._last_sound[own:], self._drive.speeds(self._drive.top)
            )
        for i, reading in enumerate(readings):
            if reading is not None:
                fault = reading.fault or self._fault(i, reading)
                if not fault:
                    self.accepted[i] = reading
                    self._take(i, self._drive.row(reading), arrival)
                self._sensed[i] = -math.inf if fault else arrival
                self._faults[i] = fault or "is stale"
        current = now - self._sensed <= self._settings.odometry_timeout
        values = np.where(current[:, None], self._values, np.nan)
        if self._jump.reason:
            return values, self._jump.reason
        for index in np.flatnonzero(~current):
            return values, f"{self._sources[index]} {self._faults[index]}"
        resting = np.abs(values[:own, POSE:]) <= self._drive.at_rest
        self._started = self._started or bool(resting.all())
        return values, "" if self._started else "a robot has yet to come to rest"

    def release(self) -> None:
        """It then waits for rest, as at the start. With nothing latched, nothing changes."""
        if self._jump.reason or np.any(np.abs(self._unseen) > self._most_unseen):
            self._unseen[:], self._started = 0, False
            self._jump.release()

    def _fault(self, i: int, reading: Reading) -> str:
        if not all(map(math.isfinite, [*reading.values, *reading.placement.place])):
            return "is malformed"
        if (frame := frame_name(reading.frame)) != self._settings.frame:
            return f"is in the frame {frame[:60]!r}, and not in {self._settings.frame!r}"
        if not np.array_equal(self._drive.row(reading)[:POSE], self._values[i, :POSE]):
            self._unseen[i] = 0
        if np.any(np.abs(self._unseen[i]) > self._most_unseen):
            return f"is frozen: the robot was driven, but its pose stays the same. {self._advice}"
        return ""

    def _take(self, i: int, values: Sequence[float], arrival: float) -> None:
        before, most = self._values[i], self._settings
        moved, turned = self._drive.jump(values, before)
        if moved - self._driven[i, 0] > most.max_jump or (
            turned - self._driven[i, TURN] > most.max_turn_jump
        ):
            self._jump.hold(
                f"{self._sources[i]} jumped by {moved:.3g} m and {turned:.3g} rad. {self._advice}"
            )
        self._values[i], self._driven[i], self._last_sound[i] = values, 0, arrival

    @property
    def _advice(self) -> str:
        return f"Once the pose is right, publish on {self._settings.release}"
