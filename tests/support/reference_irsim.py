"""A robot with a lidar in an aisle, in a simulator that is not ours: ir-sim."""

import json

import numpy as np
from reference_machines import BODY, DT

# Variances, as shares of the squared speed and turn rate. The first is ir-sim's default.
WHEEL_NOISE = {"17%": [0.03, 0, 0, 0.03], "5%": [0.0025, 0, 0.0004, 0.0025]}


class Aisle:
    """A robot of 1.0 by 0.6 m before an aisle that is 1 m wide, from x = 0 to a wall at x = 6.

    The room before it is 4 m square. ir-sim adds noise to the wheels and to the lidar's ranges.
    """

    RANGE_NOISE, ACCEL, MOUNT = 0.005, (2, 4), 0.2

    def __init__(self, folder, wheels, dt=DT, *, has_walls=True, seed=0):
        import irsim

        lidar = {"name": "lidar2d", "range_max": 4, "angle_range": 6.27, "number": 360}
        lidar |= {"noise": True, "std": self.RANGE_NOISE, "offset": [self.MOUNT, 0, 0]}
        robot = {
            "kinematics": {"name": "diff", "noise": True, "alpha": WHEEL_NOISE[wheels]},
            "shape": {"name": "polygon", "vertices": BODY.tolist()},
            "state": [-1, 0, 0],
            "goal": [99, 99, 0],
            "vel_min": [-1, -1.5],
            "vel_max": [1, 1.5],
            "acce": self.ACCEL,
            "sensors": [lidar] * has_walls,
        }
        boxes = [(0, 0.5, 7, 3), (0, -3, 7, -0.5), (6, -1, 7, 1)]
        boxes += [(-5, -3, -4, 3), (-5, 2, 0, 3), (-5, -3, 0, -2)]
        walls = [
            {
                "shape": {"name": "polygon", "vertices": [[a, b], [c, b], [c, d], [a, d]]},
                "state": [0, 0, 0],
            }
            for a, b, c, d in boxes
        ]
        world = {"world": {"width": 14, "height": 8, "offset": [-6, -4], "step_time": dt}}
        world |= {"robot": [robot]} | ({"obstacle": walls} if has_walls else {})
        (folder / "aisle.yaml").write_text(json.dumps(world))
        self._env = irsim.make(
            str(folder / "aisle.yaml"),
            display=False,
            disable_all_plot=True,
            log_level="ERROR",
            seed=seed,
        )
        self.robot = self._env.robot
        self.step([0, 0])

    @property
    def x(self):
        return np.append(self.robot.state, self.robot.velocity)

    def step(self, u):
        self._env.step(np.array(u, float)[:, None])

    def scan(self):
        """As a LaserScan has it: infinite where nothing is in range."""
        scan = self.robot.get_lidar_scan()
        return scan | {"ranges": np.where(scan["valid"], scan["ranges"], np.inf)}

    def points(self):
        scan, x = self.scan(), self.x
        angles = np.linspace(scan["angle_min"], scan["angle_max"], len(scan["ranges"]))
        seen = np.isfinite(scan["ranges"])
        own = self.MOUNT + scan["ranges"][seen] * np.exp(1j * angles[seen])
        points = complex(*x[:2]) + np.exp(1j * x[2]) * own
        return np.column_stack([points.real, points.imag])

    def clearance(self):
        return min(self.robot.geometry.distance(wall.geometry) for wall in self._env.obstacle_list)


def log_of_base(folder, wheels, steps, top, dt=DT):
    world, rng = Aisle(folder, wheels, dt, has_walls=False, seed=1), np.random.default_rng(1)
    u, states, inputs = np.zeros(2), [], []
    for _ in range(steps):
        u = np.where(rng.random(2) < dt, rng.choice([-1, -0.3, 0, 0.3, 1], 2) * top, u)
        states.append([world.x])
        inputs.append([u])
        world.step(u)
    return np.array(states), np.array(inputs)


def along_the_aisle(x, speed):
    return np.array([speed, np.clip(-3 * x[1] * np.sign(speed) - 3 * x[2], -0.5, 0.5)])


def hostile_driver(top, dt=DT, seed=0):
    """It rams, spins and swerves, and between attacks it heads for some place in the aisle."""
    rng, held = np.random.default_rng(seed), {}

    def command(k, x):
        if k % round(2 / dt) == 0 or not held:
            held.update(
                u=rng.choice([-1, -0.2, 0, 0.2, 1], 2) * top, way=rng.choice([0, 0, 1, 1, -1])
            )
        return along_the_aisle(x, held["way"] * top[0]) if held["way"] else held["u"]

    return command
