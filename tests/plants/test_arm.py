"""Arms from their URDFs, judged by simulators that are not ours."""

import tomllib
from pathlib import Path

import mujoco
import numpy as np
import pytest
from commands import invoke
from reference import drive, statuses
from reference_arms import ARMS, PERIODS, Arm, Meshes
from reference_errors import drive_uncertain, random_corners
from reference_plants import hostile, rk4

import plantguard as pg

SHIPPED = invoke("scenarios", "arm").stdout
URDF = tomllib.loads(SHIPPED)["plant"]["urdf"]
TABLE, HOME = np.array([[0.25, -0.4, 0], [0.75, 0.4, 0.2]]), np.array([0, 0.3, 1.1])


@pytest.mark.long
@pytest.mark.parametrize("command", PERIODS)
@pytest.mark.parametrize("name", ARMS)
def test_a_real_arm_stays_out_and_does_its_job(name, command):
    arm = Arm(name, command)
    plant, limits = arm.plant(), arm.model
    guard = pg.SafetyFilter(plant)
    path, decisions = drive(guard, arm.start, arm.attack(0, plant.input_bounds), 5000, arm.step)
    least = np.min([arm.clearances(x) for x in path], axis=0)
    print(name, command, least, np.mean([decision.certified for decision in decisions]))
    assert guard.terminal.proved
    assert np.all((least > 0) & (least < 0.03))
    # Under torque, the simulator differs from the model by its integration and its gravity.
    slack = 1e-3 if command == "torque" else 1e-11
    assert np.mean([decision.certified for decision in decisions]) >= 1 - 20 * slack
    assert np.all(path[:, : arm.n] <= limits.upperPositionLimit + slack)
    assert np.all(path[:, : arm.n] >= limits.lowerPositionLimit - slack)
    assert np.all(
        np.abs(np.diff(path[:, : arm.n], axis=0)) <= arm.dt * (limits.velocityLimit + 100 * slack)
    )
    if command == "acceleration":
        arm.model.gravity.linear = np.array([0, 0, -9.80665])  # The model's. It was 9.81.
        torques = [arm.torques(x, d.u) for x, d in zip(path, decisions, strict=False)]
        assert np.all(np.abs(torques) <= limits.effortLimit + 1e-6)
    guard.reset()
    task = lambda k, x: arm.pick_and_place(k * arm.dt, x)  # noqa: E731
    assert statuses(drive(guard, arm.start, task, round(10.5 / arm.dt), arm.step)[1]) == {"passed"}


@pytest.mark.long
def test_a_real_arm_with_noise_a_delay_and_imperfect_tracking():
    arm, signs = Arm("ur5", "acceleration"), random_corners(0, 12)
    plant, noise, push = arm.plant(), np.repeat([1e-4, 2e-3], 6), np.repeat([5e-5, 4e-3], 6)
    guard = pg.SafetyFilter(plant, uncertainty=pg.Uncertainty(push, noise, 1))
    errors = {"disturb": lambda x, u: push * signs(), "sense": lambda x: noise * signs()}

    def run(command):
        guard.reset()
        return drive_uncertain(
            guard, arm.start, command, 500, arm.step, rest=[0] * 6, delay=1, **errors
        )

    path, decisions = run(arm.attack(0, plant.input_bounds))
    assert guard.tube.proved
    assert all(decision.certified and not decision.surprised for decision in decisions)
    assert 0 < np.min([arm.clearances(x) for x in path]) < 0.03
    assert statuses(run(lambda k, x: arm.pick_and_place(k * arm.dt, x))[1]) == {"passed"}


@pytest.mark.long
@pytest.mark.parametrize("command", PERIODS)
@pytest.mark.parametrize("name", ARMS)
def test_a_real_arms_meshes_touch_nothing_and_it_does_its_job(name, command):
    arm = Arm(name, command)
    plant, meshes = arm.plant(spheres="collision", avoid_self_collision=True), Meshes(arm)
    guard, attack = pg.SafetyFilter(plant), arm.attack(0, plant.input_bounds, meshes.touches)
    path, decisions = drive(guard, arm.start, attack, 10_000, arm.step)
    poses = np.random.default_rng(0).uniform(*plant.state_bounds, (1000, len(arm.start)))
    poses[:, arm.n :] = 0
    usable = [guard.can_certify(x) for x in poses if not meshes.touches(x).any()]
    certified, times = np.mean([d.certified for d in decisions]), [d.elapsed for d in decisions]
    print(name, command, certified, np.mean(usable), 1e3 * np.percentile(times, [50, 99]))
    assert not any(meshes.touches(x, 0.04 * (k % 2)).any() for k, x in enumerate(path))
    assert any(meshes.touches(x, within=0.04)[1] for x in path[::10])
    assert certified >= (0.98 if command == "torque" else 1)
    assert np.mean(usable) > 0.5
    guard.reset()
    task = lambda k, x: arm.pick_and_place(k * arm.dt, x)  # noqa: E731
    assert statuses(drive(guard, arm.start, task, round(10.5 / arm.dt), arm.step)[1]) == {"passed"}


