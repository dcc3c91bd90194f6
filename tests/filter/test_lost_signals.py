"""A step that lacks a signal is certified only if it continues a certificate."""

import numpy as np
import pytest
from reference import advance, make_fleet
from reference_plants import INF, cart, cart_step

import plantguard as pg

NAN = np.nan
ERRORS = {"exact": None, "uncertain": pg.Uncertainty([0, 1e-3], 1e-3, dropouts=2)}


@pytest.mark.parametrize("lost", [None, [NAN, 1.9], [0.64, NAN]])
@pytest.mark.parametrize("errors", ERRORS)
@pytest.mark.quick_cases(3)
def test_a_plant_that_cannot_stop_is_not_certified_by_losing_its_state(errors, lost):
    guard = pg.SafetyFilter(cart(), uncertainty=ERRORS[errors])
    assert guard.filter([0.6, 1.9], [0]).proof == "none"
    decision = guard.filter(lost, [0])
    assert (decision.status, decision.proof) == ("recovering", "none")
    assert decision.u[0] < -2


@pytest.mark.parametrize("errors", ERRORS)
def test_a_plant_that_is_back_within_reach_waits_for_a_measurement(errors):
    guard, x = pg.SafetyFilter(cart(), uncertainty=ERRORS[errors]), [1.01, -1]
    x = cart_step(x, guard.filter(x, [0]).u)
    decision = guard.filter(None, [0])
    assert not decision.certified
    assert "no proof covers a lost signal" in decision.reason
    assert guard.filter(cart_step(x, decision.u), [0]).status == "passed"


@pytest.mark.parametrize("noise", [0, 1e-3])
@pytest.mark.quick_cases(1)
def test_losses_beyond_the_allowance_are_proved_for_one_step_only(noise):
    guard = pg.SafetyFilter(cart(), uncertainty=pg.Uncertainty(noise=noise, dropouts=2))
    seen = [[0, 0], None, None, None, None, [0, 0], None]
    decisions = [guard.filter(x, [0]) for x in seen]
    assert [each.proof for each in decisions] == ["forever"] * 3 + ["one step"] * 2 + [
        "forever"
    ] * 2
    assert all(each.certified for each in decisions)


@pytest.mark.parametrize("errors", ERRORS)
def test_an_override_ends_the_certificate_that_a_blind_step_would_continue(errors):
    guard = pg.SafetyFilter(cart(), uncertainty=ERRORS[errors])
    first = guard.filter([0, 0], [1])
    second = guard.filter(None, [1], applied=first.u)
    assert second.proof == "forever" if ERRORS[errors] else second.proof == "one step"
    assert not guard.filter(None, [1], applied=second.u + 1).certified


def test_new_dynamics_end_it_too():
    plant = pg.Plant(
        lambda x, u, p: [x[0] + 0.02 * x[1], x[1] + 0.02 * u[0] / p["mass"]],
        *(0.02, ([-1, -2], [1, 2]), ([-3], [3])),
        parameters={"mass": 1.0},
        parameter_bounds={"mass": (0.5, 2)},
    )
    guard = pg.SafetyFilter(plant, 20, uncertainty=ERRORS["uncertain"])
    assert guard.filter([0, 0], [0]).certified
    guard.set_parameters(mass=2)
    assert not guard.filter(None, [0]).certified


@pytest.mark.parametrize("bad", [[NAN, 50, 0.3, 1], [9, 9, INF, 1], [9, 9, 0.3, NAN]])
@pytest.mark.parametrize("was_certified", [False, True])
def test_a_bad_row_of_moving_hides_no_other(bad, was_certified):
    fleet, person = pg.Fleet(pg.plants.dynamic_unicycle(), 1, 0.2), [0.5, 0, 0.3, 0]
    guard, x = pg.SafetyFilter(fleet), [[0, 0, 0, 1.9]]
    first = guard.filter(x, [[0, 0]], moving=[] if was_certified else [person])
    assert first.certified == was_certified
    decision = guard.filter(fleet.step(x, first.u), [[4, 0]], moving=[bad, person])
    assert "no plan holds the clearance of moving obstacle 1" in decision.reason
    assert decision.u.tolist() == [[-4, 0]]


def test_a_bad_row_of_neighbours_hides_no_other():
    guard = pg.OnboardFilter(make_fleet(3))
    assert guard.filter([0, 0, 0], [0, 0], []).certified
    assert guard.filter([0, 0, 0], [1, 0], [[NAN] * 3, [1, 0, 0]]).status == "backup"
    decision = guard.filter([0, 0, 0], [1, 0], [[NAN] * 3, [0.1, 0, 0]])
    assert "no plan holds the separation from neighbour 1" in decision.reason
    assert not decision.u.any()


