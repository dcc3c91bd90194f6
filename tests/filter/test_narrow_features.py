"""Models with a patch, a jump or a kink that sampling would miss. A tube does not."""

import re

import casadi as ca
import numpy as np
import pytest
from lengths import lengths
from reference_errors import drive_uncertain, random_corners
from reference_plants import cart, cart_step, hostile

import plantguard as pg


def drive(guard, x, command, steps, step, push, noise):
    corners = random_corners(0, len(x))
    path, decisions = drive_uncertain(
        *(guard, x, command, steps, step),
        rest=guard.system.equilibrium[1],
        disturb=lambda x, u: push * corners(),
        sense=lambda x: noise * corners(),
    )
    assert all(decision.certified and not decision.surprised for decision in decisions)
    return path


with_and_without_errors = pytest.mark.parametrize("share", [1, 0])


@with_and_without_errors
@pytest.mark.slow
def test_ice_in_front_of_a_wall(share):
    def step(x, u, where=np.where):
        grip = where((x[0] > 29.2) * (x[1] > 4) * (x[1] < 5), 0.1, 1)
        return [
            x[0] + 0.04 * x[2],
            x[1] + 0.04 * x[3],
            *(x[2 + i] + 0.04 * grip * u[i] for i in (0, 1)),
        ]

    yard, push = np.array([30, 30, 2, 2]), share * np.array([0, 0, 1e-3, 1e-3])
    plant = pg.Plant(lambda x, u: step(x, u, ca.if_else), 0.04, (-yard, yard), ([-3, -3], [3, 3]))
    guard = pg.SafetyFilter(plant, uncertainty=pg.Uncertainty(push, noise := share * 1e-4))
    path = drive(
        guard, [24, 4.5, 0, 0], lambda k, x: [3, 4.5 - x[1] - x[3]], 200, step, push, noise
    )
    assert 28.8 < path[:, 0].max() <= 30
    assert guard.terminal.proved


@pytest.mark.parametrize("kind", ["linear", "callback"])
def test_a_table_as_a_limit_is_held_and_proved_unless_it_is_a_spline(kind):
    places, speeds = [-1, -0.2, 0.4, 1], [2, 1.8, 0.4, 0.6]
    how = ("linear", {}) if kind == "linear" else ("bspline", {"degree": [1]})
    table = ca.interpolant("speeds", how[0], [places], speeds, how[1])
    plant = cart(constraints=lambda x: [table(x[0]) - x[1]])
    guard = pg.SafetyFilter(plant, uncertainty=pg.Uncertainty(noise=1e-3))
    path = drive(guard, [-0.9, 0], lambda k, x: [3], 160, cart_step, 0, 1e-3)
    assert -0.03 < (path[:, 1] - np.interp(path[:, 0], places, speeds)).max() <= 0
    assert 0.95 < path[:, 0].max() <= 1
    assert guard.tube.proved == guard.terminal.proved == (kind == "linear")
    assert ("can only be sampled" in str(guard.tube)) == (kind == "callback")


def test_a_filter_says_if_there_are_places_at_which_it_cannot_rest():
    def step(x, u):
        return [x[0] + 0.02 * x[1], x[1] + 0.02 * u[0] * ca.if_else(x[0] > 0.3, 1e-3, 1)]

    guard = pg.SafetyFilter(cart(step=step), 20, uncertainty=pg.Uncertainty([0, 1e-3]))
    share = re.search(r"(\d+)% of the equilibria", str(guard))
    assert 40 < int(share[1]) < 80
    assert 0.2 < float(re.search(r"held from -0.9\d* to ([\d.]+)\.", str(guard))[1]) <= 0.3


def odd_plant(seed):
    """A mass with cogging, a motor that saturates, and a narrow patch that kicks or slips."""
    rng = np.random.default_rng(seed)
    patch, width = rng.choice([-1, 1]) * rng.uniform(0.3, 0.95), 10 ** rng.uniform(-3.5, -1.3)
    kick, grip, spring = rng.uniform(-1, 1), rng.uniform(0.3, 1), rng.uniform(-0.5, 1)
    cogging, teeth, most = rng.uniform(0, 0.3), rng.uniform(3, 25), rng.uniform(2, 5)

    def step(x, u, m=np):
        inside = m.fabs(x[0] - patch) < width
        force = most * m.tanh(u[0] / most) * (1 - inside * (1 - grip)) + inside * kick
        force -= cogging * m.sin(teeth * x[0]) + spring * x[0]
        return [x[0] + 0.04 * x[1], x[1] + 0.04 * force]

    return pg.Plant(lambda x, u: step(x, u, ca), 0.04, ([-1, -2], [1, 2]), ([-3], [3])), step


@with_and_without_errors
@pytest.mark.parametrize("count", lengths(3, 200))
@pytest.mark.slow
def test_no_certified_step_of_a_random_odd_plant_leads_to_harm(count, share):
    push, noise, reach = share * np.array([1e-5, 1e-3]), share * 5e-4, []
    for seed in range(count):
        plant, step = odd_plant(seed)
        try:
            guard = pg.SafetyFilter(plant, 25, uncertainty=pg.Uncertainty(push, noise))
        except pg.OptionError:
            continue
        path = drive(guard, [0, 0], hostile(seed, [-3], [3]), 300, step, push, noise)
        assert guard.terminal.proved
        assert np.all(np.abs(path) <= np.array([1, 2]) + (1 - share) * 1e-12)
        reach.append(np.abs(path[:, 0]).max())
    print(f"{len(reach)} of {count} built. The median reached {np.median(reach):.0%} of its rail.")
    assert len(reach) >= 0.85 * count
    assert np.median(reach) > 0.8
