"""Spheres around a URDF's own shapes, and an arm that keeps clear of itself. MuJoCo judges."""

import itertools

import mujoco
import numpy as np
import pytest
import trimesh
from exported import Exported
from reference import drive, statuses
from reference_errors import drive_uncertain, random_corners
from test_urdf import LIMIT, crane, joint, lowest_angle

import plantguard as pg


def collision(shape, at="0.25 0 0", turned="0 0 0"):
    origin = f'<origin xyz="{at}" rpy="{turned}"/>'
    return f"<collision>{origin}<geometry>{shape}</geometry></collision>"


def room_left(text, depth):
    """Under the jib's lowest point, whose `depth` below the hinge is a function of the angle."""
    return 0.4 - depth(lowest_angle(pg.plants.arm(text, "hook", "velocity", spheres="Collision")))


def square(angle):
    return 0.5 * np.sin(angle) + 0.05 * np.cos(angle)


@pytest.mark.parametrize(
    ("shape", "depth"),
    [
        (collision('<box size="0.5 0.1 0.1"/>'), square),
        (collision('<cylinder radius="0.05" length="0.5"/>', turned="0 1.5708 0"), square),
        (
            collision('<capsule radius="0.05" length="0.5"/>', turned="0 1.5708 0"),
            lambda angle: 0.5 * np.sin(angle) + 0.05,
        ),
        (collision('<sphere radius="0.1"/>', "0.5 0 0"), lambda angle: 0.5 * np.sin(angle) + 0.1),
    ],
    ids=["box", "cylinder", "capsule", "sphere"],
)
@pytest.mark.quick_cases(1)
def test_each_shape_comes_close_to_the_floor_and_stays_above_it(shape, depth):
    assert 0 < room_left(crane(weight=shape), depth) < 0.02


@pytest.mark.parametrize(
    ("name", "scale"),
    [
        ("package://crane_description/meshes/jib.stl", 0.001),
        ("package://renamed/meshes/jib.obj", 0.001),
        ("..\\Meshes\\JIB.STL", 0.001),
        ("package://crane_description/meshes/jib.dae", 1),
    ],
)
@pytest.mark.slow
def test_a_mesh_is_found_and_scaled(name, scale, tmp_path):
    for folder in ("urdf", "meshes"):
        (tmp_path / "crane_description" / folder).mkdir(parents=True)
    meshes, box = tmp_path / "crane_description/meshes", trimesh.creation.box([500, 100, 100])
    for kind in ("stl", "obj"):
        box.export(meshes / f"jib.{kind}")
    in_millimetres = box.export(file_type="dae").replace(
        b"<asset>", b'<asset><unit meter="0.001"/>'
    )
    (meshes / "jib.dae").write_bytes(in_millimetres)
    mesh = f'<mesh filename="{name}" scale="{scale} {scale} {scale}"/>'
    (file := meshes.parent / "urdf/crane.urdf").write_text(crane(weight=collision(mesh)))
    assert 0 < room_left(file, square) < 0.02


def test_a_missing_mesh_is_found_by_the_advice_and_a_broken_one_is_named(tmp_path, monkeypatch):
    (tmp_path / "parts").mkdir()
    trimesh.creation.box([0.5, 0.1, 0.1]).export(mesh := tmp_path / "parts/jib.stl")
    text = crane(weight=collision('<mesh filename="package://parts/jib.stl"/>'))
    with pytest.raises(pg.ModelError, match=r"<mesh> of jib.*not found.*ROS_PACKAGE_PATH"):
        room_left(text, square)
    monkeypatch.setenv("ROS_PACKAGE_PATH", str(tmp_path))
    assert 0 < room_left(text, square) < 0.02
    mesh.write_bytes(mesh.read_bytes()[:100])
    with pytest.raises(pg.ModelError, match=r"<mesh> of jib names jib\.stl"):
        room_left(text, square)


@pytest.mark.slow
def test_a_finger_is_covered_however_far_it_opens():
    travel = '<axis xyz="1 0 0"/><limit lower="0" upper="0.2"/>'
    finger = collision('<box size="0.04 0.04 0.04"/>', "0 0 0")
    hand = (
        f'<link name="finger">{finger}</link>{joint("grip", "prismatic", "hook", "finger", travel)}'
    )
    assert 0 < room_left(crane(more=hand), lambda a: 0.72 * np.sin(a) + 0.02 * np.cos(a)) < 0.02


def folding_arm():
    """Four bars on a block. The last is too near the second for spheres to tell them apart."""
    wide = LIMIT.replace("1.4", "2.8")
    bars = {"a": 0.3, "b": 0.3, "c": 0.06, "d": 0.2}
    text = (
        f'<link name="block">{collision("<box size=" + repr("0.3 0.2 0.1") + "/>", "0 0 0")}</link>'
    )
    for (name, length), parent in zip(bars.items(), ["block", *bars], strict=False):
        bar = collision(f'<box size="0.05 0.05 {length}"/>', f"0 0 {length / 2}")
        origin = f'<origin xyz="0 0 {bars.get(parent, 0.1)}"/><axis xyz="0 1 0"/>'
        text += f'<link name="{name}">{bar}</link>'
        text += joint(f"to_{name}", "revolute", parent, name, origin + wide)
    return f'<robot name="folding">{text}</robot>'


