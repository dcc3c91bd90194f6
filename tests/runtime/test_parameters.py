"""Limits and dynamics that change while the filter runs."""

import copy

import casadi as ca
import numpy as np
import pytest
from reference import advance, drive, statuses
from reference_plants import INF, cart, cart_step, hostile

import plantguard as pg


def limited_cart(**changes):
    options = {
        "constraints": lambda x, p: {"the wall": p["wall"] - x[0], "the speed": p["speed"] - x[1]},
        "parameters": {"wall": 0.9, "speed": 2},
        "parameter_bounds": {"wall": (-0.5, 1), "speed": (0.1, 2)},
    }
    return cart(**{**options, **changes})


def push(k, x):
    return [3.0]


@pytest.mark.parametrize("terminal", [None, "rest"])
def test_the_plant_uses_all_of_each_new_limit_and_no_more(terminal):
    guard, x = pg.SafetyFilter(limited_cart(), 30, terminal), [-0.9, 0]
    assert guard.terminal.proved
    for wall, speed in [(-0.4, 0.3), (0.2, 1.0), (0.9, 0.5)]:
        guard.set_parameters(wall=wall, speed=speed)
        path, decisions = drive(guard, x, push, 150, cart_step)
        x = path[-1]
        assert statuses(decisions) == {"passed", "modified"}
        assert np.all(path.max(axis=0) <= np.array([wall, speed]) + 1e-12)
        assert path.max(axis=0) == pytest.approx([wall, speed], abs=0.01)


def test_a_stored_plan_that_no_longer_holds_is_not_certified():
    guard = pg.SafetyFilter(limited_cart(), 40)
    path, decisions = drive(guard, [0, 0], push, 20, cart_step)
    assert statuses(decisions) == {"passed"}
    guard.set_parameters(wall=path[-1, 0] + 0.05)
    for x in (None, path[-1]):
        decision = copy.deepcopy(guard).filter(x, None)
        assert decision.status == "recovering"
        assert "the wall" in decision.reason
        assert decision.u == pytest.approx([-3])


def test_a_stored_plan_that_no_longer_holds_is_replaced_if_another_does():
    guard = pg.SafetyFilter(limited_cart(), 40)
    path, decisions = drive(guard, [0, 0], push, 20, cart_step)
    wall = path[-1, 0] + 0.27
    assert decisions[-1].plan.states[:, 0].max() > wall
    guard.set_parameters(wall=wall)
    path, decisions = drive(guard, path[-1], lambda k, x: None, 100, cart_step)
    assert statuses(decisions) == {"backup"}
    assert path[:, 0].max() <= wall


def test_a_lowered_speed_limit_is_met_at_full_braking():
    guard = pg.SafetyFilter(limited_cart(), 40)
    guard.set_parameters(speed=0.5)
    path, decisions = drive(guard, [-0.9, 1.07], push, 40, cart_step)
    assert [d.certified for d in decisions] == [False] * 10 + [True] * 30
    assert path[10:, 1].max() <= 0.5


def test_values_outlast_a_reset_and_belong_to_one_filter():
    plant = limited_cart()
    first, second = pg.SafetyFilter(plant, 30), pg.SafetyFilter(plant, 30)
    first.set_parameters(wall=0)
    first.reset()
    assert (first.can_certify([0.5, 0]), second.can_certify([0.5, 0])) == (False, True)
    assert first.filter([-0.5, 0], [1]).plan.states.shape == (31, 2)


def outside_the_disc(x, p):
    return {"the disc": ca.sumsqr(x[:2] - p["centre"]) - 0.3**2}


DISC = {
    "constraints": outside_the_disc,
    "parameters": {"centre": [0.6, 0.1]},
    "parameter_bounds": {"centre": (-2, 2)},
}


def test_a_point_mass_avoids_an_obstacle_wherever_it_is_put():
    def step(x, u):
        return x + 0.05 * np.array([x[2], x[3], u[0], u[1]])

    plant = pg.Plant(step, 0.05, ([-2] * 4, [2] * 4), ([-3, -3], [3, 3]), **DISC)
    guard = pg.SafetyFilter(plant, 20)
    for centre in np.array([[0.6, 0.1], [-1.2, 0.9], [0.3, -1.4]]):
        guard.reset()
        guard.set_parameters(centre=centre)
        path, decisions = drive(
            guard, np.zeros(4), lambda k, x, c=centre: 9 * (c - x[:2]) - 3 * x[2:], 80, step
        )
        assert all(decision.certified for decision in decisions)
        assert 0.3 - 1e-12 <= np.linalg.norm(path[:, :2] - centre, axis=1).min() < 0.31