@pytest.mark.parametrize("lost", ["state", "neighbours", "moving"])
def test_a_recovering_robot_that_cannot_see_brakes(lost):
    guard, x = pg.OnboardFilter(make_fleet(2)), np.array([1.95, 0, np.pi])
    first = guard.filter(x, [0, 0], [])
    assert (first.status, first.u[0]) == ("recovering", 2)
    signals = {"state": advance(x, first.u), "neighbours": [], "moving": []}
    signals[lost] = [[NAN, 0, 0, 0]] if lost == "moving" else None
    decision = guard.filter(
        signals["state"], [2, 0], signals["neighbours"], moving=signals["moving"]
    )
    assert (decision.status, decision.u.tolist()) == ("recovering", [0, 0])


def test_a_recovering_fleet_that_cannot_see_brakes():
    guard = pg.SafetyFilter(make_fleet(2))
    assert guard.filter([[0, 0, 0], [0.05, 0, 0]], np.zeros((2, 2))).u.any()
    assert not guard.filter(None, np.ones((2, 2))).u.any()


@pytest.mark.parametrize(
    ("errors", "distance"), [({"noise": 1e-3, "delay": 3}, 0.25), ({"noise": 0.01}, 0.19)]
)
@pytest.mark.parametrize("company", [[], [[-0.6, 0.3, 0]]])
def test_a_neighbour_that_appears_is_not_taken_to_have_kept_its_distance(errors, distance, company):
    guard = pg.OnboardFilter(make_fleet(3), uncertainty=pg.Uncertainty(**errors))
    assert guard.filter([0, 0, 0], [0, 0], company).status == "passed"
    assert not guard.filter([0, 0, 0], [0, 0], [*company, [distance, 0, 0]]).certified


@pytest.mark.parametrize("is_seen", [True, False])
def test_a_neighbour_that_drives_up_is(is_seen):
    """It comes from beyond the sensing range, perhaps while this robot cannot see."""
    fleet, errors = make_fleet(2), pg.Uncertainty(noise=[0.01, 0.01, 0])
    own, other = (pg.OnboardFilter(fleet, uncertainty=errors) for _ in range(2))
    x, bias = np.array([1.0, 0, np.pi]), np.array([0.00999, 0, 0])
    for k in range(80):
        near = [x - bias] if x[0] - bias[0] <= own.sensing_range else []
        assert own.filter([0, 0, 0], [0, 0], near if is_seen or not 0 < k < 70 else None).certified
        x = advance(x, other.filter(x + bias, [2, 0], [-bias]).u)
    assert 0.2 <= x[0] < 0.21


def test_a_delay_allows_for_a_neighbours_longest_step_wherever_it_is_taken():
    """This robot is fastest at a heading that is far from the equilibrium's."""

    def step(x, u):
        speed = u[0] * (1 + 4 * (x[2] / 3) ** 4)
        return [x[0] + 0.02 * speed, x[1] + 0.02 * u[2], x[2] + 0.02 * u[1]]

    robot = pg.Plant(step, 0.02, ([-INF, -INF, -3], [INF, INF, 3]), ([-1, -1, -0.1], [1, 1, 0.1]))
    guard = pg.OnboardFilter(pg.Fleet(robot, 2, 0.2), uncertainty=pg.Uncertainty(delay=4))
    for gap, holds in ((0.58, False), (0.62, True)):
        guard.reset()
        assert guard.filter([0, 0, 0], [0, 0, 0], [[gap, 0, 3]]).certified == holds


def test_a_speed_with_no_bound_is_refused_with_a_delay_and_the_advice_works():
    def robot(most):
        return pg.Plant(
            lambda x, u: [x[0] + 0.02 * u[0] * (1 + x[2] ** 2), x[1] + 0.02 * u[1], x[2] + u[2]],
            *(0.02, ([-INF, -INF, -most], [INF, INF, most]), ([-1] * 3, [1] * 3)),
        )

    with pytest.raises(pg.OptionError, match="Give finite state_bounds"):
        pg.OnboardFilter(pg.Fleet(robot(INF), 2, 0.2), uncertainty=pg.Uncertainty(delay=1))
    guard = pg.OnboardFilter(pg.Fleet(robot(2), 2, 0.2), uncertainty=pg.Uncertainty(delay=1))
    assert guard.filter([0, 0, 0], [1, 0, 0], [[1, 0, 0]]).status == "passed"