class World:
    """The shipped arm in MuJoCo."""

    def __init__(self):
        self._model = mujoco.MjModel.from_xml_string(URDF)
        self._model.opt.gravity[2], self._data = -9.80665, mujoco.MjData(self._model)
        self._model.opt.disableflags |= mujoco.mjtDisableBit.mjDSBL_CONSTRAINT

    def at(self, x, torques=0):
        self._data.qpos[:], self._data.qvel[:], self._data.qfrc_applied[:] = x[:3], x[-3:], torques
        mujoco.mj_forward(self._model, self._data)
        return self._data

    def hand(self, x):
        forearm = self.at(x).body("forearm")
        return forearm.xpos + 0.4 * forearm.xmat[2::3]

    def torques(self, x, accelerations):
        self.at(x).qacc[:] = accelerations
        mujoco.mj_inverse(self._model, self._data)
        return self._data.qfrc_inverse.copy()

    def step(self, command, dt):
        return {
            "velocity": lambda x, u: x + dt * u,
            "acceleration": rk4(lambda x, u: [*x[3:], *u], dt),
            "torque": rk4(lambda x, u: [*x[3:], *self.at(x, u).qacc], dt),
        }[command]


@pytest.mark.parametrize("command", PERIODS)
@pytest.mark.slow
def test_the_shipped_arm_stays_above_its_table(command):
    options = {"obstacles": [TABLE], "radius": 0.03, "home": HOME, "max_torque": [99, 19, 99]}
    plant = pg.plants.arm(URDF, "hand", command, **options)
    guard, world, start = pg.SafetyFilter(plant, 20), World(), plant.equilibrium[0]
    assert np.array_equal(start[:3], HOME)
    assert guard.filter(start, plant.equilibrium[1] + 0.1).status == "passed"
    guard.reset()
    wild, (_, most) = hostile(3, *plant.input_bounds), plant.input_bounds
    attack = lambda k, x: wild(k, x) if k > 120 else most * [0, 1, 0.2]  # noqa: E731
    path, decisions = drive(guard, start, attack, 300, world.step(command, plant.dt))
    hands = np.array([world.hand(x) for x in path])
    assert 0.03 < np.linalg.norm(hands - np.clip(hands, *TABLE), axis=1).min() < 0.045
    assert hands[:, 2].min() > 0.03
    assert np.mean([decision.certified for decision in decisions]) > (
        0.97 if command == "torque" else 0.999
    )
    if command == "acceleration":
        torques = np.abs([world.torques(x, d.u) for x, d in zip(path, decisions, strict=False)])
        assert 0.99 < (torques / [30, 19, 10]).max() < 1 + 1e-6


def test_your_own_spheres_and_a_file_as_windows_saves_it(tmp_path):
    text = URDF.replace('"0 1 0"', '"0 0.5 0"')  # An axis gives only a direction.
    (file := tmp_path / "arm.urdf").write_bytes(
        f'<?xml version="1.0" encoding="UTF-16"?>{text}'.encode("utf-16")
    )
    plant = pg.plants.arm(file, "hand", "Velocity", spheres={"hand": [0, 0, 0.1, 0.2]}, max_speed=1)
    guard = pg.SafetyFilter(plant, 2)
    assert np.array_equal(plant.input_bounds[1], [1, 1, 1])
    # With the upper arm level, the sphere's centre is at 0.3 - 0.5 sin(elbow).
    assert guard.can_certify([0, np.pi / 2, np.arcsin(0.2) - 1e-6])
    assert not guard.can_certify([0, np.pi / 2, np.arcsin(0.2) + 1e-6])


@pytest.mark.parametrize("name", ["robots/arm.urdf", "robots\\arm.urdf"])
def test_a_scenario_finds_the_file_beside_it(name, tmp_path):
    (tmp_path / "robots").mkdir()
    (tmp_path / "robots" / "arm.urdf").write_text(URDF)
    text = f"format_version = 1\nduration = 1\nplant = {{kind='arm', URDF='{name}', tip='hand'}}"
    (tmp_path / "s.toml").write_text(text)
    assert len(pg.lab.Scenario(tmp_path / "s.toml").system.state_bounds[0]) == 6


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"tip": "claw"}, "one of the URDF's links: base, column"),
        ({"tip": "base"}, "0 joints move"),
        ({"urdf": Path("nowhere.urdf")}, "nowhere.urdf cannot be read"),
        ({"urdf": URDF[:300]}, "urdf cannot be read"),
        ({"urdf": URDF.replace("<link", "<xacro:link", 1)}, "macros"),
        ({"urdf": URDF.replace('"revolute"', '"floating"', 1)}, "waist must turn or slide"),
        ({"urdf": URDF.replace('velocity="2.5"', 'velocity="0"')}, "max_speed is needed.*elbow"),
        ({"urdf": URDF.replace('"0 1 0"', '"0 0 0"')}, "<axis> of shoulder"),
        (
            {
                "urdf": URDF.replace('"0 1 0"', '"0 0 1"').replace("0 0 0.4", "0.4 0 0"),
                "floor": 0.4,
            },
            "moves inside the floor",
        ),
        ({"command": "position"}, "one of velocity, acceleration, torque"),
        ({"obstacles": [0, 0, 1, 0.1]}, "goes in a list"),
        ({"spheres": {"claw": [0, 0, 0, 1]}}, "by these links"),
        ({"max_speed": [1, 2]}, "each of 3 joints"),
        ({"home": [0, 1.5, 1.5]}, "breaks the clearance of hand from the floor"),
    ],
)
def test_a_mistake_is_explained(changes, message):
    with pytest.raises(pg.ModelError, match=message):
        pg.plants.arm(**{"urdf": URDF, "tip": "hand", "command": "velocity"} | changes)
