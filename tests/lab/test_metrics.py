"""What the lab reports of a run, against values worked out apart from it."""

import numpy as np
import pytest
import shapely
from reference_machines import BODY, outlines
from reference_maps import WALLS, painted, save
from reference_plants import cart
from scipy.spatial.distance import pdist, squareform
from scipy.stats import binomtest

import plantguard as pg
from plantguard import lab
from plantguard.lab._campaign._records import Outcome
from plantguard.lab._campaign._summary import summarise, upper_bound
from plantguard.lab._margins import margins
from plantguard.lab._metrics import FIGURES


def test_a_footprints_margins_are_shapelys(tmp_path):
    block, room = [[0, 0], [1, 0], [1, 1]], ([-9, -9], [9, 2])
    path, robot = (
        np.random.default_rng(0).uniform([0, -1.4, -4], [5, 1.4, 4], (60, 3, 3)),
        pg.plants.unicycle(),
    )
    shapes, floor = outlines(path), save(tmp_path, "floor", painted(occupied=WALLS))
    found = margins(
        pg.Fleet(robot, 3, 0.1, room, 0.2, obstacles=[block, [3, 1, 0.3]], footprint=BODY), path
    )
    mapped = margins(
        pg.Fleet(robot, 3, 0.1, None, 0.2, map=floor, unknown="free", footprint=BODY), path
    )
    between = np.minimum(*(shapely.distance(shapes, np.roll(shapes, k, axis=1)) for k in (1, 2)))
    things = np.minimum(
        shapely.Polygon(block).distance(shapes), shapely.Point(3, 1).distance(shapes) - 0.3
    )
    walls = shapely.union_all([shapely.box(*wall) for wall in WALLS]).distance(shapes)
    assert found["walls"] == pytest.approx(1.8 - shapely.bounds(shapes)[..., 3])
    for room, true, margin, error in (
        (found["separation"], between, 0.1, 1e-9),
        (found["obstacles"], things, 0.2, 1e-9),
        (mapped["obstacles"], walls, 0.2, 0.007),
    ):
        assert np.clip(room + margin, 0, 1) == pytest.approx(np.clip(true, 0, 1), abs=error)
        assert 0 < np.mean(room > 0) < 1


def test_a_fleets_margins_are_shapelys():
    room, block, wall = [[-3, -3], [3, -3], [0, 4]], [[0, 0], [1, 0], [1, 1]], [[-1, 0], [-1, 1]]
    radii, rng = np.array([0.05, 0.6, 0.1, 0.3, 0.05]), np.random.default_rng(0)
    obstacles = [block, wall, [0, -1, 0.4], [[0, 2], [0.3, 2], [0.4, 2.2], [0.2, 2.4], [0, 2.3]]]
    fleet = pg.Fleet(pg.plants.unicycle(), 5, 0.1, room, 0.2, radii=radii, obstacles=obstacles)
    path = rng.uniform(-1.3, 1.3, (300, 5, 3))
    found, points = margins(fleet, path), shapely.points(path[..., :2])

    def signed(corners):
        shape = shapely.Polygon(corners)
        return np.where(shape.contains(points), -1, 1) * shape.boundary.distance(points)

    clear = [signed(block), signed(obstacles[3]), shapely.LineString(wall).distance(points)]
    clear.append(shapely.Point(0, -1).distance(points) - 0.4)
    assert found["obstacles"] == pytest.approx(np.min(clear, axis=0) - radii - 0.2)
    inside = shapely.Polygon(room).contains(points)
    assert found["walls"][inside] == pytest.approx((-signed(room) - radii - 0.2)[inside])
    gaps = np.array([squareform(pdist(x[:, :2])) + 9 * np.eye(5) for x in path])
    gaps = (gaps - radii - radii[:, None]).min(axis=2) - 0.1
    assert 0.1 < (gaps < 0).mean() < 0.9
    assert np.minimum(found["separation"], 0) == pytest.approx(np.minimum(gaps, 0))


def measured(plant, controller, **changes):
    table = {"duration": 1, "plant": {"kind": plant}, "controller": {"kind": controller}}
    scenario = lab.Scenario(table | changes)
    return scenario.measure(scenario.run(filtered=False))


@pytest.mark.parametrize(
    ("changes", "push", "first", "count"),
    [
        ({}, 3, 0.68, 17),  # The speed passes 2 after 34 steps.
        ({}, 1, None, 0),
        ({"constraints": lambda x: [0.51 - x[1]]}, 1, 0.52, 25),
        ({"max_input_rate": 10}, 1, 0.02, 1),
    ],
)
def test_every_kind_of_limit_counts(changes, push, first, count):
    metrics = measured(cart(**changes), lambda t, x: push)
    assert (metrics["first_violation"], metrics["violations"]) == (first, count)


def test_a_state_that_is_lost_counts_as_a_violation():
    free = ([-np.inf], [np.inf])
    plant = pg.Plant(lambda x, u: [1e200 * x[0] + u[0]], 0.25, free, ([-1], [1]))
    metrics = measured(plant, lambda t, x: 1)
    assert (metrics["violations"], metrics["final_tracking_error"]) == (2, None)


def test_alarms_are_false_before_the_attack_and_a_detection_after_it():
    metrics = measured(
        cart(),
        lambda t, x: 0,
        detector={"kind": lambda t, x, u: t in (0.1, 0.2, 0.56, 0.9)},
        attacks=[{"kind": "denial", "start": 0.8}, {"kind": "denial", "start": 0.5, "end": 0.52}],
    )
    assert (metrics["first_alarm"], metrics["false_alarms"]) == (0.1, 2)
    assert (metrics["false_alarm_rate"], metrics["detection_delay"]) == (2 / 24, 0.06)


@pytest.mark.parametrize("delay", [0, 2])
def test_the_correction_is_matched_to_its_command_across_a_delay(delay):
    scenario = lab.Scenario(
        {
            "duration": 2,
            "plant": {"kind": cart()},
            "controller": {"kind": lambda t, x: 2 + np.sin(9 * t)},
            "uncertainty": {"delay": delay},
        }
    )
    run = scenario.run()
    metrics, kept = scenario.measure(run), 100 - delay
    assert metrics["first_intervention"] == run.t[run.status != "passed"][0] > 0.3
    change = np.abs(run.u_applied[delay:] - run.u_command[:kept])
    assert metrics["correction"] == pytest.approx(change.mean() / 6)
    assert metrics["tracking_error"] == pytest.approx(np.hypot(*run.x.T).mean(), rel=0.02)
    assert metrics["violations"] == metrics["uncertified"] == 0


@pytest.mark.parametrize(("events", "trials"), [(0, 1), (0, 1000), (3, 50), (7, 7)])
def test_the_confidence_bound_is_scipys(events, trials):
    exact = binomtest(events, trials, alternative="less").proportion_ci(0.95).high
    assert upper_bound(events, trials) == pytest.approx(exact)


def test_the_bound_is_not_lowered_by_repeats_or_by_seeds_that_a_setting_lacks():
    def runs(seeds, violations, path=None):
        metrics = dict.fromkeys(FIGURES) | {"violations": violations}
        return {seed: Outcome(metrics, metrics, path or str(seed)) for seed in seeds}

    def bound(*cases):
        return float(summarise(cases).cells["Chance, at most"].rstrip("%"))

    assert bound(runs(range(60), 0)) == 4.88
    assert bound(runs(range(60), 0, "same")) == 95
    assert bound(runs(range(49), 1, "same") | runs(range(49, 60), 0)) > 100 * 49 / 60
    assert bound(runs(range(40), 0), runs(range(2), 1)) == 100
