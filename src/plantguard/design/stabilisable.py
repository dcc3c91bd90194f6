"""Naming what keeps a plant from being held at its equilibrium."""

import numpy as np
from scipy import linalg

from plantguard.design.model import ScaledModel
from plantguard.trusted.arrays import Mask
from plantguard.trusted.symbolic.functions import seen_by

_NAMED = 3


def why_not_stabilisable(model: ScaledModel) -> str:
    """By the modes of the linearisation that no input reaches, and that do not die out."""
    moves = np.flatnonzero(~model.is_constant[: model.plant.n])
    a, reached = model.a[np.ix_(moves, moves)], linalg.orth(model.b[moves], 1e-9)
    for _ in moves:
        reached = linalg.orth(np.hstack([reached, (a - np.eye(len(a))) @ reached]), 1e-9)
    others = linalg.null_space(reached.T) if reached.size else np.eye(len(a))
    sizes, modes = np.linalg.eig((others.T @ a @ others).T)
    grows, lasts = (np.abs(sizes) > 1 + side * 1e-7 for side in (1, -1))
    if not lasts.any():
        return "the inputs act too weakly at the equilibrium to stabilise it"
    shares = np.abs(others @ modes[:, grows if grows.any() else lasts]).max(axis=1)
    ranked = [i for i in np.argsort(-shares)[:_NAMED] if shares[i] > 0.3 * shares.max()]
    names = " and ".join(model.plant.state_names[moves[i]] for i in sorted(ranked))
    idle = np.flatnonzero(seen_by(model.step, 1) & ~model.b.any(axis=0))
    flat = "".join(
        f" ({model.plant.input_names[j]} has no effect near its resting value)"
        for j in idle[:_NAMED]
    )
    if flat:
        flat += ". Its curve must be monotone, with no jump, parameter or rate limit"
    return f"{names} cannot be stabilised: at the equilibrium, no input acts on that{flat}"


def unseen_states(model: ScaledModel, is_read: Mask, is_followed: Mask) -> list[str]:
    """Those in the modes of the linearisation that no sensor shows, and that do not die out."""
    moves = np.flatnonzero(~model.is_constant | is_followed)
    a = model.a[np.ix_(moves, moves)].T
    seen = np.eye(len(a))[:, is_read[moves]]
    for _ in moves:
        seen = linalg.orth(np.hstack([seen, (a - np.eye(len(a))) @ seen]), 1e-9)
    others = linalg.null_space(seen.T) if seen.size else np.eye(len(a))
    sizes, modes = np.linalg.eig(others.T @ a.T @ others)
    shares = np.abs(others @ modes[:, np.abs(sizes) > 1 - 1e-7]).max(axis=1, initial=0)
    return [model.names[moves[i]] for i in np.flatnonzero(shares > 0.3 * shares.max())][:_NAMED]


def about_parameters(model: ScaledModel) -> str:
    """What the parameters of the dynamics may have to do with a refusal."""
    if not model.plant.driving_parameters.any():
        return ""
    return " One feedback has to suit all of the parameter_bounds, so keep those narrow."
