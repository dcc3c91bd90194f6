"""The filters that run in the emulator, each with an attack on a plant that is simulated apart."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from reference import advance
from reference_errors import drive_uncertain, random_corners
from reference_plants import PLANTS, hostile
from reference_rigs import RIGS

import plantguard as pg

PUSH, NOISE = np.array([1e-4, 2e-3, 1e-4, 2e-3]), np.array([1e-3, 2e-3, 5e-4, 2e-3])
ROBOTS = pg.Fleet(pg.plants.unicycle(), 9, 0.2, ([-2, -2], [2, 2]), 0.1)


class Outcome(NamedTuple):
    """`room` is the least from any limit, and `correction` the mean distance from the command."""

    room: float
    statuses: list[str]
    correction: float


class Case(NamedTuple):
    """`jump` makes calls at states that no plan foresaw, some of them beyond the limits."""

    guard: Callable
    attack: Callable
    jump: Callable
    share: Callable | None = None


def attack_on(name, push, noise):
    plant, reference = getattr(pg.plants, name)(), PLANTS[name]

    def attack(guard, steps):
        signs, command = random_corners(0, len(reference.lower)), hostile(4, *plant.input_bounds)
        sent = []
        path, decisions = drive_uncertain(
            *(guard, plant.equilibrium[0], lambda k, x: sent.append(command(k, x)) or sent[-1]),
            *(steps, reference.step),
            rest=plant.equilibrium[1],
            disturb=lambda x, u: push * signs(),
            sense=lambda x: noise * signs(),
        )
        room = np.minimum(path - reference.lower, reference.upper - path).min()
        return _outcome(room, decisions, np.clip(sent, *plant.input_bounds))

    return attack


def _jumps_of(name):
    plant, reference = getattr(pg.plants, name)(), PLANTS[name]
    rest, sizes = (
        plant.equilibrium[0],
        np.minimum(np.subtract(reference.upper, reference.lower) / 2, 1),
    )

    def jump(guard, rng):
        x = rest + 1.2 * rng.random() * sizes * rng.uniform(-1, 1, len(rest))
        return guard.filter(x, rng.uniform(*plant.input_bounds))

    return jump


def _jump_into_a_heap(guard, rng):
    x = rng.uniform(-1, 1, (9, 3)) * [1, 1, 3]
    return guard.filter(x[0], rng.uniform(-2, 2, 2), x[1:])


def _ram(guard, steps):
    """Nine robots drive at one point, and then at the walls. The library guards the other eight."""
    guards = [guard, *(pg.OnboardFilter(ROBOTS) for _ in range(8))]
    turns = np.linspace(0, 2 * np.pi, 9, endpoint=False)
    x, room = np.column_stack([np.cos(turns), np.sin(turns), turns + 3]), np.inf
    decisions, sent = [], []
    for k in range(steps):
        way = (-1 if k % 300 < 150 else 1) * (x[:, 0] + 1j * x[:, 1])
        u = np.column_stack(
            [np.full(9, 2), np.clip(4 * np.angle(way * np.exp(-1j * x[:, 2])), -2, 2)]
        )
        made = [each.filter(x[i], u[i], np.delete(x, i, 0)) for i, each in enumerate(guards)]
        x = advance(x, np.array([decision.u for decision in made]))
        apart = np.linalg.norm(x[1:, :2] - x[0, :2], axis=1).min() - 0.2
        room = min(room, apart, 1.9 - np.abs(x[0, :2]).max())
        decisions.append(made[0])
        sent.append(u[0])
    return _outcome(room, decisions, sent)


def _outcome(room, decisions, sent):
    gaps = np.linalg.norm([d.u for d in decisions] - np.array(sent), axis=1)
    return Outcome(room, [str(d.status) for d in decisions], gaps.mean())


def _cart_pole(share=1, **options):
    """With this share of the errors."""
    push, noise = share * PUSH, share * NOISE
    errors = pg.Uncertainty(push, noise)
    states = np.random.default_rng(0).uniform(-1, 1, (400, 4)) * [2.2, 2, 0.18, 1.2]
    return Case(
        lambda: pg.SafetyFilter(pg.plants.cart_pole(), uncertainty=errors, **options),
        attack_on("cart_pole", push, noise),
        _jumps_of("cart_pole"),
        lambda guard: np.mean([guard.can_certify(x) for x in states]),
    )


def _quadrotor(**options):
    """With the errors of motion capture."""
    rig = RIGS["quadrotor"]
    errors = pg.Uncertainty(rig.disturbance, rig.noise)
    return Case(
        lambda: pg.SafetyFilter(pg.plants.quadrotor(), uncertainty=errors, **options),
        attack_on("quadrotor", rig.disturbance, rig.noise),
        _jumps_of("quadrotor"),
    )


CASES = {
    "uncertain cart-pole": _cart_pole(compact=True),
    "the same with horizon 40": _cart_pole(horizon=40, compact=True),
    "that without compact": _cart_pole(horizon=40),
    "horizon 36 with a share": _cart_pole(horizon=36, compact=True, budget=0.35),
    "uncertain quadrotor": _quadrotor(compact=True, budget=0.15),
    "onboard robot": Case(lambda: pg.OnboardFilter(ROBOTS), _ram, _jump_into_a_heap),
    "exact cart-pole": _cart_pole(0, horizon=40),
    "exact quadrotor": Case(
        lambda: pg.SafetyFilter(pg.plants.quadrotor()),
        attack_on("quadrotor", 0, 0),
        _jumps_of("quadrotor"),
    ),
}
