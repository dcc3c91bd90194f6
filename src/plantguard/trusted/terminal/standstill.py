"""A box of states from which one fixed input, such as full braking, holds the limits for ever.

Interval arithmetic moves the box on, step by step, under every disturbance and with the parameters
anywhere within their bounds. Each box must lie within the limits. Once a box lies within the one
before it, the plant can never leave that one. A box may be open on a side, as the gap to a car
ahead is.
"""

import casadi as ca
import numpy as np

from plantguard.trusted.arrays import Array
from plantguard.trusted.binding.header import EndingKind
from plantguard.trusted.model.plant import ErrorBounds, bound_rows, finite_ends
from plantguard.trusted.problem.whole import WholePlant
from plantguard.trusted.symbolic.functions import Evaluator, Function, function
from plantguard.trusted.symbolic.intervals import Interval, added, enclose, exactly
from plantguard.trusted.terminal.ending import Ending, at_rest

_MOST_STEPS = 2000


def box_step(model: WholePlant, errors: ErrorBounds) -> Function:
    """From a box and an input to the next box, and the least that each limit is on the way."""
    plant = model.plant
    box, u = ca.SX.sym("box", 2 * plant.n), ca.SX.sym("u", plant.m)
    beyond = ca.DM(errors.beyond)
    ranges = Interval(*(ca.SX(ca.DM(end)) for end in model.box[:, model.moving :]))
    x, p = Interval(*ca.vertsplit_n(box, 2)), added(ranges, Interval(-beyond, beyond))
    push = ca.DM(errors.disturbance + plant.integration_error)
    following = added(enclose(plant.parametric, x, exactly(u), p), Interval(-push, push))
    limits = enclose(plant.limits, x, p), enclose(plant.input_constraints, x, exactly(u), p)
    return function(
        [box, u], [ca.vertcat(*following), ca.vertcat(*(each.low for each in limits), 0)]
    )


def in_box(
    model: WholePlant, errors: ErrorBounds, box: Array, policy: Function, noise: Array
) -> Ending:
    """For a box that is proved, if the policy sees the plant's own states to within `noise`."""
    (x, _), ends = model.symbols(), finite_ends((box[0], box[1]))
    margin = function([x], [bound_rows(x, ends) / ca.DM([model.scale[i] for i, _, _ in ends])])
    allowed = np.pad(noise, (0, model.n - len(noise)), constant_values=np.inf)
    record = at_rest(margin, policy).record.changed(
        kind=EndingKind.ENDS_IN_SET, policy_noise=allowed
    )
    return Ending(record, True, model, errors)


class StandstillProof:
    def __init__(self, model: WholePlant, errors: ErrorBounds) -> None:
        self._model, self._errors, step = model, errors, box_step(model, errors)
        box = (2, model.plant.n)
        self._step = Evaluator(step, [box, (model.m,), box, (step.numel_out(1),)])

    def ending(self, box: Array, held: Array) -> Ending | None:
        """None if there is no proof. `box` has the lower and the upper corner."""
        model, plant = self._model, self._model.plant
        # A rate limit, a level or an input that acts early would need a proof of the handover.
        is_plain = not (len(model.rated) or plant.half_gaps.any() or self._errors.jitter)
        is_admissible = np.all((held >= model.lower) & (held <= model.upper))
        if not (is_plain and is_admissible and not model.is_opaque and self._holds(box, held)):
            return None
        policy = function([model.symbols()[0]], [ca.SX(held)])
        return in_box(model, self._errors, box, policy, np.full(plant.n, np.inf))

    def _holds(self, box: Array, held: Array) -> bool:
        for _ in range(_MOST_STEPS):
            following, least = self._step(box, held)
            if not np.all(least >= 0):
                return False
            if np.all((following[0] >= box[0]) & (following[1] <= box[1])):
                return True
            box = following.copy()
        return False
