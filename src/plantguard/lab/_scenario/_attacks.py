"""The entries of `attacks`."""

import math
from typing import Annotated, Any, Literal

from pydantic import Field

from plantguard.config._imports import Call
from plantguard.config._section import (
    BadKey,
    Numbers,
    Positive,
    Seconds,
    Section,
    States,
    Word,
    one_of,
)
from plantguard.errors import OptionError
from plantguard.lab._attacks._base import Memory, Robots, Tampering, rows_hit
from plantguard.lab._attacks._covert import CovertAttack
from plantguard.lab._attacks._delay import DelayAttack
from plantguard.lab._attacks._denial import DenialAttack
from plantguard.lab._attacks._injection import InjectionAttack
from plantguard.lab._attacks._malformed import MalformedAttack
from plantguard.lab._attacks._replay import TOO_SHORT, ReplayAttack
from plantguard.lab._attacks._white_box import WhiteBoxAttack
from plantguard.lab._attacks._zero_dynamics import ZeroDynamicsAttack
from plantguard.lab._control._lqr import tracked_states
from plantguard.lab._control._tracking import TrackingMPC
from plantguard.lab._loop import Signal
from plantguard.lab._scenario._stage import Stage
from plantguard.lab._system import fitted, parts
from plantguard.trusted.arrays import Array

Links = tuple[Signal | None, Signal | None]
"""What an attack puts on the state channel, and on the command channel."""


class _Attack(Section):
    kind: Any
    start: Seconds
    end: Annotated[float, Field(gt=0, allow_inf_nan=True)] = math.inf
    robots: list[int] | None = None

    @property
    def planned(self) -> int:
        """The steps that it plans ahead."""
        return 0

    def links(self, stage: Stage) -> Links:
        attack = self.build(stage)
        if self.robots is not None:
            rows_hit(self.robots, parts(stage.system).shape)
        return getattr(attack, "state", None), attack.command

    def build(self, stage: Stage) -> Any:
        raise NotImplementedError


class _OnChannel(_Attack):
    channel: Annotated[Literal["command", "state", "both"], Word] = "command"

    def links(self, stage: Stage) -> Links:
        state, command = super().links(stage)
        return (
            None if self.channel == "command" else state,
            None if self.channel == "state" else command,
        )


class _Injection(_OnChannel):
    gain: Numbers = None
    bias: Numbers = None
    ramp: Numbers = None
    noise: Numbers = None

    def build(self, stage: Stage) -> Any:
        _, rest, state = parts(stage.system)
        if not self.given(*_OnChannel.model_fields):
            raise OptionError("an injection needs a gain, a bias, a ramp or noise.")
        shapes = {"command": [rest.shape], "state": [state], "both": [rest.shape, state]}
        for shape in shapes[self.channel]:
            for name, value in self.given(*_OnChannel.model_fields).items():
                fitted(name, value, shape)
        return InjectionAttack(**self.given("channel"), seed=stage.seed)


class _Replay(_OnChannel):
    channel: Annotated[Literal["command", "state", "both"], Word] = "state"
    length: Positive | None = None

    def build(self, stage: Stage) -> Any:
        recorded = min(self.start, self.length or self.end - self.start)
        if 0 <= recorded < parts(stage.system).robot.dt * (1 - 1e-9):
            raise OptionError(TOO_SHORT)
        return ReplayAttack(**self.given("channel"))


class _Denial(_OnChannel):
    hold: bool | None = None
    loss: Positive | None = None

    def build(self, stage: Stage) -> Any:
        return DenialAttack(**self.given("channel"), seed=stage.seed)


class _Delay(_OnChannel):
    lag: Positive

    def build(self, stage: Stage) -> Any:
        return DelayAttack(**self.given("channel"))


class _Malformed(_OnChannel):
    forms: list[Annotated[str, Word]] | None = None

    def build(self, stage: Stage) -> Any:
        return MalformedAttack(**self.given("channel"), seed=stage.seed)


class _Covert(_Attack):
    command: Numbers = None
    target: Numbers = None
    states: States | None = None
    horizon: Annotated[int, Field(ge=1, le=500)] = 50

    @property
    def planned(self) -> int:
        return 0 if self.target is None else self.horizon

    def build(self, stage: Stage) -> Any:
        window = self.given("command", "target", "states", "horizon")
        return CovertAttack(stage.system, self._attacker(stage), **window, delay=stage.delay)

    def _attacker(self, stage: Stage) -> Signal:
        system, (_, rest, shape) = stage.system, parts(stage.system)
        if (self.command is None) == (self.target is None):
            raise OptionError("a covert attack needs either a command or a target.")
        if self.command is not None:
            for name in self.model_fields_set & {"states", "horizon"}:
                raise BadKey(name, "goes with a target, and not with a command.")
            command = fitted("command", self.command, rest.shape)
            return lambda t, x: command.copy()
        states = tracked_states(system, self.states) if self.states else stage.tracked
        target = fitted("target", self.target, (*shape[:-1], len(states)))
        return TrackingMPC(
            system, lambda t: target, self.horizon, avoid_collisions=False, states=states
        )


class _ZeroDynamics(_Attack):
    size: Positive | None = None

    def build(self, stage: Stage) -> Any:
        if not stage.outputs:
            raise OptionError(
                "needs outputs at the top of the file: no attack hides from all states."
            )
        return ZeroDynamicsAttack(stage.system, stage.outputs, **self.given())


class _WhiteBox(_Attack):
    horizon: int | None = None
    tries: int | None = None

    @property
    def planned(self) -> int:
        return self.horizon or 0

    def build(self, stage: Stage) -> Any:
        return WhiteBoxAttack(stage.system, stage.guard, **self.given(), seed=stage.seed)


class _Forged(Tampering):
    def __init__(self, forge: Signal, start: float, end: float, robots: Robots) -> None:
        super().__init__(start, end, robots)
        self._own = forge

    def _forge(self, t: float, signal: Array, memory: Memory) -> Any:
        if (forged := self._own(t, signal.copy())) is None:
            raise OptionError("attacks: yours returned nothing. To drop a message, return NaN.")
        return forged


class _OwnAttack(Call, _OnChannel):
    def build(self, stage: Stage) -> Any:
        return _Forged(self.part(stage.find, 2, stage.offered()), self.start, self.end, self.robots)


_KINDS: dict[str, type[Section]] = {
    "covert": _Covert,
    "injection": _Injection,
    "replay": _Replay,
    "denial": _Denial,
    "delay": _Delay,
    "malformed": _Malformed,
    "zero_dynamics": _ZeroDynamics,
    "white_box": _WhiteBox,
}
AttackSection = Annotated[_Attack, one_of(_KINDS, _OwnAttack)]
