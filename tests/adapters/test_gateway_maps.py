"""The gateway after Nav2: a pose from TF, a map, and what RViz is shown."""

import cmath
import math

import numpy as np
import pytest
from lengths import lengths
from reference_gateway import alone, make_gate, play
from reference_maps import UNSEEN, WALLS, ZONE, building, distances, painted, save
from ros2_messages import STORE, tf_bytes
from scipy.spatial.transform import Rotation

from plantguard.adapters._ros2 import _conversions as convert
from plantguard.adapters._ros2 import _messages as messages
from plantguard.adapters._ros2._config import GatewaySection
from plantguard.adapters._ros2._markers import Painter
from plantguard.adapters._ros2._poses import Reading
from plantguard.adapters._ros2._transforms import Transform, TransformTree
from plantguard.model.fleet import fleet_model

pytestmark = pytest.mark.usefixtures("stopped_clock")
MARGIN = 0.15
ROUTE = np.array([2, 4.2, 5 + 0.2j, 5 + 0.9j, 4 + 1j, 3.8 + 0.1j, 2.5, 1 - 0.9j, -0.5j])


def flat(parent, child, place, heading):
    turn = 0, 0, math.sin(heading / 2), math.cos(heading / 2)
    return Transform(parent, child, (place.real, place.imag, 0), turn)


def tree_of(**settings):
    return TransformTree("base_link", GatewaySection(frame="map", **settings))


class Localiser:
    """Wheels that overcount by 4% and veer, and a rough correction twice a second."""

    def __init__(self):
        self.tree, self.rng, self.corrected = tree_of(), np.random.default_rng(0), -1
        self.tree.add([flat("base_footprint", "base_link", 0, 0)])
        self.place, self.heading, self.t = 0j, 0.0, 0.0

    def __call__(self, t, i, pose, twist):
        seconds, self.t = t - self.t, t
        self.place += cmath.rect(1.04 * seconds * twist[0], self.heading)
        self.heading += seconds * (1.02 * twist[1] + 0.05 * twist[0])
        sent = [flat("odom", "base_footprint", self.place, self.heading)]
        if t - self.corrected >= 0.5:
            x, y, heading = pose + self.rng.uniform(-0.015, 0.015, 3)
            self.corrected, turn = t, heading - self.heading
            sent.append(flat("map", "odom", x + 1j * y - self.place * cmath.exp(1j * turn), turn))
        self.tree.add(convert.to_transforms([messages.TFMessage.deserialize(tf_bytes(sent))]), t)
        self.drift = abs(self.place - complex(*pose[:2]))
        return self.tree.read(t)


def gate_in(folder, mode="slow", floor=None):
    maps = {"map": floor} if floor else building(folder)
    return make_gate(
        {
            "fleet": {"size": 1, "separation": 0.3, "wall_margin": MARGIN}
            | {key: str(path) for key, path in maps.items()},
            "uncertainty": {"noise": [0.04, 0.04, 0.06, 0], "slip": [0.04, 0.04, 0.04, 0]},
            "gateway.frame": "map",
            "gateway.mode": mode,
            "robots": [{"base_frame": "base_link"}],
        }
    )


def towards(goal, x, speed):
    """Pure pursuit."""
    way = (goal - complex(*x[:2])) * cmath.exp(-1j * x[2])
    return [speed, float(np.clip(2 * speed * way.imag / abs(way) ** 2, -1.2, 1.2))]


@pytest.mark.slow
def test_a_path_through_a_building_passes_unchanged_although_odometry_drifts(tmp_path):
    goals, localiser = list(ROUTE), Localiser()

    def command(t, i, x):
        while len(goals) > 1 and abs(goals[0] - complex(*x[0, :2])) < 0.4:
            goals.pop(0)
        return towards(goals[0], x[0], 0.35)

    path, (ticks,) = play(
        [(gate_in(tmp_path), [0], [])], [[0, 0, 0]], command, 33, report=localiser
    )
    assert len(goals) == 1
    assert path[:, 0, 0].max() > 4.8
    assert localiser.drift > 0.3
    assert all(tick.twists.tobytes() == tick.commands.tobytes() for tick in ticks[40:])
    assert {tick.status for tick in ticks[40:]} == {"passed"}


