"""Choosing how an exact plant's plans end, where the terminal set as a whole is only sampled."""

import numpy as np

from plantguard.design.lqr import lqr
from plantguard.design.model import ScaledModel
from plantguard.design.plant_record import Assembler
from plantguard.design.probe import Probe
from plantguard.design.record import Design
from plantguard.design.terminal.recurrence import Recurrent, recurrent
from plantguard.design.terminal.search import Explorer
from plantguard.design.terminal.terminal import OPAQUE, Terminal, with_evidence
from plantguard.trusted.arrays import Array, Mask
from plantguard.trusted.terminal.ending import at_rest, creeping, on_trust, stalling

_SLOW = 0.99  # The share of its error that a state keeps in one step.
_TRIALS, _MOST_UNDECIDED = 20, 1
_SHRINKS = (0, 0.02, 0.05, 0.1)
_CREEPING = "the plant only creeps to rest, and steps of the size of rounding are taken for rest"
_RESTLESS = (
    "its policy does not bring the plant to rest within 20,000 steps, and branch and bound did not "
    "settle it"
)


def ending_at_rest(
    parts: Assembler, terminal: Terminal, horizon: int, probe: Probe
) -> Design | None:
    """None if that would refuse plans which nothing shows to be unsafe."""
    model = parts.model
    if model.is_opaque:
        return ending_on_trust(parts, terminal, horizon, OPAQUE)
    own, drives = np.diag(model.a), np.count_nonzero(np.abs(model.a) > 1e-12, axis=0) > 1
    is_slow = (own > _SLOW) & (own < 1 - 1e-12) & ~drives
    cost = _ellipsoid_cost(model, ~(model.is_constant | is_slow))
    states = Explorer(model, terminal.margin).sample(_TRIALS)
    # A plant that some feedback holds at a point has ellipsoids, unless its own policy stops short.
    if cost is None or terminal.info.kind == "custom":
        proved = creeping(model, terminal.margin, terminal.policy)
    else:
        proved = at_rest(terminal.margin, terminal.policy)
    for ending, obstacle in ((proved, None), (stalling(model, proved), _CREEPING)):
        design = parts.design(terminal, ending, horizon)
        design = design.changed("hints", is_slow=is_slow).changed("plant", ellipsoid_cost=cost)
        if probe.undecided(design, states).sum() <= _MOST_UNDECIDED:
            return design.described(terminal=with_evidence(terminal.info, obstacle))
    return None


def returning(model: ScaledModel, terminal: Terminal) -> Recurrent | None:
    return recurrent(model, terminal, None, _SHRINKS)


def ending_on_trust(
    parts: Assembler, terminal: Terminal, horizon: int, obstacle: str = _RESTLESS
) -> Design:
    design = parts.design(
        terminal, on_trust(terminal.margin, terminal.policy, has_errors=False), horizon
    )
    return design.described(terminal=with_evidence(terminal.info, obstacle))


def _ellipsoid_cost(model: ScaledModel, moves: Mask) -> Array | None:
    """That of the LQR which holds the plant at the equilibrium, if one does."""
    a, b = model.a * np.outer(moves, moves), model.b * moves[:, None]
    try:
        cost, feedback = lqr(a, b, np.eye(model.n), np.eye(model.m))
    except (np.linalg.LinAlgError, ValueError):
        return None
    return cost if np.abs(np.linalg.eigvals(a + b @ feedback)).max() < 1 - 1e-6 else None
