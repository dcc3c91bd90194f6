"""Everyday plants in simulators that others wrote."""

import pytest
from reference_jobs import passed
from reference_processes import SIMULATORS


@pytest.mark.long
@pytest.mark.parametrize("name", SIMULATORS)
def test_the_limits_hold_under_attack_and_ordinary_commands_pass(name):
    outcome = SIMULATORS[name]()
    passed(outcome.attacked)
    assert passed(outcome.ordinary) > 0.95
    for low, high, lower, upper in outcome.reached.values():
        assert lower <= low < high <= upper
    assert min(outcome.kept.values()) > 0.85