@pytest.mark.parametrize("mode", ["limit", "slow", "nearest"])
@pytest.mark.parametrize("seconds", lengths(24, 240))
@pytest.mark.slow
def test_hostile_commands_are_held_out_of_walls_and_zones(mode, seconds, tmp_path):
    targets = [5 - 1.5j, 6.5 + 1.5j, 3 + 1.2j, 8 - 0.3j, 1.3 + 1j, 4.5 - 1.2j]

    def command(t, i, x):
        way = (targets[int(t / 8) % 6] - complex(*x[0, :2])) * cmath.exp(-1j * x[0, 2])
        return [9 * (abs(cmath.phase(way)) < 0.15), 18 * cmath.phase(way)]

    gates = [(gate_in(tmp_path, mode), [0], [])]
    path, (ticks,) = play(gates, [[4, 0, 0]], command, seconds, slip=0.02, report=Localiser())
    for boxes in (WALLS, ZONE, UNSEEN):
        assert MARGIN <= distances(path[::5, 0, :2], boxes).min() < MARGIN + 0.2
    assert not any(tick.surprised or tick.status == "recovering" for tick in ticks[20:])
    reasons = " ".join({tick.reason for tick in ticks})
    assert "a keep-out zone" in reasons
    assert "a wall of the map" in reasons


@pytest.mark.parametrize("start", [(5, -0.75), (4.79, -0.9), (5.4, -1.1)])
@pytest.mark.parametrize("mode", ["limit", "slow"])
@pytest.mark.quick_cases(1)
def test_from_inside_a_zone_only_the_way_out_passes(start, mode, tmp_path):
    def report(t, i, pose, twist):
        return Reading("map", [*pose, *twist])

    def command(t):
        return [-0.2 if t < 1 else 0.2, 0]

    _, ticks, twists = alone(gate_in(tmp_path, mode), command, 4.5, (*start, 1.4), report=report)
    assert not twists[:50].any()
    assert twists[65:].tolist() == [[0.2, 0]] * len(twists[65:])
    assert (ticks[60].status, ticks[-1].status) == ("recovering", "passed")


def test_a_path_at_the_advised_distance_from_a_ragged_diagonal_wall_passes(tmp_path):
    wall = [
        (x, -2, x + 0.05, x - 3 + 0.05 * (k % 3)) for k, x in enumerate(np.arange(1, 4.5, 0.05))
    ]
    gate = gate_in(tmp_path, floor=save(tmp_path, "ragged", painted(occupied=wall)))
    start = np.array([1.6, -1.4])
    while (
        distances(start + np.outer(np.linspace(0, 1.5, 99), [1, 1]), wall).min()
        < gate.drive.clearance
    ):
        start[1] += 0.005
    _, ticks, _ = alone(gate, lambda t: [0.5, 0], 4, (*start, math.pi / 4), report=Localiser())
    assert {tick.status for tick in ticks[45:]} == {"passed"}


def settled(tree, transforms, times):
    for t in times:
        tree.add(transforms, t)
        reading = tree.read(t)
    return reading


def test_tilted_frames_are_chained_as_scipy_chains_them():
    rng, frames = np.random.default_rng(0), ["/map", "odom", "mount", "base_link"]
    turns, places = Rotation.from_rotvec(rng.normal(size=(3, 3))), rng.normal(size=(3, 3))
    chain = [Transform(*frames[i : i + 2], places[i], turns[i].as_quat()) for i in range(3)]
    place = places[0] + turns[0].apply(places[1] + turns[1].apply(places[2]))
    heading = (turns[0] * turns[1] * turns[2]).as_euler("ZYX")[0]
    reading = settled(tree_of(), chain, [0, 0.3])
    assert reading.values == pytest.approx([*place[:2], heading, 0, 0, 0])


def test_a_chain_that_is_broken_or_old_gives_no_pose():
    tree, wheels = tree_of(), [flat("odom", "base_link", 1, 0)]
    assert tree.read(0) is None
    assert settled(tree, wheels, [0]).fault == "lacks a transform from 'map' to 'odom'"
    tree.add([flat("map", "odom", 1j, 0)], 0)
    assert settled(tree, wheels, [0.1, 1.9]).values[:2] == pytest.approx([1, 1])
    assert "no correction for over 2 s" in settled(tree, wheels, [2.1]).fault
    assert settled(tree, [flat("map", "odom", 2j, 0)], [2.2]) is None  # The wheels are silent.
    unset = [Transform("odom", "base_link", (0, 0, 0), (0, 0, 0, 0))]
    assert np.isnan(settled(tree, unset, [2.4]).values).all()
    assert "lacks" in settled(tree, [flat("base_link", "odom", 0, 0)], [2.5]).fault


