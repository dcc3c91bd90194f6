"""One plant in closed loop: options, hard models and recovery."""

import casadi as ca
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from reference import drive, statuses
from reference_plants import INF, PLANTS, cart, cart_is_viable, cart_step, hostile
from single_nlp import SingleNLP

import plantguard as pg

CART = pg.SafetyFilter(cart(), 40)


def puck(constraints=None, drag=lambda v: 0, bounds=([-3, -3, -2, -2], [3, 3, 2, 2])):
    def step(x, u):
        return x + 0.05 * ca.vertcat(x[2:], u - drag(x[2:]))

    return pg.Plant(step, 0.05, bounds, ([-2, -2], [2, 2]), constraints)


def puck_step(x, u):
    return x + 0.05 * np.concatenate([x[2:], u])


@given(st.floats(0, 0.999), st.floats(0, 1.99), st.floats(-3, 3))
def test_the_input_is_the_nearest_one_with_a_viable_future(position, speed, command):
    CART.reset()
    decision = CART.filter([position, speed], [command])
    if not cart_is_viable(position + 1e-3, speed):
        assert not decision.certified or cart_is_viable(position, speed)
        return
    low, high = -3.0, command
    for _ in range(40):
        middle = (low + high) / 2
        viable = cart_is_viable(*cart_step([position, speed], [middle]))
        low, high = (middle, high) if viable else (low, middle)
    assert low - 0.1 <= decision.u[0] <= low + 1e-9
    if cart_is_viable(*cart_step([position + 1e-3, speed + 1e-3], [command])):
        assert decision.status == "passed"


@pytest.mark.slow
def test_the_cart_pole_is_corrected_as_little_as_by_ipopt():
    plant, command = pg.plants.cart_pole(), hostile(3, [-10], [10])
    guard, baseline = (
        pg.SafetyFilter(plant, 40, "ellipsoid"),
        SingleNLP(plant, 40, "ellipsoid", "ipopt"),
    )
    x, ours, best = np.zeros(4), 0, 0
    for k in range(150):
        u = np.clip(command(k, x), -10, 10)
        applied = guard.filter(x, u).u
        ours, best = ours + abs(applied - u)[0], best + abs(baseline(x, u) - u)[0]
        x = PLANTS["cart_pole"].step(x, applied)
    assert best > 100
    assert ours == pytest.approx(best, rel=0.05)


