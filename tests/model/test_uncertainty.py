"""`Uncertainty`: what is refused, what is flagged, and blind steps."""

import copy
import pickle
import re

import numpy as np
import pytest
from reference import advance, drive, make_fleet, ram, ring, statuses
from reference_errors import drive_uncertain, random_corners
from reference_plants import TILT, cart, cart_pole, cart_step

import plantguard as pg
from plantguard import lab

BOUNDS = pg.Uncertainty([0, 3e-3], [1e-3, 2e-3], 1)
WHEELS = pg.Uncertainty([0, 0, 1e-3], [5e-3, 5e-3, 0.02], 1, slip=0.05)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"disturbance": [0, -1]}, "disturbance must be finite, and zero or more"),
        ({"noise": np.nan}, "noise must be zero or more"),
        ({"slip": np.inf}, "slip must be finite"),
        ({"noise": "small"}, "noise must be one number, or a vector"),
        ({"noise": []}, "noise must be one number, or a vector"),
        ({"disturbance": ([0, 0], [1, 1])}, r"no \(lower, upper\)"),
        ({"delay": 0.04}, "whole number of steps.*round"),
        ({"delay": -1}, "from 0 to 500"),
        ({"delay": 10**9}, "from 0 to 500"),
        ({"delay": (5, 2)}, "shortest, longest"),
        ({"drift": {"load": -1}}, "the drift of load must be one rate"),
        ({"drift": {"load": (1, 2)}}, "with signs"),
        ({"drift": 0.1}, "drift must be a dict"),
        ({"dropouts": 0.5}, "dropouts must be a whole number"),
        ({"delay": True}, "whole number"),
    ],
)
def test_a_bad_bound_is_refused(arguments, message):
    with pytest.raises(pg.OptionError, match=message):
        pg.Uncertainty(**arguments)


def test_it_is_a_value_that_keeps_no_reference():
    given = np.array([0, 1e-3])
    bounds = pg.Uncertainty(given, 0.1, np.int64(2))
    given[1] = 5
    same = pg.Uncertainty([0, 1e-3], 0.1, 2)
    assert bounds == same == pickle.loads(pickle.dumps(bounds)) != pg.Uncertainty([0, 1e-3], 0.1)
    assert hash(bounds) == hash(same)
    assert not bounds.disturbance.flags.writeable


@pytest.mark.parametrize(
    ("system", "bounds", "message"),
    [
        (cart, {"noise": 0.1}, "must be an Uncertainty"),
        (cart, pg.Uncertainty([0.1] * 3), "has 3 values, but there are 2 states"),
        (cart, pg.Uncertainty([0.1]), "has 1 values, but there are 2 states"),
        (cart, pg.Uncertainty(slip=0.1), "slip is for the robots of a Fleet"),
        (lambda: cart(state_bounds=([0, -2], [1, 2])), BOUNDS, r"lies on the limit of x\[0\]"),
        (pg.plants.unicycle, pg.Uncertainty([1e-3, 1e-3, 0]), "sideways push.*Fleet of size 1"),
        (
            lambda: cart(state_bounds=([-3.1, -2], [3.1, 2]), angles=[0]),
            pg.Uncertainty(noise=0.1),
            r"angle x\[0\] must be below 0.0416",
        ),
        (make_fleet, pg.Uncertainty(noise=[0, 0, 2]), r"angle x\[2\] must be below 1"),
        (
            lambda: pg.Plant(lambda x, u: 1.5 * x + u, 1, (-1, 1), (-1, 1)),
            pg.Uncertainty(delay=50),
            "delay may be at most 28 steps",
        ),
        (make_fleet, pg.Uncertainty([0, 1e-3, 0]), r"on x\[1\] would move it without bound.*slip="),
        (make_fleet, pg.Uncertainty(noise=[0.1, 2, 0]), r"noise on x\[1\] must be below 1.8"),
    ],
)
def test_what_cannot_be_honoured_is_refused_with_the_reason(system, bounds, message):
    with pytest.raises(pg.OptionError, match=message):
        pg.SafetyFilter(system(), uncertainty=bounds)


