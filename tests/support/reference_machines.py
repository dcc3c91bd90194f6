"""Robots as they really are, written apart from the product: drones in wind, bases that lag and
slip, and outlines, whose distances Shapely measures."""

import copy
from collections import Counter
from types import SimpleNamespace

import numpy as np
import shapely
from scipy.spatial.distance import pdist

import plantguard as pg

DT = 0.05
BODY = np.array([[0.5, 0.3], [-0.5, 0.3], [-0.5, -0.3], [0.5, -0.3]])
WIND = {"disturbance": np.repeat([7e-4, 0.025], 3), "noise": np.repeat([0.02, 0.05], 3)}
SLIP = {"noise": [0.01, 0.01, 0.01, 0.03, 0.03], "slip": [0.05, 0.05, 0.05, 0.1, 0.1]}


def fly(x, u, p=None):
    """`plants.drone()`, from the solution of its differential equation."""
    left = (x[:, 3:] - u) * np.exp(-DT / 0.3)
    return np.hstack([x[:, :3] + DT * u + 0.3 * (x[:, 3:] - u - left), u + left])


def roll(x, u, p=None):
    """`plants.wheeled_base()`."""
    share = 1 - np.exp(-DT / 0.1)
    change = np.clip(share * (u - x[:, 3:]), [-2 * DT, -4 * DT], [2 * DT, 4 * DT])
    way, turn = (DT * x[:, 3:] + (DT / share - 0.1) * change).T
    move = way * np.exp(1j * (x[:, 2] + turn / 2))
    return x + np.column_stack([move.real, move.imag, turn, change])


def motion(x, following):
    """By state: what slip is a share of, for a base."""
    change = following - x
    return np.linalg.norm(change[:, :3], axis=1, keepdims=True) + np.abs(change) * [0, 0, 0, 1, 1]


def outlines(poses, body=BODY):
    """One polygon for each pose, of any shape of array."""
    corners = poses[..., :2] @ [1, 1j], np.exp(1j * poses[..., 2])
    points = corners[0][..., None] + corners[1][..., None] * (body @ [1, 1j])
    return shapely.polygons(np.stack([points.real, points.imag], axis=-1))


def swept(path, parts=8):
    """With the states between the samples."""
    shares = np.arange(parts).reshape(1, -1, *[1] * (path.ndim - 1)) / parts
    between = path[:-1, None] + shares * np.diff(path, axis=0)[:, None]
    return np.concatenate([between.reshape(-1, *path.shape[1:]), path[-1:]])


def least_between_outlines(path, body=BODY):
    shapes, (a, b) = outlines(swept(path), body), np.triu_indices(path.shape[1], 1)
    return shapely.distance(shapes[:, a], shapes[:, b]).min()


def least_between_centres(path, dimensions):
    return min(pdist(x[:, :dimensions]).min() for x in swept(path, 4))


def drive_towards(x, targets, top=(1, 1.5)):
    turn = np.angle((targets - x[:, :2]) @ [1, 1j] * np.exp(-1j * x[:, 2]))
    return np.column_stack([top[0] * np.cos(turn), np.clip(4 * turn, -top[1], top[1])])


def ring(count, radius, width):
    """At rest, and facing the middle if the third state is a heading."""
    angles, x = 2 * np.pi * np.arange(count) / count, np.zeros((count, width))
    x[:, 0], x[:, 1] = radius * np.cos(angles), radius * np.sin(angles)
    x[:, 2] = 1.5 if width == 6 else angles + np.pi + 0.1
    return x


def filters(fleet, errors, *, on_board):
    uncertainty = pg.Uncertainty(**errors)
    if not on_board:
        return [pg.SafetyFilter(fleet, uncertainty=uncertainty)]
    guard = pg.OnboardFilter(fleet, uncertainty=uncertainty)
    return [copy.deepcopy(guard) for _ in range(fleet.size)]


def run(guards, step, x, command, steps, errors, *, is_lost=lambda k: False, scan=None, seed=0):
    """With every error at an end of its bound. Each push lasts for 20 steps.

    On board, a robot is told only of the neighbours that it measures to be within its range.
    """
    rng, x = np.random.default_rng(seed), np.array(x, float)
    push, noise, slip = (
        np.array(errors.get(name, 0.0)) for name in ("disturbance", "noise", "slip")
    )
    path, inputs, decisions = [x], [], []

    def corners():
        return rng.choice([-0.999, 0.999], x.shape)

    for k in range(steps):
        u = command(k, x)
        if k % 20 == 0:
            signs = corners()
        extra = {"points": scan(x, rng)} if scan else {}
        for i, guard in enumerate(guards):
            seen = x + noise * corners()
            if isinstance(guard, pg.SafetyFilter):
                decisions.append(guard.filter(None if is_lost(k) else seen, u, **extra))
                continue
            axes = 3 if x.shape[1] == 6 else 2
            is_near = np.linalg.norm((seen - seen[i])[:, :axes], axis=1) <= guard.sensing_range
            others = seen[is_near & (np.arange(len(x)) != i)]
            decisions.append(guard.filter(None if is_lost(k) else seen[i], u[i], others, **extra))
        inputs.append(np.vstack([each.u for each in decisions[-len(guards) :]]))
        delay = errors.get("delay", 0)
        following = step(x, inputs[k - delay] if k >= delay else 0 * u)
        x = following + signs * (push + (slip * motion(x, following) if slip.any() else 0))
        path.append(x)
    counts = Counter(str(each.status) for each in decisions)
    return SimpleNamespace(
        path=np.array(path),
        inputs=np.array(inputs),
        decisions=decisions,
        shares={status: counts[status] / len(decisions) for status in map(str, pg.Status)},
        is_sound=all(each.certified and not each.surprised for each in decisions),
    )
