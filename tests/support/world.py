"""A true system for the stateful test, with its filter."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from reference import DT, ram
from reference_plants import INF

import plantguard as pg


@dataclass(frozen=True)
class World:
    """`step(x, u, p)` is the truth, and `room(x, p)` must stay above zero. `p` is a dict.

    Attributes:
        spread: Starts are drawn from plus and minus this, which goes beyond the limits.
        parameters: By name, the start and the range.
        robots: Zero for one plant.
        drifts: By name, the start and the range of each parameter that drifts.
        read: From the state and the input that acted, to the outputs.
        motion: From a state and the next, to what slip is a share of.
        points: What robots sense of their surroundings.
        hovers: Whether the robots need their states to stay where they are.
        placed: From a point within the spread, to a state that the plant can have.
    """

    build: Callable
    step: Callable
    room: Callable
    spread: list
    inputs: tuple
    errors: dict = field(default_factory=dict)
    parameters: dict = field(default_factory=dict)
    rest: Callable = lambda p: 0.0
    max_change: float = INF
    robots: int = 0
    is_onboard: bool = False
    has_person: bool = False
    is_ode: bool = False
    drifts: dict = field(default_factory=dict)
    levels: tuple = ()
    read: Callable | None = None
    placed: Callable = lambda x: x
    dt: float = 0.05
    motion: Callable | None = None
    points: np.ndarray | None = None
    hovers: bool = False

    @property
    def delay(self):
        return int(np.max(self.errors.get("delay", 0)))

    @property
    def jitter(self):
        return int(np.ptp(self.errors.get("delay", 0)))

    @property
    def is_partly_seen(self):
        return bool(self.read or np.isinf(self.noise).any())

    @property
    def noise(self):
        noise = self.errors.get("noise", 0.0)
        return np.array(noise) if self.read else np.broadcast_to(noise, len(self.spread))

    def measured(self, x, p, signs):
        hidden, exact = np.isinf(self.noise), np.array(self.read(x, p["acted"])) if self.read else x
        errors = signs[..., : len(hidden)] * np.where(hidden, 0, self.noise)
        return np.where(hidden, np.nan, exact + errors)

    def measured_drifts(self, p, signs):
        """A parameter with no sensor is given a wrong value."""
        errors, values = self.errors.get("parameters", {}), {}
        for sign, (name, (start, *_)) in zip(signs, self.drifts.items(), strict=False):
            error = errors.get(name, 0)
            values[name] = p[name] + sign * error if error < INF else start
        return values

    def drifted(self, p, signs):
        """Each at its full rate."""
        changed = dict(p)
        for sign, (name, (_, low, high)) in zip(signs, self.drifts.items(), strict=False):
            rates = self.errors["drift"][name] * (
                np.ones(2) if np.ndim(self.errors["drift"][name]) else np.array([-1, 1])
            )
            changed[name] = np.clip(p[name] + 0.999 * self.dt * rates[int(sign > 0)], low, high)
        return changed

    def guard(self):
        return self.build(pg.Uncertainty(**self.errors))

    def pushed(self, x, u, p, signs):
        """A step with each error at one end of its bound."""
        following = self.step(x, u, p)
        moved = self.motion(x, following) if self.motion else DT * np.abs(u[..., :1])
        slip = np.multiply(self.errors.get("slip", 0), moved)
        return following + signs * (np.array(self.errors.get("disturbance", 0.0)) + slip)

    def attack(self, x):
        """Towards the nearest limit, or each robot towards the others."""
        if not self.robots:
            return np.array(self.inputs[int(x[0] + 0.2 * x[-1] > 0)], float)
        if self.hovers:
            return np.clip(9 * (x[:, :3].mean(axis=0) - x[:, :3]), *self.inputs)
        towards = ram(x, x[:, :2].mean(axis=0) + 1e-3)
        return towards * np.array(self.inputs[1]) / 2

    def brake(self, x):
        if x.shape[-1] != 4:
            return np.zeros((len(x), 2))
        return np.column_stack([np.clip(-x[:, 3] / DT, -4, 4), 0 * x[:, 3]])