def test_a_fleet_avoids_a_moved_obstacle_and_says_when_it_lands_on_a_robot():
    robot = pg.Plant(
        lambda x, u: x + 0.02 * ca.vertcat(u[0] * ca.cos(x[2]), u[0] * ca.sin(x[2]), u[1]),
        0.02,
        ([-INF] * 3, [INF] * 3),
        ([-2, -2], [2, 2]),
        **DISC,
    )
    guard = pg.SafetyFilter(pg.Fleet(robot, 2, 0.2))
    ahead, x = (lambda k, x: [[2, 0], [0, 1]]), [[0, 0, 0], [0, 1, 0]]
    for centre in (0.6, 1.2):
        guard.set_parameters(centre=[centre, 0])
        path, decisions = drive(guard, x, ahead, 40, advance)
        x = path[-1]
        assert statuses(decisions) == {"passed", "modified"}
        assert centre - 0.301 < x[0, 0] <= centre - 0.3
    guard.set_parameters(centre=[1.1, 0])
    path, decisions = drive(guard, x, ahead, 10, advance)
    assert decisions[0].reason == "no plan holds the disc for robot 0"
    assert decisions[-1].certified
    assert path[-1, 0, 0] <= 0.8


def test_an_unstable_plant_holds_a_changing_limit_under_attack():
    def step(x, u):
        rate = x[1] + 0.05 * (15 * np.sin(x[0]) + 3 * u[0])
        return np.array([x[0] + 0.05 * rate, rate])

    plant = pg.Plant(
        step,
        0.05,
        ([-0.3, -8], [0.3, 8]),
        ([-2], [2]),
        lambda x, p: [p["tilt"] - x[0], p["tilt"] + x[0]],
        parameters={"tilt": 0.05},
        parameter_bounds={"tilt": (0.05, 0.3)},
    )
    guard, x = pg.SafetyFilter(plant), [0, 0]
    for tilt in (0.05, 0.15, 0.25):
        guard.set_parameters(tilt=tilt)
        path, decisions = drive(guard, x, hostile(1, [-2], [2]), 300, step)
        x = path[-1]
        assert all(decision.certified for decision in decisions)
        assert 0.95 * tilt < np.abs(path[:, 0]).max() <= tilt + 1e-12


def test_your_own_terminal_set_must_hold_for_every_value():
    plant = limited_cart(constraints=lambda x, p: [p["wall"] - x[0]])

    def braking(wall):
        return pg.TerminalSet(
            lambda x, p: [wall(p) - (x[0] + x[1]), 1 + (x[0] + x[1])], lambda x: [-x[1]]
        )

    assert pg.SafetyFilter(plant, 20, braking(lambda p: p["wall"])).can_certify([0, 0])
    with pytest.raises(pg.OptionError, match=r"not invariant.*p = "):
        pg.SafetyFilter(plant, 20, braking(lambda p: 0.9))


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"wal": 0.5}, "Did you mean 'wall'"),
        ({"speed": 1, "wall": 1.1}, "within its parameter_bounds"),
        ({"wall": np.nan}, "within its parameter_bounds"),
        ({"wall": [0.1, 0.2]}, "shape"),
        ({"wall": "0.1"}, "real numbers"),
    ],
)
def test_a_bad_value_is_refused_and_changes_nothing(values, message):
    guard = pg.SafetyFilter(limited_cart(), 30)
    with pytest.raises(pg.OptionError, match=message):
        guard.set_parameters(**values)
    assert guard.can_certify([-0.9, 1.5])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"parameter_bounds": None}, "parameter_bounds needs"),
        ({"parameters": [0.9, 2]}, "must be a dict"),
        ({"parameters": {"wall": 5, "speed": 2}}, "outside its parameter_bounds"),
        ({"parameters": {"wall": "far", "speed": 2}}, "a number or a vector"),
        ({"parameters": {"wall": [0.9] * 30, "speed": 2}}, "the limit is 20"),
        ({"parameter_bounds": {"wall": (0, INF), "speed": (0, 2)}}, "must be finite"),
        ({"constraints": None}, "neither takes p"),
        ({"constraints": lambda x: [1 - x[0]]}, r"constraints\(x, p\)"),
        (
            {"constraints": lambda x, p: [p["door"]]},
            "p is a dict with the keys .*'wall'.*not 'door'",
        ),
    ],
)
def test_a_bad_declaration_is_refused(changes, message):
    with pytest.raises(pg.ModelError, match=message):
        limited_cart(**changes)


