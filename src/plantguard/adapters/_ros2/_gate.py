"""One period of the gateway: from what has arrived to the twists to send. It knows no network."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from plantguard._arrays import Array
from plantguard._config._section import BadKey, within
from plantguard.adapters._ros2._config import GatewayFile, frame_name
from plantguard.adapters._ros2._drive import POSE, Drive
from plantguard.decision import Decision, Status
from plantguard.errors import OptionError, StateError
from plantguard.filter import SafetyFilter
from plantguard.fleet import Fleet
from plantguard.onboard import OnboardFilter

_AT_REST = 0.1  # Of the largest twist. Odometry is noisy.


class Reading(NamedTuple):
    """One message of odometry. `values` are the pose and then the twist."""

    frame: str
    values: Sequence[float]


class Tick(NamedTuple):
    """What one period did. NaN stands for what was missing, stale or malformed.

    Attributes:
        twists, commands: One row for each robot.
        odometry: One row for each robot, and then each neighbour.
        fault: What is wrong on the trusted side, or "".
    """

    twists: Array
    commands: Array
    odometry: Array
    status: Status
    reason: str
    fault: str
    surprised: bool
    seconds: float


class Gate:
    def __init__(self, file: GatewayFile, folder: Path) -> None:
        find = file.importer(folder)
        if not isinstance(given := file.system(find), Fleet):
            raise OptionError("plant.kind: must be a robot.")
        self._file, self._settings = file, file.gateway
        self.drive = drive = Drive(file, given.robot)
        options = file.filter_options(given, find)
        options["uncertainty"] = drive.bounds
        with within("filter"):
            weights = np.array(options.get("weights", [1, 1]), dtype=float)
            if weights.shape != (2,):
                raise BadKey("weights", "must be two numbers, for the speed and the turn rate.")
            options["weights"] = weights * (drive.units / drive.units.min()) ** 2
            if options.setdefault("deadline", drive.dt / 2) >= drive.dt:
                raise BadKey("deadline", f"must be shorter than the period, {drive.dt:g} s.")
            kind = OnboardFilter if file.filter.onboard else SafetyFilter
            self._guard: SafetyFilter | OnboardFilter = kind(drive.fleet, **options)
        count, sensed = len(file.robots), len(file.odometry)
        self.twists = np.zeros((count, 2))
        self._commands, self._commanded = np.full((count, 2), np.nan), np.full(count, -math.inf)
        self._odometry = np.full((sensed, POSE + 2), np.nan)
        self._sensed, self._faults = np.full(sensed, -math.inf), ["has sent nothing yet"] * sensed
        self._last, self._started = -math.inf, False

    def step(
        self,
        now: float,
        commands: Sequence[Sequence[float] | None],
        readings: Sequence[Reading | None],
    ) -> Tick:
        """Each entry is the newest message since the last call, or None. `now` is monotonic."""
        # A message may have waited ever since the last look, so its age counts from then.
        arrival, self._last = self._last, now
        self._receive(arrival, commands, readings)
        stalled = now - arrival - self.drive.dt > max(self.drive.latency, self.drive.dt / 2)
        if stalled and self.twists.any():
            self._guard.reset()  # The robot drove on meanwhile, so the estimate is void.
        fresh = now - self._commanded <= self._settings.command_timeout
        wanted = np.where(fresh[:, None], self._commands, np.nan)
        current = now - self._sensed <= self._settings.odometry_timeout
        odometry = np.where(current[:, None], self._odometry, np.nan)
        fault = self._fault(odometry)
        inputs, nearest = self.drive.towards(self.twists, wanted)
        decision = self._decide(odometry, None if fault else inputs)

        idle = np.isnan(wanted).any(axis=1, keepdims=True) | bool(fault)
        if decision is None or not decision.certified:
            # Recovery may drive a robot by itself, but only while somebody commands it.
            twists = np.where(idle, self._braked(), self._chosen(decision, inputs, nearest))
            if idle.any():
                self._guard.reset()
        else:
            twists = self._chosen(decision, inputs, nearest)
        self.twists = twists
        status, reason = _explained(decision, fault, wanted, fresh, twists)
        seconds, surprised = (decision.elapsed, decision.surprised) if decision else (0.0, False)
        return Tick(twists, wanted, odometry, status, reason, fault, surprised, seconds)

    def silence(self) -> None:
        """Forget the commands so far."""
        self._commanded[:] = -math.inf

    def brake(self) -> Array:
        """One step towards rest, which needs no filter: every certified plan goes on so."""
        self.twists = self._braked()
        return self.twists

    def _braked(self) -> Array:
        return self.drive.towards(self.twists, np.zeros_like(self.twists))[1]

    def _receive(
        self,
        arrival: float,
        commands: Sequence[Sequence[float] | None],
        readings: Sequence[Reading | None],
    ) -> None:
        for i, command in enumerate(commands):
            if command is not None:
                finite = all(map(math.isfinite, command))
                self._commands[i], self._commanded[i] = command if finite else np.nan, arrival
        for i, reading in enumerate(readings):
            if reading is None:
                continue
            fault = ""
            if not all(map(math.isfinite, reading.values)):
                fault = "is malformed"
            elif (frame := frame_name(reading.frame)) != self._settings.frame:
                fault = f"is in the frame {frame[:60]!r}, and not in {self._settings.frame!r}"
            self._odometry[i], self._sensed[i] = np.nan if fault else reading.values, arrival
            self._faults[i] = fault or "is stale"

    def _fault(self, odometry: Array) -> str:
        for i in np.flatnonzero(np.isnan(odometry[:, 0])):
            return f"odometry on {self._file.odometry[i]} {self._faults[i]}"
        own = np.abs(odometry[: len(self.twists), POSE:])
        self._started = self._started or bool(np.all(own <= _AT_REST * self.drive.top))
        return "" if self._started else "a robot has yet to come to rest"

    def _decide(self, odometry: Array, inputs: Array | None) -> Decision | None:
        """Without `inputs`, the stored plan goes on blind. None if there is no such plan."""
        count = len(self.twists)
        x = self.drive.states(odometry[:, :POSE], np.vstack([self.twists, odometry[count:, POSE:]]))
        try:
            if isinstance(self._guard, SafetyFilter):
                return self._guard.filter(None if inputs is None else x, inputs)
            if inputs is None:
                return self._guard.filter(None, None, None)
            return self._guard.filter(x[0], inputs[0], x[1:])
        except StateError:
            return None

    def _chosen(self, decision: Decision | None, inputs: Array, nearest: Array) -> Array:
        """What the filter left alone keeps its bits."""
        if decision is None:
            return self._braked()
        return np.where(decision.u == inputs, nearest, self.drive.twists(self.twists, decision.u))


def _explained(
    decision: Decision | None, fault: str, wanted: Array, fresh: Array, twists: Array
) -> tuple[Status, str]:
    if decision is None:
        return Status.RECOVERING, fault
    if fault:
        return decision.status, fault
    if decision.status is Status.BACKUP:
        for i in np.flatnonzero(np.isnan(wanted[:, 0])):
            whose = f" for robot {i}" * (len(wanted) > 1)
            return Status.BACKUP, ("a malformed command" if fresh[i] else "no command") + whose
    if decision.status is Status.PASSED and not np.array_equal(twists, wanted):
        return Status.MODIFIED, "limited by the speed or the acceleration"
    return decision.status, decision.reason
