"""The gateway with footprints, scans, clouds and measured speeds, and with a drone."""

import math
from collections import Counter
from types import SimpleNamespace

import numpy as np
import pytest
from lengths import lengths
from reference_gateway import DT, read_config
from reference_irsim import Aisle, along_the_aisle, hostile_driver
from ros2_messages import cloud_bytes, scan_bytes
from ros2_rig import EXAMPLE
from scipy.spatial.transform import Rotation

import plantguard as pg
from plantguard.adapters._loop._recording import Recording
from plantguard.adapters._ros2 import _messages as messages
from plantguard.adapters._ros2 import _sources
from plantguard.adapters._ros2._gate import Gate
from plantguard.adapters._ros2._markers import Painter
from plantguard.adapters._ros2._poses import Placement, Reading
from plantguard.adapters._ros2._scans import Scans
from plantguard.adapters._ros2._sensor_messages import to_sweep
from plantguard.adapters._ros2._transforms import Transform, TransformTree
from plantguard.cli._gateways import write_report
from plantguard.model.fleet import fleet_model

pytestmark = pytest.mark.usefixtures("stopped_clock")
AHEAD, INF, NAN = Placement((Aisle.MOUNT, 0, 0.1)), np.inf, np.nan


def config(name="lidar", **settings):
    changes = {key.replace("__", "."): value for key, value in settings.items()}
    return read_config(EXAMPLE / f"{name}.toml", changes)


def odometry(t, x):
    turn = 0, 0, math.sin(x[2] / 2), math.cos(x[2] / 2)
    return Reading("odom", list(x), "", t, Placement((*x[:2], 0), turn))


def scan(t, first, between, ranges, mount=AHEAD, **options):
    message = messages.LaserScan.deserialize(
        scan_bytes("laser", t, first, between, ranges, **options)
    )
    return to_sweep(message)._replace(mount=mount)


def cloud(t, points, frame="camera", mount=AHEAD, **options):
    message = messages.PointCloud2.deserialize(cloud_bytes(frame, t, points, **options))
    return to_sweep(message)._replace(mount=mount)


def scans_of(file):
    return Scans(file, fleet_model(file.system(file.importer(EXAMPLE))))


def through_the_gateway(gate, world, command, steps, first=0):
    """Each twist acts a period late. The scanner works at 10 Hz, and its scans come late too."""
    ticks, path, sent, swept = [], [], gate.twists[0], None
    for k in range(first, first + steps):
        t, x, arrived = k * DT, world.x, swept
        found = world.scan() if k % 5 == 0 else None
        swept = found and scan(
            t, found["angle_min"], found["angle_increment"], found["ranges"], limits=(0, 4)
        )
        ticks.append(gate.step(t, [command(k, x)], [odometry(t, x)], [arrived]))
        world.step(sent)
        sent = ticks[-1].twists[0]
        path.append([*x, world.clearance()])
    return ticks, np.array(path)


@pytest.mark.parametrize("steps", lengths(500, 10_000))
@pytest.mark.slow
def test_in_irsim_a_long_robot_drives_the_aisle_and_touches_nothing(steps, tmp_path):
    gate, world = Gate(config(), EXAMPLE), Aisle(tmp_path, "5%", DT)
    ticks, path = through_the_gateway(gate, world, lambda k, x: along_the_aisle(x, 0.5), 450)
    share = (path[-1, 0] - path[0, 0]) / (0.5 * DT * len(path))
    assert share > 0.95
    assert np.mean([tick.twists.tobytes() == tick.commands.tobytes() for tick in ticks]) > 0.85
    ticks, path = through_the_gateway(gate, world, hostile_driver([0.5, 0.8], DT), steps, 450)
    print(share, Counter((str(tick.status), tick.surprised) for tick in ticks), path[:, -1].min())
    assert not world.robot.collision
    assert 0.01 < path[:, -1].min() < 0.15
    assert np.mean([tick.status == "recovering" for tick in ticks]) < 0.01