def lift(x, u, p):
    return [x[0] + 0.02 * x[1], x[1] + 0.02 * (u[0] / p["mass"] - 9.81)]


def hoist(step=lift, **changes):
    return pg.Plant(
        *(step, 0.02, ([-1, -2], [1, 2]), ([0], [20])),
        equilibrium=([0, 0], None),
        parameters={"mass": 1},
        parameter_bounds={"mass": (0.7, 1.5)},
        **changes,
    )


@pytest.mark.parametrize("error", [0, 0.03])
@pytest.mark.quick_cases(1)
def test_the_dynamics_follow_their_parameters(error):
    bounds = pg.Uncertainty(parameters={"mass": error})
    guard, x = pg.SafetyFilter(hoist(), 50, uncertainty=bounds), [0, 0]
    for mass, force, side in [(1.4, 0, -1), (0.8, 20, 1)]:
        guard.set_parameters(mass=mass)
        guard.reset()
        true = {"mass": mass - side * error}
        path, decisions = drive(
            guard, x, lambda k, x, u=force: [u], 150, lambda x, u, p=true: np.array(lift(x, u, p))
        )
        assert all(decision.certified and not decision.surprised for decision in decisions)
        assert 0.95 < (side * path[:, 0]).max() <= 1 + 1e-12


def test_a_proof_does_not_outlast_a_change_of_the_dynamics():
    guard = pg.SafetyFilter(hoist(), 50, uncertainty=pg.Uncertainty(noise=1e-4))
    x = hoist().step([0, 0], guard.filter([0, 0], [15]).u)
    guard.set_parameters(mass=1.001)
    plan = guard.filter(x, None).plan
    assert plan.states[2] == pytest.approx(lift(plan.states[1], plan.inputs[1], {"mass": 1.001}))


@pytest.mark.parametrize(("wall", "status"), [(0.89, "backup"), (0.2, "recovering")])
def test_a_proof_outlasts_a_change_of_a_limit_only_if_it_holds_that_too(wall, status):
    bounds = pg.Uncertainty([0, 1e-3], 1e-3, dropouts=1)
    guard = pg.SafetyFilter(limited_cart(), 40, uncertainty=bounds)
    path, _ = drive(guard, [0, 0], push, 20, cart_step)
    guard.set_parameters(wall=wall)
    assert guard.filter(path[-1], None).status == status


def test_an_optional_third_argument_gets_the_parameters_unless_the_constraints_do():
    def step(x, u, p=None):
        return lift(x, u, p or {"mass": 1.25})

    assert hoist(step).equilibrium[1] == pytest.approx(9.81)
    assert hoist(step, constraints=lambda x: [1 - x[0]]).equilibrium[1] == pytest.approx(9.81)
    own = hoist(step, constraints=lambda x, p: [p["mass"] - x[0]])
    assert own.equilibrium[1] == pytest.approx(1.25 * 9.81)


@pytest.mark.parametrize(
    ("errors", "message"),
    [
        ({"mas": 0.1}, "Did you mean 'mass'"),
        ({"mass": [0.1, 0.1]}, "has 2 values, but the parameter has 1"),
        ({"mass": -1}, "the error of mass must be zero or more"),
        (0.1, "a dict of bounds by name"),
        ({"mass": 0.9}, r"too large.*the error of mass adds the most.*parameters={'mass': 0\."),
    ],
)
def test_a_bad_error_of_a_parameter_is_refused(errors, message):
    with pytest.raises(pg.OptionError, match=message):
        pg.SafetyFilter(hoist(), uncertainty=pg.Uncertainty(parameters=errors))


@pytest.mark.parametrize("error", [0.01, 0.03, 0.05, 0.07])
@pytest.mark.quick_cases(2)
def test_the_backup_under_an_uncertain_parameter_is_the_stored_policy(error):
    guard = pg.SafetyFilter(hoist(), 50, uncertainty=pg.Uncertainty(parameters={"mass": error}))
    first = guard.filter([0, 0], [15])
    backup = guard.filter(lift([0, 0], [15], {"mass": 1 + error}), None)
    assert backup.plan.states[1:-2].tolist() == first.plan.states[2:-1].tolist()