@pytest.mark.parametrize(
    ("make", "bounds"),
    [
        (cart, pg.Uncertainty([0, 0.07])),
        (cart, pg.Uncertainty([0.01, 0.1], 0.5, 3)),
        (cart, pg.Uncertainty(noise=1e300)),
        (pg.plants.pendulum, pg.Uncertainty(1, 0.1, 2)),
    ],
)
@pytest.mark.slow
def test_bounds_that_are_too_large_come_with_the_largest_that_fit(make, bounds):
    with pytest.raises(pg.OptionError, match="too large") as refusal:
        pg.SafetyFilter(make(), 20, uncertainty=bounds)
    listed = re.findall(r"(\w+)=\[(.*?)\]", str(refusal.value))
    advice = {name: np.array(values.split(", "), float) for name, values in listed}
    guard = pg.SafetyFilter(make(), 20, uncertainty=pg.Uncertainty(**advice, delay=bounds.delay))
    assert guard.filter([0, 0], [0]).status == "passed"
    more = pg.Uncertainty(**{name: 1.3 * v for name, v in advice.items()}, delay=bounds.delay)
    with pytest.raises(pg.OptionError, match="too large"):
        pg.SafetyFilter(make(), 20, uncertainty=more)


def test_no_uncertainty_at_all_is_the_nominal_filter():
    guard = pg.SafetyFilter(cart(), 40, None, pg.Uncertainty(0, [0, 0]))
    assert guard.tube is None
    assert guard.filter([0.65, 1.4], [3]) == pg.SafetyFilter(cart(), 40).filter([0.65, 1.4], [3])


def test_the_tube_says_what_is_proved():
    assert pg.SafetyFilter(cart(), 20, uncertainty=BOUNDS).tube.proved
    assert pg.SafetyFilter(make_fleet(), uncertainty=WHEELS).tube.proved
    guard = pg.SafetyFilter(pg.plants.pendulum(), 20, uncertainty=BOUNDS)
    assert (guard.tube.proved, guard.terminal.proved) == (True, True)
    assert re.search(
        r"Tube: .*proved for each plan.*\nangle can be held from -0\.2\d+ to", str(guard)
    )


def test_a_filter_that_leaves_under_half_of_a_range_says_so(caplog):
    pg.SafetyFilter(cart(), 20, uncertainty=BOUNDS)
    assert not caplog.text
    pg.SafetyFilter(cart(), 20, uncertainty=pg.Uncertainty([0, 0.035]))
    assert re.search(r"less than half of the range of u\[0\]", caplog.text)


def test_the_plan_starts_when_the_input_acts():
    guard = pg.SafetyFilter(cart(), 30, uncertainty=pg.Uncertainty(delay=2))
    assert guard.filter([0, 1], [2]).plan.states[0] == pytest.approx([0.04, 1])
    assert guard.filter([0.02, 1], [1]).plan.states[0] == pytest.approx([0.06, 1.04])
    guard.reset()
    assert guard.filter([0.02, 1], [1]).plan.states[0] == pytest.approx([0.06, 1])


@pytest.mark.parametrize("kick", [7.1e-3, -0.5])
def test_a_push_beyond_its_bound_is_flagged_once(kick):
    guard, kicks = pg.SafetyFilter(cart(), 30, uncertainty=BOUNDS), iter([0] * 9 + [kick] + [0] * 9)
    _, decisions = drive_uncertain(
        *(guard, [0, 0], lambda k, x: [0.5], 19, cart_step),
        rest=[0],
        delay=1,
        disturb=lambda x, u: np.array([0, next(kicks)]),
    )
    assert [k for k, decision in enumerate(decisions) if decision.surprised] == [10]
    assert decisions[10].reason == "the command is safe; x[1] is outside the promised uncertainty"


def test_a_steady_push_that_the_noise_hides_at_each_step_is_flagged_in_time():
    guard = pg.SafetyFilter(cart(), 30, uncertainty=pg.Uncertainty([0, 3e-3], [0.01, 0.01]))
    _, decisions = drive_uncertain(
        *(guard, [0, 0], lambda k, x: [0], 30, cart_step), rest=[0], disturb=lambda x, u: [0, 4e-3]
    )
    assert 15 < [decision.surprised for decision in decisions].index(True) < 25


def test_a_shove_over_the_limit_is_not_certified():
    guard = pg.SafetyFilter(cart(), 30, uncertainty=BOUNDS)
    path, _ = drive_uncertain(guard, [0.9, 0], lambda k, x: [3], 100, cart_step, rest=[0], delay=1)
    decision = guard.filter(path[-1] + [0.05, 0], [3])
    assert (decision.status, decision.surprised) == ("recovering", True)
    assert decision.u[0] < -2.5


