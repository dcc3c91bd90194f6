"""The kernel's word on one step of a footprint, against Shapely's distances."""

import numpy as np
import pytest
import shapely
from reference_machines import outlines, swept

import plantguard as pg
from plantguard.filter import runtime_of
from plantguard.runtime.signals import NO_ROWS

DT, MARGIN = 0.2, 0.05
SHAPE = np.array([[0.6, 0], [0.2, 0.3], [-0.4, 0.25], [-0.4, -0.25], [0.2, -0.3]])
TRIANGLE, POINTS = [[1, 0], [1.5, 0.4], [1.2, -0.6]], np.array([[1, 0.3], [1, 0.35], [0.9, -0.4]])
THINGS = {
    "polygon": ({"obstacles": [TRIANGLE]}, shapely.Polygon(TRIANGLE), 0),
    "thin wall": (
        {"obstacles": [[[1, -1], [1, 1], [1, -1]]]},
        shapely.LineString([[1, -1], [1, 1]]),
        0,
    ),
    "disc": ({"obstacles": [[1, 0, 0.2]], "radii": 0.03}, shapely.Point(1, 0), 0.23),
    "arena": ({"arena": ([-9, -9], [1, 9])}, shapely.box(1, -9, 9, 9), 0),
    "points": ({}, shapely.MultiPoint(POINTS), 0),
    "robot": ({}, None, 0),
}


def stepped(x, u):
    return x + DT * np.column_stack([u[:, 0] * np.cos(x[:, 2]), u[:, 0] * np.sin(x[:, 2]), u[:, 1]])


@pytest.mark.parametrize("noise", [0, [0.02, 0.01, 0.15]], ids=["exact", "noisy"])
@pytest.mark.parametrize("name", THINGS)
def test_a_step_is_accepted_only_if_all_of_it_is_clear_and_mostly_if_so(name, noise):
    options, thing, radius = THINGS[name]
    size, rng = 1 + (thing is None), np.random.default_rng(0)
    fleet = pg.Fleet(
        pg.plants.unicycle(DT), size, MARGIN, wall_margin=MARGIN, footprint=SHAPE, **options
    )
    core = runtime_of(pg.SafetyFilter(fleet, uncertainty=pg.Uncertainty(noise=noise))).core
    core.sense(NO_ROWS, NO_ROWS, POINTS if name == "points" else NO_ROWS)
    rooms = {True: [], False: []}
    for _ in range(150):
        core.x[...] = x = rng.uniform([-0.1, -0.7, -4], [0.6, 0.7, 4], (size, 3))
        core.x[1:, 0] += 1
        x, u = core.x.copy(), rng.uniform(-2, 2, (size, 2)) * rng.choice([0, 0.3, 1], (size, 2))
        shares = rng.choice([-1, -1, -0.5, 0, 0.5, 1, 1], (30 if noise else 1, size, 3))
        true = (x + shares * noise).reshape(-1, 3)
        ends = np.array([true, stepped(true, np.tile(u, (len(shares), 1)))])
        shapes = outlines(swept(ends.reshape(2, -1, size, 3), 10), SHAPE)
        room = shapely.distance(shapes[..., 0], thing or shapes[..., 1]).min() - radius - MARGIN
        rooms[core.verify(u, is_backup=False).kind == 0].append(room)
    assert len(rooms[True]) > 15
    assert -1e-12 <= min(rooms[True]) < 0.04
    # The hull of two poses is a little more than what a turn sweeps.
    assert np.quantile(rooms[False], 0.9) < (0.03 if noise else 0.01)


def test_a_corner_may_not_swing_through_a_post_between_samples():
    """It is clear at both samples, and so is the chord between them."""
    reach, turn = 0.6, 0.8
    for distance, is_safe in ((reach * np.cos(turn / 2) + 0.02, False), (reach + 0.005, True)):
        fleet = pg.Fleet(pg.plants.unicycle(DT, 2, 4), 1, 0, footprint=SHAPE)
        decision = pg.SafetyFilter(fleet).filter(
            [[0, 0, -turn / 2]], [[0, 4]], points=[[distance, 0]]
        )
        assert (decision.status == "passed") == is_safe


def test_without_between_samples_only_the_samples_count():
    fleet = pg.Fleet(pg.plants.unicycle(DT, 2, 4), 1, 0, None, 0, False, footprint=SHAPE)
    decision = pg.SafetyFilter(fleet).filter([[0, 0, -0.4]], [[0, 4]], points=[[0.55, 0]])
    assert decision.status == "passed"


def test_a_heading_that_is_all_but_unknown_makes_it_a_disc():
    fleet = pg.Fleet(pg.plants.unicycle(DT), 1, 0, footprint=SHAPE)
    errors = pg.Uncertainty(noise=[0, 0, 0.9], slip=[0, 0, 2])
    for distance, status in ((0.59, "modified"), (0.72, "passed")):
        guard = pg.SafetyFilter(fleet, uncertainty=errors)
        assert guard.filter([[0, 0, 0]], [[0, 2]], points=[[-distance, 0]]).status == status
