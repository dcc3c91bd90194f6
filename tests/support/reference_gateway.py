"""The gateway on a simulated clock, with robots that lag, slip and report late."""

import math
from collections import deque

import numpy as np
from ros2_rig import EXAMPLE

from plantguard.adapters._ros2._config import config_of
from plantguard.adapters._ros2._gate import Gate
from plantguard.adapters._ros2._poses import Reading
from plantguard.config._reading import read_toml, with_settings

CONFIG = EXAMPLE / "gateway.toml"
DT, WALL, TOP, TURN = 0.02, 0.85, 0.5, 1.5
MODELS = {
    "inertia": {},
    "both": {"gateway.max_turn_accel": 3},
    "neither": {
        "plant": {"kind": "unicycle", "max_speed": TOP, "max_turn_rate": TURN},
        "uncertainty.noise": [0.005, 0.005, 0.01],
    },
}


def read_config(path, settings):
    return config_of(with_settings(read_toml(path), settings))


def make_gate(settings=()):
    return Gate(read_config(CONFIG, {"gateway.mode": None} | dict(settings)), EXAMPLE)


def play(
    gates,
    starts,
    command,
    seconds,
    *,
    seed=0,
    lag=0.008,
    slip=0.0,
    mute=lambda t, i: False,
    period=DT,
    report=lambda t, i, pose, twist: Reading("odom", [*pose, *twist]),
):
    """In steps of 2 ms. Each gate is `(gate, its robots, their neighbours)`, on its own clock.

    Odometry comes at 30 Hz with noise. It and the commands each take `lag`, and periods jitter.
    """
    rng, x = np.random.default_rng(seed), np.array(starts, float)
    twists = np.zeros((len(x), gates[0][0].twists.shape[1]))
    gain = 1 + slip * rng.choice([-1, 1], twists.shape)
    grid, jitter = rng.uniform(0, DT, len(gates)), np.zeros(len(gates))
    orders, news, boxes = deque(), deque(), [{} for _ in gates]
    path, ticks = [], [[] for _ in gates]
    for k in range(round(seconds / 0.002)):
        t = k * 0.002
        for i in range(len(x)):
            if (k + 5 * i) % 17 == 0 and not mute(t, i):
                pose = x[i] + [0.005, 0.005, 0.01] * rng.uniform(-1, 1, 3)
                pose[2] = math.remainder(pose[2], 2 * math.pi)
                news.append((t + lag, i, report(t, i, pose, twists[i])))
        while news and news[0][0] <= t:
            _, i, reading = news.popleft()
            for box in boxes:
                box[i] = reading
        for g, (gate, own, others) in enumerate(gates):
            if t >= grid[g] + jitter[g]:
                grid[g], jitter[g] = grid[g] + period, rng.uniform(0, 0.004)
                readings = [boxes[g].pop(i, None) for i in [*own, *others]]
                ticks[g].append(gate.step(t, [command(t, i, x) for i in own], readings))
                orders.append((t + lag, own, ticks[g][-1].twists))
        while orders and orders[0][0] <= t:
            _, own, twists[own] = orders.popleft()
        v, omega, *left = (gain * twists).T
        way = (v + 1j * sum(left)) * np.exp(1j * x[:, 2])
        x = x + 0.002 * np.column_stack([way.real, way.imag, omega])
        path.append(x)
    return np.array(path), ticks


def alone(gate, command, seconds, start=(0, 0, 0), **options):
    path, (ticks,) = play(
        [(gate, [0], [])], [start], lambda t, i, x: command(t), seconds, **options
    )
    return path[:, 0], ticks, np.array([tick.twists[0] for tick in ticks])
