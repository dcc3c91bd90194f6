"""The gateway in ir-sim, which reads the map's image by itself and judges the collisions."""

import cmath
import json
from collections import deque

import numpy as np
import pytest
from lengths import lengths
from PIL import Image
from reference_gateway import DT, make_gate
from reference_maps import ORIGIN, WALLS, YAML, distances, painted

from plantguard.adapters._ros2._poses import Reading

pytestmark = pytest.mark.usefixtures("stopped_clock")
RADIUS, NOISE = 0.15, np.array([0.01, 0.01, 0.02])
MODES = ["limit", "slow", "nearest"]


def drive(folder, mode, command, seconds):
    """The true poses and the ticks, and whether the robot hit anything. `mode` None has no gate.

    The pose is noisy, the wheels are 2% off, and each command acts one period late.
    """
    import irsim

    Image.fromarray(painted(occupied=WALLS)).save(image := folder / "floor.png")
    (floor := folder / "floor.yaml").write_text(YAML.format(image=image.name, yaw=0))
    world = {"width": 8, "height": 4, "offset": ORIGIN, "step_time": DT, "obstacle_map": str(image)}
    robot = {"kinematics": {"name": "diff"}, "shape": {"name": "circle", "radius": RADIUS}}
    robot |= {"state": [0, 0, 0], "goal": [9, 9, 0], "vel_min": [-1, -2], "vel_max": [1, 2]}
    (folder / "world.yaml").write_text(json.dumps({"world": world, "robot": [robot]}))
    env = irsim.make(
        str(folder / "world.yaml"), display=False, disable_all_plot=True, log_level="ERROR"
    )
    gate = mode and make_gate(
        {
            "fleet": {"size": 1, "separation": 0.3, "wall_margin": RADIUS, "map": str(floor)},
            "uncertainty": {"noise": [*NOISE, 0], "slip": [0.03, 0.03, 0.03, 0]},
            "gateway.mode": mode,
        }
    )
    rng, sent, poses, ticks = np.random.default_rng(0), deque([np.zeros(2)]), [], []
    for k in range(round(seconds / DT)):
        poses.append(pose := env.robot.state.ravel().copy())
        twist = np.array(command(k * DT, pose), float)
        if gate:
            seen = pose + NOISE * rng.uniform(-1, 1, 3)
            ticks.append(gate.step(k * DT, [twist], [Reading("odom", [*seen, *sent[0]])]))
            twist = ticks[-1].twists[0].copy()
        sent.append(twist)
        env.step((sent.popleft() * [1.02, 0.98])[:, None])
        if env.robot.collision:
            break
    return np.array(poses), ticks, env.robot.collision


def ram(t, pose):
    """At the pillar, the wall beside the door, and the outer walls."""
    target = [1.35 + 0.95j, 3.05 - 0.6j, 8, 5 + 3j, -2 - 1j][int(t / 7) % 5]
    turn = cmath.phase((target - complex(*pose[:2])) * cmath.exp(-1j * pose[2]))
    return [9 * (abs(turn) < 0.3), 18 * turn]


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("seconds", lengths(14, 140))
@pytest.mark.slow
def test_an_attack_comes_near_the_walls_and_hits_none(mode, seconds, tmp_path):
    poses, ticks, has_hit = drive(tmp_path, mode, ram, seconds)
    assert not has_hit
    assert distances(poses[:, :2], WALLS).min() < RADIUS + 0.1
    assert not any(tick.surprised or tick.status == "recovering" for tick in ticks[20:])


@pytest.mark.slow
def test_without_the_gateway_it_hits_the_pillar(tmp_path):
    poses, _, has_hit = drive(tmp_path, None, ram, 7)
    assert has_hit
    assert distances(poses[-1:, :2], WALLS[-1:]).min() < RADIUS + 0.03


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.quick_cases(1)
def test_a_drive_through_the_door_passes_unchanged(mode, tmp_path):
    def keep_to_the_middle(t, pose):
        return [min(0.5 * t, 0.45), 0.3 * np.sin(t) - 3 * pose[1] - 2 * pose[2]]

    poses, ticks, has_hit = drive(tmp_path, mode, keep_to_the_middle, 9)
    assert not has_hit
    assert poses[-1, 0] > 3.5
    assert all(tick.twists.tobytes() == tick.commands.tobytes() for tick in ticks[40:])