def test_a_robot_that_is_carried_off_is_named():
    guard, x = pg.SafetyFilter(make_fleet(3), uncertainty=WHEELS), ring(3)
    assert not guard.filter(x, None).surprised
    x[2, 1] += 0.011
    assert guard.filter(x, None).reason.endswith(
        "x[1] of robot 2 is outside the promised uncertainty"
    )
    assert not guard.filter(x, None).surprised


def test_a_heading_that_wraps_is_no_surprise():
    guard = pg.SafetyFilter(make_fleet(1), uncertainty=WHEELS)
    _, decisions = drive_uncertain(
        *(guard, [[0, 0, 3]], lambda k, x: [[0.5, 2]], 200, advance),
        rest=[[0, 0]],
        delay=1,
        sense=lambda x: np.angle(np.exp(1j * x)) - x,
    )
    assert not any(decision.surprised for decision in decisions)


def test_blind_steps_are_certified_only_while_the_limits_surely_hold():
    bounds = pg.Uncertainty([0, 1e-3, 0, 1e-3], 1e-4)
    guard, x = pg.SafetyFilter(pg.plants.cart_pole(), 40, uncertainty=bounds), np.zeros(4)
    seen = []
    for k in range(150):
        seen.append(guard.filter(x if k == 0 else None, [0]))
        x = cart_pole(x, seen[-1].u) + bounds.disturbance
        assert abs(x[2]) <= TILT or not seen[-1].certified
    assert statuses(seen[1:40]) == {"backup"}
    assert seen[-1].status == "recovering"
    assert "continuing blind" in seen[-1].reason


def test_lost_measurements_under_attack_break_nothing():
    guard, corners = pg.SafetyFilter(cart(), 40, uncertainty=BOUNDS), random_corners(0, 2)
    lost = iter(np.where((np.arange(900) % 20 > 16), np.nan, 0))
    path, decisions = drive_uncertain(
        *(guard, [0, 0], lambda k, x: [3 * (-1) ** (k // 150)], 900, cart_step),
        rest=[0],
        delay=1,
        disturb=lambda x, u: BOUNDS.disturbance * corners(),
        sense=lambda x: BOUNDS.noise * corners() + next(lost),
    )
    assert 0.95 < np.abs(path[:, 0]).max() <= 1
    assert not any(decision.surprised for decision in decisions)
    assert sum(decision.certified for decision in decisions) > 800


def test_the_labs_loop_delays_the_inputs_as_the_filter_expects():
    guard = pg.SafetyFilter(cart(), 30, uncertainty=pg.Uncertainty(delay=3))
    run = lab.simulate(cart(), [0, 0], lambda t, x: [3], 3, guard=guard)
    assert run.u_applied[:4, 0].tolist() == [0, 0, 0, 3]
    assert set(run.status) == {"passed", "modified"}
    assert 0.99 < run.x[:, 0].max() <= 1


def test_a_blind_fleet_rests_and_stays_certified():
    guard = pg.SafetyFilter(make_fleet(), uncertainty=pg.Uncertainty(noise=5e-3, slip=0.05))
    drive(guard, ring(20), lambda k, x: ram(x, 0), 60)
    blind = [guard.filter(None, np.ones((20, 2))) for _ in range(1000)]
    assert statuses(blind) == {"backup"}
    assert not blind[-1].u.any()


@pytest.mark.parametrize("fleet", [False, True])
def test_a_copy_in_mid_run_decides_the_same_and_a_bad_state_changes_nothing(fleet):
    system, x, u = (make_fleet(2), ring(2, 0.2), [[2, 0]] * 2) if fleet else (cart(), [0.8, 0], [3])
    guard = pg.SafetyFilter(system, 30, uncertainty=WHEELS if fleet else BOUNDS)
    rest = np.zeros_like(u)
    path, _ = drive_uncertain(guard, x, lambda k, x: u, 25, system.step, rest=rest, delay=1)
    copies = [copy.deepcopy(guard), pickle.loads(pickle.dumps(guard))]
    with pytest.raises(pg.StateError):
        guard.filter([1, 2, 3], u)
    assert guard.can_certify(x)
    decision = guard.filter(path[-1], u)
    assert (decision.status, decision.surprised) == ("modified", False)
    assert all(other.filter(path[-1], u) == decision for other in copies)
