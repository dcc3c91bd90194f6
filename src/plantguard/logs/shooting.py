"""Fitting a plant's parameters by simulating a log, when the log does not hold every state.

The log is cut into pieces, which are short if the plant is unstable. Each starts from a state of
its own (multiple shooting). For any parameters the best starts are found by Gauss-Newton, so the
outer search sees the parameters alone (variable projection).
"""

from functools import partial
from itertools import pairwise
from typing import NamedTuple

import casadi as ca
import numpy as np
from scipy.optimize import least_squares

from plantguard.logs.fitting import Fit, at_shares, covariance_of, starting_shares
from plantguard.logs.runs import Run, Sensed
from plantguard.trusted.arrays import Array
from plantguard.trusted.symbolic.functions import (
    Evaluator,
    Function,
    function,
    jacobian_of,
    stacked,
)

_LONGEST, _DRIFTING, _MOST_GROWTH = 1000, 100, 20.0  # Steps of a piece, and an error's growth.
_TO_GUESS = 0.1  # The pull of a start towards its guess, per natural size.
_FAR = 1e6
_PLACES, _KNOWN = 50, 1000  # Of a log's steps: where that growth is found, and a guess is taken.


class Simulated(NamedTuple):
    """By step of the runs: the state before it and after it, and how far the readings are off."""

    before: Array
    after: Array
    misses: Array


