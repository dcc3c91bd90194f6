"""Plans of one step, for a plant whose input levels are too coarse for a tube.

A tube takes the rounding to levels for a disturbance that may do its worst at every step. Here no
input is left to rounding: a plan is one input at a level, and it ends in a set to which a policy of
levels brings the plant back.
"""

from collections.abc import Iterator

import casadi as ca
import numpy as np

from plantguard.design.model import ScaledModel
from plantguard.design.terminal.custom import custom, require_safe_policy
from plantguard.design.terminal.family import single_point
from plantguard.design.terminal.recurrence import Recurrent
from plantguard.design.terminal.regulator import regulators
from plantguard.design.terminal.terminal import UNNAMED, Shape, Terminal, TerminalInfo, TerminalSet
from plantguard.design.tube.restless import returning_under
from plantguard.trusted.model.plant import ErrorBounds
from plantguard.trusted.symbolic.functions import function, value_at
from plantguard.trusted.terminal.loop import admissible

_SHRINKS = (0, 0.05, 0.1, 0.17, 0.25, 0.35, 0.5, 0.7, 0.85)
_MOST_ELLIPSOIDS = 3


def rounded(
    model: ScaledModel, errors: ErrorBounds, wanted: TerminalSet | None
) -> Recurrent | None:
    """The user's set, or else the largest ellipsoid that works."""
    if not model.plant.half_gaps.any() or np.isinf(errors.noise).any():
        return None
    candidates = [_own(model, wanted)] if wanted else _ellipsoids(model)
    found = (returning_under(model, errors, each, _SHRINKS) for each in candidates)
    return next(filter(None, found), None)


def _own(model: ScaledModel, wanted: TerminalSet) -> Terminal:
    terminal = custom(model, wanted)
    require_safe_policy(model, terminal._replace(policy=admissible(model, terminal.policy)))
    return terminal


def _ellipsoids(model: ScaledModel) -> Iterator[Terminal]:
    """Of several LQRs, each as wide as the linearised limits allow. The largest comes first."""
    if not model.plant.rests:
        return
    family, (x, _), sized = single_point(model), model.symbols(), []
    room, gradients = value_at(model.slack, model.rest), model.jacobian_at_rest(model.slack)
    for regulator in regulators(model, family):
        radius = (room / np.linalg.norm(gradients @ regulator.unball, axis=1)).min(initial=np.inf)
        if 0 < radius < np.inf:
            ball = regulator.ball / radius
            sized.append((np.linalg.slogdet(ball @ ball.T)[1], ball, regulator))
    info = TerminalInfo("ellipsoid", False, f"LQR ellipsoid around {family}", "")
    for _, ball, regulator in sorted(sized, key=lambda each: each[0])[:_MOST_ELLIPSOIDS]:
        margin = 1 - ca.sumsqr(ca.DM(ball) @ family.error(model, x))
        shape = Shape(function([x], [margin, ca.SX(0, 1)]), np.zeros(1), [UNNAMED])
        yield Terminal(info, shape.margin(), regulator.policy(model), shape)