class Judge:
    def __init__(self):
        self._model = mujoco.MjModel.from_xml_string(folding_arm())
        self._data = mujoco.MjData(self._model)

    def gap(self, q):
        """The least between two links that no joint connects."""
        self._data.qpos[:] = q
        mujoco.mj_kinematics(self._model, self._data)
        pairs = [(i, j) for j in range(5) for i in range(j - 1)]
        return min(mujoco.mj_geomDistance(self._model, self._data, *p, 1, None) for p in pairs)


@pytest.fixture(scope="module")
def folding():
    options = {"spheres": "collision", "avoid_self_collision": True, "floor": None}
    return pg.plants.arm(folding_arm(), "d", "velocity", home=[0] * 4, **options)


def curl(k, x):
    return 2 * np.random.default_rng(k // 60).choice([-1, 0.2, 1, 1], 4)


@pytest.mark.slow
def test_an_arm_keeps_clear_of_itself_and_keeps_most_of_its_poses(folding):
    guard, judge = pg.SafetyFilter(folding), Judge()
    poses = np.random.default_rng(0).uniform(-2.8, 2.8, (400, 4))
    gaps, allowed = (np.array(list(map(ask, poses))) for ask in (judge.gap, guard.can_certify))
    assert np.mean(gaps < 0) > 0.2
    assert gaps[allowed].min() > 0
    assert allowed[gaps > 0].mean() > 0.75
    path, decisions = drive(guard, [0] * 4, curl, 600, folding.step)
    assert 0 < min(map(judge.gap, path)) < 0.03
    assert statuses(decisions) <= {"passed", "modified", "backup"}
    assert any("the clearance of d from" in decision.reason for decision in decisions)


@pytest.mark.long
def test_it_does_so_with_noise_a_delay_and_lost_commands(folding):
    guard = pg.SafetyFilter(folding, uncertainty=pg.Uncertainty(2e-4, 2e-4, 1))
    signs, lossy = random_corners(0, 4), lambda k, x: None if k % 9 == 0 else curl(k, x)
    errors = {"disturb": lambda x, u: 2e-4 * signs(), "sense": lambda x: 2e-4 * signs()}
    path, decisions = drive_uncertain(
        guard, np.zeros(4), lossy, 240, folding.step, rest=[0] * 4, delay=1, **errors
    )
    assert all(decision.certified for decision in decisions)
    assert 0 < min(map(Judge().gap, path)) < 0.04


@pytest.mark.slow
def test_without_shapes_the_spheres_on_its_lines_keep_apart():
    text = folding_arm().replace("</robot>", '<link name="e"/>')
    text += joint("end", "fixed", "d", "e", '<origin xyz="0 0 0.2"/>') + "</robot>"
    plant = pg.plants.arm(text, "e", "velocity", radius=0.02, floor=None, avoid_self_collision=True)
    guard = pg.SafetyFilter(plant)
    assert guard.can_certify([0, 1, 0.5, 0.5])
    assert not guard.can_certify([0, 2.4, 1, 1.2])


def test_links_are_kept_apart_though_the_one_between_has_no_spheres():
    spheres = {"a": [0, 0, 0.1, 0.08], "c": [0, 0, 0, 0.08]}
    options = {"spheres": spheres, "floor": None, "avoid_self_collision": True}
    guard = pg.SafetyFilter(pg.plants.arm(folding_arm(), "c", "velocity", **options), 2)
    assert [guard.can_certify([0, elbow, 0]) for elbow in (2, 2.8)] == [True, False]


@pytest.mark.parametrize(
    "travel",
    [
        '<limit lower="-6.283" upper="6.283"/>',
        '<limit lower="0" upper="0.8"/><mimic joint="drive" multiplier="-2"/>',
    ],
)
@pytest.mark.quick_cases(1)
def test_a_finger_that_turns_is_covered_all_along_its_arc(travel):
    """At -1.57 rad it reaches 0.2 m beyond the hook, and from there it can point straight down."""
    finger = collision('<sphere radius="0.01"/>', "0 0 -0.2")
    hand = f'<link name="finger">{finger}</link><link name="gear"/>'
    hand += joint("grip", "revolute", "hook", "finger", f'<axis xyz="0 1 0"/>{travel}')
    hand += joint("drive", "revolute", "hook", "gear", '<limit lower="0" upper="0.8"/>')
    assert 0 < room_left(crane(more=hand), lambda angle: 0.5 * np.sin(angle) + 0.21) < 0.04


@pytest.mark.long
def test_an_exported_arm_unfolds_itself_and_keeps_clear_after_a_reset(folding, tmp_path):
    guard, judge = pg.SafetyFilter(folding), Judge()
    poses = np.random.default_rng(0).uniform(-2.8, 2.8, (200, 4))
    touching = [q for q in poses if -0.02 < judge.gap(q) < 0][:5]
    assert len(touching) == 5
    with Exported(guard, tmp_path) as exported:
        for each, start in itertools.product((guard, exported), touching):
            each.reset()
            path, decisions = drive(each, start, curl, 300, folding.step)
            first = [decision.certified for decision in decisions].index(True)
            assert 0 < first < 100
            assert all(decision.certified for decision in decisions[first:])
            assert min(map(judge.gap, path[first:])) > 0
            each.reset()
            assert each.filter([0.0] * 4, [0.5] * 4).status == "passed"