class Shooter:
    """It serves any runs of one plant that stay near `run`, which went roughly through `states`."""

    def __init__(self, sensed: Sensed, run: Run, states: Array) -> None:
        self.sensed, plant = sensed, sensed.plant
        some = slice(None, None, len(states) // _KNOWN + 1)
        self._states, self._readings = states[some], run.before[some]
        rest, slopes = np.concatenate(plant.equilibrium), jacobian_of(stacked(plant.dynamics))
        self.sizes = plant.region.sizes(rest)
        places = [rest, *np.hstack([states, run.acting])[:: len(states) // _PLACES + 1]]
        a = np.nan_to_num(
            [slopes(at, self.sizes)[:, : plant.n] for at in places], posinf=0, neginf=0
        )
        rates = np.log(np.abs(np.linalg.eigvals(a)).max(axis=1) + 1e-9)
        longest = _LONGEST if rates[0] < -1e-6 else _DRIFTING
        unstable = np.log(_MOST_GROWTH) / max(rates[0], np.quantile(rates, 0.9), 1e-9)
        self.length = max(int(min(longest, unstable)), 2 * plant.n + 2)
        self.is_unstable = unstable < longest
        self._step, self._paths = self._with_derivatives(), dict[int, Evaluator]()

    def guess(self, reading: Array) -> Array:
        """The state at which the most similar reading was taken."""
        spreads = np.ptp(np.nan_to_num(self._readings), axis=0) + 1e-100
        gaps = np.nan_to_num(np.abs(self._readings - reading) / spreads, nan=1)
        return self.sensed.corrected(self._states[gaps.sum(axis=1).argmin()], reading)

    def _with_derivatives(self) -> Function:
        """What it carries on is the state, and that one's derivatives by the start and by the free
        parameters."""
        sensed, n = self.sensed, self.sensed.plant.n
        (x, u, p), free = sensed.step.sx_in(), np.flatnonzero(sensed.is_free).tolist()
        known = ca.SX.sym("known", n, n + len(free))
        following = sensed.step(x, u, p)
        both = ca.vertcat(following, sensed.reading(following, u, p))
        slopes = ca.jacobian(both, x) @ known
        slopes[:, n:] += ca.jacobian(both, p)[:, free]
        whole = ca.horzcat(both, slopes)
        carried = ca.vertcat(x, ca.vec(known))
        return function([carried, u, p], [ca.vec(whole[:n, :]), ca.vec(whole[n:, :])])

    def path(self, piece: Run, start: Array, values: Array) -> tuple[Array, Array]:
        """By step, the states and the readings. Each is followed by its derivatives."""
        steps, n, width = len(piece.rows), len(start), 1 + len(start) + self.sensed.is_free.sum()
        if steps not in self._paths:
            shapes = [(width, n), piece.acting.shape, (steps, len(values))]
            shapes += [(steps, width, n), (steps, width, len(self.sensed.read))]
            self._paths[steps] = Evaluator(self._step.mapaccum(steps), shapes)
        first = np.vstack([start, np.eye(width - 1, n)])
        states, read = self._paths[steps](
            first, piece.acting, self.sensed.parameters(values, piece.loads)
        )
        return states, read


class Shots:
    """Some runs in pieces, with the best start that has been found for each."""

    def __init__(self, shooter: Shooter, runs: list[Run], weights: Array) -> None:
        self._shooter, self._sensed, self.weights = shooter, shooter.sensed, weights
        cuts = [
            (
                run,
                np.linspace(0, len(run.rows), -(-len(run.rows) // shooter.length) + 1).astype(int),
            )
            for run in runs
        ]
        self._pieces = [run.taken(slice(*pair)) for run, at in cuts for pair in pairwise(at)]
        self._guesses = [shooter.guess(piece.before[0]) for piece in self._pieces]
        self._starts = dict[int, Array]()

    @np.errstate(all="ignore")
    def errors(self, values: Array) -> tuple[Array, Array]:
        """The weighted misses from the best starts, and their Jacobian by the free parameters."""
        found = [self._settled(i, values) for i in range(len(self._pieces))]
        return np.concatenate([each[0] for each in found]), np.vstack([each[1] for each in found])

    def simulated(self, values: Array) -> Simulated:
        self.errors(values)
        parts = []
        for piece, start in zip(self._pieces, self._starts.values(), strict=True):
            states, read = (each[:, 0].copy() for each in self._shooter.path(piece, start, values))
            misses = np.nan_to_num(
                self._sensed.misses(piece.after, read), posinf=_FAR, neginf=-_FAR
            )
            parts.append((np.vstack([start, states[:-1]]), states, misses))
        return Simulated(*map(np.vstack, zip(*parts, strict=True)))

    def fit(self, values: Array, evaluations: int) -> Fit:
        declared, free = self._sensed.plant.parameters, self._sensed.is_free
        if not free.any():
            return Fit(values, np.zeros((declared.size, declared.size)))
        span, last = (declared.upper - declared.lower)[free], dict[bytes, tuple[Array, Array]]()
        placed = partial(at_shares, declared, free, values)

        def both(shares: Array) -> tuple[Array, Array]:
            if (key := shares.tobytes()) not in last:
                last.clear()
                last[key] = self.errors(placed(shares))
            return last[key]

        start = starting_shares(declared, free, values)
        found = least_squares(
            lambda at: both(at)[0], start, lambda at: both(at)[1] * span, (0, 1), x_scale="jac",
            ftol=1e-6, max_nfev=evaluations,
        )  # fmt: skip
        errors, jacobian = both(found.x)
        return Fit(placed(found.x), covariance_of(errors, jacobian * span, declared, free))

    def _settled(self, index: int, values: Array) -> tuple[Array, Array]:
        """It starts again from the guess if the last start now leads nowhere."""
        steps, n = len(self._pieces[index].rows), self._sensed.plant.n
        found = index in self._starts and self._improved(index, self._starts[index], values, steps)
        if not found or not np.abs(found[1]).max() < _FAR:
            start = self._guesses[index]
            # From a guess, an unstable plant soon strays too far for Newton's method.
            for part in (8, 4, 2) if self._shooter.is_unstable else ():
                start = self._improved(index, start, values, steps // part)[0]
            found = self._improved(index, start, values, steps)
        self._starts[index], errors, jacobian = found
        basis = np.linalg.qr(jacobian[:, :n])[0]
        return errors, jacobian[:, n:] - basis @ (basis.T @ jacobian[:, n:])

    def _improved(
        self, index: int, start: Array, values: Array, steps: int
    ) -> tuple[Array, Array, Array]:
        """The best start for so many of a piece's steps, with its errors and their Jacobian."""
        (errors, jacobian), n = self._linearised(index, start, values, steps), len(start)
        for _ in range(8):
            change = np.linalg.lstsq(jacobian[:, :n], -errors)[0]
            if np.sum((jacobian[:, :n] @ change) ** 2) < 1e-5 * errors @ errors + 1e-12:
                break
            tried = (start + share * change for share in (1, 0.3, 0.05))
            results = ((each, *self._linearised(index, each, values, steps)) for each in tried)
            better = next((each for each in results if each[1] @ each[1] < errors @ errors), None)
            if better is None:
                break
            start, errors, jacobian = better
        return start, errors, jacobian

    def _linearised(
        self, index: int, start: Array, values: Array, steps: int
    ) -> tuple[Array, Array]:
        piece, pull = self._pieces[index], _TO_GUESS / self._shooter.sizes[: len(start)]
        read, is_read = self._shooter.path(piece, start, values)[1], np.isfinite(piece.after)
        is_read[steps:] = False
        errors = (self.weights * self._sensed.misses(piece.after, read[:, 0]))[is_read]
        jacobian = -(self.weights * read[:, 1:]).transpose(0, 2, 1)[is_read]
        errors = np.append(errors, pull * (start - self._guesses[index]))
        jacobian = np.vstack([jacobian, pull[:, None] * np.eye(len(start), jacobian.shape[1])])
        return np.nan_to_num(errors, False, _FAR, _FAR, -_FAR), np.nan_to_num(
            jacobian, False, 0, _FAR, -_FAR
        )
