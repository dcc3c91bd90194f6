"""An LQR ellipsoid around one equilibrium, or around each of a family of them.

With `r` the ellipsoid's norm of the error, the set is `r <= level`, and for each limit that
changes along the family, `room left at the resting point >= slope * r`. It narrows towards a
limit, so rest exactly on the limit belongs to it.
"""

from typing import NamedTuple

import casadi as ca
import numpy as np

from plantguard.design.model import ScaledModel
from plantguard.design.stabilisable import why_not_stabilisable
from plantguard.design.terminal.family import Family, tidy
from plantguard.design.terminal.regulator import Regulator, regulators
from plantguard.design.terminal.search import EVIDENCE, SAMPLES, Explorer
from plantguard.design.terminal.terminal import UNNAMED, NotFound, Shape, Terminal, TerminalInfo
from plantguard.trusted.arrays import Array
from plantguard.trusted.symbolic.functions import (
    Function,
    RowEvaluator,
    depends,
    function,
    sparse,
    value_at,
)
from plantguard.trusted.symbolic.operations import affine_rows
from plantguard.trusted.terminal.polytope import limits_under

_WIDEST = 3.0  # In scaled states, where nothing else limits the set.
_ATTEMPTS, _SMALL, _BRISK = 12, 1e-3, 0.97


class Design(NamedTuple):
    regulator: Regulator
    level: float
    slopes: Array
    varying: list[int]
    """The rows of `limits_under` that change along the family, one for each slope."""

    @property
    def log_volume(self) -> float:
        """Of the cross-section halfway between the equilibrium and a limit of the family."""
        unball = self.regulator.unball
        radius = min(self.level, 0.5 / max(self.slopes.max(initial=0), 1e-9))
        widths = np.linalg.svd(self.regulator.ball, compute_uv=False) if unball.size else np.ones(0)
        return float(np.sum(np.log(radius / widths)))


def ellipsoid(model: ScaledModel, family: Family) -> Terminal:
    regulator, level, slopes, varying = best_design(model, family)
    x, _ = model.symbols()
    z, policy = sparse(regulator.ball) @ family.error(model, x), regulator.policy(model)
    room = limits_under(model, regulator.law)(_resting_point(model, family, regulator)(x))
    names = [UNNAMED, *(row_name(model, i) for i in varying)]
    for _ in range(_ATTEMPTS if z.numel() else 1):
        parts = function([x], [ca.vertcat(level, *(room[i] for i in varying)), z])
        shape = Shape(parts, np.concatenate([[1.0], slopes]), names)
        margin = shape.margin()
        explorer = Explorer(model, margin)
        points = explorer.sample(SAMPLES)
        if not len(points):
            break
        escaped = explorer.escape(policy, points)
        if escaped is None:
            return Terminal(_info(model, family), margin, policy, shape)
        following = value_at(model.step, escaped, value_at(policy, escaped))
        broken = value_at(margin, following)[1:] < 0
        slopes = np.where(broken, 1.5, 1.1) * slopes
        # The design has not weighed what the feedback does to passive states, so it is further off.
        level *= 0.9 if broken.any() else 0.5 if family.passive else 0.7
    raise NotFound("some state escapes from every ellipsoid that was tried")


def _info(model: ScaledModel, family: Family) -> TerminalInfo:
    everywhere = family.ignored.shape[1] == model.n
    what = f"LQR ellipsoid around {family}"
    if everywhere:
        what = "every state within the limits" + " that the inputs can hold" * bool(family.size)
    elif family.passive:
        what += f", for any {' and '.join(model.plant.state_names[i] for i in family.passive)}"
    kind = "rest" if family.size or everywhere else "ellipsoid"
    return TerminalInfo(kind, False, what, EVIDENCE)


def best_design(model: ScaledModel, family: Family) -> Design:
    """Of several regulators, the one with the largest set."""
    designs = [_design(model, family, regulator) for regulator in regulators(model, family)]
    if not designs:
        raise NotFound(why_not_stabilisable(model))
    if family.steer and family.size and max(design.level for design in designs) < _SMALL:
        # Its steps are long to compute, so the way to rest must be short.
        brisk = [each for each in regulators(model, family, steers=True) if each.rate < _BRISK]
        designs += [_design(model, family, each) for each in brisk]
    designs = [design for design in designs if design.level > 1e-6]
    if not designs:
        raise NotFound("linear feedback does not bring the model to rest, even from close by")
    return max(designs, key=lambda design: design.log_volume)