@pytest.mark.slow
def test_a_ramped_robot_takes_a_footprint_and_a_scan_too(tmp_path):
    plant = {"kind": "dynamic_unicycle", "max_speed": 0.5, "max_accel": 1.5, "max_turn_rate": 0.5}
    errors = {"noise": [0.002] * 3 + [0], "slip": [0.1] * 3 + [0], "point_noise": 0.015}
    gate, world = Gate(config(plant=plant, uncertainty=errors), EXAMPLE), Aisle(tmp_path, "5%", DT)
    _, path = through_the_gateway(gate, world, lambda k, x: along_the_aisle(x, 0.5), 720)
    assert 5.3 < path[-1, 0] < 5.49


def test_the_measured_speed_decides_when_it_brakes():
    """The same pose and the same command, but one robot is rolling."""
    sent = []
    for speed in (0.0, 0.5):
        gate = Gate(config(gateway__max_jump=9), EXAMPLE)
        for k, x in enumerate([[0, 0, 0, 0, 0], [0, 0, 0, speed, 0]]):
            wall = scan(k * DT, -0.2, 0.1, [0.49] * 5)
            tick = gate.step(k * DT, [[0.5 * k, 0]], [odometry(k * DT, x)], [wall])
        sent.append(tick.twists[0, 0])
    assert sent[0] == 0.5
    assert sent[1] < 0.4


@pytest.mark.parametrize(
    ("sweep", "reason"),
    [
        (lambda t: None, "is stale"),
        (lambda t: scan(t, 0, 0.1, [NAN, NAN, 0, 9]), "has no valid range"),
        (lambda t: scan(t, 0, 0.1, [-INF] * 9), "sees nothing but the robot"),
        (lambda t: scan(t, 0, 0, [1, 1]), "is malformed"),
        (lambda t: scan(t, 0, 0.1, [1, 1], seconds=-10), "has stamps that do not fit"),
        (lambda t: cloud(t, np.full((4, 3), -INF)), "has no valid point"),
        (lambda t: scan(t, NAN, 0.1, [1]), "is malformed"),
        (lambda t: to_sweep(object()), "is malformed"),
        (lambda t: scan(0.0, 0, 0.1, [3]), "has stamps that do not fit"),
        (lambda t: scan(t + 50, 0, 0.1, [3]), "has stamps that do not fit"),
        (lambda t: scan(t, 0, 0.1, [3], mount=None), "'laser', which no static transform"),
        (lambda t: cloud(t, np.ones((4, 3)), names="abc"), "has no x, y and z"),
        (lambda t: cloud(t, np.full((4, 3), NAN)), "has no valid point"),
    ],
)
@pytest.mark.quick_cases(2)
def test_it_brakes_while_a_sensor_says_nothing_of_use(sweep, reason):
    gate, x, ticks = Gate(config(), EXAMPLE), np.zeros(5), []
    for k in range(80):
        t = 1 + k * DT
        seen = sweep(t) if 20 <= k < 60 else scan(t, 0, 0.1, [INF] * 9)
        ticks.append(gate.step(t, [[0.5, 0]], [odometry(t, x)], [seen]))
        x = gate.drive.fleet.step([x], ticks[-1].twists)[0]
    assert [ticks[k].twists[0, 0] for k in (19, 36, 59, 61)] == [0.5, 0, 0, 0.5]
    assert ticks[59].status == "backup"
    assert ticks[59].reason.startswith("the sensor on /scan")
    assert reason in ticks[59].reason


def test_a_pose_that_is_refused_places_no_scan():
    gate, x = Gate(config(), EXAMPLE), np.zeros(5)
    for k in range(12):
        t, is_wrong = k * DT, k == 5
        reading = (
            odometry(t, x + np.array([5, 0, 0, 0, 0]))._replace(frame="map")
            if is_wrong
            else odometry(t, x)
        )
        wall = scan(t, -0.2, 0.1, [0.42] * 5) if k in (0, 5) else None
        tick = gate.step(t, [[0.5, 0]], [reading], [wall])
        x = gate.drive.fleet.step([x], tick.twists)[0]
    assert "sensed points" in tick.reason


def test_ranges_mean_what_ros_says():
    ranges = [1.0, INF, NAN, -INF, 0.05, 4.5, 4.0]
    sweep = scan(0, 0, np.pi / 2, ranges)
    assert sweep.points[:, :2] == pytest.approx(np.array([[1, 0], [0, -0.1], [-4, 0]]), abs=1e-5)


