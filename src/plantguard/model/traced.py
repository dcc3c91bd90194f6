"""A plant once it is read and traced, as the rest of the package sees it."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from plantguard.model.parameters import Parameters
from plantguard.model.shape import Shape
from plantguard.reading.arrays import read_array
from plantguard.trusted.arrays import Array
from plantguard.trusted.model.plant import Model, bound_names
from plantguard.trusted.symbolic.functions import Function, function, value_at


@dataclass(frozen=True, eq=False)
class PlantModel(Model):
    """What a `Plant` holds: the model, and what no proof needs.

    Attributes:
        shape: How to draw it in space, if that is known.
        files: Those that it was read from.
    """

    parameters: Parameters
    shape: Shape | None = None
    files: tuple[Path, ...] = ()

    @cached_property
    def limit_names(self) -> list[str]:
        return bound_names(self.state_names, self.finite_bounds) + self.labels

    @property
    def reading_names(self) -> tuple[str, ...]:
        """Of the entries of a measurement."""
        return self.outputs.names if self.outputs else self.state_names

    def reading(self, x: Array, u: Array, p: Array | None = None) -> Array:
        """What exact sensors show at `x`, after `u` has acted."""
        values = self.parameters.start if p is None else p
        return value_at(self.outputs.values, x, u, values) if self.outputs else x.copy()

    def at_levels(self, u: Array) -> Array:
        """With each input that has levels rounded to the nearest. A lost one stays lost."""
        if not (self.half_gaps.any() and np.isfinite(u).all()):
            return u
        pairs = zip(u, self.levels, strict=True)
        return np.array([own[np.abs(own - v).argmin()] if len(own) else v for v, own in pairs])

    @cached_property
    def slack(self) -> Function:
        """`limits` as a function of `x`, for the starting parameters."""
        x = self.limits.sx_in(0)
        return function([x], [self.limits(x, self.parameters.start)])

    def step(self, x: ArrayLike, u: ArrayLike) -> Array:
        """`dynamics` on numbers. No limit is applied and no angle is wrapped."""
        state, command = read_array("x", x, (self.n,)), read_array("u", u, (self.m,))
        return value_at(self.dynamics, state, command)
