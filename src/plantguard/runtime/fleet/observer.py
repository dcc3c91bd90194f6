"""The observer of a fleet under uncertainty: each robot is a box that surely holds its state.

A new measurement only ever shrinks a box, so a plan that verified once verifies again.
"""

import numpy as np

from plantguard.decision import Plan
from plantguard.model.arrays import Array
from plantguard.model.parameters import with_parameters
from plantguard.runtime.estimator import Estimator
from plantguard.runtime.fleet.verifier import FleetVerifier
from plantguard.runtime.planning import Past, View


class BoxObserver:
    def __init__(self, n: int, radii: Array, estimator: Estimator, verifier: FleetVerifier) -> None:
        self._n, self._radii, self._estimator, self._verifier = n, radii, estimator, verifier

    def view(self, measured: Array | None, parameters: Array, past: Past | None) -> View:
        if past is None:
            assert measured is not None
            belief, surprise = self._estimator.first(measured), ""
        else:
            belief, surprise = self._estimator.next(past.memory, past.plan.inputs[0], measured)
        boxes = self._estimator.ahead(belief)
        radii = np.broadcast_to(self._radii[:, None], (*boxes.shape[:2], 1))
        boxes = with_parameters(np.concatenate([boxes, radii], axis=2), parameters)
        doubt = self._verifier.breach(boxes) if len(belief.queue) else ""
        return View((boxes[-1],), doubt, surprise, belief)

    def shown(self, plan: Plan) -> Plan:
        low, high, _ = np.split(plan.states, [self._n, 2 * self._n], axis=-1)
        return Plan((low + high) / 2, plan.inputs)


def with_radii(radii: Array, measured: Array, stored: Plan | None) -> Array:
    """A measurement as the state of a body that is a point."""
    return np.concatenate([measured, radii], axis=1)
