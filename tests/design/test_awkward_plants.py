"""Plants on which a derived terminal set is easily too small, or not invariant."""

import casadi as ca
import numpy as np
import pytest
from lengths import lengths
from reference import drive, statuses
from reference_plants import INF, hostile, rk4
from scipy.linalg import expm

import plantguard as pg


def both(model):
    """`model(x, u, lib)` as the filter's step, and as the test's own in NumPy."""
    return lambda x, u: model(x, u, ca), lambda x, u: np.array(model(x, u, np))


@pytest.mark.parametrize(("power", "distance"), [(8, 50), (6, 200), (4, 500)])
def test_a_steep_constraint_far_from_the_equilibrium_is_not_scaled_away(power, distance):
    def box(x):
        return (x[0] - distance) ** power + x[1] ** power - 1

    bounds = ([-2 * distance] * 2, [2 * distance] * 2)
    plant = pg.Plant(lambda x, u: x + 0.1 * u, 0.1, bounds, ([-1, -1], [1, 1]), box)
    guard = pg.SafetyFilter(plant, 10)
    path, decisions = drive(
        guard, [distance - 2, 0], lambda k, x: [1, 0], 40, lambda x, u: x + u / 10
    )
    assert not guard.can_certify([distance, 0])
    assert statuses(decisions) == {"passed", "modified"}
    assert -1e-12 <= box(path.T).min() < 0.01


def test_coupled_angles_do_not_tear_the_set_where_one_wraps():
    def rotors(x, u, lib):
        spring = 2 * lib.sin(x[0] - x[1])
        rates = [x[2], x[3], u[0] - spring - 0.1 * x[2], spring - 0.1 * x[3]]
        return [x[i] + 0.05 * rates[i] for i in range(4)]

    model, step = both(rotors)
    bounds = ([-INF, -INF, -3, -3], [INF, INF, 3, 3])
    plant = pg.Plant(
        model, 0.05, bounds, (-2, 2), lambda x: ca.cos(x[0] - x[1]) - 0.8, angles=[0, 1]
    )
    path, decisions = drive(pg.SafetyFilter(plant, 10), np.zeros(4), lambda k, x: [1], 200, step)
    assert all(decision.certified for decision in decisions)
    assert decisions[0].status == "passed"
    assert np.cos(path[:, 0] - path[:, 1]).min() >= 0.8 - 1e-12


@pytest.mark.slow
def test_a_slope_far_along_an_open_track_is_noticed():
    model, step = both(
        lambda x, u, lib: [
            x[0] + 0.1 * x[1],
            x[1] + 0.1 * (u[0] + 0.75 * (1 + lib.tanh(x[0] - 100))),
        ]
    )
    plant = pg.Plant(model, 0.1, ([-1, -2], [INF, 2]), (-1, 1))
    path, decisions = drive(pg.SafetyFilter(plant), [0, 0], lambda k, x: [1], 700, step)
    assert all(decision.certified for decision in decisions)
    assert path[:, 1].max() <= 2 + 1e-12
    assert 99 < path[:, 0].max() < 100.4


def test_a_small_obstacle_in_a_large_field_is_noticed():
    def clear(x, lib=ca):
        return 0.5 - lib.exp(-((x[0] - 30) ** 2 + (x[1] - 20) ** 2))

    model, step = both(
        lambda x, u, lib: [x[i] + 0.1 * [x[2], x[3], u[0], u[1]][i] for i in range(4)]
    )
    plant = pg.Plant(model, 0.1, ([-50, -50, -2, -2], [50, 50, 2, 2]), ([-1, -1], [1, 1]), clear)
    guard, rng, certified = pg.SafetyFilter(plant, 3), np.random.default_rng(0), 0
    for angle, speed in rng.uniform(0, [7, 1.5], (30, 2)):
        way = np.array([np.cos(angle), np.sin(angle)])
        x = np.r_[[30, 20] - 2 * way, speed * way]
        guard.reset()
        if guard.can_certify(x):
            certified += 1
            path, decisions = drive(guard, x, lambda k, x, way=way: way, 60, step)
            assert all(decision.certified for decision in decisions)
            assert clear(path.T, np).min() >= -1e-12
    assert certified >= 3