def test_transforms_go_by_their_stamps():
    tree = tree_of()
    tree.add([flat("map", "odom", 0, 0)])

    def wheels(x, stamp):
        return [flat("odom", "base_link", x, 0)._replace(stamp=stamp)]

    settled(tree, wheels(0, 99.0), [0])
    assert settled(tree, wheels(2, 100.2) + wheels(1, 100.1), [0.3]).values[0] == 2
    assert settled(tree, wheels(1, 100.15), [0.32]) is None  # It was overtaken.
    assert settled(tree, wheels(2, 100.2), [0.34]) is None  # A repeat is no sign of life.
    assert settled(tree, wheels(3, 0.1), [0.36]).values[0] == 3  # A simulation starts again.
    # AMCL repeats its transform, stamped ahead of time.
    for t in (1.0, 2.5, 4.0):
        amcl = [flat("map", "odom", 1j, 0)._replace(stamp=t + 1)]
        reading = settled(tree, amcl + wheels(3, t), [t])
        assert (reading.fault, reading.stamp, reading.values[1]) == ("", t, 1)


def test_only_the_localisers_transform_may_be_old():
    tree, wheels = tree_of(), flat("odom", "base_footprint", 1, 0)
    tree.add([flat("map", "odom", 0, 0)])
    rocking = [flat("base_footprint", "base_link", 0, 0)]
    assert settled(tree, [wheels, *rocking], [0, 0.3]).values[0] == 1
    assert settled(tree, rocking, [0.4]) is None


def test_a_speckled_map_is_drawn_in_messages_that_can_be_sent(tmp_path):
    image = np.where(np.random.default_rng(0).random((200, 200)) < 0.02, 0, 254).astype(np.uint8)
    parts = Painter(
        fleet_model(gate_in(tmp_path, floor=save(tmp_path, "a", image)).drive.fleet)
    ).fence()
    assert len({part.part for part in parts}) == len(parts) > 1
    assert all(len(convert.from_drawings([part], "map").serialize()) < 64_000 for part in parts)


def test_our_types_have_the_hashes_that_rosbags_gives():
    for kind, digest in messages.HASHES.items():
        name = kind.__idl_typename__.replace("::dds_", "").removesuffix("_").replace("::", "/")
        assert STORE.hash_rihs01(name) == f"RIHS01_{digest}"


def seen(drawings):
    """By name, as rosbags decodes them."""
    data = convert.from_drawings(drawings, "map").serialize()
    markers = STORE.deserialize_cdr(data, "visualization_msgs/msg/MarkerArray").markers
    return {m.ns: m.text or np.array([(p.x, p.y) for p in m.points]) for m in markers}


def test_the_markers_show_the_fence_the_plan_and_the_wall_that_binds():
    gate = make_gate()
    painter = Painter(fleet_model(gate.drive.fleet))
    fence = seen(painter.fence())["fence"]
    assert np.abs(fence[:8]).tolist() == [[1, 1]] * 8
    assert np.hypot(*(fence[8:] - [-0.5, 0.5]).T) == pytest.approx(0.1)
    _, ticks, _ = alone(gate, lambda t: [0.5, 0], 2.5)
    free, held = (seen(painter.moment(ticks[k])) for k in (40, -1))
    assert not len(free["limit"])
    assert np.ptp(free["plan"][:, 0]) == pytest.approx(0.13, abs=0.01)
    assert sorted(held["limit"].tolist()) == [[1, -1], [1, 1]]
    assert "the wall at x = 1" in held["reason"]


def test_the_markers_show_the_part_of_a_map_that_binds(tmp_path):
    gate = gate_in(tmp_path)
    painter = Painter(fleet_model(gate.drive.fleet))
    assert distances(seen(painter.fence())["a keep-out zone"], ZONE).max() < 1e-9
    _, ticks, _ = alone(gate, lambda t: [0.5, 0], 3, (5, 0, -1.57), report=Localiser())
    limit = seen(painter.moment(ticks[-1]))["limit"]
    assert distances(limit, ZONE).max() < 1e-9
    assert limit[:, 1].max() == pytest.approx(-0.8)
