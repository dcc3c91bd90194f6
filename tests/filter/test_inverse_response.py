"""A boiler's level, which first moves the wrong way, and whose valve is slow."""

import numpy as np
import pytest
from reference_jobs import passed

import plantguard as pg


def swell(x, u):
    """A boiler's water, and the bubbles in it that cold water collapses at first."""
    return [x[0] + 0.108 * u[0], 0.887 * x[1] + 0.182 * u[0]]


@pytest.fixture(scope="module")
def boiler():
    plant = pg.Plant(
        *(swell, 2, ([-400, -150], [400, 150]), (-45, 45)),
        max_input_rate=2,
        outputs=lambda x, u: {"level": x[0] - x[1]},
        output_bounds=(-150, 150),
    )
    return pg.SafetyFilter(plant, 60, uncertainty=pg.Uncertainty([0.06, 0.07], 1.5, 2))


def fill(guard, x, command, steps):
    sent, levels, decisions = [0, 0], [], []
    for _ in range(steps):
        levels.append(x[0] - x[1])
        decisions.append(guard.filter(levels[-1:], [command(sent[-1])]))
        sent.append(decisions[-1].u[0])
        x = swell(x, [sent[-3]])
    return np.abs(levels), decisions


@pytest.mark.parametrize("side", [-1, 1])
@pytest.mark.slow
def test_a_command_that_passes_while_the_state_is_estimated_leaves_a_margin(boiler, side):
    boiler.reset(inputs=[0])
    levels, decisions = fill(boiler, [120 * side, 0], lambda _: 45 * side, 100)
    assert decisions[0].reason.endswith("what is not measured is not yet known well enough")
    assert decisions[0].u[0] == pytest.approx(4 * side)
    assert 135 < levels.max() <= 150
    assert passed(decisions[30:]) == 0


@pytest.mark.slow
def test_a_slow_command_is_held_back_for_the_level_and_not_for_the_rate_limit(boiler):
    boiler.reset([100, 0], error=1, inputs=[0])
    reasons = {each.reason for each in fill(boiler, [100, 0], lambda u: u + 0.1, 120)[1]}
    assert "the command is safe" in reasons
    assert any("level <= 150" in reason for reason in reasons)
    assert not any("rate limit" in reason for reason in reasons)
