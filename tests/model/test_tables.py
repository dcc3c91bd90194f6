import casadi as ca
import numpy as np
import pytest
from reference_plants import cart
from scipy.interpolate import RegularGridInterpolator

import plantguard as pg


def plant_with(force):
    return cart(step=lambda x, u: [x[0] + 0.02 * x[1], x[1] + 0.02 * u[0] * force(x)])


@pytest.mark.parametrize("shape", [(2,), (7,), (300,), (4, 5)])
def test_a_linear_table_keeps_its_values_and_is_proved(shape):
    rng = np.random.default_rng(0)
    grids = [np.cumsum(rng.uniform(1, 2, size)) / size - 0.8 for size in shape]
    values = rng.uniform(0.95, 1, shape)
    table = ca.interpolant("grip", "linear", grids, values.ravel(order="F"))
    plant = plant_with(lambda x: table(x[: len(shape)]))
    expected = RegularGridInterpolator(grids, values, bounds_error=False, fill_value=None)
    for x in rng.uniform(-1, 1, (50, 2)):
        grip = (plant.step(x, [1])[1] - x[1]) / 0.02
        assert grip == pytest.approx(expected(x[: len(shape)])[0], abs=1e-11)
    if shape != (300,):
        assert pg.SafetyFilter(plant, 10).terminal.proved


def test_a_table_with_two_outputs_inside_another_function():
    table, place = ca.interpolant("t", "linear", [[-1, 0, 1]], [1, 2, 3, 5, 1, 1]), ca.MX.sym("x")
    nested = ca.Function("nested", [place], [table(place)[0] / table(place)[1]])
    plant = plant_with(lambda x: nested(x[0]))
    assert plant.step([0.5, 0], [1])[1] == pytest.approx(0.02 * 2 / 3)
    assert pg.SafetyFilter(plant, 10).terminal.proved


@pytest.mark.parametrize(("kind", "size"), [("bspline", 6), ("linear", 3000)])
def test_another_table_stays_a_callback_and_says_so(kind, size):
    grid = np.linspace(-1.5, 1.5, size)
    opaque = ca.interpolant("opaque", kind, [grid], 1 - 0.1 * grid**2)
    line = ca.interpolant("line", "linear", [[0, 1]], [1, 1.2])
    plant = plant_with(lambda x: opaque(x[0]) * line(x[0]))
    assert plant.step([0.5, 0], [1])[1] == pytest.approx(0.02 * 0.975 * 1.1)
    terminal = pg.SafetyFilter(plant, 10).terminal
    assert not terminal.proved
    assert "can only be sampled" in str(terminal)