@pytest.mark.parametrize("kind", ["<f4", ">f4", "<f8"])
def test_a_cloud_is_read_in_any_layout_and_cut_to_the_robots_height(kind):
    points = [[1, 2, 0.5], [NAN, 0, 0], [3, 0, -0.1], [3, 1, 2.5], [0.1, 0, 0.5], [INF, 0, 1]]
    found, fault = scans_of(config()).look(
        0, 0, [cloud(1, points, kind=kind)], [odometry(1, [5, 0, np.pi / 2, 0, 0])]
    )
    assert (fault, found) == ("", pytest.approx(np.array([[3, 1.2]]), abs=1e-6))
    placed = cloud(1, points, "/odom", None, kind=kind)
    found, _ = scans_of(config()).look(0, 0, [placed], [odometry(1, [5, 0, 1, 0, 0])])
    assert found == pytest.approx(np.array([[1, 2], [0.1, 0]]))


def test_a_cloud_that_is_cut_short_is_malformed():
    message = messages.PointCloud2.deserialize(cloud_bytes("camera", 0, np.ones((6, 3))))
    sizes = [
        {"width": 2**31},
        {"height": 0},
        {"row_step": 2**31},
        {"row_step": 0},
        {"point_step": 0},
    ]
    for change in ({"data": message.data[:80]}, *sizes):
        assert to_sweep(messages.PointCloud2(**vars(message) | change)).fault == "is malformed"


def test_each_beam_is_placed_by_the_pose_at_its_own_time():
    """The robot turns through the seam of its heading, and the scan comes before its last pose."""
    scans, post = scans_of(config()), 3 + 1j

    def pose(t):
        return [t, 0, math.remainder(3.1 + 0.8 * t, math.tau), 1, 0.8]

    def sighted(t):
        return (post - t) * np.exp(-1j * pose(t)[2]) - Aisle.MOUNT

    first, last = sighted(0.01), sighted(0.11)
    sweep = scan(0.01, np.angle(first), np.angle(last / first), np.abs([first, last]), seconds=0.1)
    for k in range(7):
        points, fault = scans.look(
            k * DT, k * DT, [sweep if k == 4 else None], [odometry(k * DT, pose(k * DT))]
        )
        assert bool(fault) == (k < 6)
    assert points == pytest.approx(np.array([[3, 1], [3, 1]]), abs=1e-4)


def test_a_sensor_is_found_on_the_robot_through_static_transforms_alone():
    tree, turn = TransformTree("", config().gateway), Rotation.from_euler("xz", [np.pi, 1])
    tree.add([Transform("footprint", "base", (1, 0, 0), Rotation.from_euler("z", 0.5).as_quat())])
    tree.add([Transform("footprint", "laser", (1, 2, 3), turn.as_quat())])
    tree.add([Transform("base", "head", (0, 0, 1), (0, 0, 0, 1))], 0.0)
    place, found = tree.mount("laser", "base")
    assert place == pytest.approx([2 * np.sin(0.5), 2 * np.cos(0.5), 3])
    assert Rotation.from_quat(found).approx_equal(Rotation.from_euler("z", -0.5) * turn)
    assert tree.mount("head", "base") is None


def test_with_tf_the_pose_comes_from_there_and_the_speed_from_odometry(monkeypatch):
    heard = [None, Reading("odom", [9, 9, 9, 0.4, 0.1, 0]), None, None]
    odometry = SimpleNamespace(read=lambda: heard.pop(0), inlet=SimpleNamespace(name="/odom"))
    monkeypatch.setattr(_sources, "OdometrySource", lambda *_: odometry)
    file = config(robots=[{"base_frame": "base_link", "odometry": "/odom"}])
    source, found = _sources.RobotSource(None, file.robots[0], file.gateway, needs_twist=True), []
    for t in (0, 0.3, 0.32, 0.4):
        source.tree.add([Transform("odom", "base_link", (t, 1, 0), (0, 0, 0, 1), t)], t)
        found.append(source.read(t))
    assert found[2].values == pytest.approx([0.32, 1, 0, 0.4, 0.1, 0])
    assert found[3].fault == "has no speed, as nothing comes on /odom"


