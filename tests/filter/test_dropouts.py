"""Within `dropouts`, every pattern of losses is covered, also where states are not measured."""

import ctypes

import numpy as np
import pytest
from lengths import lengths
from reference_errors import random_corners
from reference_plants import INF, cart, cart_step, pendulum
from scipy.linalg import expm

import plantguard as pg
from plantguard.filter import runtime_of

LAGGING = np.array([[0, 1, 0, 0], [0, 0, 1, 0], [0, 0, -5, 5], [0, 0, 0, 0]])


def lagging():
    """Two of its three states are hidden."""
    bounds = ([-1, -2, -4], [1, 2, 4]), ([-3], [3])
    return pg.Plant.linear(LAGGING[:3, :3], LAGGING[:3, 3], 0.05, *bounds, continuous=True)


def lagging_step(x, u):
    return expm(0.05 * LAGGING)[:3] @ np.append(x, u)


CASES = {
    "cart": (cart, cart_step, [0, 2e-3], [2e-3, INF], 2, 0),
    "cart with a delay": (cart, cart_step, [0, 2e-3], [2e-3, INF], 2, 2),
    "cart measured in full": (cart, cart_step, [1e-3, 2e-3], [0, 2e-3], 4, 0),
    "lagging cart": (lagging, lagging_step, [0, 1e-3, 1e-3], [1e-3, INF, INF], 3, 0),
    "pendulum": (pg.plants.pendulum, pendulum, [0, 2e-3], [1e-3, INF], 1, 0),
    "pendulum, for longer": (pg.plants.pendulum, pendulum, [0, 2e-3], [1e-3, INF], 4, 0),
}


@pytest.fixture(scope="module", params=CASES)
def case(request):
    make, step, push, noise, dropouts, delay = CASES[request.param]
    errors = pg.Uncertainty(push, noise, delay, dropouts=dropouts)
    return pg.SafetyFilter(make(), 30, uncertainty=errors), step, errors


def drive(case, steps, is_lost, command, signs):
    """The farthest that the first state gets, as a share of its limit."""
    guard, step, errors = case
    x, losses, statuses = np.zeros(len(errors.noise)), 0, set()
    top, noise = guard.system.state_bounds[1], np.nan_to_num(errors.noise, posinf=0)
    on_the_way, farthest = [[0]] * errors.delay, 0
    guard.reset(x)
    for k in range(steps):
        losses = losses + 1 if k and losses < errors.dropouts and is_lost() else 0
        sensed, pushed = 0.999 * signs()
        decision = guard.filter(None if losses else x + sensed * noise, command(k))
        assert (decision.proof, decision.surprised) == ("forever", False), k
        on_the_way.append(decision.u)
        x = step(x, on_the_way.pop(0)) + pushed * errors.disturbance
        assert np.all(np.abs(x) <= top), k
        farthest = max(farthest, abs(x[0]) / top[0])
        statuses.add(decision.status)
    assert "passed" in statuses
    return farthest


def test_the_longest_runs_of_losses_at_the_limit(case):
    outwards = np.array([[-1], [1]])
    assert drive(case, 300, lambda: True, lambda k: [9 if k > 1 else 0], lambda: outwards) > 0.9


@pytest.mark.parametrize("steps", lengths(300, 6000))
@pytest.mark.quick_cases(1)
def test_random_losses_while_the_stored_policy_serves_for_long(case, steps):
    rng, signs = np.random.default_rng(0), random_corners(1, (2, len(case[2].noise)))

    def command(k):
        return None if k % 150 > 90 else [9 * (-1) ** (k // 300) if k > 1 else 0]

    assert drive(case, steps, lambda: rng.random() < 0.7, command, signs) > 0.7


@pytest.mark.parametrize("speed", [-0.25, 0.25])
@pytest.mark.quick_cases(1)
def test_a_plan_from_a_vague_start_covers_the_losses_from_there(speed):
    errors = pg.Uncertainty([0, 1e-4], [1e-4, INF], dropouts=5)
    guard, certified = pg.SafetyFilter(cart(), 30, uncertainty=errors), []
    for start in np.arange(0.9, 1, 0.01):
        x = np.array([start, speed])
        guard.reset([start, 0], [0, 0.25])
        if not (decision := guard.filter([start, np.nan], [3])).certified:
            continue
        certified.append(start)
        for k in range(1, 60):
            x = cart_step(x, decision.u) + np.array([0, 1e-4])
            assert x[0] <= 1
            decision = guard.filter(None if k % 6 else [x[0] - 0.99e-4, np.nan], [3])
            assert decision.proof == "forever", (start, k)
    assert 0.96 < max(certified) < 0.99


def test_an_unstable_plant_finds_its_hidden_state_from_the_measurements_alone():
    errors = pg.Uncertainty([0, 2e-3], [1e-3, INF], dropouts=4)
    design = runtime_of(pg.SafetyFilter(pg.plants.pendulum(), 10, uncertainty=errors)).design
    assert design.hints.dropout_gains is not None
    assert design.about.usable["angle"] > 0.75


@pytest.mark.slow
def test_too_many_dropouts_are_refused_with_a_number_that_fits():
    def build(dropouts):
        errors = pg.Uncertainty([0, 2e-3], [1e-3, INF], dropouts=dropouts)
        return pg.SafetyFilter(pg.plants.pendulum(), 10, uncertainty=errors)

    with pytest.raises(pg.OptionError, match=r"dropouts=\d+ fits") as refusal:
        build(40)
    fitting = int(str(refusal.value).split("dropouts=")[1].split()[0])
    assert fitting >= 4
    assert build(fitting).filter([0, np.nan], [0]).u.shape == (1,)


def test_a_plant_that_never_rests_says_that_its_dropouts_are_sampled():
    plant = pg.Plant(
        lambda x, u: [x[0] + u[0], x[1] + 0.5], 0.1, ([-1, -np.pi], [1, np.pi]), (-3, 3), angles=[1]
    )
    own = pg.TerminalSet(lambda x: [0.5 - x[0], 0.5 + x[0]], lambda x: [-x[0] / 2])
    for dropouts, proof in ((0, "forever"), (2, "sampled")):
        guard = pg.SafetyFilter(plant, 3, own, pg.Uncertainty([0.01, 0], 1e-3, dropouts=dropouts))
        assert guard.filter([0, 0], [0.1]).proof == proof
        assert ("dropouts are only checked by sampling" in str(guard)) == bool(dropouts)


def test_the_certificates_own_prediction_is_enough_when_the_estimator_is_no_help(case, probes):
    """The estimator is usually the better of the two, so it has to be switched off."""
    guard, signs = case[0], random_corners(2, (2, len(case[2].noise)))
    memory = ctypes.c_void_p(runtime_of(guard).core.addresses[0])

    def command(k):
        probes.probe_distrust_estimator(memory)
        return None if k % 100 > 60 else [9 if k > 1 else 0]

    assert drive(case, 300, lambda: True, command, signs) > 0.7
