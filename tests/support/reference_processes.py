"""Everyday plants in simulators that others wrote, each modelled as a user would first write it.

Each function runs one plant under attack and under an ordinary controller.
"""

import contextlib
import io
import random
from typing import NamedTuple

import casadi as ca
import numpy as np

import plantguard as pg

INF = np.inf


class Outcome(NamedTuple):
    """`reached` has, by name, the least and the most under attack, and then the two limits.

    A limit that the plant could not reach with no filter either is replaced by what it could.
    """

    guards: list
    attacked: list
    ordinary: list
    reached: dict

    @property
    def kept(self):
        return {
            k: (high - low) / (upper - lower)
            for k, (low, high, lower, upper) in self.reached.items()
        }


def two_heaters():
    """Two heaters H, which are not measured, and a slow sensor T on each."""

    def ode(x, u, p):
        flows = [p["loss"] * (p["air"] - x[i]) + p["coupling"] * (x[1 - i] - x[i]) for i in (0, 1)]
        lags = [p["lag"] * (x[i] - x[2 + i]) for i in (0, 1)]
        return [p["gain1"] * u[0] + flows[0], p["gain2"] * u[1] + flows[1], *lags]

    ranges = {"gain1": (0, 0.1), "gain2": (0, 0.1), "loss": (0.001, 0.1), "coupling": (0, 0.05)}
    ranges |= {"lag": (0.002, 0.2), "air": (15, 30)}
    return pg.Plant.from_ode(
        *(ode, 2, ([0] * 4, [150, 150, 50, 50]), ([0, 0], [100, 100])),
        equilibrium={"T1": 38, "T2": 33},
        state_names=["H1", "H2", "T1", "T2"],
        input_names=["Q1", "Q2"],
        parameters={name: np.mean(ends) for name, ends in ranges.items()},
        parameter_bounds=ranges,
    )


