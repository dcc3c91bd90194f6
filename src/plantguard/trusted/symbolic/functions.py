"""CasADi functions: making them, and evaluating them on NumPy buffers with little overhead."""

from collections.abc import Callable, Sequence
from typing import Any

import casadi as ca
import numpy as np

from plantguard.trusted.arrays import Array, Mask

Symbol = Any
"""A CasADi expression."""
Function = Any
"""A CasADi function."""
_LONG = 3000  # Instructions.


def function(inputs: Sequence[Symbol], outputs: Sequence[Symbol]) -> Function:
    """A CasADi function whose outputs are dense, as buffers need them."""
    return ca.Function("f", list(inputs), [ca.densify(output) for output in outputs], {"cse": True})


def sparse(matrix: Array) -> Symbol:
    """`matrix` without its zeros, so that a product with it depends on no more than it must."""
    return ca.sparsify(ca.DM(matrix))


def stacked(step: Function) -> Function:
    """`step(x, u)` as a function of one vector, `x` and then `u`."""
    n = step.numel_in(0)
    both = ca.SX.sym("z", n + step.numel_in(1))
    return function([both], [step(both[:n], both[n:])])


def at_values(parametric: Function, values: Array) -> Function:
    """A function of the state and the input alone."""
    x, u, _ = parametric.sx_in()
    return function([x, u], [parametric(x, u, values)])


def seen_by(function: Function, argument: int = 0) -> Mask:
    """Which entries of that argument the result depends on."""
    return np.array(function.which_depends(f"i{argument}", ["o0"], 1, False), dtype=bool)


def depends(values: ca.SX, variables: ca.SX) -> Mask:
    """By value and variable."""
    return np.asarray(ca.DM(ca.jacobian_sparsity(values, variables), 1).full() > 0)


def value_at(function: Function, *arguments: Array) -> Array:
    """The result as a vector. The call is slow, so for many points use an `Evaluator`."""
    value: Array = function(*arguments).full().ravel()
    return value


def jacobian_at(function: Function, point: Array, scale: Array) -> Array:
    return jacobian_of(function)(point, scale)


def jacobian_of(function: Function) -> Callable[[Array, Array], Array]:
    """From a point and each entry's size to a finite Jacobian.

    Where there is no derivative, as for `sqrt` at zero, it takes a secant.
    """
    x = ca.SX.sym("x", function.numel_in(0))
    # One direction at a time is far quicker to build.
    is_long = function.n_instructions() >= _LONG
    jacobian = (
        function.forward(1) if is_long else ca.Function("j", [x], [ca.jacobian(function(x), x)])
    )

    @np.errstate(all="ignore")
    def at(point: Array, scale: Array) -> Array:
        exact = (jacobian(point, 0, np.eye(len(point))) if is_long else jacobian(point)).full()
        for column in np.flatnonzero(~np.isfinite(exact).all(axis=0)):
            step = np.where(np.arange(len(point)) == column, 1e-3 * scale, 0)
            behind, here, ahead = (value_at(function, point + side * step) for side in (-1, 0, 1))
            for secant in ((ahead - behind) / 2, ahead - here, here - behind, 0 * step[column]):
                slope = exact[:, column]
                exact[:, column] = np.where(np.isfinite(slope), slope, secant / step[column])
        return np.asarray(exact)

    return at


class Evaluator:
    """One function with its own buffers. The next call overwrites the results.

    CasADi stores columns and NumPy stores rows, so each column of an argument is a row here.
    `shapes` gives the NumPy shape of each argument and then of each result.
    """

    def __init__(self, function: Function, shapes: Sequence[tuple[int, ...]]) -> None:
        self._function, self._shapes = function, shapes
        arrays = [np.zeros(shape) for shape in shapes]
        self.arguments, self.results = arrays[: function.n_in()], arrays[function.n_in() :]
        self._buffer, self.evaluate = function.buffer()
        for index, array in enumerate(self.arguments):
            self._buffer.set_arg(index, array.data)
        for index, array in enumerate(self.results):
            self._buffer.set_res(index, array.data)

    def __call__(self, *arguments: Any) -> list[Array]:
        # Not zip: with its `strict` argument, that costs as much as a small function's evaluation.
        for index, argument in enumerate(arguments):
            self.arguments[index][...] = argument
        self.evaluate()
        return self.results

    def has_failed(self) -> bool:
        """Whether the last evaluation did, as one that calls a solver can."""
        return bool(self._buffer.ret())

    def __reduce__(self) -> tuple[type["Evaluator"], tuple[Any, ...]]:
        return Evaluator, (self._function, self._shapes)


class RowEvaluator:
    """A function of vectors, applied to each row of its arguments, however many rows they have."""

    def __init__(self, function: Function) -> None:
        self._function = function
        self._evaluators: dict[int, Evaluator] = {}

    def __call__(self, rows: Array, *others: Array | float) -> list[Array]:
        count = len(rows)
        # Sizes are rounded up, so that few evaluators are ever built.
        grain = 1 << max(3, count.bit_length() - 3)
        size = max(1, -(-count // grain)) * grain
        evaluator = self._evaluators.get(size) or self._build(size)
        for buffer, argument in zip(evaluator.arguments, (rows, *others), strict=False):
            buffer[:count] = argument
        evaluator.evaluate()
        return [result[:count] for result in evaluator.results]

    def _build(self, size: int) -> Evaluator:
        f = self._function
        widths = [*map(f.numel_in, range(f.n_in())), *map(f.numel_out, range(f.n_out()))]
        self._evaluators[size] = Evaluator(f.map(size), [(size, width) for width in widths])
        return self._evaluators[size]