@pytest.mark.parametrize("terminal", ["polytope", "rest"])
@pytest.mark.parametrize("units", [(1e6, 1e-3, 1e4), (1e-5, 1e3, 1e-6)])
@pytest.mark.slow
def test_the_choice_of_units_does_not_matter(units, terminal):
    p, v, a = units
    states = np.array([p, v])

    def run(p, v, a):
        plant = cart(
            step=lambda x, u: [x[0] + 0.02 * p / v * x[1], x[1] + 0.02 * v / a * u[0]],
            state_bounds=([-p, -INF], [p, INF]),
            input_bounds=(-3 * a, 3 * a),
        )
        guard = pg.SafetyFilter(plant, terminal=terminal)
        return drive(guard, [0, 0], lambda k, x: [2.9 * a * (-1) ** (k // 90)], 200, plant.step)

    (plain, _), (scaled, decisions) = run(1, 1, 1), run(p, v, a)
    assert statuses(decisions) == {"passed", "modified"}
    assert scaled / states == pytest.approx(plain, abs=1e-3)


@pytest.mark.parametrize("terminal", [None, "rest"])
@pytest.mark.parametrize("position", [-1.0, 1.0])
def test_at_rest_on_a_bound_a_zero_command_passes(position, terminal):
    guard = pg.SafetyFilter(cart(), 40, terminal)
    path, decisions = drive(guard, [position, 0], lambda k, x: [0.0], 20, cart_step)
    assert statuses(decisions) == {"passed"}
    pushed = guard.filter(path[-1], [3 * position])
    assert pushed.status == "modified"
    assert -0.01 < position * pushed.u[0] <= 1e-9
    assert guard.filter(path[-1], [-position]).status == "passed"


def test_a_negative_zero_passes_as_it_is():
    decision = pg.SafetyFilter(cart(), 5).filter([0, 0], [-0.0])
    assert decision.status == "passed"
    assert np.signbit(decision.u[0])


def test_a_horizon_that_is_too_short_shows_in_the_reason():
    short, long = (pg.SafetyFilter(cart(), h).filter([0.65, 1.4], [3]) for h in (5, 40))
    assert long.reason == "limited by x[0] <= 1"
    assert "the terminal set" in short.reason
    _, decisions = drive(pg.SafetyFilter(cart(), 2), [0, 0], lambda k, x: [3], 90, cart_step)
    reasons = {decision.reason for decision in decisions}
    assert "limited by the terminal set, which keeps a margin from x[0] <= 1" in reasons


def test_a_limit_that_the_first_input_cannot_affect():
    guard = pg.SafetyFilter(cart(), 40)
    assert guard.filter([0.999, 0.05], [3]).u == pytest.approx([-2.5], abs=0.01)
    guard.reset()
    doomed = guard.filter([0.999, 0.06], [3])
    assert (doomed.status, doomed.reason) == ("recovering", "no plan holds x[0] <= 1")
    assert doomed.u == pytest.approx([-3])


def test_a_norm_in_the_dynamics_at_zero():
    guard = pg.SafetyFilter(puck(drag=lambda v: 0.3 * ca.norm_2(v) * v))

    def step(x, u):
        return puck_step(x, u - 0.3 * np.hypot(*x[2:]) * x[2:])

    path, decisions = drive(guard, [3, 0, 0, 0], lambda k, x: [2, 0 if k < 10 else 1], 150, step)
    assert statuses(decisions) == {"modified"}
    assert path[:, :2].max() <= 3 + 1e-12
    assert path[:, 1].max() > 2.99


def test_a_norm_in_the_constraints_at_zero():
    limits = lambda x: {"fence": 2 - ca.norm_2(x[:2]), "speed": 1.5 - ca.norm_2(x[2:])}  # noqa: E731
    guard = pg.SafetyFilter(puck(limits, bounds=([-INF] * 4, [INF] * 4)))
    path, decisions = drive(guard, np.zeros(4), hostile(0, [-2, -2], [2, 2]), 600, puck_step)
    assert statuses(decisions) == {"passed", "modified"}
    assert 1.99 < np.hypot(path[:, 0], path[:, 1]).max() <= 2 + 1e-12
    assert 1.49 < np.hypot(path[:, 2], path[:, 3]).max() <= 1.5 + 1e-12
    assert {"limited by fence", "limited by speed"} <= {d.reason for d in decisions}


def test_a_root_at_zero():
    tank = pg.Plant(lambda x, u: x + 0.1 * (u - 0.5 * ca.sqrt(x)), 0.1, (0, 2), (0, 1))
    guard, step = pg.SafetyFilter(tank), lambda x, u: x + 0.1 * (u - 0.5 * np.sqrt(x))
    path, decisions = drive(guard, [0], lambda k, x: [float(5 < k < 100)], 250, step)
    assert statuses(decisions) == {"passed", "modified"}
    assert 0 <= path.min() <= path[-1, 0] < 1e-3
    assert 1.99 < path.max() <= 2


@pytest.mark.parametrize("distance", [lambda p: ca.norm_2(p) - 0.1, lambda p: ca.sumsqr(p) - 0.01])
@pytest.mark.parametrize("x", [[0.6, 0, 2, 0], [0.7, 0, 2, 0], [0.75, 0, 1.9, 0]])
def test_a_guess_through_an_obstacles_centre_swerves(distance, x):
    # Braking takes a metre, so only a swerve is safe, and nothing says to which side.
    guard = pg.SafetyFilter(puck(lambda x: [distance(x[:2] - [1.5, 0])]), 40)
    path, decisions = drive(guard, x, lambda k, x: [2, 0], 60, puck_step)
    assert statuses(decisions) <= {"passed", "modified"}
    assert np.hypot(path[:, 0] - 1.5, path[:, 1]).min() >= 0.1 - 1e-12
    assert path[-1, 0] > 2.9


def test_a_state_at_an_obstacles_centre_gets_out():
    guard = pg.SafetyFilter(puck(lambda x: [ca.norm_2(x[:2] - [1.5, 0]) - 0.3]), 30)
    _, decisions = drive(guard, [1.5, 0, 0, 0], lambda k, x: None, 40, puck_step)
    assert decisions[0].status == "recovering"
    assert decisions[-1].certified


def test_a_car_that_cannot_reverse_keeps_clear_of_an_obstacle():
    def model(x, u, lib=ca):
        rates = [x[3] * lib.cos(x[2]), x[3] * lib.sin(x[2]), u[1], u[0]]
        return [x[i] + 0.05 * rates[i] for i in range(4)]

    bounds = ([-2, -2, -INF, 0], [2, 2, INF, 2])
    rock = lambda x: [ca.sumsqr(x[:2] - [1, 0]) - 0.25]  # noqa: E731
    car = pg.Plant(model, 0.05, bounds, ([-2, -1], [2, 1]), rock, angles=[2])
    step = lambda x, u: np.array(model(x, u, np))  # noqa: E731
    path, decisions = drive(
        pg.SafetyFilter(car), np.zeros(4), hostile(0, [-1, -1], [2, 1]), 1500, step
    )
    assert all(decision.certified for decision in decisions)
    # The run is chaotic. Over 24 seeds, there were from 0 to 50.
    assert sum(decision.status == "backup" for decision in decisions) < 60
    assert 0.5 - 1e-12 <= np.hypot(path[:, 0] - 1, path[:, 1]).min() < 0.51
    assert np.all((path >= np.array(bounds[0]) - 1e-12) & (path <= np.array(bounds[1]) + 1e-12))


@pytest.mark.parametrize("turns", [-3, 1, 1000])
def test_a_whole_turn_of_an_angle_changes_nothing(turns):
    guard = pg.SafetyFilter(pg.plants.pendulum())
    plain = guard.filter([0.25, 0.2], [2])
    guard.reset()
    turned = guard.filter([0.25 + 2 * np.pi * turns, 0.2], [2])
    assert plain.status == turned.status == "modified"
    assert turned.u == pytest.approx(plain.u, abs=1e-6)


def test_a_rotor_turns_freely_through_the_wrap():
    rotor = pg.Plant.from_ode(
        lambda x, u: [x[1], u[0] - 10 * ca.sin(x[0])],
        0.05,
        ([-np.pi, -7], [np.pi, 7]),
        (-12, 12),
        angles=[0],
    )
    path, decisions = drive(pg.SafetyFilter(rotor, 40), [0, 0], lambda k, x: [11], 200, rotor.step)
    assert statuses(decisions) == {"passed", "modified"}
    assert 6.99 < path[:, 1].max() <= 7
    assert path[-1, 0] > 12 * np.pi


@pytest.mark.parametrize("terminal", [None, "rest"])
@pytest.mark.parametrize("start", [[0, 0], [0.9, 1.9]])
@pytest.mark.quick_cases(2)
def test_the_input_rate_holds_in_every_status(start, terminal):
    guard = pg.SafetyFilter(cart(max_input_rate=20), 50, terminal)
    path, decisions = drive(guard, start, hostile(0, [-3], [3], [None]), 1000, cart_step)
    changes = np.abs(np.diff([0, *(decision.u[0] for decision in decisions)]))
    assert 0.399 < changes.max() <= 0.4 + 1e-12
    assert decisions[0].certified == (start == [0, 0])
    assert all(decision.certified for decision in decisions[150:])
    assert 0.99 < np.abs(path[150:, 0]).max() <= 1 + 1e-12
    assert decisions[-1].plan.states.shape == (51, 2)


def test_a_command_within_the_rate_passes():
    guard = pg.SafetyFilter(cart(max_input_rate=20))
    _, decisions = drive(guard, [0, 0], lambda k, x: [[0.4, 0.8, 1.2, 0.8, 3][k]], 5, cart_step)
    assert [decision.status for decision in decisions] == ["passed"] * 4 + ["modified"]
    assert decisions[-1].u == pytest.approx([1.2])
    assert decisions[-1].reason == "limited by the rate limit of u[0]"


@pytest.mark.parametrize(("weights", "expected"), [(None, [0.5, 0.5]), ([3, 1], [0.75, 0.25])])
def test_weights_share_out_the_correction(weights, expected):
    plant = pg.Plant(lambda x, u: x + u[0] + u[1], 1, (-1, 1), ([-1, -9], [1, 9]))
    assert pg.SafetyFilter(plant, weights=weights).filter([0], [1, 1]).u == pytest.approx(
        expected, abs=2e-3
    )
    pucks = pg.Fleet(
        pg.Plant(
            lambda x, u: x + u, 1, ([-9, -9], [9, 9]), ([-1, -1], [1, 1]), lambda x: 1 - x[0] - x[1]
        ),
        1,
        1,
    )
    decision = pg.SafetyFilter(pucks, weights=weights).filter([[0, 0]], [[1, 1]])
    assert decision.u[0] == pytest.approx(expected, abs=1e-6)


def test_smoothing_calms_chatter_and_then_lets_commands_pass():
    commands = 2 + np.random.default_rng(0).uniform(-1, 1, 300)

    def chatter(smoothing):
        guard = pg.SafetyFilter(pg.plants.cart_pole(), 40, smoothing=smoothing)
        step = PLANTS["cart_pole"].step
        path, decisions = drive(guard, np.zeros(4), lambda k, x: commands[k], 300, step)
        assert statuses(decisions) == {"passed", "modified"}
        assert np.abs(path[:, 2]).max() <= np.radians(12)
        return np.sum(np.diff([d.u[0] for d in decisions] - commands) ** 2)

    assert chatter(10) < 0.5 * chatter(0)
    guard = pg.SafetyFilter(cart(), 40, smoothing=1)
    _, decisions = drive(guard, [-0.9, 1.99], lambda k, x: [0 if k else 3], 15, cart_step)
    assert decisions[1].reason == "limited by smoothing"
    assert decisions[1].u == pytest.approx([-1.25], abs=0.01)
    assert decisions[-1].status == "passed"


@pytest.mark.parametrize("x", [[1.5, 0], [0.9, 2], [0, 5], [-3, -3]])
@pytest.mark.parametrize("command", [None, [3], [-3]])
@pytest.mark.quick_cases(4)
def test_from_outside_the_cart_is_led_back(x, command):
    _, decisions = drive(pg.SafetyFilter(cart(), 40), x, lambda k, x: command, 250, cart_step)
    certified = [decision.certified for decision in decisions]
    assert not certified[0]
    assert certified[-1]
    assert certified == sorted(certified)
    assert all(abs(decision.u[0]) <= 3 for decision in decisions)


@pytest.mark.parametrize("name", PLANTS)
@pytest.mark.parametrize("size", [-1e308, -50, 1e3, 1e308])
@pytest.mark.quick_cases(2)
def test_an_absurd_state_gives_an_admissible_input_and_poisons_nothing(name, size):
    plant = getattr(pg.plants, name)()
    guard, (x, u), (lower, upper) = (
        pg.SafetyFilter(plant, 20),
        plant.equilibrium,
        plant.input_bounds,
    )
    decisions = [guard.filter(np.full(len(x), size), u)]
    if np.isfinite(decisions[0].plan.states[1]).all():
        decisions.append(guard.filter(None, u))
    else:
        with pytest.raises(pg.StateError, match="no plan is stored that could continue"):
            guard.filter(None, u)
    for decision in decisions:
        assert decision.status == "recovering"
        assert np.all((decision.u >= lower) & (decision.u <= upper))
    assert guard.filter(x, u).status == "passed"


def test_asking_about_a_state_changes_nothing():
    guard = pg.SafetyFilter(cart(), 40)
    first = guard.filter([0.65, 1.4], [3])
    assert [guard.can_certify(x) for x in ([0, 0], [0.9, 2], [np.nan, 0])] == [True, False, False]
    assert guard.filter(None, None).u == first.plan.inputs[1]


@pytest.mark.parametrize(
    ("option", "message"),
    [
        ({"weights": [1, 2]}, "weights must be real numbers of shape"),
        ({"weights": [0]}, "weights must be finite and above zero"),
        ({"smoothing": -1}, "smoothing must be"),
        ({"horizon": 0}, "horizon must be"),
    ],
)
def test_a_bad_option_is_explained(option, message):
    with pytest.raises(pg.OptionError, match=message):
        pg.SafetyFilter(cart(), **option)
