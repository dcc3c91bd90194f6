"""The cases of `make bench` that `release.py` runs on two versions, by the public interface alone.

Each is a function that builds a filter, and returns it with its closed loop and with the shares of
its range that stay usable.
"""

import re
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import crazyflie
import hostile as loops
import inertia
import maps
import numpy as np
import scale
import states
import uncertainty
from reference import drive
from reference_arms import PERIODS, Arm
from reference_maps import UNSEEN, WALLS, painted, save
from reference_plants import hostile
from reference_rigs import RIGS, drive_rig, reached
from reference_simulators import Crazyflie, Ur5, drive_in

import plantguard as pg


class Case(NamedTuple):
    """`loop(guard)` runs one turn. It may return the share of the range that its attack reached."""

    guard: Any
    loop: Callable
    usable: dict[str, float] | None = None


def at_rest(guard: pg.SafetyFilter) -> dict[str, float]:
    """The share of each range in which plans may end. The last release has it only in print."""
    if hasattr(pg.Plant, "from_tf"):
        return {name: round(share, 2) for name, share in guard._runtime.design.about.usable.items()}
    (line,) = (line for line in str(guard).splitlines() if "Usable at rest" in line)
    return {name: int(share) / 100 for share, name in re.findall(r"(\d+)% of ([^,]+)", line)}


def with_errors(name: str, option: str) -> Case:
    system, errors, box = uncertainty.CASES[name]
    bounds = uncertainty.options(errors)[option]
    guard = pg.SafetyFilter(system, box and 40, uncertainty=bounds)

    def loop(guard):
        assert loops.run(guard, bounds, 2).room > -1e-11

    return Case(guard, loop, {"the states": uncertainty.certified(guard, box) / 1000})


def attacked(plant: pg.Plant, horizon: int | None, steps: int, watched: Any) -> Case:
    def loop(guard):
        attack = hostile(0, *plant.input_bounds)
        path, _ = drive(guard, plant.equilibrium[0], attack, steps, plant.step)
        return (np.abs(path).max(axis=0) / plant.state_bounds[1])[watched].max()

    return Case(pg.SafetyFilter(plant, horizon), loop)


def idle(plant: pg.Plant) -> Case:
    def loop(guard):
        assert all(guard.filter(*plant.equilibrium).status == "passed" for _ in range(2000))

    return Case(pg.SafetyFilter(plant, 40), loop)


def rigged(name: str) -> Case:
    rig = RIGS[name]
    guard = pg.SafetyFilter(rig.plant(), uncertainty=pg.Uncertainty(rig.disturbance, rig.noise))

    def loop(guard):
        path, _ = drive_rig(rig, guard, hostile(4, *rig.input_bounds), 400)
        return reached(rig, path)

    return Case(guard, loop, at_rest(guard))


def simulated(kind: type) -> Case:
    world = kind()
    guard = world.guard()

    def loop(guard):
        drive_in(world, guard, hostile(4, *world.input_bounds), 60)

    return Case(guard, loop, at_rest(guard))


def arm(command: str) -> Case:
    robot = Arm("ur5", command)
    plant = robot.plant()

    def loop(guard):
        drive(guard, robot.start, robot.attack(0, plant.input_bounds), 400, robot.step)

    return Case(pg.SafetyFilter(plant), loop)


def rammed(robot: pg.Plant, start: np.ndarray, targets: np.ndarray, steps: int) -> Case:
    wall = np.abs(start[:, :2]).max() + 0.5
    fleet = pg.Fleet(robot, len(start), 0.2, (-wall, wall), 0.2)

    def loop(guard):
        x = np.pad(start, ((0, 0), (0, robot.equilibrium[0].size - 3)))
        for _ in range(steps):
            u = loops.ram(x, targets) * robot.input_bounds[1] / 2
            x = fleet.step(x, guard.filter(x, u).u)

    return Case(pg.SafetyFilter(fleet), loop)


def on_board(robot: pg.Plant) -> Case:
    """Only the first of the nine robots is timed."""
    fleet = pg.Fleet(robot, 9, 0.2, inertia.ARENA, 0.2)
    first, *others = (pg.OnboardFilter(fleet) for _ in range(9))

    def loop(guard):
        x = np.pad(loops.ring()[:18:2], ((0, 0), (0, robot.equilibrium[0].size - 3)))
        for each in others:
            each.reset()
        for _ in range(400):
            u = loops.ram(x, np.zeros(2)) * robot.input_bounds[1] / 2
            rows = enumerate([guard, *others])
            x = fleet.step(x, [each.filter(x[i], u[i], np.delete(x, i, 0)).u for i, each in rows])

    return Case(first, loop)


def in_a_map() -> Case:
    with tempfile.TemporaryDirectory() as folder:
        path = save(Path(folder), "floor", painted(occupied=WALLS, unknown=UNSEEN))
        fleet = pg.Fleet(pg.plants.dynamic_unicycle(), 1, 0.2, wall_margin=0.1, map=path)

    def loop(guard):
        maps.attack(guard)

    return Case(pg.SafetyFilter(fleet), loop)


UNICYCLE, INERTIAL = pg.plants.unicycle, pg.plants.dynamic_unicycle
CASES: dict[str, Callable[[], Case]] = {
    **{
        f"{name}, {option}": partial(with_errors, name, option)
        for name, (_, errors, _) in uncertainty.CASES.items()
        for option in uncertainty.options(errors)
    },
    "Cart, safe command": lambda: idle(loops.CART),
    "Cart-pole, safe command": lambda: idle(loops.CART_POLE),
    "Quadrotor, exact": lambda: attacked(crazyflie.plant(), 40, 400, [6, 7]),
    "Wheeled plant, exact": lambda: attacked(INERTIAL(), None, 1000, [3]),
    "Chain of 40 states": lambda: attacked(states.chain(40), None, 300, slice(None)),
    **{f"Real: {name}": partial(rigged, name) for name in RIGS},
    **{f"Simulator: {kind.__name__}": partial(simulated, kind) for kind in (Crazyflie, Ur5)},
    **{f"Arm under {command}": partial(arm, command) for command in PERIODS},
    "Fleet with inertia": lambda: rammed(INERTIAL(), loops.ring(), np.zeros(2), 400),
    "Fleet of 1,000": lambda: rammed(UNICYCLE(), *scale.heaps(1000), 200),
    "On board": lambda: on_board(UNICYCLE()),
    "On board with inertia": lambda: on_board(INERTIAL()),
    "In a map": in_a_map,
}
