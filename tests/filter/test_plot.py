import numpy as np
import pytest
from reference_plants import cart, cart_is_viable

import plantguard as pg
from plantguard.plot import certified_slice


def test_the_slice_shows_the_viability_kernel(tmp_path):
    guard = pg.SafetyFilter(cart(state_names=["p", r"$\oops$"]), 40)
    ax = certified_slice(guard, (1, "p"), bounds=([-1.9, -0.5], [1.9, 1.1]), resolution=12)
    speeds, positions = np.linspace(-1.9, 1.9, 12), np.linspace(-0.5, 1.1, 12)
    expected = [[cart_is_viable(p, v) for v in speeds] for p in positions]
    assert np.array_equal(ax.collections[0].get_array(), expected)
    assert (ax.get_xlabel(), ax.get_ylabel()) == (r"$\oops$", "p")
    ax.figure.savefig(tmp_path / "slice.png")


def test_an_unbounded_state_gets_a_window_that_shows_the_edge():
    ax = certified_slice(
        pg.SafetyFilter(pg.plants.cart_pole(), 20), ("angle", "rate"), resolution=7
    )
    assert 0.1 < ax.collections[0].get_array().mean() < 0.9


@pytest.mark.parametrize(
    ("option", "message"),
    [
        ({"states": (0, 0)}, "two different states"),
        ({"states": (0, "v")}, "no state 'v'"),
        ({"at": [0]}, "at must be"),
        ({"bounds": (0, 1)}, "bounds must be finite"),
        ({"resolution": 10**6}, "from 1 to 501"),
    ],
)
def test_a_bad_option_is_explained(option, message):
    with pytest.raises(pg.OptionError, match=message):
        certified_slice(pg.SafetyFilter(cart(), 5), **option)


def test_a_filter_that_reads_outputs_has_no_slice_of_states():
    plant = pg.Plant(
        lambda x, u: 0.9 * x + u, 1, ([-1] * 2, [1] * 2), (-1, 1), outputs=lambda x, u: 2 * x
    )
    with pytest.raises(pg.OptionError, match="reads outputs"):
        certified_slice(pg.SafetyFilter(plant, 5))
