"""The paper's robots, written apart from the product. Tests judge the filter by these."""

import numpy as np

import plantguard as pg

DT, SEPARATION, LIMIT, ROUNDING = 0.02, 0.2, 1.8, 1e-12


def make_fleet(size=20, dt=DT, **options):
    robot = pg.plants.unicycle(dt=dt, max_speed=2, max_turn_rate=2)
    return pg.Fleet(robot, size, SEPARATION, ([-2, -2], [2, 2]), wall_margin=0.2, **options)


def advance(x, u, dt=DT):
    x, u = np.asarray(x, float), np.asarray(u, float)
    speed, heading = u[..., 0], x[..., 2]
    return x + dt * np.stack([speed * np.cos(heading), speed * np.sin(heading), u[..., 1]], -1)


def offsets(x):
    """From robot to robot for every pair, as complex numbers."""
    points = x[..., 0] + 1j * x[..., 1]
    first, second = np.triu_indices(x.shape[-2], 1)
    return points[..., first] - points[..., second]


def least_separation(x):
    return np.abs(offsets(np.asarray(x))).min(initial=np.inf)


def least_swept_separation(path):
    """Along the straight lines between consecutive states."""
    pairs = offsets(np.asarray(path))
    start, end = pairs[:-1], pairs[1:]
    move = end - start
    passes_by = ((start.conj() * move).real < 0) & ((end.conj() * move).real > 0)
    direction = move[passes_by] / np.abs(move[passes_by])
    heights = np.abs((start[passes_by].conj() * direction).imag)
    return min(heights.min(initial=np.inf), np.abs(pairs).min(initial=np.inf))


def farthest(x):
    return np.abs(np.asarray(x)[..., :2]).max()


def ring(size, radius=1.5):
    """Robots on a circle, facing its centre."""
    angles = 2 * np.pi * np.arange(size) / size
    return np.column_stack([radius * np.cos(angles), radius * np.sin(angles), angles + np.pi])


def ram(x, target):
    """Full speed, turning towards `target`."""
    way = target - x[:, :2]
    error = np.angle(np.exp(1j * (np.arctan2(way[:, 1], way[:, 0]) - x[:, 2])))
    return np.column_stack([np.full(len(x), 2.0), np.clip(5 * error, -2, 2)])


def drive(guard, x, command, steps, step=advance):
    """The closed loop under `command(k, x)`: every state, and every decision."""
    path, decisions = [np.array(x, float)], []
    for k in range(steps):
        decisions.append(guard.filter(path[-1], command(k, path[-1])))
        path.append(step(path[-1], decisions[-1].u))
    return np.array(path), decisions


def statuses(decisions):
    return {str(decision.status) for decision in decisions}
