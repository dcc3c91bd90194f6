"""A plant once it is read and traced, as the rest of the package sees it."""

from dataclasses import dataclass
from functools import cached_property

from numpy.typing import ArrayLike

from plantguard.model.parameters import Parameters
from plantguard.model.shape import Shape
from plantguard.reading.arrays import read_array
from plantguard.trusted.arrays import Array
from plantguard.trusted.model.plant import Model
from plantguard.trusted.symbolic.functions import Function, function, value_at


@dataclass(frozen=True, eq=False)
class PlantModel(Model):
    """What a `Plant` holds: the model, and what no proof needs.

    Attributes:
        shape: How to draw it in space, if that is known.
    """

    parameters: Parameters
    shape: Shape | None = None

    @cached_property
    def limit_names(self) -> list[str]:
        bounds = [
            f"{self.state_names[i]} {'>=' if is_lower else '<='} {end:g}"
            for i, is_lower, end in self.finite_bounds
        ]
        return bounds + self.labels

    @cached_property
    def slack(self) -> Function:
        """`limits` as a function of `x`, for the starting parameters."""
        x = self.limits.sx_in(0)
        return function([x], [self.limits(x, self.parameters.start)])

    def step(self, x: ArrayLike, u: ArrayLike) -> Array:
        """`dynamics` on numbers. No limit is applied and no angle is wrapped."""
        state, command = read_array("x", x, (self.n,)), read_array("u", u, (self.m,))
        return value_at(self.dynamics, state, command)
