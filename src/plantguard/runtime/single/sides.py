"""Which rows a quadratic program gets, with their bounds, margins and norms.

The rows are each limit at each step, the terminal set's, the later inputs', and the sides of the
polytope in the terminal ellipsoid. One CasADi function does for them what would take NumPy some
fifty calls.
"""

from collections.abc import Sequence

import casadi as ca
import numpy as np

from plantguard.design.model import ScaledModel
from plantguard.design.terminal.terminal import Terminal
from plantguard.model.arrays import Array, Indices, Mask
from plantguard.model.kernel import Kernel, function, value_at
from plantguard.runtime.single.linearisation import Sensitivities, inner_polytope
from plantguard.runtime.single.rollouts import Path

_NEAR = 0.7  # A limit farther away than this, in scaled states, gets no row.
_MARGIN = 5e-5  # At the end of the horizon. It grows along it, so a shifted plan has room to spare.


class Sides:
    """`stages` gives the step of each limit's row, and `count` is that of all rows."""

    def __init__(self, model: ScaledModel, terminal: Terminal, horizon: int) -> None:
        m, limits, slopes = model.m, len(model.limit_names), terminal.shape.slopes
        ball = inner_polytope(terminal.shape.parts.numel_out(1))
        self.stages = np.repeat(np.arange(horizon + 1), [limits] * horizon + [len(slopes)])
        cuts = np.cumsum([0, len(self.stages), (horizon - 1) * m, len(ball)]).tolist()
        self.count = cuts[-1]
        steps = np.arange(1, horizon + 1)
        growing = _MARGIN * (steps / horizon) ** 2 + 1e-7 * steps
        # A small terminal set must not be eaten by its margin.
        width = value_at(terminal.margin, model.rest)
        last = np.where(width > 1e-9, np.minimum(0.01 * width, _MARGIN), _MARGIN)

        shapes = [
            *[(horizon, limits), (horizon, m), (horizon, limits), (len(slopes), 3), (len(ball),)],
            *[(self.count,), (3, m), (cuts[1],), (3,)],
        ]
        arguments = [ca.SX.sym("a", int(np.prod(shape))) for shape in shapes]
        held, inputs, steep, end, inside, squares, goal, working, options = arguments
        room, left, end_steep = ca.horzsplit(ca.reshape(end, 3, len(slopes)).T)
        restores, caution, pinned = ca.vertsplit(options)
        now, slack = ca.vertcat(held, room), ca.vertcat(held, left)
        steepness = ca.vertcat(steep, end_steep + slopes)
        near = ca.logic_or(working, slack < _NEAR * steepness)
        norm = np.pad(ca.DM(-slopes).full(), ((horizon * limits, 0), (1, 0)))
        authority = ca.sqrt(squares[: cuts[1], :] + norm[:, 1] ** 2)
        # A margin never costs more than a sliver of input, however weakly the inputs act on it.
        margins = np.append(np.repeat(growing, limits), last) * steepness
        margins = caution * ca.fmin(margins, 0.02 * authority) * (1 - pinned * (self.stages == 0))
        # What no input can change is not this program's to decide.
        lower = ca.if_else(authority < 1e-12, -np.inf, margins - now)
        give = ca.if_else(restores, 1, ca.fmax(margins - slack, 0))

        # Inputs near a bound back off from it, to leave the feedback some room.
        back, later = (1 - restores) * np.repeat(growing[:-1], m), inputs[m:, :]
        low, high, scale = (
            np.tile(v, horizon - 1) for v in (model.lower, model.upper, model.input_scale)
        )
        least, most = (low - later) / scale + back, (high - later) / scale - back
        ease = (1 - restores) * ca.fmin(ca.fmax(0, least), most)

        fixed = ca.DM(np.vstack([norm, np.zeros(((horizon - 1) * m, 2)), ball[:, -2:]]))
        elastic = ca.vertcat(give, ease, ca.DM.zeros(len(ball)))
        upper = ca.vertcat(ca.DM.inf(cuts[1]), most, ca.DM.inf(len(ball)))
        sides = ca.horzcat(
            ca.DM.ones(self.count), fixed, elastic, ca.vertcat(lower, least, -inside), upper
        )
        length = ca.fmax(ca.sqrt(squares + ca.sum2(fixed**2) + elastic**2), 1e-12)
        used = ca.vertcat(near * (ca.fabs(slack) < np.inf), ca.DM.ones(self.count - cuts[1]))
        first = (ca.reshape(goal, m, 3) - ca.repmat(inputs[:m], 1, 3)) / np.tile(
            model.input_scale, (3, 1)
        ).T
        self._kernel = Kernel(
            function(arguments, [first, near, used, (sides / ca.repmat(length, 1, 6)).T]),
            [*shapes, (3, m), (cuts[1],), (self.count,), (self.count, 6)],
        )

    def __call__(
        self,
        path: Path,
        found: Sensitivities,
        goal: Sequence[Array],
        working: Mask,
        caution: float | None,
        pinned: bool,
    ) -> tuple[Array, Indices, Array]:
        """The goal as offsets, the rows to use, and six values for each.

        They are the factor that normalises it, its slopes by the norm's two variables and by its
        elastic one, and its two bounds. With a `caution` the rows are for restoring.
        """
        options = (0, 1, pinned) if caution is None else (1, caution, 0)
        first, working[:], used, sides = self._kernel(
            *(path.slack, path.inputs, found.steepness, found.end, found.inside),
            *(np.vecdot(found.rows, found.rows), goal, working, options),
        )
        (members,) = used.nonzero()
        return first, members, sides.take(members, axis=0)
