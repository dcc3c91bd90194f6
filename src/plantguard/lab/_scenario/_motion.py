"""The sections `start` and `reference`."""

from collections.abc import Callable
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from plantguard.config._imports import Call, Importer
from plantguard.config._section import BadKey, Numbers, Positive, Section, States, one_of
from plantguard.errors import OptionError
from plantguard.lab._system import System, fitted, heading_state, parts
from plantguard.model.fleet import Fleet
from plantguard.reading.arrays import read_array
from plantguard.runtime.signals import read_inputs
from plantguard.trusted.arrays import Array

Reference = Callable[[float], Array]


def _on_circle(radius: object, angles: Array) -> Array:
    """Clockwise from the top, as in the paper."""
    return np.column_stack([radius * np.sin(angles), radius * np.cos(angles)])


def _phases(count: int) -> Array:
    return 2 * np.pi * np.arange(count) / count


class Start(Section):
    state: Numbers = None
    ring: Numbers = None
    spread: Numbers = 0.0
    inputs: Numbers = None

    def earlier(self, system: System) -> Array | None:
        """The inputs that were sent before the start, the oldest first."""
        shape = parts(system).rest.shape
        is_for_all = self.inputs is not None and np.shape(self.inputs) in ((), shape[-1:])
        return read_inputs(
            fitted("inputs", self.inputs, shape) if is_for_all else self.inputs, shape
        )

    def nominal(self, system: System) -> Array:
        robot, _, shape = parts(system)
        x = fitted(
            "state", robot.equilibrium[0] if self.state is None else self.state, shape
        ).copy()
        if self.ring is None:
            if len(shape) == 2 and shape[0] > 1 and np.ndim(self.state) < 2:
                raise OptionError("give a ring, or a state with one row for each robot.")
            return x
        if not isinstance(system, Fleet) or np.ndim(self.ring) > 1 or not np.size(self.ring):
            raise BadKey("ring", "must be a radius or a list of radii, and is for fleets.")
        phases = _phases(system.size)
        x[:, robot.position[:2]] += _on_circle(np.resize(self.ring, system.size), phases)
        if (heading := heading_state(system)) is not None:
            x[:, heading] -= phases
        return x

    def drawn(self, nominal: Array, seed: int) -> Array:
        shares = np.random.default_rng(seed).uniform(-1, 1, nominal.shape)
        return nominal + fitted("spread", self.spread, nominal.shape) * shares


class _Reference(Section):
    kind: Any = "constant"
    states: States | None = None

    def build(self, home: Array, system: System, find: Importer) -> Reference:
        """`home` is where the tracked states are by default."""
        raise NotImplementedError


def _around(name: str, value: object, home: Array) -> Array:
    return home if value is None else fitted(name, value, home.shape)


class _Constant(_Reference):
    value: Numbers = None

    def build(self, home: Array, system: System, find: Importer) -> Reference:
        value = _around("value", self.value, home)
        return lambda t: value.copy()


class _Sine(_Reference):
    amplitude: Numbers
    period: Positive
    centre: Numbers = None

    def build(self, home: Array, system: System, find: Importer) -> Reference:
        centre = _around("centre", self.centre, home)
        amplitude = fitted("amplitude", self.amplitude, home.shape)
        return lambda t: centre + amplitude * np.sin(2 * np.pi * t / self.period)


class _Waypoints(_Reference):
    times: Annotated[list[float], Field(min_length=1)]
    values: list[Numbers]

    def build(self, home: Array, system: System, find: Importer) -> Reference:
        if len(self.values) != len(self.times) or np.any(np.diff(self.times) <= 0):
            raise BadKey("times", "must rise, and have one entry for each of the values.")
        values = [fitted("each of the values", value, home.shape) for value in self.values]

        def reference(t: float) -> Array:
            index, share = divmod(float(np.interp(t, self.times, range(len(values)))), 1)
            here, ahead = values[int(index)], values[min(int(index) + 1, len(values) - 1)]
            return here + share * (ahead - here)

        return reference


class _Circle(_Reference):
    radius: Positive
    rate: float = 0.0
    centre: Numbers = 0.0

    def build(self, home: Array, system: System, find: Importer) -> Reference:
        if home.shape[-1] < 2:
            raise BadKey("states", "a circle needs at least two.")
        centre = np.atleast_2d(fitted("centre", self.centre, home.shape))
        phases = _phases(len(centre))

        def reference(t: float) -> Array:
            points = centre.copy()
            points[:, :2] += _on_circle(self.radius, self.rate * t + phases)
            return points.reshape(home.shape)

        return reference


class _OwnReference(Call, _Reference):
    def build(self, home: Array, system: System, find: Importer) -> Reference:
        own = self.part(find, 1, {"system": system})
        return lambda t: read_array("reference(t)", own(t), home.shape, OptionError)


_KINDS = {"constant": _Constant, "sine": _Sine, "waypoints": _Waypoints, "circle": _Circle}
ReferenceSection = Annotated[_Reference, one_of(_KINDS, _OwnReference, "constant")]
STILL = _Constant()
