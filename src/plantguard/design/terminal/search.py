"""Sampling a terminal set, and searching it for a state that its policy lets escape."""

import casadi as ca
import numpy as np

from plantguard.design.model import ScaledModel
from plantguard.trusted.arrays import Array, Mask
from plantguard.trusted.symbolic.functions import Function, RowEvaluator, function

SAMPLES = 3000
EVIDENCE = "invariance checked by sampling and by a search for a counterexample, not proved"

_LONG = 4000  # Instructions in a set's Jacobian. A longer one is searched less, in proportion.
_INSIDE = -1e-13
_ESCAPED = -1e-10
_ROUNDS, _PARENTS, _CHILDREN = 24, 48, 8


class Explorer:
    """Finds points of the set `margin(x) >= 0` within the limits, most of them on its edge."""

    def __init__(self, model: ScaledModel, margin: Function) -> None:
        self._model, self._rng = model, np.random.default_rng(0)
        x, _ = model.symbols()
        last = x[model.plant.n : model.plant.n + len(model.rated), :]
        # A remembered input is always within the input bounds.
        remembered = ca.vertcat(last - model.lower[model.rated], model.upper[model.rated] - last)
        ranges = [
            sign * (x - side) / model.scale for sign, side in zip((1, -1), model.box, strict=True)
        ]
        parameters = [side[i] for side in ranges for i in range(model.moving, model.n)]
        values = ca.vertcat(margin(x), model.slack(x), remembered, *parameters, 1)
        gradients = ca.jacobian(values, x) @ ca.diag(model.scale)
        self._values = RowEvaluator(function([x], [values]))
        self._linearise = RowEvaluator(both := function([x], [values, gradients.T]))
        self._effort = float(np.clip(_LONG / both.n_instructions(), 0.04, model.effort))

    def sample(self, count: int) -> Array:
        """Up to `count` points, and none if the set seems empty."""
        model, rng = self._model, self._rng
        count = min(count, 4 * round(self._effort * SAMPLES / 4))
        points = self._project(model.scatter(count), 12)
        anchors = np.vstack([points, model.rest])
        anchors = anchors[self._inside(anchors)]
        if not len(anchors):
            return anchors
        points = self._retreat(points, anchors[rng.integers(len(anchors), size=count)])
        # A quarter moves inwards, since a policy can also fail deep inside a set.
        inner = points[::4] + rng.random((len(points[::4]), 1)) * (
            points[1::4][: len(points[::4])] - points[::4]
        )
        points[::4] = np.where(self._inside(inner)[:, None], inner, points[::4])
        return points

    def escape(self, policy: Function, points: Array) -> Array | None:
        """A state of the set that `policy` leads out of it, if evolving `points` finds one."""
        model, rng = self._model, self._rng
        x, _ = model.symbols()
        on_inputs = ca.vertcat(model.input_slack(x, policy(x)), np.inf)
        advance = RowEvaluator(function([x], [model.step(x, policy(x)), on_inputs]))
        for _ in range(round(self._effort * _ROUNDS)):
            following, on_inputs = advance(points)
            room = np.hstack([self._values(following)[0], on_inputs]).min(axis=1)
            room = np.nan_to_num(room, nan=-np.inf)
            if room.min() < _ESCAPED:
                escaped: Array = points[room.argmin()]
                return escaped
            # Room is weighed against motion, or the search would gather where the plant rests.
            motion = np.linalg.norm((following - points) / model.scale, axis=1)
            parents = points[np.argsort((room + 1e-7) / (motion + 1e-9))[:_PARENTS]]
            origins = np.repeat(parents, _CHILDREN, axis=0)
            length = np.exp(rng.uniform(np.log(1e-3), np.log(0.5), (len(origins), 1)))
            children = origins + length * model.scale * rng.normal(size=origins.shape)
            points = np.vstack([parents, self._retreat(self._project(children, 3), origins)])
        return None

    def _inside(self, points: Array) -> Mask:
        return np.asarray(np.all(self._values(points)[0] >= _INSIDE, axis=1))

    def _project(self, points: Array, iterations: int) -> Array:
        """Newton steps on each point's most broken constraint. They find even a flat set."""
        each = np.arange(len(points))
        for _ in range(iterations):
            values, gradients = self._linearise(points)
            gradients = np.nan_to_num(gradients.reshape(*values.shape, -1), posinf=0, neginf=0)
            steepness = np.maximum(np.sqrt(np.vecdot(gradients, gradients)), 1e-12)
            distance = np.nan_to_num(np.minimum(values, 0) / steepness)
            worst = distance.argmin(axis=1)
            length = distance[each, worst] / steepness[each, worst]
            points = points - length[:, None] * gradients[each, worst] * self._model.scale
        return points

    def _retreat(self, points: Array, anchors: Array) -> Array:
        """Move each point that is outside towards its anchor, which is inside, up to the edge."""
        good = np.where(self._inside(points)[:, None], points, anchors)
        for _ in range(16):
            middle = (good + points) / 2
            inside = self._inside(middle)[:, None]
            good, points = np.where(inside, middle, good), np.where(inside, points, middle)
        return good
