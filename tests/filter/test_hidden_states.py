"""States that are not measured, entries that are lost, and states that nothing can move."""

import pickle

import casadi as ca
import numpy as np
import pytest
from lengths import lengths
from reference import statuses
from reference_errors import cart_outwards, drive_uncertain, random_corners
from reference_plants import INF, PLANTS, cart, cart_step, hostile, rk4

import plantguard as pg

PUSH, NAN = np.array([0, 2e-3]), np.nan


def assert_guaranteed(decisions):
    assert all(decision.certified and not decision.surprised for decision in decisions)


@pytest.mark.parametrize("delay", [0, 2])
@pytest.mark.parametrize("ignored", [NAN, 1e9])
@pytest.mark.slow
def test_a_cart_with_no_speed_sensor(delay, ignored):
    guard = pg.SafetyFilter(cart(), uncertainty=pg.Uncertainty(PUSH, [2e-4, INF], delay))
    guard.reset([0, 0], [1e-3, 0.02])
    corners = random_corners(0, 2)
    path, decisions = drive_uncertain(
        *(guard, [1e-3, -0.02], hostile(1, [-3], [3], [None]), 1000, cart_step),
        rest=[0],
        delay=delay,
        disturb=lambda x, u: PUSH * cart_outwards(x),
        sense=lambda x: [2e-4 * corners()[0], ignored],
    )
    assert_guaranteed(decisions)
    assert np.all(np.abs(path) <= [1, 2])
    assert np.all(np.abs(path).max(axis=0) > [0.95, 1.5])
    assert guard.tube.proved


@pytest.mark.slow
def test_tanks_of_which_only_the_lower_two_are_measured():
    plant, tanks = pg.plants.quadruple_tank(), PLANTS["quadruple_tank"]
    guard = pg.SafetyFilter(plant, uncertainty=pg.Uncertainty(0.003, [0.02, 0.02, INF, INF]))
    (x, rest), corners = plant.equilibrium, random_corners(0, 4)
    guard.reset(x, 0.1)
    path, decisions = drive_uncertain(
        *(guard, x + 0.1, hostile(2, *plant.input_bounds), 800, tanks.step),
        rest=rest,
        disturb=lambda x, u: 0.003 * corners(),
        sense=lambda x: [0.02, 0.02, NAN, NAN] * corners(),
    )
    assert_guaranteed(decisions)
    assert np.all((path >= 0.5) & (path <= 20))
    assert path[:, 2:].min() < 0.7
    assert path.max() > 19.5


def test_with_no_known_start_the_estimate_begins_as_wide_as_the_bounds():
    guard = pg.SafetyFilter(cart(), uncertainty=pg.Uncertainty(PUSH, [2e-4, INF]))
    path, decisions = drive_uncertain(guard, [-0.5, 0.8], lambda k, x: [0], 20, cart_step, rest=[0])
    assert not decisions[0].certified
    assert statuses(decisions[12:]) == {"passed"}
    assert decisions[-1].plan.states[0, 1] == pytest.approx(path[-2, 1], abs=0.03)


def test_a_state_that_is_neither_measured_nor_bounded_needs_a_known_start():
    plant = cart(state_bounds=([-1, -INF], [1, INF]), state_names=["place", "speed"])
    guard = pg.SafetyFilter(plant, 20, uncertainty=pg.Uncertainty(PUSH, [2e-4, INF]))
    with pytest.raises(pg.StateError, match=r"speed is neither measured nor bounded.*reset\(x"):
        guard.filter([0, 0], [0])
    guard.reset([0, 0.1])
    assert pickle.loads(pickle.dumps(guard)).filter([0, NAN], [0]).plan.states[0, 1] == 0.1
    guard.reset()
    assert not guard.can_certify([0, 0])


def test_a_start_that_the_first_measurement_contradicts_is_a_surprise():
    guard = pg.SafetyFilter(cart(), 20, uncertainty=pg.Uncertainty(PUSH, 1e-3))
    guard.reset([0, 0], 0.01)
    decision = guard.filter([0.5, 0], [0])
    assert (decision.surprised, decision.plan.states[0, 0]) == (True, pytest.approx(0.5))


