"""A huge number that stands for "no bound" must not blur the bounds that are meant."""

import numpy as np
import pytest

import plantguard as pg

HUGE = [1e7, 1e10, 1e20, 1e300]
ERRORS = [None, pg.Uncertainty(1e-4, 1e-4)]


def motor(x, u, p=None):
    """The heat has no slope by the input at rest, so the linear model says nothing of its size."""
    return [x[0] + 0.05 * (u[0] - 0.5 * x[0]), x[1] + 0.05 * (4 * u[0] ** 2 - 0.1 * (x[1] - 20))]


def hottest(plant, errors, **parameters):
    guard, x, heats = pg.SafetyFilter(plant, 15, uncertainty=errors), [0, 20], []
    guard.set_parameters(**parameters)
    for k in range(200):
        decision = guard.filter(x, [3])
        assert decision.status == "passed" if k < 5 else decision.certified
        heats.append((x := motor(x, decision.u))[1])
    return max(heats)


@pytest.mark.parametrize("errors", ERRORS)
@pytest.mark.parametrize("huge", HUGE)
@pytest.mark.quick_cases(4)
def test_on_one_side_of_a_state(huge, errors):
    assert (
        79 < hottest(pg.Plant(motor, 0.05, ([-10, -huge], [10, 80]), (-3, 3)), errors) <= 80 + 1e-8
    )


@pytest.mark.parametrize("errors", ERRORS)
@pytest.mark.parametrize("huge", HUGE)
@pytest.mark.quick_cases(3)
def test_on_both_sides_of_a_state_that_a_constraint_limits(huge, errors):
    plant = pg.Plant(motor, 0.05, ([-10, -huge], [10, huge]), (-3, 3), lambda x: [80 - x[1]])
    assert 79 < hottest(plant, errors) <= 80 + 1e-8


@pytest.mark.parametrize("errors", ERRORS)
@pytest.mark.parametrize("starts_huge", [False, True])
@pytest.mark.parametrize("huge", HUGE)
@pytest.mark.quick_cases(4)
def test_in_the_range_of_a_parameter(huge, starts_huge, errors):
    plant = pg.Plant(
        *(motor, 0.05, ([-10, 0], [10, 500]), (-3, 3), lambda x, p: [p["most"] - x[1]]),
        parameters={"most": huge if starts_huge else 100},
        parameter_bounds={"most": (50, huge)},
    )
    assert 79 < hottest(plant, errors, most=80) <= 80 + 1e-8


@pytest.mark.parametrize("errors", ERRORS)
@pytest.mark.parametrize("huge", HUGE)
@pytest.mark.parametrize("is_lopsided", [False, True])
@pytest.mark.quick_cases(5)
def test_on_an_input_that_a_constraint_limits(huge, is_lopsided, errors):
    plant = pg.Plant(
        lambda x, u: [x[0] + 0.05 * x[1], x[1] + 0.05 * u[0]],
        *(0.05, ([-1, -2], [1, 2]), (-3 if is_lopsided else -huge, huge)),
        input_constraints=lambda x, u: [3 - u[0] - 0.5 * x[1]],
    )
    guard, x = pg.SafetyFilter(plant, 20, uncertainty=errors), np.zeros(2)
    for _ in range(80):
        decision = guard.filter(x, [5])
        assert decision.certified
        assert decision.u[0] + 0.5 * x[1] <= 3 + 1e-9
        x = x + 0.05 * np.array([x[1], decision.u[0]])
        assert x[0] <= 1 + 1e-9
    assert x[0] > 0.98
