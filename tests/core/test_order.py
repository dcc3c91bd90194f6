"""A tube must not depend on the order in which inputs, parameters or robots are listed."""

import numpy as np
import pytest
from reference_machines import WIND, fly

import plantguard as pg
from plantguard.filter import runtime_of

LIMITS = ([-5, -5], [5, 5]), ([-1, -1], [1, 1])


@pytest.mark.parametrize(
    ("levels", "errors"),
    [([-1, 0, 1], {"noise": [1e-3, np.inf]}), (None, {"noise": [0.02, 0.01], "delay": (0, 2)})],
    ids=["levels", "a delay that varies"],
)
def test_two_inputs(levels, errors):
    def tube(order):
        b, own = np.array([[0, 0.2], [0.1, 0]])[:, order], [[levels, None][j] for j in order]
        plant = pg.Plant.linear([[0.9, 0.1], [0, 0.8]], b, 1, *LIMITS, input_levels=own)
        guard = pg.SafetyFilter(plant, 10, uncertainty=pg.Uncertainty(1e-3, **errors))
        half_widths, holds = runtime_of(guard).core.tube_at_rest(np.zeros(2), np.zeros(2))
        assert holds
        return np.append(half_widths[:2], half_widths[2:][order])

    assert tube([1, 0]) == pytest.approx(tube([0, 1]), rel=1e-4)


def test_two_loads_that_drift():
    def farthest(names):
        plant = pg.Plant(
            lambda x, u, p: [x[0] + 0.2 * (u[0] - p["a"]), 0.9 * x[1] + 0.3 * (u[1] - p["b"])],
            1,
            *LIMITS,
            parameters=dict.fromkeys(names, 0),
            parameter_bounds={"a": (-0.3, 0.3), "b": (-0.1, 0.1)},
        )
        errors = pg.Uncertainty(1e-3, 1e-3, 3, drift={"a": 0.08, "b": 0.04})
        guard, x = pg.SafetyFilter(plant, 20, uncertainty=errors), np.zeros(2)
        sent = [np.zeros(2)] * 3
        for _ in range(60):
            guard.set_parameters(a=0, b=0)
            sent.append(guard.filter(x, [1, 1]).u)
            x = plant.step(x, sent.pop(0))
        return x

    assert 3 < (reached := farthest("ab"))[0] < 5
    assert farthest("ba") == pytest.approx(reached, rel=1e-4)


def test_drones_that_hover_with_a_delay():
    """They are far apart, and each has its own wind and wall."""
    fleet = pg.Fleet(pg.plants.drone(), 3, 0.4, ([-4, -4, 0], [4, 4, 3]))
    guard = pg.SafetyFilter(fleet, uncertainty=pg.Uncertainty(**WIND, delay=2))
    ways = np.array([[1, 0, 0], [-1, 0, 0], [0, 1, 0]])

    def inputs(order):
        guard.reset()
        x, sent = np.hstack([3.2 * ways + [0, 0, 1.5], 0 * ways])[order], [0.0 * ways] * 2
        for _ in range(40):
            decision = guard.filter(x, ways[order])
            assert (decision.certified, decision.surprised) == (True, False)
            sent.append(decision.u)
            x = fly(x, sent[-3]) + 0.9 * np.tile(ways[order], 2) * WIND["disturbance"]
        assert decision.status == "modified"
        return np.array(sent)[:, np.argsort(order)]

    assert inputs([2, 0, 1]) == pytest.approx(inputs([0, 1, 2]), abs=1e-4)
