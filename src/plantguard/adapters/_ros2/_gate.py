"""One period of the gateway: from what has arrived to the twists to send. It knows no network."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from plantguard.adapters._loop._deadlines import Deadlines
from plantguard.adapters._loop._gate import Entry, View
from plantguard.adapters._ros2._config import GatewayFile
from plantguard.adapters._ros2._followers import drive_of
from plantguard.adapters._ros2._modes import along_the_command, by_axis
from plantguard.adapters._ros2._odometry import Odometry
from plantguard.adapters._ros2._pace import Pace
from plantguard.adapters._ros2._poses import Placement, Reading
from plantguard.adapters._ros2._scans import Scans, Sweep
from plantguard.config._section import BadKey, within
from plantguard.decision import Decision, Proof, Status
from plantguard.design.record import CorrectionRules
from plantguard.errors import OptionError, StateError
from plantguard.filter import SafetyFilter, runtime_of
from plantguard.model.fleet import Fleet, fleet_model
from plantguard.onboard import OnboardFilter
from plantguard.reading.arrays import clip
from plantguard.trusted.arrays import Array, Mask
from plantguard.trusted.binding.core import MOST_POINTS
from plantguard.trusted.binding.header import LimitKind
from plantguard.trusted.problem.wheels import POSE

_PARTS = ("linear.x", "angular.z", "linear.y", "linear.z", "angular.x", "angular.y")
_DESCRIPTION = (
    "Positions are as odometry gave them. An alarm is a fault in odometry, or a pose outside the "
    "promised uncertainty."
)


class Heard(NamedTuple):
    """The arguments of `Gate.step`, and what the trusted side has asked for since the last."""

    now: float
    commands: Sequence[Sequence[float] | None]
    readings: Sequence[Reading | None]
    sweeps: Sequence[Sweep | None] = ()
    is_released: bool = False
    is_ending: bool = False


class Tick(NamedTuple):
    """What one period did. NaN stands for what was missing, stale or malformed.

    Attributes:
        twists, commands: One row for each robot.
        odometry: One row for each robot, and then each neighbour.
        fault: What is wrong on the trusted side, or "".
        plan: States by step and robot, if there are any.
        limit: Of the one that binds: its kind, its index among the fleet's own, and its robot.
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
    plan: Array | None = None
    limit: tuple[int, int, int] = (0, -1, -1)
    proof: Proof = "none"


