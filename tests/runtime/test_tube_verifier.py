"""Each of the tube verifier's checks, given a plan that only it can refuse."""

import numpy as np
import pytest
from reference_plants import cart
from verdicts import verdict

import plantguard as pg
from plantguard.filter import runtime_of
from plantguard.runtime.tube.keeper import TubeKeeper


@pytest.fixture(scope="module")
def guard():
    return pg.SafetyFilter(cart(), 20, uncertainty=pg.Uncertainty([0, 3e-3], 1e-3, 1))


def check(guard, u, first, **changes):
    keeper = TubeKeeper(runtime_of(guard).design)
    start = keeper.observer.view(np.zeros(2), np.zeros(0), None).starts[0]._replace(**changes)
    return keeper.verifier.check(start, np.array([u], float), np.array([first], float)) or None


def test_the_input_to_apply_is_the_centres_plus_the_feedback(guard):
    assert check(guard, 1.1, 1, offset=np.array([0.1])) is None


def test_the_verifier_refuses_an_input_that_is_not_the_feedbacks(guard):
    assert check(guard, 1.001, 1) == "the input bounds"


def test_the_verifier_bounds_the_input_that_is_applied(guard):
    assert check(guard, 3.05, 2.95, offset=np.array([0.1])) == "the input bounds"
    assert check(guard, -3.05, -2.95, offset=np.array([-0.1])) == "the input bounds"


def test_the_verifier_holds_the_centre_to_the_narrowed_limits(guard):
    assert verdict(guard, [0.99, 0], [0] * 20).startswith("x[0] <= 0.9")


def test_the_verifier_refuses_a_blind_step_that_may_cross_a_limit(guard):
    assert check(guard, 0, 0, box=np.array([0, 0, 0.99, 0.4])) is None
    assert check(guard, 0, 0, box=np.array([0, 0, 0.99, 0.6])) == "x[0] <= 1"


def test_a_state_that_is_outside_before_any_input_acts_is_not_certified(guard):
    assert guard.can_certify([0.97, -1.2])
    assert not guard.can_certify([1.001, -1.2])


def test_the_verifier_checks_the_rate_of_the_input_that_is_applied():
    guard = pg.SafetyFilter(cart(max_input_rate=30), 20, uncertainty=pg.Uncertainty([0, 1e-3]))
    assert check(guard, 0.55, 0.1, offset=np.array([0.45])) is None
    assert check(guard, 0.65, 0.1, offset=np.array([0.55])) == "the rate limit of u[0]"
    assert check(guard, -0.65, -0.1, offset=np.array([-0.55])) == "the rate limit of u[0]"


def test_the_verifier_bounds_the_centres_later_inputs(guard):
    inputs = np.array([0, 3, -1.5, -1.5, *[0] * 16])
    assert verdict(guard, [0, 0], inputs) == "the input bounds"
    assert verdict(guard, [0, 0], inputs / 2) is None
