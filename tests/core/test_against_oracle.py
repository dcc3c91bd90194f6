"""The kernel and the NumPy oracle, on 100,000 plans, half of them at a limit's edge."""

from functools import partial
from types import SimpleNamespace

import casadi as ca
import numpy as np
import pytest
from oracle import fleet_margin, plant_margin
from reference import advance
from reference_fleets import wheeled_step
from reference_plants import INF, cart, cart_step
from verdicts import verdict

import plantguard as pg

PLANS = 25_000
FORGIVEN = 1e-13
INHERITED = 1e-12  # Where a plan starts with the miss: 5e-13 of the largest state's scale.
UNCLEAR = 2e-14  # The two round differently. So near the threshold, either answer is right.


def compare(guard, margin, draw):
    """`draw(rng, count)` gives states and inputs, some of them safe and some not."""
    rng = np.random.default_rng(0)
    plans = draw(rng, PLANS // 2)
    is_safe = margin(*plans) >= 0
    assert 0.1 < is_safe.mean() < 0.9
    # Between a safe plan and an unsafe one, halving finds the edge. Step off it to either side.
    safe, unsafe = (rng.choice(np.flatnonzero(side), 1250) for side in (is_safe, ~is_safe))

    def between(share):
        picks = [np.tile(ends, len(share) // len(ends)) for ends in (safe, unsafe)]
        return [(a[picks[0]].T + share * (a[picks[1]] - a[picks[0]]).T).T for a in plans]

    share = np.zeros(len(safe))
    for halving in range(1, 54):
        share += 0.5**halving * (margin(*between(share + 0.5**halving)) >= 0)
    offsets = rng.choice([-1, 1], PLANS // 2) * 10 ** rng.uniform(-14, -7, PLANS // 2)
    x, inputs = map(np.concatenate, zip(plans, between(np.tile(share, 10) + offsets), strict=True))

    expected = margin(x, inputs)
    accepted = np.array([verdict(guard, *plan) is None for plan in zip(x, inputs, strict=True)])
    assert np.all(accepted[expected > UNCLEAR - FORGIVEN])
    assert not np.any(accepted[expected < -INHERITED - UNCLEAR])
    for side in (accepted, ~accepted):
        assert np.sum(side & (np.abs(expected) < 1e-9)) > PLANS / 20


def swing(x, u, lib=np):
    return [x[0] + 0.05 * x[1], x[1] + 0.05 * (lib.sin(x[0]) + u[0])]


@pytest.mark.parametrize("name", ["cart", "swing"])
def test_one_plant(name, model_form):
    plant, step = cart(), cart_step
    if name == "swing":
        plant, step = cart(step=partial(swing, lib=ca)), lambda x, u: np.array(swing(x.T, u.T)).T

    def room(x):
        return 0.8 - x[0] ** 2 - 0.5 * x[0] * x[1] - 0.5 * x[1] ** 2

    def draw(rng, count):
        held = rng.uniform(-3, 3, (count, 1, 1))
        inputs = held + rng.uniform(-0.2, 0.2, (count, 12, 1))
        return rng.uniform(-1.03, 1.03, (count, 2)) * [1, 2], inputs

    ending = pg.TerminalSet(room, lambda x: [-2 * x[0] - 2 * x[1]])
    bounds = np.array([[-1, -2], [1, 2]]), (-3, 3)
    margin = partial(plant_margin, step, *bounds, lambda x: room(x.T))
    compare(pg.SafetyFilter(plant, 12, ending), margin, draw)


def braking(x):
    return np.stack([np.clip(-x[..., 3] / 0.1, -4, 4), 0 * x[..., 3]], axis=-1)


def wheeled(x, u):
    return wheeled_step(x.reshape(-1, 4), u.reshape(-1, 2), 0.1).reshape(x.shape)


@pytest.mark.parametrize("name", ["unicycle", "dynamic_unicycle"])
def test_a_fleet(name, model_form):
    is_inertial = name == "dynamic_unicycle"
    top = np.array([INF, INF, INF, 2][: 3 + is_inertial])
    most = np.array([4 if is_inertial else 2, 2])
    world = SimpleNamespace(
        step=wheeled if is_inertial else partial(advance, dt=0.1),
        brake=braking if is_inertial else lambda x: 0 * x[..., :2],
        horizon=7 if is_inertial else 2,
        state_bounds=(-top, top),
        input_bounds=(-most, most),
        wall=2,
        margin=0.05,
        separation=0.4,
        disc=[0.8, 0.8, 0.2],
        polygon=[[-1, -1], [-0.4, -0.8], [-0.9, -0.3]],
    )
    robot = getattr(pg.plants, name)(0.1)
    fleet = pg.Fleet(robot, 3, 0.4, (-2, 2), 0.05, obstacles=[world.disc, world.polygon])

    def draw(rng, count):
        x = rng.uniform(-1, 1, (count, 3, len(top))) * [1.9, 1.9, 3, 1.8][: len(top)]
        return x, rng.uniform(-1.01, 1.01, (count, 3, 2)) * most

    compare(pg.SafetyFilter(fleet, world.horizon), partial(fleet_margin, world), draw)
