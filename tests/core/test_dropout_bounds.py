"""The bound on a prediction through lost measurements, against every pattern of losses."""

import numpy as np
import pytest
from reference_plants import INF, cart
from tubes import with_tube
from verdicts import at, bound

import plantguard as pg

pytestmark = pytest.mark.xdist_group("probes")
MODEL, NOISE = np.array([[1, 0.05, 0], [0, 1, 0.05]]), 2e-3


def worst_errors(gains, first, rest, stages):
    """By stage, over all patterns in which the measurement of that stage is lost."""
    worst, dropouts = np.zeros((stages, 2)), len(gains) - 1
    patterns = [(np.diag(first), 0)]
    for stage in range(stages):
        following = []
        for before, losses in patterns:
            errors = np.hstack([MODEL[:, :2] @ before, np.diag(rest)])
            gain = np.array([[1], [gains[losses, 1, 0]]])
            following.append((np.hstack([errors - gain * errors[0], NOISE * gain]), 0))
            if losses < dropouts:
                worst[stage] = np.maximum(worst[stage], np.abs(errors).sum(axis=1))
                following.append((errors, losses + 1))
        patterns = following
    return worst


@pytest.mark.parametrize("dropouts", [1, 3])
@pytest.mark.parametrize(
    ("first", "rest"),
    [([0, 0], [0, 0]), ([NOISE, 0.2], [0, 0]), ([0, 0], [1e-3, 5e-3])],
    ids=["noise", "vague start", "disturbance"],
)
def test_it_holds_the_worst_pattern_and_little_more(probes, dropouts, first, rest):
    errors = pg.Uncertainty([0, 2e-3], [NOISE, INF], dropouts=dropouts)
    gains = np.zeros((dropouts + 1, 2, 2))
    gains[:, 1, 0] = 12 / np.arange(1, dropouts + 2)
    design = with_tube(pg.SafetyFilter(cart(), 10, uncertainty=errors), dropout_gains=gains)
    given, found = np.array([first, rest], float), np.zeros((7, 2))
    assert probes.probe_dropout_bounds(bound(design), *at(MODEL, given), 6, *at(found))
    worst = worst_errors(gains, first, rest, 12)
    worst = np.vstack([worst[:6], worst[5:].max(axis=0)])
    assert np.all(worst <= found + 1e-12)
    assert np.all(found[:, 0] <= 1.5 * np.maximum(worst[:, 0], NOISE))
