"""Finding where a plant rests."""

import casadi as ca
import numpy as np
import pytest
from reference import drive
from reference_plants import cart

import plantguard as pg


def tanks(equilibrium=None):
    return pg.Plant.from_ode(
        lambda x, u: [u[0] - ca.sqrt(x[0]), ca.sqrt(x[0]) - 0.8 * ca.sqrt(x[1])],
        0.1,
        ([0.5, 0.5], [9, 9]),
        (0, 4),
        equilibrium=equilibrium,
        state_names=["upper", "lower"],
    )


@pytest.mark.parametrize(
    ("given", "upper"),
    [
        (([2, 3.125], [1.414]), 2),
        (([2, 3.125], None), 2),
        (([2, 3.125], [1]), 2),
        (([2, None], None), 2),
        (([np.nan, 3.125], [None]), 2),
        ((None, [1.5]), 2.25),
        ({"lower": 6.25}, 4),
        (({"upper": 3}, None), 3),
    ],
)
def test_what_is_given_is_kept_and_the_rest_is_found(given, upper):
    x, u = tanks(given).equilibrium
    assert x[0] == pytest.approx(upper, rel=1e-3)
    assert [u[0] ** 2, 0.64 * x[1]] == pytest.approx([x[0], x[0]], abs=1e-11)


def test_a_rough_one_is_moved_and_a_long_way_is_reported(caplog):
    assert tanks(([2, 3], [1.5])).equilibrium[0] == pytest.approx([2, 3], rel=0.05)
    assert not caplog.records
    assert cart(equilibrium=([0.3, 1], [0])).equilibrium[0] == pytest.approx([0.3, 0], abs=1e-6)
    assert "x[1] = 0 in place of 1" in caplog.text.replace("-0 ", "0 ")


def test_with_none_given_it_lies_well_inside_the_limits():
    plant = tanks()
    assert np.all((plant.equilibrium[0] > 2.5) & (plant.equilibrium[0] < 7))
    path, decisions = drive(
        pg.SafetyFilter(plant, 20), plant.equilibrium[0], lambda k, x: [4], 200, plant.step
    )
    assert all(decision.certified for decision in decisions)
    assert 8.9 < path.max() <= 9 + 1e-11


def test_it_is_clear_of_an_obstacle_at_the_origin():
    x, _ = cart(constraints=lambda x: [x[0] ** 2 - 0.1]).equilibrium
    assert 0.33 < abs(x[0]) < 0.95


def test_large_units_do_not_matter():
    room = pg.Plant.from_ode(
        lambda x, u: (u - 80 * (x - 5)) / 2e6, 60, (15, 25), (0, 3000), equilibrium=([21], None)
    )
    assert np.concatenate(room.equilibrium) == pytest.approx([21, 1280], rel=1e-6)


def test_a_plant_that_cannot_rest_needs_its_own_terminal_set():
    plant = cart(state_bounds=([-np.inf, 1], [np.inf, 2]))
    assert plant.equilibrium is None
    with pytest.raises(pg.OptionError, match=r"no equilibrium was found.*TerminalSet"):
        pg.SafetyFilter(plant)
    with pytest.raises(pg.ModelError, match="no equilibrium was found"):
        pg.Fleet(plant, 2, 0.2)


def test_the_state_that_cannot_be_held_is_named():
    names = ["level", "runaway", "calm"]
    a, box = np.diag([1, 1.05, 0.5]), ([-1] * 3, [1] * 3)
    plant = pg.Plant.linear(a, [0.1, 0, 0], 0.1, box, (-1, 1), state_names=names)
    for bounds in (None, pg.Uncertainty(noise=1e-3)):
        with pytest.raises(pg.OptionError, match=r"(because|out:) runaway cannot be stabilised"):
            pg.SafetyFilter(plant, uncertainty=bounds)