def row_name(model: ScaledModel, row: int) -> str:
    """For a row of `limits_under`."""
    own = row < len(model.limit_names)
    return f"{UNNAMED}, which keeps a margin from {model.limit_names[row]}" if own else UNNAMED


def _resting_point(model: ScaledModel, family: Family, regulator: Regulator) -> Function:
    (x, _), ignored = model.symbols(), tidy(family.ignored @ family.ignored.T)
    to_come = sparse(tidy(regulator.settle - ignored)) @ family.error(model, x)
    along = sparse(ignored) @ model.error(family.straightened(x), model.rest)
    settled = along + family.turned(model, x, to_come, 1)
    return function([x], [family.bent(model.rest + model.scale * settled)])


def _design(model: ScaledModel, family: Family, regulator: Regulator) -> Design:
    limits, resting = limits_under(model, regulator.law), _resting_point(model, family, regulator)
    x, _ = model.symbols()
    following = model.step(x, regulator.policy(model)(x))
    room, at_rest = value_at(limits, model.rest), limits(resting(x))
    sees = depends(at_rest, x)
    # A limit on a passive state is left to the search.
    active = np.flatnonzero(~sees[:, list(family.passive)].any(axis=1)).tolist()
    varying = [i for i in active if sees[i].any()]
    if not regulator.unball.size:
        return Design(regulator, 1.0, np.zeros(len(varying)), varying)

    # On the linearisation, the widest level inside the state limits that stay put. Inputs may
    # saturate, and a limit that the equilibrium touches is left to the search.
    linear_slopes = np.linalg.norm(model.jacobian_at_rest(limits) @ regulator.unball, axis=1)
    fixed = [i for i in active if i not in varying and i < len(model.limit_names)]
    caps = [room[i] / linear_slopes[i] for i in fixed if room[i] > 1e-9 and linear_slopes[i] > 0]
    widest = 0.999 * min([_WIDEST, *caps])

    rng = np.random.default_rng(0)
    count = round(SAMPLES * model.effort)
    directions = rng.normal(size=(count, regulator.unball.shape[1]))
    radii = widest * np.concatenate(
        [np.geomspace(1e-6, 0.1, count // 4), rng.uniform(0.1, 1, count - count // 4)]
    )
    z = directions * (radii / np.linalg.norm(directions, axis=1))[:, None]
    along = (model.scatter(count) - model.rest) / model.scale @ family.ignored
    points = model.rest + model.scale * (along @ family.ignored.T + z @ regulator.unball.T)
    if family.bend:
        points += RowEvaluator(family.bend)(points)[0]
    before, after = (
        ca.norm_2(sparse(regulator.ball) @ family.error(model, y)) for y in (x, following)
    )
    probe = function(
        [x], [before, after, limits(x), limits(resting(x)), limits(resting(following))]
    )
    r, r_next, now, settled, settled_next = RowEvaluator(probe)(points)

    # The set ends where the nonlinear, saturating loop stops contracting.
    allowed = np.all(now[:, : model.slack.numel_out(0)] >= 0, axis=1) & np.all(settled >= 0, axis=1)
    contracts = (r - r_next >= 0.1 * (1 - regulator.rate) * r).ravel()
    on_inputs = [i for i in fixed if i >= model.slack.numel_out(0)]
    contracts &= np.all(now[:, on_inputs] >= 0, axis=1)
    level = min(widest, 0.9 * r[allowed & ~contracts].min(initial=np.inf))

    # A slope must cover the way to the resting point, and the drift of that point on the way.
    used = allowed & (r.ravel() <= level)
    needed = np.fmax((settled - now) / r, (settled - settled_next) / (r - r_next))
    # Far from a limit its slope does not matter, although a squared distance is steepest there.
    matters = used[:, None] & (settled <= 2 * needed * level)
    sampled = np.where(matters, needed, 0).max(axis=0)
    exact = (model.linear or affine_rows(at_rest, x)) | (sampled == 0)
    slopes = 1.1 * np.fmax(sampled, linear_slopes * exact)
    return Design(regulator, level, slopes[varying], varying)
