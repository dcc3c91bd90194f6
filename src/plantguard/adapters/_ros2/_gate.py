"""One period of the gateway: from what has arrived to the twists to send. It knows no network."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from plantguard.adapters._ros2._config import GatewayFile
from plantguard.adapters._ros2._drive import POSE, Drive
from plantguard.adapters._ros2._odometry import Odometry, Reading
from plantguard.adapters._ros2._pace import Pace
from plantguard.config._section import BadKey, within
from plantguard.decision import Decision, Status
from plantguard.errors import OptionError, StateError
from plantguard.filter import SafetyFilter, runtime_of
from plantguard.model.arrays import Array
from plantguard.model.fleet import Fleet
from plantguard.model.plant import plant_model
from plantguard.onboard import OnboardFilter


class Tick(NamedTuple):
    """What one period did. NaN stands for what was missing, stale or malformed.

    Attributes:
        twists, commands: One row for each robot.
        odometry: One row for each robot, and then each neighbour.
        fault: What is wrong on the trusted side, or "".
    """

    time: float
    twists: Array
    commands: Array
    odometry: Array
    status: Status
    reason: str
    fault: str
    surprised: bool = False
    seconds: float = 0.0


class Gate:
    def __init__(self, file: GatewayFile, folder: Path) -> None:
        find = file.importer(folder)
        if not isinstance(given := file.system(find), Fleet):
            raise OptionError("plant.kind: must be a robot.")
        self._timeout = file.gateway.command_timeout
        if self._timeout < 2 * given.robot.dt:
            raise OptionError("gateway.command_timeout: must be at least two periods.")
        self.drive = drive = Drive(file, plant_model(given.robot))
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
        runtime_of(self._guard).core.adjust(holds_idle=True)
        self.twists = np.zeros((len(file.robots), 2))
        self._commands, self._commanded = self.twists * np.nan, np.full(len(self.twists), -math.inf)
        self._odometry, self._pace, self._last = Odometry(file, drive), Pace(drive), -math.inf

    def step(
        self,
        now: float,
        commands: Sequence[Sequence[float] | None],
        readings: Sequence[Reading | None],
    ) -> Tick:
        """Each entry is the newest message since the last call, or None. `now` is monotonic."""
        # A message may have waited ever since the last look, so its age counts from then.
        arrival, self._last = self._last, now
        for i, command in enumerate(commands):
            if command is not None:
                finite = all(map(math.isfinite, command))
                self._commands[i], self._commanded[i] = command if finite else np.nan, arrival
        fresh = now - self._commanded <= self._timeout
        wanted = np.where(fresh[:, None], self._commands, np.nan)
        odometry, fault = self._odometry.look(now, arrival, readings, self.twists)
        if self._pace.fell_behind(now) and self.twists.any():
            self._guard.reset()  # The robots drove on meanwhile, so the estimate is void.
        fault = fault or self._pace.fault(now)

        # A robot that is told to stop is held like one with no command, and never pushed aside.
        idle = np.isnan(wanted).any(axis=1, keepdims=True) | ~wanted.any(axis=1, keepdims=True)
        inputs, nearest = self.drive.towards(self.twists, wanted)
        decision = self._decide(odometry, None if fault else np.where(idle, np.nan, inputs))
        if decision is None:
            self.brake()
            return Tick(now, self.twists, wanted, odometry, Status.RECOVERING, fault, fault)
        # What the filter left alone keeps its bits.
        chosen = np.where(decision.u == inputs, nearest, self.drive.twists(self.twists, decision.u))
        self.twists = np.where(idle | bool(fault), self._braked(), chosen)
        told = (
            (decision.status, fault) if fault else _explained(decision, wanted, fresh, self.twists)
        )
        return Tick(
            now, self.twists, wanted, odometry, *told, fault, decision.surprised, decision.elapsed
        )

    def silence(self) -> None:
        """Forget the commands so far."""
        self._commanded[:] = -math.inf

    def brake(self) -> Array:
        """One step towards rest, which needs no filter: every certified plan goes on so."""
        self.twists = self._braked()
        return self.twists

    def _braked(self) -> Array:
        return self.drive.towards(self.twists, np.zeros_like(self.twists))[1]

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


def _explained(
    decision: Decision, wanted: Array, fresh: Array, twists: Array
) -> tuple[Status, str]:
    if not decision.certified:
        return decision.status, decision.reason.partition(";")[0]
    for i in np.flatnonzero(np.isnan(wanted[:, 0])):
        whose = f" for robot {i}" * (len(wanted) > 1)
        return Status.BACKUP, ("a malformed command" if fresh[i] else "no command") + whose
    if np.array_equal(twists, wanted):
        return Status.PASSED, "the command is safe"
    if not wanted.any(axis=1).all():
        return Status.MODIFIED, "limited while a robot is told to stop"
    if decision.status is Status.PASSED:
        return Status.MODIFIED, "limited by the speed or the acceleration"
    return decision.status, decision.reason
