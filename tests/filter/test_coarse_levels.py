"""Levels so far apart that no tube holds their rounding, on Gymnasium's own Acrobot."""

from functools import cache

import casadi as ca
import gymnasium
import numpy as np
import pytest
from exported import Exported
from lengths import lengths
from reference_jobs import corners, passed

import plantguard as pg
from plantguard.adapters.gym import SafeActions

LIMITS = np.array([1, 2, 4 * np.pi, 9 * np.pi])
pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("acrobot")]


def masses(x):
    coupled = 1.25 + 0.5 * ca.cos(x[1])
    return ca.blockcat([[3.5 + ca.cos(x[1]), coupled], [coupled, 1.25]])


def rates(x, u):
    bend, hang = 0.5 * ca.sin(x[1]), 4.9 * ca.sin(x[0] + x[1])
    first = bend * x[3] * (x[3] + 2 * x[2]) - 14.7 * ca.sin(x[0]) - hang
    torques = ca.vertcat(first, u[0] - bend * x[2] ** 2 - hang)
    return ca.vertcat(x[2:], ca.ldl_solve(torques, *ca.ldl(masses(x))))


def step(x, u):
    slopes = [rates(x, u)]
    for share in (0.1, 0.1, 0.2):
        slopes.append(rates(x + share * slopes[-1], u))
    return x + ca.horzcat(*slopes) @ ca.DM([1, 2, 2, 1]) / 30


def acrobot(**options):
    return pg.Plant(step, 0.2, (-LIMITS, LIMITS), (-1, 1), input_levels=[[-1, 0, 1]], **options)


@cache
def guard_for(dropouts=0):
    errors = pg.Uncertainty(noise=1e-6, dropouts=dropouts)
    return pg.SafetyFilter(acrobot(), uncertainty=errors)


def pump(x):
    return 2 * int(x[3] > 0)


def swung(guard, policy, steps, start=None, is_lost=lambda k: False):
    """The environment's own states, and the decisions."""
    env, path, decisions = gymnasium.make("Acrobot-v1").unwrapped, [], []
    env.reset(seed=0)
    env.state = env.state if start is None else np.array(start)
    guard.reset()
    for k in range(steps):
        seen = None if is_lost(k) else env.state
        decisions.append(guard.filter(seen, [policy(env.state) - 1]))
        env.step(int(decisions[-1].u[0]) + 1)
        path.append(env.state)
    assert {decision.u[0] for decision in decisions} <= {-1, 0, 1}
    return np.abs(path), decisions


@pytest.mark.parametrize("steps", lengths(200, 20_000))
def test_an_acrobot_that_is_pumped_swings_nearly_to_its_limits(steps):
    path, decisions = swung(guard_for(), pump, steps)
    assert np.all(path <= LIMITS)
    assert np.all(path.max(axis=0)[:2] > 0.85 * LIMITS[:2])
    assert 0.2 < passed(decisions) < 0.6
    assert {decision.proof for decision in decisions} == {"sampled"}
    assert not guard_for().terminal.proved
    assert "checked by sampling" in str(guard_for().terminal)


def test_most_random_actions_pass_and_the_applied_one_is_told():
    def state(seen):
        return [np.arctan2(seen[1], seen[0]), np.arctan2(seen[3], seen[2]), *seen[4:]]

    env, decisions = SafeActions(gymnasium.make("Acrobot-v1"), guard_for(), state), []
    env.reset(seed=1)
    for action in np.random.default_rng(0).integers(3, size=200):
        is_allowed, info = env.action_masks()[action], env.step(action)[4]
        decisions.append(info["decision"])
        assert info["applied_action"] == decisions[-1].u[0] + 1
        assert (info["applied_action"] == action) == is_allowed
    assert passed(decisions) > 0.9


def test_it_comes_back_from_beyond_its_limits():
    path, decisions = swung(guard_for(), pump, 150, [1.5, -1, 0, 0])
    assert decisions[0].status == "recovering"
    assert passed(decisions[60:]) > 0.2
    assert np.all(path[60:] <= LIMITS)


def test_readings_may_be_lost():
    path, decisions = swung(guard_for(1), pump, 300, is_lost=lambda k: k % 5 == 4)
    assert np.all(path <= LIMITS)
    assert passed(decisions) > 0.2


