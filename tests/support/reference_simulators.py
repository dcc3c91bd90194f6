"""Two simulators that are not ours, each with the model that a user would write for it."""

from importlib import metadata

import casadi as ca
import numpy as np
from reference_errors import drive_uncertain, random_corners
from reference_plants import rk4
from reference_rigs import ARM, INERTIA, MASS, ROOM, crazyflie, fly_a_circle
from scipy.spatial.transform import Rotation

import plantguard as pg

LIFT, HOVER = 2.3e-2, np.sqrt(MASS * 9.81 / 4 / 2.3e-2)  # Rotor speeds are in 1,000 rad/s.


def with_motors_and_drag(x, u, p):
    """The four rotors' speeds follow the twelve states of `crazyflie`, and `u` commands them."""
    speeds, (roll, pitch, yaw) = x[12:], ca.vertsplit(x[6:9])
    frame = ca.SX.eye(3)
    for angle, (i, j) in ((yaw, (0, 1)), (pitch, (2, 0)), (roll, (1, 2))):
        turn = ca.SX.eye(3)
        turn[i, i] = turn[j, j] = ca.cos(angle)
        turn[i, j], turn[j, i] = -ca.sin(angle), ca.sin(angle)
        frame = frame @ turn
    force, torque, through_air = 0, 0, frame.T @ x[3:6]
    for speed, corner in zip(
        ca.vertsplit(speeds), [(1, 1), (1, -1), (-1, -1), (-1, 1)], strict=True
    ):
        hub = ca.sparsify(ARM * ca.DM([*corner, 0]))
        drag = (
            speed * (through_air + ca.cross(x[9:12], hub)) * [-1.02506e-3, -1.02506e-3, -7.553e-4]
        )
        force, torque = force + drag, torque + ca.cross(hub, drag)
    rates = ca.vertcat(*crazyflie(ca, x, LIFT * speeds**2), (u - speeds) / 0.072)
    rates[3:6] += p["drag"] / MASS * (frame @ force)
    rates[9:12] += p["drag"] * torque / INERTIA
    return rates


class Crazyflie:
    """rotorpy's. The filter takes its drag to be 15% more than it is, and never sees a rotor."""

    rest, watched = (np.append(np.zeros(12), [HOVER] * 4), np.full(4, HOVER)), slice(6, 8)
    state_bounds = np.append(-ROOM, [0] * 4), np.append(ROOM, [2.5] * 4)
    input_bounds, dt = ([0] * 4, [2.5] * 4), 0.02
    noise = np.repeat([1e-3, 0.01, 2e-3, 0.01, np.inf], [3, 3, 3, 3, 4])
    disturbance = np.repeat([2e-5, 1e-3, 1e-4, 5e-3, 1e-4], [3, 3, 3, 3, 4])

    max_input_rate = None

    def __init__(self):
        from rotorpy.vehicles.crazyflie_params import quad_params
        from rotorpy.vehicles.multirotor import Multirotor

        self._world = Multirotor(quad_params, integrator_kwargs={"rtol": 1e-7, "atol": 1e-9})

    def guard(self, **options):
        plant = pg.Plant.from_ode(
            *(with_motors_and_drag, self.dt, self.state_bounds, self.input_bounds),
            equilibrium=self.rest,
            substeps=2,
            parameters={"drag": 1.15},
            parameter_bounds={"drag": (0.5, 1.5)},
        )
        errors = pg.Uncertainty(self.disturbance, self.noise, parameters={"drag": 0.2})
        return pg.SafetyFilter(plant, uncertainty=errors, **options)

    def step(self, x, u):
        attitude = Rotation.from_euler("xyz", x[6:9]).as_quat()
        state = {"x": x[:3], "v": x[3:6], "q": attitude, "w": x[9:12], "wind": np.zeros(3)}
        state["rotor_speeds"] = 1e3 * x[12:]
        state = self._world.step(state, {"cmd_motor_speeds": 1e3 * u}, self.dt)
        angles = Rotation.from_quat(state["q"]).as_euler("xyz")
        return np.hstack([state["x"], state["v"], angles, state["w"], state["rotor_speeds"] / 1e3])

    def task(self, t, x):
        """It leads the motors' lag, as a flight controller does."""
        wanted = np.sqrt(fly_a_circle(t, x[:12]) / LIFT)
        return np.clip(wanted + 2 * (wanted - x[12:]), *self.input_bounds)


class Ur5:
    """Under torque control. adam-robotics traces the filter's model, and pinocchio simulates."""

    dt, home, watched = 0.008, np.array([0, -1.2, 1.2, -1.5, -1.5, 0]), slice(6)
    state_bounds = np.append(home - 1.5, [-3.15] * 6), np.append(home + 1.5, [3.15] * 6)
    input_bounds = -np.repeat([150, 28], 3), np.repeat([150, 28], 3)
    noise, disturbance = np.repeat([1e-4, 2e-3], 6), np.repeat([2e-5, 4e-3], 6)

    max_input_rate = None

    def __init__(self):
        import pinocchio

        (found,) = (f for f in metadata.files("example-robot-data") if f.name == "ur5_robot.urdf")
        self._urdf = str(found.locate())
        self._robot = pinocchio.RobotWrapper(pinocchio.buildModelFromUrdf(self._urdf))
        self.rest = np.append(self.home, np.zeros(6)), self._robot.gravity(self.home).copy()

    def plant(self):
        from adam.casadi import KinDynComputations

        arm = KinDynComputations(self._urdf, list(self._robot.model.names)[1:])
        inertia, bias = arm.mass_matrix_fun(), arm.bias_force_fun()

        def rates(x, u):
            pushes = u - bias(np.eye(4), x[:6], np.zeros(6), x[6:])[6:]
            return [x[6:], ca.ldl_solve(pushes, *ca.ldl(inertia(np.eye(4), x[:6])[6:, 6:]))]

        bounds = self.state_bounds, self.input_bounds
        return pg.Plant.from_ode(rates, self.dt, *bounds, equilibrium=(self.rest[0], None))

    def guard(self, **options):
        return pg.SafetyFilter(
            self.plant(), uncertainty=pg.Uncertainty(self.disturbance, self.noise), **options
        )

    def step(self, x, u):
        import pinocchio

        def rates(x, u):
            return np.append(
                x[6:], pinocchio.aba(self._robot.model, self._robot.data, x[:6], x[6:], u)
            )

        part = rk4(rates, self.dt / 4)
        for _ in range(4):
            x = part(x, u)
        return x

    def task(self, t, x):
        """Each joint swings a radian each way, by computed torque."""
        import pinocchio

        wanted = self.home + min(t / 2, 1) * np.sin(1.5 * t + np.arange(6))
        push = 40 * (wanted - x[:6]) - 12 * x[6:]
        return pinocchio.rnea(self._robot.model, self._robot.data, x[:6], x[6:], push).copy()


def drive_in(world, guard, command, steps):
    """From rest, with the noise at random corners."""
    rest, held = world.rest
    noise, corners = np.nan_to_num(world.noise, posinf=0), random_corners(0, len(rest))
    guard.reset(rest, 1e-3)
    return drive_uncertain(
        guard, rest, command, steps, world.step, rest=held, sense=lambda x: noise * corners()
    )