@pytest.mark.parametrize(
    ("x", "error", "message"),
    [
        ([0], None, r"x must be .* shape \(2,\)"),
        ([0, NAN], None, "x must be finite"),
        ([0, 0], -1, "error must be zero or more"),
        ([0, 0], [1, 1, 1], "for all states or for each"),
        (None, 0.1, "error needs an x"),
    ],
)
def test_a_bad_start_is_refused(x, error, message):
    with pytest.raises(pg.StateError, match=message):
        pg.SafetyFilter(cart(), 5).reset(x, error)


def test_an_unstable_state_that_no_sensor_sees_is_refused():
    plant = pg.Plant.linear(
        np.diag([0.9, 1.1]), np.eye(2), 0.1, ([-1, -1], [1, 1]), ([-1, -1], [1, 1])
    )
    with pytest.raises(pg.OptionError, match="not measured must settle by itself"):
        pg.SafetyFilter(plant, uncertainty=pg.Uncertainty(1e-3, [1e-3, INF]))


@pytest.mark.slow
def test_a_lost_entry_loses_only_itself():
    noise = np.array([1e-3, 2e-3])
    guard = pg.SafetyFilter(cart(), uncertainty=pg.Uncertainty(PUSH, noise, dropouts=3))
    lost = iter(np.where(np.arange(900)[:, None] % 9 // 3 == [1, 2], NAN, 0))
    path, decisions = drive_uncertain(
        *(guard, [0, 0], hostile(1, [-3], [3]), 900, cart_step),
        rest=[0],
        disturb=lambda x, u: PUSH * cart_outwards(x),
        sense=lambda x: next(lost) - noise * cart_outwards(x),
    )
    assert_guaranteed(decisions)
    assert 0.95 < np.abs(path[:, 0]).max() <= 1
    assert "backup" not in statuses(decisions[:12])


def loaded_cart():
    a = [[1, 0.02, 0], [0, 1, 0.02], [0, 0, 1]]
    return pg.Plant.linear(a, [0, 0.02, 0], 0.02, ([-1, -2, -0.6], [1, 2, 0.6]), ([-3], [3]))


@pytest.mark.parametrize("noise", [0.05, INF])
@pytest.mark.quick_cases(1)
def test_a_constant_load_that_is_known_roughly(noise):
    guard = pg.SafetyFilter(loaded_cart(), uncertainty=pg.Uncertainty(noise=[1e-3, 1e-3, noise]))
    guard.reset([0, 0, 0.35], [0, 0, 0.05])
    corners = random_corners(0, 3)
    path, decisions = drive_uncertain(
        *(guard, [0, 0, 0.4], lambda k, x: [3], 200),
        lambda x, u: np.append(cart_step(x[:2], u + x[2]), x[2]),
        rest=[0],
        sense=lambda x: [1e-3, 1e-3, 0.05] * corners(),
    )
    assert_guaranteed(decisions)
    assert 0.95 < path[:, 0].max() <= 1


def test_a_constant_that_may_drift_for_ever_is_refused():
    with pytest.raises(pg.OptionError, match=r"on x\[2\] cannot be honoured, because nothing"):
        pg.SafetyFilter(loaded_cart(), uncertainty=pg.Uncertainty(1e-4))


def test_a_speed_that_is_too_uncertain_to_count_turns_is_not_guessed():
    motor = pg.Plant(
        lambda x, u: x + 0.02 * ca.vertcat(x[1], u),
        0.02,
        ([-INF, -200], [INF, 200]),
        ([-900], [900]),
        angles=[0],
    )
    guard = pg.SafetyFilter(motor, 30, uncertainty=pg.Uncertainty([0, 0.01], [1e-3, INF]))
    path, decisions = drive_uncertain(guard, [0, 180], lambda k, x: [900], 30, cart_step, rest=[0])
    assert not any(d.certified and x[1] > 200 for d, x in zip(decisions, path[1:], strict=True))


def test_an_estimate_that_has_no_bound_any_more_ends_with_the_next_measurement():
    plant = cart(step=lambda x, u: [x[0] + 0.02 * x[1], x[1] + 0.02 * u[0] * ca.sqrt(x[0] + 1.2)])
    guard, (x, rest) = pg.SafetyFilter(plant, 10, None, pg.Uncertainty(PUSH)), plant.equilibrium
    blind = [guard.filter(x if k == 0 else None, rest) for k in range(400)]
    assert (blind[1].certified, blind[-1].certified) == (True, False)
    assert guard.filter(x, rest).status == "passed"


def test_a_known_start_is_not_that_of_a_fresh_filter():
    guard = pg.SafetyFilter(cart(), 20, uncertainty=pg.Uncertainty(PUSH, [2e-4, INF]))
    guard.reset([0.9, 0], 0.01)
    assert not guard.can_certify([0.9, NAN])
    assert guard.filter([0.9, NAN], [0]).certified


def spinning(x, u):
    """A satellite's attitude as a quaternion, and its rates."""
    (w, *vector), rates = (x[i] for i in range(4)), [x[i] for i in range(4, 7)]
    across = [vector[i - 2] * rates[i - 1] - vector[i - 1] * rates[i - 2] for i in range(3)]
    along = sum(a * b for a, b in zip(vector, rates, strict=True))
    return [-along / 2, *((w * rates[i] + across[i]) / 2 for i in range(3)), u[0], u[1], u[2]]


@pytest.mark.parametrize("share", lengths(1, 0))
def test_a_quaternion_keeps_its_limits(share):
    top, start = np.array([1, 0.3, 0.3, 0.3, 1, 1, 1]), np.eye(7)[0]
    plant = pg.Plant.from_ode(spinning, 0.05, (-top, top), ([-1] * 3, [1] * 3), None, (start, None))
    push, corners = share * np.repeat([0, 1e-3], [4, 3]), random_corners(0, 7)
    guard = pg.SafetyFilter(plant, 45, uncertainty=pg.Uncertainty(push, share * 2e-3))
    path, decisions = drive_uncertain(
        *(guard, start, hostile(4, *plant.input_bounds), 250),
        rk4(spinning, 0.05),
        rest=[0] * 3,
        disturb=lambda x, u: push * corners(),
        sense=lambda x: share * 2e-3 * corners(),
    )
    assert_guaranteed(decisions)
    assert guard.terminal.proved
    assert ("takes x[0] to x[3] to have unit length" in str(guard)) == bool(share)
    assert np.all(np.abs(path) <= top + 1e-12)
    assert np.all(np.abs(path[:, 1:4]).max(axis=0) > 0.28)


def test_states_that_only_happen_to_have_unit_length_at_rest_are_left_alone():
    plant = cart(state_bounds=([-1, -2], [3, 2]), equilibrium=([1, 0], [0]))
    assert "unit length" not in str(pg.SafetyFilter(plant, 20, uncertainty=pg.Uncertainty(PUSH)))


def test_a_length_that_an_input_in_large_units_can_change_is_not_taken_for_one():
    def step(x, u):
        cos, sin, growth = ca.cos(0.05 * x[2]), ca.sin(0.05 * x[2]), 1 + 1e-6 * u[1]
        turned = [cos * x[0] - sin * x[1], sin * x[0] + cos * x[1]]
        return [growth * turned[0], growth * turned[1], x[2] + 0.05 * u[0]]

    top, most = np.array([1.05, 1.05, 1]), np.array([1, 1e4])
    plant = pg.Plant(step, 0.05, (-top, top), (-most, most), None, ([1, 0, 0], [0, 0]))
    guard = pg.SafetyFilter(plant, 10, uncertainty=pg.Uncertainty(noise=1e-3))
    path, decisions = drive_uncertain(
        guard, [1, 0, 0], lambda k, x: [0, 1e4], 20, plant.step, rest=[0, 0]
    )
    assert_guaranteed(decisions)
    assert 1.04 < path[:, 0].max() <= 1.05


def test_two_readings_that_each_fit_but_rule_each_other_out_are_a_surprise():
    """One hidden state pushes both alike, so they cannot move apart."""
    plant = pg.Plant.linear(
        [[0.9, 0, 0.1], [0, 0.9, 0.1], [0, 0, 0.9]], [0, 0, 0.1], 0.1, ([-1] * 3, [1] * 3), (-1, 1)
    )
    guard = pg.SafetyFilter(plant, 10, uncertainty=pg.Uncertainty(1e-5, [1e-4, 1e-4, INF]))
    for second, is_surprised in ((0.02, False), (-0.02, True)):
        guard.reset([0, 0, 0], [1e-4, 1e-4, 0.5])
        guard.filter([0, 0, np.nan], [0])
        assert guard.filter([0.02, second, np.nan], [0]).surprised == is_surprised
