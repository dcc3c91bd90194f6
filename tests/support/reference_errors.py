"""A closed loop with disturbance, noise and delay, written apart from the product."""

from collections import deque

import numpy as np
from reference import DT, LIMIT, SEPARATION, advance


def drive_uncertain(guard, x, command, steps, step, *, rest, delay=0, disturb=None, sense=None):
    """True states and decisions. `disturb(x, u)` is added to a step, and `sense(x)` to `x`."""
    path, decisions, queue = [np.array(x, float)], [], deque([np.array(rest, float)] * delay)
    for k in range(steps):
        x = path[-1]
        decisions.append(guard.filter(x + sense(x) if sense else x, command(k, x)))
        queue.append(decisions[-1].u)
        u = queue.popleft()
        path.append(step(x, u) + (disturb(x, u) if disturb else 0))
    return np.array(path), decisions


def random_corners(seed, shape):
    """Signs that are sometimes held for a long while and sometimes change at every step."""
    rng, signs = np.random.default_rng(seed), np.ones(shape)

    def draw(*_):
        flips = rng.random(shape) < (0.5 if draw.calls // 300 % 2 else 0.03)
        draw.calls += 1
        signs[flips] *= -1
        return signs.copy()

    draw.calls = 0
    return draw


def cart_outwards(x):
    return np.full(2, 1.0 if x[0] + 0.2 * x[1] >= 0 else -1.0)


def cart_pole_outwards(x):
    """The cart towards its nearer end, and the pole the way it falls."""
    return np.where([x[0] + 0.3 * x[1] >= 0] * 2 + [x[2] + 0.2 * x[3] >= 0] * 2, 1.0, -1.0)


def fleet_outwards(x):
    """Each robot towards its nearest neighbour or wall, and turned to face it."""
    points = x[:, 0] + 1j * x[:, 1]
    ways = points[None, :] - points[:, None] + np.diag(np.full(len(x), 1e9))
    way = ways[np.arange(len(x)), np.abs(ways).argmin(axis=1)]
    walled = LIMIT - np.abs(x[:, :2]).max(axis=1) < np.abs(way) - SEPARATION
    way = np.where(walled, points, way)
    turn = np.angle(way * np.exp(-1j * x[:, 2]))
    return np.where(np.column_stack([way.real, way.imag, turn]) >= 0, 1.0, -1.0)


def drive_fleet(guard, x, command, steps, bounds, signs, noise_signs):
    """Under the slip, the disturbance, the noise and the delay that `bounds` gives."""
    slip, push, noise = (np.array(bounds.get(k, 0.0)) for k in ("slip", "disturbance", "noise"))
    return drive_uncertain(
        *(guard, x, command, steps, advance),
        rest=np.zeros((len(x), 2)),
        delay=bounds.get("delay", 0),
        disturb=lambda x, u: signs(x) * (push + slip * DT * np.abs(u[:, :1])),
        sense=lambda x: noise_signs(x) * noise,
    )
