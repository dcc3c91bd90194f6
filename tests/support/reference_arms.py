"""A UR5 and a Panda beside a table and a keep-out zone, simulated and measured by pinocchio."""

from importlib import metadata

import numpy as np
from reference_plants import rk4

import plantguard as pg

RADIUS = 0.05
TABLE, ZONE = np.array([[0.3, -0.6, 0.0], [0.9, 0.6, 0.15]]), np.array([-0.1, 0.5, 0.55, 0.15])
# The file, the tip, and a pose above the table.
ARMS = {
    "ur5": ("ur5_robot.urdf", "tool0", [0, -1.5, 1.3, -1.4, -1.57, 0]),
    "panda": ("panda.urdf", "panda_hand", [0, -0.3, 0, -1.9, 0, 1.6, 0.8]),
}
PERIODS = {"velocity": 0.02, "acceleration": 0.02, "torque": 0.01}


class Arm:
    def __init__(self, name, command):
        import pinocchio

        file, self.tip, home = ARMS[name]
        (found,) = (f for f in metadata.files("example-robot-data") if f.name == file)
        self.urdf, self.home, self.command = found.locate(), np.array(home), command
        self.n, self.dt, self._pin = len(home), PERIODS[command], pinocchio
        whole = pinocchio.buildModelFromUrdf(str(self.urdf))
        fingers = list(range(self.n + 1, whole.njoints))
        self.model = pinocchio.buildReducedModel(whole, fingers, pinocchio.neutral(whole))
        self._data, self._line = self.model.createData(), [self.model.getFrameId(self.tip)]
        while parent := self.model.frames[self._line[-1]].parentFrame:
            self._line.append(parent)
        self.start = self.home if command == "velocity" else np.append(self.home, 0 * self.home)

    def plant(self, **more):
        options = {"obstacles": [TABLE, ZONE], "radius": RADIUS, "home": self.home} | more
        return pg.plants.arm(self.urdf, self.tip, self.command, self.dt, **options)

    def torques(self, x, accelerations):
        return self._pin.rnea(self.model, self._data, *np.split(x, 2), accelerations).copy()

    def step(self, x, u):
        if self.command == "velocity":
            return x + self.dt * u

        def rates(x, u):
            pushes = (
                self._pin.aba(self.model, self._data, *np.split(x, 2), u)
                if self.command == "torque"
                else u
            )
            return np.append(x[self.n :], pushes)

        part = rk4(rates, self.dt / 4)
        return part(part(part(part(x, u), u), u), u)

    def clearances(self, x):
        """From the line through its links, thickened by RADIUS, to the floor, table and zone."""
        self._pin.framesForwardKinematics(self.model, self._data, x[: self.n])
        corners = np.array([self._data.oMf[frame].translation for frame in self._line])
        points = np.linspace(corners[:-1], corners[1:], 12).reshape(-1, 3)
        table = np.linalg.norm(points - np.clip(points, *TABLE), axis=1).min()
        zone = np.linalg.norm(points - ZONE[:3], axis=1).min() - ZONE[3]
        off_the_base = np.linalg.norm(points[:, :2], axis=1) > 1e-6
        return np.array([points[off_the_base, 2].min(initial=1), table, zone]) - RADIUS

    def towards(self, x, q, speed=0, gain=6):
        """The command of a controller that follows a pose."""
        wanted = speed + gain * (q - x[: self.n])
        if self.command == "velocity":
            return wanted
        push = 3 * gain * (wanted - x[self.n :])
        return push if self.command == "acceleration" else self.torques(x, push)

    def pick_and_place(self, t, x):
        """Down to the table on one side, up, across, and down on the other, in 1.5 s each."""
        turn, reach = np.eye(self.n)[:2]
        stops = self.home + np.array(
            [[0, 0], [-0.7, 0], [-0.7, 0.3], [-0.7, 0], [0.5, 0], [0.5, 0.3], [0.5, 0], [0, 0]]
        ) @ [turn, reach]
        leg, share = divmod(t / 1.5 % 7, 1)
        way = stops[int(leg) + 1] - stops[int(leg)]
        eased, rate = (1 - np.cos(np.pi * share)) / 2, np.pi / 3 * np.sin(np.pi * share)
        return self.towards(x, stops[int(leg)] + eased * way, rate * way)

    def attack(self, seed, bounds, hits=None):
        """`(k, x) -> u`: in turns, full inputs, and dives for poses in the table, floor or zone.

        `hits` says for a pose which kinds of contact it has, if not those three.
        """
        rng, ranges = (
            np.random.default_rng(seed),
            np.array([self.model.lowerPositionLimit, self.model.upperPositionLimit]),
        )
        poses = np.clip(self.home + rng.uniform(-2, 2, (3000, self.n)), *ranges)
        found = np.array(list(map(hits or (lambda q: self.clearances(q) < -0.04), poses)))
        targets, sides = [poses[column] for column in found.T], rng.random((1000, self.n)) < 0.5

        def command(k, x):
            turn = int(k * self.dt / 1.2)
            if (kind := turn % (len(targets) + 1)) == len(targets):
                return np.where(sides[int(k * self.dt / 0.4) % 1000], *bounds)
            return self.towards(x, targets[kind][turn % len(targets[kind])])

        return command


class Meshes:
    """That arm's collision shapes, as pinocchio reads and compares them."""

    def __init__(self, arm):
        import coal
        import pinocchio as pin

        self._pin, self._n, file = pin, arm.n, str(arm.urdf)
        self._model = pin.buildModelFromUrdf(file)
        shapes = pin.buildGeomFromUrdf(
            self._model, file, pin.COLLISION, package_dirs=[str(arm.urdf.parents[4])]
        )
        # A finger counts as a part of the hand.
        bodies = [min(each.parentJoint, arm.n) for each in shapes.geometryObjects]
        things = [
            (coal.Box(4, 4, 1), [0, 0, -0.5]),
            (coal.Box(*np.ptp(TABLE, axis=0)), TABLE.mean(axis=0)),
            (coal.Sphere(ZONE[3]), ZONE[:3]),
        ]
        pairs = []
        for kind, (shape, centre) in enumerate(things):
            placed = pin.SE3(np.eye(3), np.array(centre, dtype=float))
            own = shapes.addGeometryObject(pin.GeometryObject(f"thing {kind}", 0, placed, shape))
            pairs += [(kind, i, own) for i, body in enumerate(bodies) if body > 1]
        pairs += [
            (3, i, j) for i, a in enumerate(bodies) for j, b in enumerate(bodies) if b > a + 1
        ]
        for _, i, j in pairs:
            shapes.addCollisionPair(pin.CollisionPair(i, j))
        self._kinds, self._shapes = np.array(pairs)[:, 0], shapes
        self._data = self._model.createData(), pin.GeometryData(shapes)

    def touches(self, x, opening=0.04, within=0.0):
        """Whether it comes `within` that of the floor, the table, the zone and itself."""
        q = np.append(x[: self._n], [opening] * (self._model.nq - self._n))
        joints, shapes = self._data
        for request in shapes.collisionRequests:
            request.security_margin = within
        self._pin.computeCollisions(self._model, joints, self._shapes, shapes, q, False)
        hits = [result.isCollision() for result in shapes.collisionResults]
        return np.isin(range(4), self._kinds[hits])