@pytest.mark.parametrize("walls", [False, True])
@pytest.mark.quick_cases(1)
def test_a_motor_may_run_as_hot_as_its_limit_allows(walls):
    def motor(x, u):
        return [5 * u[0] - 2 * x[0], (u[0] ** 2 - 0.5 * (x[1] - 25)) / 5, x[0]][: 2 + walls]

    n = 2 + walls
    bounds = ([-100, 0, -30][:n], [100, 120, 30][:n])
    plant = pg.Plant.from_ode(motor, 0.05, bounds, (-10, 10), equilibrium=([0, 25, 0][:n], [0]))
    guard, step = pg.SafetyFilter(plant), rk4(motor, 0.05)
    start = [0, 110, 0][:n]
    assert statuses(drive(guard, start, lambda k, x: [6 * (-1) ** (k // 5)], 100, step)[1]) == {
        "passed"
    }
    path, decisions = drive(guard, start, lambda k, x: [10 * (-1) ** (k // 5)], 200, step)
    assert all(decision.certified for decision in decisions)
    assert 119.9 < path[:, 1].max() <= 120 + 1e-11


@pytest.mark.parametrize("measure", [lambda d: ca.sumsqr(d) - 25, lambda d: ca.norm_2(d) - 5])
@pytest.mark.quick_cases(1)
def test_a_car_that_will_miss_a_rock_is_left_alone(measure):
    def car(x, u, lib=ca):
        return [x[3] * lib.cos(x[2]), x[3] * lib.sin(x[2]), x[3] * lib.tan(u[1]) / 2.7, u[0]]

    bounds, inputs = ([-100, -100, -INF, 0], [100, 100, INF, 15]), ([-4, -0.5], [2, 0.5])
    plant = pg.Plant.from_ode(
        car, 0.1, bounds, inputs, lambda x: measure(x[:2] - [40, 1]), angles=[2]
    )
    step = rk4(lambda x, u: car(x, u, np), 0.1)
    _, decisions = drive(pg.SafetyFilter(plant), [-80, -15, 0, 12], lambda k, x: [0, 0], 110, step)
    assert statuses(decisions) == {"passed"}


@pytest.mark.parametrize("horizon", [1, 3, 20])
@pytest.mark.parametrize("cubic", [0, 0.1])
def test_an_unstable_plant_is_not_led_to_where_all_its_input_is_needed(horizon, cubic):
    # Each command leaves a tenth of the way to the point of no return.
    def step(x, u):
        return 1.3 * x + cubic * x**3 + 0.3 * u

    edge = max(np.roots([cubic, 0, 0.3, -0.3]).real)
    guard = pg.SafetyFilter(pg.Plant(step, 0.1, (-2, 2), (-1, 1)), horizon)

    def creep(k, x):
        return np.clip((edge - 0.1 * (edge - x) - step(x, 0)) / 0.3 + 1e-13, -1, 1)

    path, decisions = drive(guard, [0], creep, 300, step)
    assert all(decision.certified for decision in decisions)
    assert 0.98 * edge < path.max() < edge


@pytest.mark.parametrize("n", lengths(44, 100))
@pytest.mark.slow
def test_a_long_rod_that_is_heated_at_two_places(n):
    a, b = 5 * (np.eye(n, k=1) + np.eye(n, k=-1) - 2 * np.eye(n)), 10 * np.eye(n)[:, [0, n // 2]]
    plant = pg.Plant.linear(a, b, 0.1, ([-1] * n, [1] * n), ([-3, -3], [3, 3]), continuous=True)
    guard, held = pg.SafetyFilter(plant, 10), expm(0.1 * np.block([[a, b], [np.zeros((2, n + 2))]]))
    path, decisions = drive(
        guard, np.zeros(n), hostile(0, *plant.input_bounds), 100, lambda x, u: held[:n] @ [*x, *u]
    )
    assert guard.terminal.proved
    assert all(decision.certified for decision in decisions)
    assert 0.999 < np.abs(path).max() <= 1 + 1e-11
