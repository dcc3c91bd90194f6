"""How a tube's feedback deals with parameters that drift."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from plantguard.design.model import ScaledModel
from plantguard.design.stabilisable import unseen_states
from plantguard.design.terminal.family import STIFFNESS
from plantguard.trusted.arrays import Array, Mask
from plantguard.trusted.problem.sources import Sources

_SLOW = 0.1  # Of a parameter's range, in one step.


class Following(NamedTuple):
    """Masks go by the whole state.

    Attributes:
        slopes: As `pg_certificate` has them.
        is_followed: The parameters with which the resting point moves. Any other that drifts is a
            disturbance of the size of its whole range.
    """

    slopes: Array
    is_drifting: Mask
    is_followed: Mask


def following(model: ScaledModel, sources: Sources, *, has_feedback: bool = True) -> Following:
    """A parameter is followed if it is slow and can be seen, or if it is measured and the inputs
    can undo it at once."""
    slow = tuple(
        (each.state, bool(max(-each.fall, each.rise) < _SLOW * (each.upper - each.lower)))
        for each in sources.drifts
    )
    return _following(model, slow, tuple(np.isfinite(sources.noise)), has_feedback)


@lru_cache(maxsize=4)  # Tuning asks for the same thousands of times.
def _following(
    model: ScaledModel,
    slow: tuple[tuple[int, bool], ...],
    read: tuple[bool, ...],
    has_feedback: bool,
) -> Following:
    n, is_read = model.n, np.array(read)
    is_drifting, is_followed = np.zeros((2, n), dtype=bool)
    freedom = np.append(STIFFNESS * ~model.is_constant, np.ones(model.m))
    change, found = np.hstack([model.a - np.eye(n), model.b]), np.zeros((len(slow), n + model.m))
    for slopes, (state, is_slow) in zip(found, slow, strict=True):
        push, is_drifting[state] = change[:, state], True
        scaled = -freedom * np.linalg.lstsq(change * freedom, push, rcond=1e-12)[0]
        is_balanced = np.abs(change @ scaled + push).max() < 1e-6 * np.abs(push).max()
        is_undone = is_read[state] and np.abs(scaled[:n]).max() < 0.01
        is_seen = not unseen_states(model, is_read, is_followed | (np.arange(n) == state))
        if has_feedback and is_balanced and is_seen and (is_slow or is_undone):
            slopes[:] = scaled * (np.abs(scaled) > 1e-12) * model.sizes / model.scale[state]
            slopes[state], is_followed[state] = 1, True
    return Following(found, is_drifting, is_followed)
