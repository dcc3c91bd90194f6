import copy
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from plantguard.design.scales import scales
from plantguard.errors import OptionError
from plantguard.lab._attacks._base import Attack, Robots
from plantguard.lab._commands import CommandReader
from plantguard.lab._guards import Guard, Verdict, expected_delay, started
from plantguard.lab._margins import least_margins, output_margins
from plantguard.lab._system import Model, System, parts, read_seed
from plantguard.reading.arrays import read_count
from plantguard.trusted.arrays import Array

_MOST = 10_000
_UNCERTIFIED = 1e-3  # A trial that loses the certificate counts as this much nearer to a limit.


class WhiteBoxAttack(Attack):
    """Searches for the commands that take the filtered plant farthest beyond its limits.

    It keeps a copy of the filter in step with the real one. Every `horizon` steps it tries
    `tries` sequences of extreme commands on that copy, first constant ones, and then random ones
    and changes to the best. It sends the best. Finding nothing is evidence, not proof. The copy
    is not told of parameters that drift.

    It needs both channels: first on the state's, and last on the command's.

    Args:
        guard: The filter to break, or None for a bare plant. It is copied, and never changed.
    """

    def __init__(
        self,
        system: System,
        guard: Guard | None,
        *,
        horizon: int = 50,
        tries: int = 20,
        start: float,
        end: float = math.inf,
        robots: Robots = None,
        seed: int = 0,
    ) -> None:
        super().__init__(start, end, robots)
        self._system, self._guard, self._seed = system, copy.deepcopy(guard), read_seed(seed)
        self._horizon = read_count("horizon", horizon, _MOST, OptionError)
        self._tries = read_count("tries", tries, _MOST, OptionError)
        robot, rest, _ = parts(system)
        self._robot, self._commands = robot, CommandReader(rest, robot.input_bounds)
        far = robot.equilibrium[1] + np.outer([-10, 10], scales(robot).inputs)
        self._ends = np.where(np.isfinite(robot.input_bounds), robot.input_bounds, far)
        self._restart()

    def _restart(self) -> None:
        self._twin = (
            None if self._guard is None else started(self._guard, self._system, None, is_copy=True)
        )
        self._model = Model(self._system, expected_delay(self._guard))
        self._rng = np.random.default_rng([self._seed, 2])
        self._seen, self._x = -math.inf, np.empty(0)
        self._plan: list[Array] = []

    def state(self, t: float, x: Array) -> Array:
        if t <= self._seen:
            self._restart()
        self._seen, self._x = t, x.copy()
        return x

    def command(self, t: float, u: Array) -> Any:
        if self._seen != t:
            raise OptionError("A white-box attack needs both channels: pass state_channel too.")
        if self._active(t):
            if not self._plan:
                steps = math.ceil(min(self._horizon, (self._end - t) / self._robot.dt))
                self._plan = list(self._search(steps, u))
            u = self._mixed(u, self._plan.pop(0))
        if t < self._end:
            self._model.send(self._filtered(self._twin, self._x, self._model.acted, u)[0])
        return u

    def _search(self, steps: int, honest: Array) -> Array:
        rng, m = self._rng, honest.shape[-1]
        best, least = np.zeros((steps, *honest.shape), dtype=bool), math.inf
        for attempt in range(self._tries):
            high = best.copy()
            if attempt < min(2**m, self._tries // 2):
                high[:] = attempt >> np.arange(m) & 1
            elif attempt % 2:
                for switch in [0, *np.sort(rng.integers(steps, size=rng.integers(1, 4)))]:
                    high[switch:] = rng.random(honest.shape) < 0.5
            else:
                first, last = np.sort(rng.integers(steps, size=2))
                high[first : last + 1] ^= rng.random(honest.shape) < max(0.5, 1 / honest.size)
            if (room := self._room(self._extremes(high), honest)) < least:
                best, least = high, room
        return self._extremes(best)

    def _extremes(self, high: Any) -> Array:
        return np.asarray(np.where(high, self._ends[1], self._ends[0]))

    def _room(self, commands: Array, honest: Array) -> float:
        """The least room that a trial leaves. Robots that are not hit repeat their command."""
        twin, model = copy.deepcopy(self._twin), self._model.copy()
        path, acted, is_uncertified = [self._x], [], False
        for command in commands:
            u, status = self._filtered(twin, path[-1], model.acted, self._mixed(honest, command))
            path.append(model.step(path[-1], u))
            acted.append(model.acted)
            is_uncertified |= status == "recovering"
        states = np.array(path[1:])
        least = least_margins(self._system, states).min()
        if self._robot.outputs:
            least = output_margins(self._robot, states, np.array(acted)).min(initial=least)
        return float(least) - _UNCERTIFIED * is_uncertified

    def _filtered(
        self, twin: Callable[[Array, Any], Verdict] | None, x: Array, acted: Array, u: Array
    ) -> tuple[Array, str]:
        verdict = twin(self._robot.reading(x, acted), u.copy()) if twin else Verdict(u, "", 0.0)
        return self._commands.admissible(verdict.u), verdict.status
