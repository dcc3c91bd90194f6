"""Proving each plan's end for an exact model, where the terminal set as a whole is only sampled."""

from dataclasses import replace

import numpy as np

from plantguard.design.lqr import lqr
from plantguard.design.model import ScaledModel
from plantguard.design.probe import Probe
from plantguard.design.record import Design, TailDesign
from plantguard.design.terminal.creep import creeping_radius
from plantguard.design.terminal.recurrence import Recurrent, recurrent
from plantguard.design.terminal.search import Explorer
from plantguard.design.terminal.terminal import OPAQUE, Terminal, with_evidence
from plantguard.model.arrays import Array, Mask

_MOST_STEPS = 20_000
_SLOW = 0.99  # The share of its error that a state keeps in one step.
_TRIALS, _MOST_UNDECIDED = 20, 1
_SHRINKS = (0, 0.02, 0.05, 0.1)
_CREEPING = "the plant only creeps to rest, and steps of the size of rounding are taken for rest"
_RESTLESS = (
    f"its policy does not bring the plant to rest within {_MOST_STEPS:,} steps, and branch and "
    "bound did not settle it"
)


def with_tail(
    design: Design, model: ScaledModel, terminal: Terminal, probe: Probe
) -> Design | None:
    """None if a tail to rest would refuse plans which nothing shows to be unsafe."""
    assert design.plant
    if model.is_opaque:
        return design.described(terminal=with_evidence(terminal.info, OPAQUE))
    own, drives = np.diag(model.a), np.count_nonzero(np.abs(model.a) > 1e-12, axis=0) > 1
    is_slow = (own > _SLOW) & (own < 1 - 1e-12) & ~drives
    regulator = _regulator(model, ~(model.is_constant | is_slow))
    states = Explorer(model, terminal.margin).sample(_TRIALS)
    # A plant that some feedback holds at a point has basins, unless its own policy stops short.
    may_creep = regulator[1] is None or terminal.info.kind == "custom"
    radius = creeping_radius(model, terminal.policy) if may_creep else None
    creeping = () if radius is None else (model.rest, radius)
    for may_stall in (False, True):
        tail = TailDesign(False, may_stall, _MOST_STEPS, is_slow, *regulator, *creeping)
        proving = replace(design, plant=replace(design.plant, tail=tail))
        if probe.undecided(proving, states).sum() <= _MOST_UNDECIDED:
            obstacle = _CREEPING if may_stall else None
            return proving.described(terminal=with_evidence(terminal.info, obstacle))
    return None


def returning(model: ScaledModel, terminal: Terminal, probe: Probe) -> Recurrent | None:
    return recurrent(model, terminal, None, _SHRINKS, probe)


def ending_in_set(design: Design) -> Design:
    """For a terminal set to which its policy returns."""
    assert design.plant
    tail = TailDesign(
        True, False, _MOST_STEPS, np.zeros(design.plant.n, dtype=bool), np.zeros(0), None
    )
    return replace(design, plant=replace(design.plant, tail=tail))


def on_trust(design: Design) -> Design:
    return design.described(terminal=with_evidence(design.about.terminal, _RESTLESS))


def _regulator(model: ScaledModel, moves: Mask) -> tuple[Array, Array | None]:
    """The weights of the LQR that holds the plant in a basin, and its cost at the equilibrium."""
    a, b = model.a * np.outer(moves, moves), model.b * moves[:, None]
    q, r = np.eye(model.n), np.eye(model.m)
    weights = np.append(np.diag(q), r)
    try:
        cost, feedback = lqr(a, b, q, r)
    except (np.linalg.LinAlgError, ValueError):
        return weights, None
    is_stable = np.abs(np.linalg.eigvals(a + b @ feedback)).max() < 1 - 1e-6
    return weights, cost if is_stable else None
