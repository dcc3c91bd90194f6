"""The observer of a system without uncertainty: a plan starts at the measured state."""

from collections.abc import Callable

from plantguard.decision import Plan
from plantguard.model.arrays import Array
from plantguard.model.parameters import with_parameters
from plantguard.runtime.planning import Past, View


class ExactObserver:
    """`extend` adds to a measured state whatever else the planner and the verifier need."""

    def __init__(self, n: int, extend: Callable[[Array, Plan | None], Array]) -> None:
        self._n, self._extend = n, extend

    def view(self, measured: Array | None, parameters: Array, past: Past | None) -> View:
        stored = past.plan if past else None
        if measured is None:
            assert stored is not None
            state = stored.states[1, ..., : stored.states.shape[-1] - len(parameters)]
        else:
            state = self._extend(measured, stored)
        return View((with_parameters(state, parameters),))

    def shown(self, plan: Plan) -> Plan:
        whole = plan.states.shape[-1] == self._n
        return plan if whole else Plan(plan.states[..., : self._n], plan.inputs)