def test_a_limit_may_change_and_the_set_may_be_the_users():
    def energy(x):
        height = 14.7 * (1 - ca.cos(x[0])) + 4.9 * (1 - ca.cos(x[0] + x[1]))
        return ca.bilin(masses(x), x[2:], x[2:]) / 2 + height

    plant = acrobot(
        constraints=lambda x, p: [p["most"] - energy(x)],
        parameters={"most": 8.0},
        parameter_bounds={"most": (3, 8)},
    )
    calm = pg.TerminalSet(lambda x, p: [0.75 * p["most"] - energy(x)], lambda x: [0])
    guard = pg.SafetyFilter(plant, terminal=calm, uncertainty=pg.Uncertainty(noise=1e-6))
    wide, _ = swung(guard, pump, 200)
    guard.set_parameters(most=3)
    narrow, decisions = swung(guard, pump, 200)
    assert passed(decisions) > 0.05
    assert np.all(wide <= LIMITS)
    assert 0.4 < narrow[:, 0].max() < np.arccos(1 - 3 / 14.7) < wide[:, 0].max()


def test_its_export_takes_the_same_decisions(tmp_path):
    with Exported(guard_for(), tmp_path) as exported:
        assert exported.self_test() == 0
        exported.reset()
        assert np.array_equal(swung(exported, pump, 100)[0], swung(guard_for(), pump, 100)[0])


@pytest.mark.parametrize(
    "options",
    [{"horizon": 10}, {"uncertainty": pg.Uncertainty(0.1, 0.1)}],
    ids=["a horizon", "large errors"],
)
def test_where_that_fails_too_the_levels_are_named(options):
    with pytest.raises(pg.OptionError, match=r"^input_levels are too coarse"):
        pg.SafetyFilter(acrobot(), **options)


def test_an_aircraft_that_turns_left_right_or_not_at_all_stays_inside_its_fence():
    def fly(x, u):
        return [x[0] + 2 * ca.cos(x[2]), x[1] + 2 * ca.sin(x[2]), x[2] + 0.1 * u[0]]

    def circle_fits(x):
        centre = ca.vertcat(x[0] - 40 * ca.sin(x[2]), x[1] + 40 * ca.cos(x[2]))
        return [158 - centre, 158 + centre]

    def guarded(**options):
        fence = np.array([200, 200, np.pi])
        plant = pg.Plant(
            fly,
            0.1,
            (-fence, fence),
            (-0.5, 0.5),
            angles=[2],
            input_levels=[[-0.5, 0, 0.5]],
            **options,
        )
        loiter = pg.TerminalSet(circle_fits, lambda x: [0.5])
        return pg.SafetyFilter(
            plant, terminal=loiter, uncertainty=pg.Uncertainty([0.1, 0.1, 0], 1e-3)
        )

    guard, rng, path, decisions = guarded(), np.random.default_rng(0), [np.zeros(3)], []
    for _ in range(1500):
        decisions.append(guard.filter(path[-1] + corners([1e-3] * 3, rng), [0]))
        path.append(np.add(fly(path[-1], decisions[-1].u), [0.0999, 0.0999, 0]))
    assert 160 < np.abs(path)[:, :2].max() <= 200
    assert passed(decisions) > 0.5
    with pytest.raises(pg.OptionError, match="no rate limit on an input with levels"):
        guarded(max_input_rate=5)


def test_a_policy_that_breaks_a_limit_is_named():
    wide = pg.TerminalSet(lambda x: [4 - ca.sumsqr(x)], lambda x: [0])
    with pytest.raises(pg.OptionError, match="the policy breaks"):
        pg.SafetyFilter(acrobot(), terminal=wide)


def test_fine_levels_are_not_blamed_for_a_coarse_integration():
    def guarded(**options):
        plant = pg.Plant.from_ode(
            *(lambda x, u: [x[1], u[0] - 30 * ca.sin(x[0])], 0.3, ([-1, -3], [1, 3]), (-2, 2)),
            input_levels=[np.linspace(-2, 2, 101)],
            **options,
        )
        return pg.SafetyFilter(plant, uncertainty=pg.Uncertainty(noise=1e-6))

    with pytest.raises(pg.OptionError, match="leave substeps out"):
        guarded(substeps=1)
    assert guarded().filter([0, 0], [1]).status == "passed"