def tclab():
    """The Temperature Control Lab's own model, with its noise and its 0.32 degrees per count."""
    from tclab import TCLabModel

    def run(decide, steps):
        random.seed(0)
        with contextlib.redirect_stdout(io.StringIO()):
            lab, rows = TCLabModel(synced=False), []
        lab.tlast = 0
        for k in range(steps):
            lab.update(2 * k)
            u = decide(k, read := np.array([lab.T1, lab.T2]))
            lab.Q1(u[0]), lab.Q2(u[1])
            rows.append([*read, *u, lab._T1, lab._T2])
        return np.split(np.array(rows), 3, axis=1)

    steps = np.random.default_rng(0).uniform(0, 100, (15, 2))
    readings, inputs, _ = run(lambda k, _: steps[k // 80], 1200)
    fit = pg.calibrate(two_heaters(), readings, inputs, noise=[INF, INF, 0.45, 0.45])
    guard = pg.SafetyFilter(fit.plant, uncertainty=fit.uncertainty)

    def guarded(controller):
        decisions = []

        def decide(k, read):
            decisions.append(guard.filter([np.nan, np.nan, *read], controller(k, read)))
            return decisions[-1].u

        guard.reset([21] * 4, 1)
        return decisions, run(decide, 900)[2]

    integral = np.zeros(2)

    def pi(k, read):
        error = np.array([45, 35] if k < 450 else [35, 42]) - read
        integral[:] = np.clip(integral + 0.08 * error, 0, 100)
        return np.clip(5 * error + integral, 0, 100)

    attacked, truth = guarded(lambda k, _: [100, 100])
    reached = {f"T{i + 1}": (21, truth[:, i].max(), 21, 50) for i in (0, 1)}
    return Outcome([guard], attacked, guarded(pi)[0], reached)


def net1(steps=192):
    """EPANET's first example in WNTR: a pump, a tank, and a town whose demand follows the day."""
    import wntr

    def step(x, u, p):
        flow = 0.1177 - 0.00145 * (x[0] - 36.6) + p["miss"]
        return [x[0] + 900 / 186.1 * (flow * u[0] - p["demand"])]

    tank = pg.Plant(
        *(step, 900, ([31], [45]), ([0], [1])),
        equilibrium={"level": 36},
        state_names=["level"],
        input_levels=[[0, 1]],
        parameters={"demand": 0.07, "miss": 0.0},
        parameter_bounds={"demand": (0.0277, 0.1111), "miss": (-0.002, 0.002)},
    )
    unknown = {"demand": INF, "miss": INF}
    guard = pg.SafetyFilter(
        tank, uncertainty=pg.Uncertainty(0, 0.01, parameters=unknown, drift=unknown)
    )

    def run(rule):
        town, rng = wntr.library.model_library.get_filepath("Net1"), np.random.default_rng(0)
        network = wntr.network.WaterNetworkModel(town)
        for name in list(network.control_name_list):
            network.remove_control(name)
        network.options.time.hydraulic_timestep = network.options.time.report_timestep = 900
        pump, store, levels, decisions, command = (
            network.get_link("9"),
            network.get_node("2"),
            [],
            [],
            1,
        )
        guard.reset()
        for k in range(steps):
            # The solver finds the flows at an instant, and its next run first moves the level on.
            levels.append(store.level + (900 * store.demand / 186.08 if k else 0))
            command = rule(levels[-1], command)
            decisions.append(guard.filter([levels[-1] + rng.uniform(-0.009, 0.009)], [command]))
            pump._user_status = wntr.network.LinkStatus(int(decisions[-1].u[0]))
            network.options.time.duration = 900 * k
            wntr.sim.WNTRSimulator(network).run_sim()
            assert abs(store.level - levels[-1]) < 1e-3
        return decisions, levels

    (on, high), (off, low) = run(lambda *_: 1), run(lambda *_: 0)
    ordinary, _ = run(lambda level, was: 1 if level < 33.53 else 0 if level > 42.67 else was)
    return Outcome([guard], on + off, ordinary, {"level": (min(low), max(high), 31, 45)})


def car_filters():
    """One for the throttle, in time, and one for the steering, along the road."""

    def follow(x, u, p):
        return [x[0] + 0.1 * (p["lead"] - p["progress"] * x[1]), ca.fmax(x[1] + 0.1 * u[0], 0)]

    def steer(x, u, p):
        slip = ca.atan(ca.tan(u[0]) / 2)
        turn = ca.sin(slip) / 2.5 - p["bend"]
        return [x[0] + p["way"] * ca.sin(x[1] + slip + turn / 2), x[1] + p["way"] * turn]

    following = pg.Plant(
        *(follow, 0.1, ([2, 0], [INF, 30]), ([-8], [3])),
        state_names=["gap", "speed"],
        parameters={"lead": 20.0, "progress": 1.0},
        parameter_bounds={"lead": (0, 30), "progress": (0.9, 1.02)},
    )
    steering = pg.Plant(
        *(steer, 1, ([-1, -0.2], [1, 0.2]), ([-0.25], [0.25])),
        state_names=["offset", "heading"],
        parameters={"bend": 0.0, "way": 1.0},
        parameter_bounds={"bend": (-0.0102, 0.0102), "way": (0.99, 1.01)},
    )
    unknown = {"bend": INF, "way": INF}
    return (
        pg.SafetyFilter(
            following,
            uncertainty=pg.Uncertainty(
                noise=[0.6, 0.1],
                parameters={"lead": 0.6, "progress": INF},
                drift={"lead": (-6, 3), "progress": INF},
            ),
        ),
        pg.SafetyFilter(
            steering,
            uncertainty=pg.Uncertainty(
                [0.006, 0], [0.02, 0.003], parameters=unknown, drift=unknown
            ),
        ),
    )


def _winding_lanes():
    from highway_env.road.lane import CircularLane, StraightLane

    lanes = [StraightLane([0, 0], [100, 0])]
    for side in [1, -1, -1, 1] * 6:
        end, heading = (
            lanes[-1].position(lanes[-1].length, 0),
            lanes[-1].heading_at(lanes[-1].length),
        )
        phase = heading - side * np.pi / 2
        centre = end - 100 * np.array([np.cos(phase), np.sin(phase)])
        lanes.append(CircularLane(centre, 100, phase, phase + 0.7 * side, clockwise=side > 0))
    return lanes


def highway():
    """highway-env's car on bends of 100 m, behind a leader that brakes to a stop and drives on."""
    from highway_env.vehicle.kinematics import Vehicle

    guards, lanes = car_filters(), _winding_lanes()

    def run(throttle, wheel):
        rng, car, index, passed = np.random.default_rng(0), Vehicle(None, [0.0, 0.0], 0, 20), 0, 0.0
        ahead, lead, due, decisions, seen, action = 45.0, 20.0, 0.0, [], [], {}
        for guard in guards:
            guard.reset()
        for k in range(600):
            left = 0.1
            while left > 1e-12:
                along, offset = lanes[index].local_coordinates(car.position)
                if along > lanes[index].length:
                    passed, index = passed + lanes[index].length, index + 1
                    continue
                gap = ahead - passed - along - car.LENGTH
                heading = (car.heading - lanes[index].heading_at(along) + np.pi) % (
                    2 * np.pi
                ) - np.pi
                if left == 0.1:
                    seen.append([gap, np.nan])
                    guards[0].set_parameters(lead=lead + rng.uniform(-0.2, 0.2))
                    read = [gap, car.speed] + rng.uniform(-1, 1, 2) * [0.2, 0.05]
                    decisions.append(guards[0].filter(read, [throttle(gap, car.speed, lead)]))
                    action["acceleration"] = max(
                        decisions[-1].u[0], -car.speed / 0.1
                    )  # Brakes hold it.
                if due < 1e-9:
                    seen.append([np.nan, offset])
                    read = [offset, heading] + rng.uniform(-1, 1, 2) * [0.02, 0.003]
                    decisions.append(guards[1].filter(read, [wheel(k, offset, heading)]))
                    action["steering"], due = decisions[-1].u[0], 1.0
                dt = min(left, 0.01, due / max(car.speed, 1e-9))
                due, left, ahead = due - dt * car.speed, left - dt, ahead + dt * lead
                car.act(dict(action))
                car.step(dt)
            lead = np.clip(lead + (-0.599 if 200 < k < 330 else 0.2), 0, 20)
        return decisions, np.array(seen)

    attacked, seen = run(lambda *_: 3, lambda k, *_: 0.25 * np.sign(np.sin(k / 15)))
    ordinary, _ = run(
        lambda gap, speed, lead: np.clip(0.4 * (gap - 5 - 1.5 * speed) + lead - speed, -8, 3),
        lambda k, offset, heading: -0.15 * offset - 1.0 * heading,
    )
    least, most = np.nanmin(seen, axis=0), np.nanmax(seen, axis=0)
    reached = {"gap": (least[0], 40, 2, 40), "offset": (least[1], most[1], -1, 1)}
    return Outcome(list(guards), attacked, ordinary, reached)


def inverted_pendulum(steps=750):
    """Gymnasium's InvertedPendulum-v5 in MuJoCo, read by encoders of 0.05 mm and 16 bits."""
    import gymnasium

    def ode(x, u, p):
        sin, cos = ca.sin(x[1]), ca.cos(x[1])
        push = 100 * u[0] - p["drag"] * x[2] + p["moment"] * x[3] ** 2 * sin
        torque = 9.81 * p["moment"] * sin - p["friction"] * x[3]
        coupling = p["moment"] * cos
        size = p["mass"] * p["inertia"] - coupling**2
        return [
            x[2],
            x[3],
            (p["inertia"] * push - coupling * torque) / size,
            (p["mass"] * torque - coupling * push) / size,
        ]

    ranges = {
        "mass": (13, 20),
        "moment": (1, 2),
        "inertia": (0.5, 0.9),
        "drag": (0, 3),
        "friction": (0, 3),
    }
    top, counts = np.array([0.9, 0.2, 4, 6]), np.array([5e-5, 2 * np.pi / 2**16])
    rough = pg.Plant.from_ode(
        *(ode, 0.04, (-top, top), ([-3], [3])),
        state_names=["position", "angle", "speed", "rate"],
        parameters={name: np.mean(ends) for name, ends in ranges.items()},
        parameter_bounds=ranges,
        outputs=lambda x, u: [x[0], x[1]],
    )
    env, rng = gymnasium.make("InvertedPendulum-v5").unwrapped, np.random.default_rng(0)

    def run(decide):
        x, rows = env.reset(seed=0)[0], []
        for k in range(steps):
            u = decide(k, read := np.round(x[:2] / counts) * counts, x)
            rows.append([*read, *u, *x[:2]])
            x = env.step(np.asarray(u))[0]
        return np.split(np.array(rows), [2, 3], axis=1)

    def balance(k, x):
        return np.clip([(x - [0.5 * np.sin(k / 40), 0, 0, 0]) @ [0.6, 7, 0.9, 1.2]], -3, 3)

    readings, inputs, _ = run(
        lambda k, _, x: np.clip(balance(k, x) + rng.uniform(-0.8, 0.8), -3, 3)
    )
    fit = pg.calibrate(rough, readings, inputs, noise=counts / 2)
    guard = pg.SafetyFilter(fit.plant, uncertainty=fit.uncertainty)

    def guarded(controller):
        decisions = []

        def decide(k, read, x):
            decisions.append(guard.filter(read, controller(k, x)))
            return decisions[-1].u

        guard.reset(np.zeros(4), 0.011)
        return decisions, run(decide)[2]

    attacked, truth = guarded(lambda k, x: [3 * np.sign(np.sin(k / 25))])
    names, ends = (
        ("position", "angle"),
        zip(truth.min(axis=0), truth.max(axis=0), -top, top, strict=False),
    )
    return Outcome([guard], attacked, guarded(balance)[0], dict(zip(names, ends, strict=True)))


SIMULATORS = {"tclab": tclab, "Net1": net1, "highway-env": highway, "MuJoCo": inverted_pendulum}