def fly(gate, command, seconds, sweep=lambda t, x: None, start=(0, 0, 1.5)):
    """In wind at its bound. It is tilted and turned, and its odometry is a period old."""
    rng, x = np.random.default_rng(0), np.append(start, np.zeros(3))
    turn, reading, path, ticks = Rotation.from_euler("xz", [0.2, 2]), None, [], []
    for k in range(round(seconds / DT)):
        t, twist = k * DT, np.array(command(k * DT, x), float)
        ticks.append(gate.step(t, [twist[[0, 3, 1, 2]]], [reading], [sweep(t, x)]))
        seen = x + np.repeat([0.01, 0.05], 3) * rng.uniform(-1, 1, 6)
        forward, left, up = turn.inv().apply(seen[3:])
        reading = Reading(
            "map",
            [*seen[:2], 2, forward, 0, left, up, 0, 0],
            "",
            t,
            Placement(seen[:3], turn.as_quat()),
        )
        for _ in range(10):
            wind = 0.5 * np.sign(np.sin(t / 2 + np.arange(3)))
            x = x + DT / 10 * np.append(
                x[3:], (ticks[-1].twists[0, [0, 2, 3]] - x[3:]) / 0.3 + wind
            )
        path.append(x)
    return ticks, np.array(path)


@pytest.mark.parametrize("plant", [{}, {"plant__max_accel": 8}], ids=["free", "ramped"])
@pytest.mark.slow
def test_a_drone_in_wind_is_held_in_its_hall_and_hovers_with_no_command(plant, tmp_path):
    def command(t, x):
        if t < 4:
            return [0.5 * np.cos(t), 0.5 * np.sin(t), 1.5 - x[2], 0.3]
        return [9, 0, -9, 9] if t < 12 else [NAN] * 4

    gate = Gate(config("drone", **plant), EXAMPLE)
    ticks, path = fly(gate, command, 18)
    assert all(tick.status == "passed" for tick in ticks[10:200])
    assert not any(tick.surprised or tick.status == "recovering" for tick in ticks[2:])
    assert 2.9 < path[:, 0].max() <= 3.8
    assert 0.5 <= path[:, 2].min() < 1.4
    assert ticks[400].twists[0, 1] == 1
    assert np.ptp(path[650:, :3], axis=0).max() < 0.5  # The wind alone would take it 0.9 m.
    painter, recording = Painter(fleet_model(gate.drive.fleet)), Recording(gate.view())
    assert np.isfinite(painter.fence()[0].points).all()
    assert np.isfinite(painter.moment(ticks[500])[1].points).all()
    for tick in ticks[::30]:
        recording.add(gate.entry(tick))
    if not plant:
        write_report(tmp_path, recording, "drone", "--record")
        assert (tmp_path / "report.html").exists()


def test_a_drone_keeps_from_a_cloud_and_still_hovers_when_that_is_stale():
    wall = np.array([[2, y, z] for y in np.linspace(-1.5, 1.5, 16) for z in np.linspace(0, 3, 16)])
    gate = Gate(config("drone", robots=[{"clouds": ["/points"]}]), EXAMPLE)
    ticks, path = fly(
        gate,
        lambda t, x: [1, -x[1], 1.5 - x[2], 0],
        9,
        lambda t, x: (
            cloud(t - DT, wall, "map", None) if 0 < t < 4 and round(t / DT) % 5 == 0 else None
        ),
    )
    assert 0.9 < path[:, 0].max() < 1.8
    assert (ticks[-1].status, ticks[-1].reason) == ("backup", "the sensor on /points is stale")


@pytest.mark.parametrize(
    ("name", "settings", "message"),
    [
        ("drone", {"gateway__mode": "slow"}, "must be 'nearest'"),
        ("drone", {"robots": [{"base_frame": "base_link"}]}, "is for wheeled robots"),
        ("lidar", {"gateway__max_turn_accel": 2}, "limits are in"),
        ("lidar", {"gateway__min_height": 3}, "below max_height"),
        ("lidar", {"robots": [{"scans": ["/odom"]}]}, "used twice"),
    ],
)
def test_a_bad_file_is_refused(name, settings, message):
    with pytest.raises(pg.OptionError, match=message):
        Gate(config(name, **settings), EXAMPLE)
