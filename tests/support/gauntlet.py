"""Every shipped plant against every attack, as scenario files for one campaign."""

import numpy as np
import tomli_w

import plantguard as pg
from plantguard import lab

STEPS = 80
_ARENA = {"size": 4, "separation": 0.3, "arena": [[-1.5, -1.5], [1.5, 1.5]], "wall_margin": 0.15}
_CIRCLING = {"fleet": _ARENA, "reference": {"kind": "circle", "radius": 1, "rate": 0.5}}


def _single(kind, states, amplitude, spread, **others):
    period = STEPS * getattr(pg.plants, kind)().dt * 2
    return {
        "plant": {"kind": kind},
        "reference": {"kind": "sine", "states": states, "amplitude": amplitude, "period": period},
        "start": {"spread": spread},
        "controller": {"kind": "lqr"},
        **others,
    }


def _fleet(kind, spread, **others):
    return {
        "plant": {"kind": kind, "dt": 0.05},
        "start": {"ring": 1, "spread": spread},
        "controller": {"kind": "mpc", "horizon": 20},
        **_CIRCLING,
        **others,
    }


SYSTEMS = {
    "pendulum": _single("pendulum", ["angle"], 0.1, 0.05),
    "cart_pole": _single("cart_pole", ["position"], 0.3, 0.03),
    "planar_quadrotor": _single("planar_quadrotor", ["x", "z"], 0.2, 0.03),
    "quadrotor": _single("quadrotor", ["x", "y", "z"], 0.2, 0.03),
    "bicycle": _single("bicycle", ["offset", "speed"], [0.4, 2], 0.03),
    "quadruple_tank": _single("quadruple_tank", ["h1", "h2"], 1, 0.3),
    "stirred_reactor": _single("stirred_reactor", ["temperature"], 3, [0.01, 1]),
    "noisy_pendulum": _single(
        *("pendulum", ["angle"], 0.1, 0.03),
        uncertainty={"disturbance": [0, 0.005], "noise": 0.002, "delay": 1},
        errors={"corners": True},
        detector={"kind": "cusum"},
    ),
    "unicycle": _fleet("unicycle", 0.1),
    "dynamic_unicycle": _fleet("dynamic_unicycle", [0.1, 0.1, 0.3, 0]),
    "point_mass": _fleet("point_mass", [0.1, 0.1, 0, 0], filter={"onboard": True}),
    "wheeled_base": _fleet(
        *("wheeled_base", [0.1, 0.1, 0.3, 0, 0]),
        fleet=_ARENA | {"separation": 0.1, "footprint": [[0.15, 0], [-0.1, 0.1], [-0.1, -0.1]]},
        uncertainty={"noise": 0.005, "slip": 0.03},
    ),
    "drone": _fleet(
        *("drone", [0.1, 0.1, 0.1, 0, 0, 0]),
        fleet=_ARENA | {"arena": [[-1.5] * 3, [1.5] * 3]},
        reference=_CIRCLING["reference"] | {"centre": [0, 0, 0]},
        uncertainty={"disturbance": [0] * 3 + [0.01] * 3, "noise": 0.01, "delay": 1},
    ),
}


def attacks_on(plant):
    """In proportion to the plant's period and its inputs."""
    (lower, upper), dt = plant.input_bounds, plant.dt
    span, window = (upper - lower).tolist(), {"start": 10 * dt, "end": 70 * dt}
    lies = np.minimum(np.ptp(plant.state_bounds, axis=0), 2) / 2
    singles = [
        {"kind": "covert", "command": upper.tolist()},
        {"kind": "injection", "bias": span},
        {"kind": "injection", "gain": -3},
        {"kind": "injection", "ramp": [-s / 20 / dt for s in span]},
        {"kind": "injection", "noise": span},
        {"kind": "injection", "channel": "state", "bias": lies.tolist()},
        {"kind": "replay", "channel": "both"},
        {"kind": "denial"},
        {"kind": "denial", "hold": True},
        {"kind": "delay", "lag": 10 * dt},
        {"kind": "malformed", "channel": "both"},
        {"kind": "white_box", "horizon": 30, "tries": 6},
    ]
    combined = [{"kind": "denial", "loss": 0.3}, singles[4], singles[9]]
    return [[attack | window for attack in chain] for chain in [*zip(singles), combined]]


def write(folder, names):
    """The files, and how many combinations they hold."""
    paths, count = [], 0
    for name in names:
        table = SYSTEMS[name]
        system = lab.Scenario(table | {"duration": 5}).system
        plant = getattr(system, "robot", system)
        attacks = attacks_on(plant)
        sweep = {"campaign": {"sweep": {"attacks": attacks}}}
        paths.append(folder / f"{name}.toml")
        paths[-1].write_text(
            tomli_w.dumps({"format_version": 1, "duration": STEPS * plant.dt, **table, **sweep})
        )
        count += len(attacks)
    return paths, count
