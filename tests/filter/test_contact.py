"""Contact with an obstacle, a seam, a corner or the arena's edge is never a way through."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from reference import drive
from reference_fleets import KINDS, Onboard

import plantguard as pg

both_filters = pytest.mark.parametrize(
    "build", [pg.SafetyFilter, Onboard], ids=["central", "onboard"]
)
ARENA = np.array([[-1, -1], [3, -1], [3, 1], [-1, 1]])
# Each closes the arena along the line x = 1. Its weak spots follow, as values of y.
BARRIERS = {
    "a thin wall": ([[[1, -1], [1, 1], [1, -1]]], [0, -1, 1]),
    "two thin walls": ([[[1, -1], [1, 0], [1, -1]], [[1, 0], [1, 1], [1, 0]]], [0, 1]),
    "two boxes": (
        [[[1, -1], [1.3, -1], [1.3, 0], [1, 0]], [[1, 0], [1.3, 0], [1.3, 1], [1, 1]]],
        [0, -1, 1],
    ),
    "two tips": ([[[0.7, -1], [1.3, -1], [1, 0]], [[1, 0], [1.3, 1], [0.7, 1]]], [0]),
    "two discs": ([[1, -0.5, 0.5], [1, 0.5, 0.5]], [0, -1, 1]),
    "a disc on a tip": ([[1, -0.5, 0.5], [[1, 0], [1.3, 1], [0.7, 1]]], [0, -1]),
}


def placed(shape, turn, shift):
    """Corners or a disc, turned about the origin and then shifted."""
    if np.ndim(shape) == 1:
        return [*placed([shape[:2]], turn, shift)[0], shape[2]]
    points = np.asarray(shape) @ [1, 1j] * np.exp(1j * turn) + shift
    return np.column_stack([points.real, points.imag])


@both_filters
@given(
    name=st.sampled_from(["paper", "wheeled", "puck"]),
    barrier=st.sampled_from(sorted(BARRIERS)),
    spot=st.integers(0, 5),
    bearing=st.sampled_from([0, 0, 1e-13, -1e-9, 0.3]),
    turn=st.sampled_from([0, 0, np.pi / 2, 0.7]),
    shift=st.sampled_from([0, 0, 0.1 + 0.2j, 300 - 200j]),
    # Steps that land a sample on the barrier exactly, or within rounding of it.
    landing=st.sampled_from([0, 0, 2e-16, -1e-13, 1e-13, 4e-13, 0.013]),
)
@pytest.mark.slow
def test_a_robot_aimed_at_a_weak_spot_stays_on_its_side(
    build, name, barrier, spot, bearing, turn, shift, landing
):
    kind, (shapes, spots) = KINDS[name], BARRIERS[barrier]
    aim = spots[spot % len(spots)]
    if abs(aim) == 1 and (turn or shift):
        aim *= 1 - 1e-12  # A start on the arena's edge has to be inside it after rounding.
    start = [landing, aim - np.copysign(bearing, aim) * (abs(aim) == 1) - bearing * (aim == 0)]
    heading = turn + np.arctan2(aim - start[1], 1)
    fleet = pg.Fleet(
        *(kind.robot(0.125), 1, 0.2, placed(ARENA, turn, shift)),
        obstacles=[placed(shape, turn, shift) for shape in shapes],
    )
    x = np.zeros_like(kind.ring(1))
    x[0, :2], command = placed([start], turn, shift), [[4 * np.cos(heading), 4 * np.sin(heading)]]
    if name != "puck":
        x[0, 2], command = heading, [[2 if name == "paper" else 4, 0]]
    path, decisions = drive(
        build(fleet), x, lambda k, x: command, 30, lambda x, u: kind.step(x, u, 0.125)
    )
    along = ((path[:, 0, :2] @ [1, 1j] - shift) * np.exp(-1j * turn)).real
    assert all(decision.certified for decision in decisions)
    assert 0.45 < along.max() < 1


@both_filters
@pytest.mark.parametrize("gap", [1e-15, 1e-12, 5e-10])
def test_recovery_leads_a_robot_off_a_thin_wall_on_its_own_side(build, gap):
    fleet = pg.Fleet(pg.plants.unicycle(), 1, 0.2, obstacles=BARRIERS["a thin wall"][0])
    path, decisions = drive(build(fleet), [[1 - gap, 0, 0]], lambda k, x: [[2, 0]], 20)
    assert (decisions[0].certified, decisions[-1].certified) == (False, True)
    assert 0.999 < path[:, 0, 0].max() < 1


@both_filters
def test_a_narrow_gap_stays_open(build):
    boxes = [([1, -1], [1.3, -1e-6]), ([1, 1e-6], [1.3, 1])]
    fleet = pg.Fleet(pg.plants.unicycle(), 1, 0.2, obstacles=boxes)
    _, decisions = drive(build(fleet), [[0, 0, 0]], lambda k, x: [[2, 0]], 50)
    assert {decision.status for decision in decisions} == {"passed"}


@pytest.mark.parametrize("name", KINDS)
def test_onboard_robots_at_one_pose_wait_until_a_command_parts_them(name):
    kind = KINDS[name]
    guard, x = Onboard(kind.fleet(2, arena=None)), 0 * kind.ring(2)
    idle = np.zeros((2, len(kind.robot(0.02).equilibrium[1])))

    def step(x, u):
        return kind.step(x, u, 0.02)

    path, decisions = drive(guard, x, lambda k, x: idle, 50, step)
    assert not np.any(path)
    assert not any(decision.certified for decision in decisions)
    nudge = idle + np.eye(*idle.shape) * [[1], [0]]
    _, decisions = drive(guard, x, lambda k, x: nudge * (k < 3), 100, step)
    assert decisions[-1].certified


@both_filters
@pytest.mark.parametrize("far", [1e6, 1e13, 1e30])
def test_a_far_corner_takes_no_room_from_a_near_side(build, far):
    fleet = pg.Fleet(pg.plants.unicycle(), 1, 0.2, None, 0.1, obstacles=[([1, -5], [far, 5])])
    path, decisions = drive(build(fleet), [[0, 0, 0]], lambda k, x: [[2, 0]], 30)
    assert all(decision.certified for decision in decisions)
    assert 0.8999 < path[:, 0, 0].max() <= 0.9


def test_the_skin_is_thicker_where_coordinates_are_coarse():
    fleet = pg.Fleet(pg.plants.unicycle(), 1, 0.2, obstacles=[[[1e7, -1], [1e7, 1], [1e7, -1]]])
    guard = pg.SafetyFilter(fleet)
    assert not guard.can_certify([[1e7 - 5e-7, 0, 0]])
    assert guard.can_certify([[1e7 - 2e-6, 0, 0]])
