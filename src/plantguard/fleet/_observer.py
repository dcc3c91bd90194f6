"""The observer of a fleet under uncertainty: each robot is a box that surely holds its state.

A new measurement only ever shrinks a box, so a plan that verified once verifies again.
"""

import numpy as np

from plantguard._arrays import Array
from plantguard._estimate import Estimator
from plantguard._parameters import with_parameters
from plantguard._planning import Past, View
from plantguard.decision import Plan
from plantguard.fleet._verifier import FleetVerifier


class BoxObserver:
    def __init__(self, n: int, estimator: Estimator, verifier: FleetVerifier) -> None:
        self._n, self._estimator, self._verifier = n, estimator, verifier

    def view(self, measured: Array | None, parameters: Array, past: Past | None) -> View:
        if past is None:
            assert measured is not None
            belief, surprise = self._estimator.first(measured), ""
        else:
            belief, surprise = self._estimator.next(past.memory, past.plan.inputs[0], measured)
        boxes = with_parameters(self._estimator.ahead(belief), parameters)
        doubt = self._verifier.breach(boxes) if len(belief.queue) else ""
        return View((boxes[-1],), doubt, surprise, belief)

    def shown(self, plan: Plan) -> Plan:
        low, high, _ = np.split(plan.states, [self._n, 2 * self._n], axis=-1)
        return Plan((low + high) / 2, plan.inputs)
