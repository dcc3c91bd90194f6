"""The filter that is sized for a microcontroller."""

import numpy as np
import pytest
from reference_firmware import attack_on
from reference_plants import PLANTS

import plantguard as pg


@pytest.mark.parametrize("name", ["pendulum", "cart_pole", "planar_quadrotor", "stirred_reactor"])
@pytest.mark.quick_cases(1)
def test_it_holds_its_limits_and_uses_them(name):
    plant, reference = getattr(pg.plants, name)(), PLANTS[name]
    sizes = np.nan_to_num(np.subtract(reference.upper, reference.lower) / 2, posinf=1)
    errors = 3e-4 * sizes
    guard = pg.SafetyFilter(plant, uncertainty=pg.Uncertainty(errors, errors), compact=True)
    room, statuses, _ = attack_on(name, errors, errors)(guard, 500)
    assert guard.horizon == 20
    assert guard.tube.proved
    assert 0 <= room < 0.01
    assert "recovering" not in statuses
    assert statuses.count("passed") > 40
    assert statuses.count("backup") < 100


def test_a_given_horizon_stands():
    assert pg.SafetyFilter(pg.plants.pendulum(), 35, compact=True).horizon == 35


def test_it_is_refused_where_it_means_nothing():
    with pytest.raises(pg.OptionError, match="compact is for one plant"):
        pg.SafetyFilter(pg.Fleet(pg.plants.unicycle(), 2, 0.2), compact=True)
    with pytest.raises(pg.OptionError, match="compact must be True or False"):
        pg.SafetyFilter(pg.plants.pendulum(), compact="no")
