"""Robots that ram each other in ir-sim, judged by that simulator's own collision check."""

import json

import numpy as np
import pytest
from reference import ram, ring
from reference_fleets import Onboard

import plantguard as pg

SIZE, RADIUS, DT = 10, 0.2, 0.1


def collides(guard, tmp_path):
    """Whether the simulator sees a collision, and the least distance between two centres."""
    import irsim

    robot = {
        "kinematics": {"name": "diff"},
        "shape": {"name": "circle", "radius": RADIUS},
        "vel_min": [-2, -2],
        "vel_max": [2, 2],
    }
    world = {
        "world": {"height": 10, "width": 10, "offset": [-5, -5], "step_time": DT},
        "robot": [{**robot, "state": state} for state in ring(SIZE, 3).tolist()],
    }
    (tmp_path / "world.yaml").write_text(json.dumps(world))
    env = irsim.make(
        str(tmp_path / "world.yaml"), display=False, disable_all_plot=True, log_level="ERROR"
    )
    least = np.inf
    for k in range(300):
        x = np.array([robot.state.ravel() for robot in env.robot_list])
        others = np.roll(x[:, :2], 1 + k // 40 % (SIZE - 1), axis=0)
        u = ram(x, others if k // 50 % 2 else x[:, :2].mean(axis=0))
        if guard:
            decision = guard.filter(x, u)
            assert decision.certified
            u = decision.u
        env.step([row[:, None].copy() for row in u], action_id=list(range(SIZE)))
        if any(robot.collision for robot in env.robot_list):
            return True, least
        points = x[:, :2] @ [1, 1j]
        least = min(least, np.abs(points - points[:, None])[np.triu_indices(SIZE, 1)].min())
    return False, least


@pytest.mark.parametrize("build", [pg.SafetyFilter, Onboard])
def test_filtered_robots_never_collide(build, tmp_path):
    # The simulator counts touching as a collision, so the rims keep a millimetre.
    fleet = pg.Fleet(pg.plants.unicycle(DT), SIZE, separation=1e-3, radii=RADIUS)
    collided, least = collides(build(fleet), tmp_path)
    assert not collided
    assert least < 2 * RADIUS + 2e-3


def test_unfiltered_robots_collide(tmp_path):
    assert collides(None, tmp_path)[0]