class Gate:
    """`twists` are those that the robots were last sent. In shadow mode that is their commands,
    which they are taken to follow within their limits."""

    KEPT: tuple[str, ...] = (
        *("twists", "_before", "_dropped", "_commands", "_commanded", "_last"),
        *("_core", "_odometry", "_pace", "_scans"),
    )
    TYPES: tuple[type, ...] = (Heard, Reading, Placement, Sweep)

    def __init__(self, file: GatewayFile, folder: Path, *, is_shadow: bool = False) -> None:
        self.is_shadow, self.deadlines = is_shadow, Deadlines()
        self.names = {
            "readings": file.sources,
            "loads": [],
            "inputs": [r.output for r in file.robots],
        }
        find = file.importer(folder)
        given = file.system(find)
        assert isinstance(given, Fleet)  # The file must have a [fleet].
        self._timeout = file.gateway.command_timeout
        if self._timeout < 2 * given.robot.dt:
            raise OptionError("gateway.command_timeout: must be at least two periods.")
        self.drive = drive = drive_of(file, given)
        options = file.filter_options(given, find)
        options["uncertainty"] = drive.bounds
        with within("filter"):
            weights = np.array(options.get("weights", np.ones(len(drive.units))), dtype=float)
            if weights.shape != drive.units.shape:
                raise BadKey(
                    "weights",
                    "must be one each for the speed, the turn rate and any sideways speed, or for "
                    "a drone's three axes.",
                )
            options["weights"] = weights * (drive.units / drive.units.min()) ** 2
            if options.setdefault("deadline", drive.dt / 2) >= drive.dt:
                raise BadKey("deadline", f"must be shorter than the period, {drive.dt:g} s.")
            kind = OnboardFilter if file.filter.onboard else SafetyFilter
            self._guard: SafetyFilter | OnboardFilter = kind(drive.fleet, **options)
        self._core = runtime_of(self._guard).core
        self._slowest = np.zeros_like(self._core.u)
        rules = CorrectionRules(
            holds_idle=True,
            only_slows=file.mode != "nearest",
            never_leads=not file.gateway.recover,
            slowest=self._slowest,
        )
        self._core.adjust("fleet", rules=rules)
        self._core.adjust("problem.fleet", most_points=MOST_POINTS if file.sensors else 0)
        model, about = fleet_model(drive.fleet), self._core.design.about
        self._scans, self._hidden_limits = (
            Scans(file, model),
            len(about.limit_names) - len(model.limit_names),
        )
        self.tube = about.tube
        self._span = along_the_command if file.mode == "slow" else by_axis
        self.twists = self._before = np.zeros((len(file.robots), len(drive.top)))
        self._dropped = [""] * len(self.twists)
        self._commands, self._commanded = self.twists * np.nan, np.full(len(self.twists), -math.inf)
        self._odometry, self._pace, self._last = Odometry(file, drive), Pace(drive), -math.inf

    def decide(self, heard: Heard) -> tuple[Entry, Tick]:
        if heard.is_released or self.is_shadow:
            self.release()
        if heard.is_ending:
            self.silence()
        before, tick = self.twists, self.step(*heard[:4])
        if self.is_shadow:
            wanted = clip(np.nan_to_num(tick.commands), -self.drive.top, self.drive.top)
            self._before, self.twists = before, self.drive.towards(before, wanted)
        return self.entry(tick), tick

    def entry(self, tick: Tick) -> Entry:
        return Entry(
            *(tick.time, tick.odometry, np.zeros(0), tick.commands, tick.twists),
            applied=tick.commands if self.is_shadow else tick.twists,
            status=tick.status,
            proof=tick.proof,
            reason=tick.reason,
            fault=tick.fault,
            surprised=tick.surprised,
            mode="shadow" if self.is_shadow else "guarding",
            seconds=tick.seconds,
        )

    def view(self) -> View:
        return View(self.drive.world, _DESCRIPTION, _signals)

    def step(
        self,
        now: float,
        commands: Sequence[Sequence[float] | None],
        readings: Sequence[Reading | None],
        sweeps: Sequence[Sweep | None] = (),
    ) -> Tick:
        """Each entry is the newest message since the last call, or None. `now` is monotonic.

        A command has the parts of a twist in the order of `_PARTS`. Those left out are zero.
        """
        # A message may have waited ever since the last look, so its age counts from then.
        arrival, self._last = self._last, now
        for i, command in enumerate(commands):
            if command is not None:
                self._take(i, command, arrival)
        fresh = now - self._commanded <= self._timeout
        wanted = np.where(fresh[:, None], self._commands, np.nan)
        odometry, fault = self._odometry.look(now, arrival, readings, self.twists)
        if self._pace.fell_behind(now) and self.twists.any():
            self._guard.reset()  # The robots drove on meanwhile, so the estimate is void.
        is_lost = bool(fault := fault or self._pace.fault(now))
        points, blindness = self._scans.look(now, arrival, sweeps, self._odometry.accepted)
        fault = fault or blindness

        # A robot that is told to stop is held like one with no command, and never pushed aside.
        nearest, slowest = self._span(self.drive, self.twists, wanted)
        idle = np.asarray(np.isnan(nearest).any(axis=1) | ~wanted.any(axis=1))[:, None]
        inputs = self.drive.inputs(self.twists, nearest)
        self._slowest[...] = self.drive.inputs(self.twists, slowest)
        with self.deadlines.around(self._core):
            decision = self._decide(
                odometry, None if is_lost else np.where(idle, np.nan, inputs), points
            )
        if decision is None:
            self.brake()
            return Tick(now, self.twists, wanted, odometry, Status.RECOVERING, fault, fault)
        self.twists = self.drive.sent(
            self.twists,
            decision.u.reshape(inputs.shape),
            np.where(idle | bool(fault), np.nan, nearest),
        )
        told = (decision.status, fault) if fault else self._explained(decision, wanted, fresh, idle)
        plan, limit = decision.plan.states, self._core.outcome.limit
        hidden = self._hidden_limits * (limit.kind == LimitKind.STATE_LIMIT)
        return Tick(
            *(now, self.twists, wanted, odometry, *told, fault),
            surprised=decision.surprised,
            seconds=decision.elapsed,
            proof=decision.proof,
            plan=plan.reshape(len(plan), len(self.twists), -1),
            limit=(limit.kind, limit.index - hidden, limit.robot),
        )

    def release(self) -> None:
        """The trusted side says that the poses are right, whatever has latched."""
        self._odometry.release()

    def silence(self) -> None:
        """Forget the commands so far."""
        self._commanded[:] = -math.inf

    def brake(self) -> Array:
        """One step towards rest, which needs no filter: a wheeled robot's plans go on so."""
        self.twists = self.drive.braked(self.twists)
        return self.twists

    def _take(self, robot: int, command: Sequence[float], arrival: float) -> None:
        width, parts = self.twists.shape[1], [*command, 0.0]
        self._commands[robot] = parts[:width] if all(map(math.isfinite, parts)) else np.nan
        self._commanded[robot] = arrival
        extra = zip(_PARTS[width:], command[width:], strict=False)
        self._dropped[robot] = next((name for name, value in extra if value), "")

    def _decide(
        self, odometry: Array, inputs: Array | None, points: Array | None
    ) -> Decision | None:
        """Without `inputs`, the stored plan goes on blind. None if there is no such plan."""
        x, applied = self.drive.states(odometry, self.twists), self.drive.applied(self.twists)
        if self.is_shadow:
            applied = self.drive.inputs(self._before, self.twists)
        extras = {"applied": applied, "points": points}
        try:
            if isinstance(self._guard, SafetyFilter):
                return self._guard.filter(None if inputs is None else x, inputs, **extras)
            extras["applied"] = None if applied is None else applied[0]
            if inputs is None:
                return self._guard.filter(None, None, None, **extras)
            return self._guard.filter(x[0], inputs[0], x[1:], **extras)
        except StateError:
            return None

    def _explained(
        self, decision: Decision, wanted: Array, fresh: Array, idle: Mask
    ) -> tuple[Status, str]:
        if not decision.certified:
            return decision.status, decision.reason.partition(";")[0]
        for i in np.flatnonzero(np.isnan(wanted[:, 0])):
            whose = f" for robot {i}" * (len(wanted) > 1)
            return Status.BACKUP, ("a malformed command" if fresh[i] else "no command") + whose
        if np.array_equal(self.twists, wanted):
            for part in filter(None, self._dropped):
                return Status.MODIFIED, f"{part} is dropped, because this base cannot move so"
            return Status.PASSED, "the command is safe"
        if not wanted.any(axis=1).all():
            return Status.MODIFIED, "limited while a robot is told to stop"
        if decision.status is Status.PASSED or idle.any():
            return Status.MODIFIED, "limited by the speed or the acceleration"
        return decision.status, decision.reason


def _signals(entry: Entry) -> tuple[Array, Array, Array]:
    """A neighbour's twist stands for its command and its input."""
    poses, others = entry.readings[:, :POSE], entry.readings[len(entry.decided) :, POSE:]
    return poses, np.vstack([entry.commands, others]), np.vstack([entry.decided, others])
