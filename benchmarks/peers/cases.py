"""The systems and the attacks on which the filters are compared."""

from collections.abc import Callable
from functools import partial
from itertools import product
from typing import NamedTuple

import adapters
import crazyflie
import numpy as np
from fleet_nlp import FleetNLP
from hostile import CART, CART_POLE, attack
from scale import heaps
from single_nlp import SingleNLP

import plantguard as pg
from plantguard import lab

HORIZON, DT = 40, 0.02
# A gain of 50 lets a barrier fall to zero in one step. The margin is for the time between samples.
BARRIERS = tuple(product((0.5, 1, 2, 5, 10, 25, 50), (0, 0.01)))
LOOKS = (0.02, 0.05, 0.1, 0.5, 2)  # ORCA's time horizons, in seconds.


class Case(NamedTuple):
    """`filters` has, by name, a builder for each setting to try.

    Attributes:
        attacks: Each gives a start, and `(t, x) -> u`.
        lost: A state from which a limit cannot be held, or None to skip the odd inputs.
        watched: For one plant, the states whose range tells how much of it stays usable.
    """

    system: pg.Plant | pg.Fleet
    steps: int
    attacks: list[Callable]
    filters: dict[str, dict[str, Callable]]
    lost: np.ndarray | None
    watched: tuple[int, ...] = ()


def _only(build: Callable, *arguments: object) -> dict[str, Callable]:
    return {"": partial(build, *arguments)}


def _ours(*arguments: object) -> dict[str, dict[str, Callable]]:
    """As installed, and as on a machine with no compiler."""
    wishes = {"plantguard": "auto", "interpreted": "never"}
    return {name: _only(adapters.Ours, wish, *arguments) for name, wish in wishes.items()}


def _tuned(word: str, values: tuple, build: Callable, *arguments, **options) -> dict[str, Callable]:
    return {f"{word} {value}": partial(build, value, *arguments, **options) for value in values}


def _single(plant: pg.Plant, terminal: str, barrier: Callable, lost: list, **others) -> Case:
    def pushes(seed: int) -> tuple:
        forces = attack(seed) / 10 * plant.input_bounds[1]
        return plant.equilibrium[0], lambda t, x: forces[round(t / DT)]

    filters = {
        **_ours(plant, HORIZON, terminal),
        "IPOPT": _only(SingleNLP, plant, HORIZON, terminal, "ipopt"),
        "fatrop": _only(SingleNLP, plant, HORIZON, terminal, "fatrop"),
        **others,
        "cbfpy": _tuned("gain, margin", BARRIERS, barrier),
    }
    attacks, places = [partial(pushes, seed) for seed in range(5)], range(0, len(lost), 2)
    return Case(plant, 400, attacks, filters, np.array(lost), tuple(places))


def cart() -> Case:
    ampyc = _only(adapters.Ampyc, CART, HORIZON)
    return _single(CART, "ellipsoid", adapters.cart_barrier, [0.9, 2.0], ampyc=ampyc)


def cart_pole() -> Case:
    return _single(CART_POLE, "rest", adapters.cart_pole_barrier, [0, 0, 0.2, 3.0])


def quadrotor() -> Case:
    plant = crazyflie.plant()

    def pushes(seed: int) -> tuple:
        thrusts = crazyflie.attack(seed)
        return plant.equilibrium[0], lambda t, x: thrusts[round(t / DT)]

    # With no effort, IPOPT never leaves the hover. The other plants are solved well without.
    ipopt = _only(SingleNLP, plant, HORIZON, "rest", "ipopt", 1e-5)
    filters = {**_ours(plant, HORIZON), "IPOPT": ipopt}
    return Case(plant, 400, [partial(pushes, seed) for seed in range(3)], filters, None, (6, 7))


def _paper(name: str, commands: Callable, lost: np.ndarray | None, **others) -> Case:
    """From 5 s to 10 s of one of the paper's attacks."""
    scenario = lab.Scenario(name, {"fleet.between_samples": False, "duration": 10})
    fleet, run = scenario.system, scenario.run()
    filters = {
        **_ours(fleet, 3),
        "IPOPT": _only(FleetNLP),
        **others,
        "cbfpy": _tuned("gain, margin", BARRIERS, adapters.fleet_barrier, 20, 1.8, wheeled=True),
    }
    return Case(fleet, 250, [lambda: (run.x[250], commands(fleet, run))], filters, lost)


def covert() -> Case:
    def attacker(fleet: pg.Fleet, run: lab.Run) -> Callable:
        return lab.TrackingMPC(fleet, lambda t: np.zeros((20, 2)), 50, avoid_collisions=False)

    lost = np.column_stack([np.linspace(0, 1, 20), np.zeros((20, 2))])
    return _paper("covert", attacker, lost, fatrop=_only(FleetNLP, 20, 3, "fatrop"))


def injection() -> Case:
    """All get the commands that reached plantguard. On these, fatrop fails and then hangs."""
    return _paper("fdi", lambda _, run: lambda t, x: run.u_received[250 + round(t / DT)], None)


def sliding(size: int = 20, steps: int = 200) -> Case:
    """Robots that can move any way, as ORCA needs them. Each 20 are sent to one point."""
    x, targets = heaps(size)
    wall, free = np.abs(x[:, :2]).max() + 0.5, np.full(2, np.inf)
    robot = pg.Plant(lambda x, u: x + DT * u, DT, (-free, free), ([-2, -2], [2, 2]))
    fleet = pg.Fleet(robot, size, 0.2, (-wall, wall))

    def ram(t: float, x: np.ndarray) -> np.ndarray:
        way = targets - x
        return 2 * way / np.maximum(np.linalg.norm(way, axis=1, keepdims=True), 0.1)

    filters = {
        **_ours(fleet),
        "ORCA": _tuned("horizon", LOOKS, adapters.Orca, size, wall),
        "cbfpy": _tuned(
            "gain, margin", BARRIERS, adapters.fleet_barrier, size, wall, wheeled=False
        ),
    }
    return Case(fleet, steps, [lambda: (x[:, :2], ram)], filters, x[:, :2] / 10)


CASES = {case.__name__: case for case in (covert, injection, sliding, cart_pole, cart, quadrotor)}
