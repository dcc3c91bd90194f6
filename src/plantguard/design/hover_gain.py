"""The feedback with which a robot hovers: the LQR that gives the thinnest tube for its effort."""

import itertools

import numpy as np

from plantguard.design.lqr import lqr
from plantguard.model.fleet import FleetModel
from plantguard.trusted.arrays import Array
from plantguard.trusted.model.plant import ErrorBounds
from plantguard.trusted.problem.backups import NoProof
from plantguard.trusted.terminal.hovering import Tube, linear_robot, tube_of

_EFFORT = 0.15  # What it costs, as a share of the tube, to use half of the inputs for feedback.
_MOST_SHARE = 0.9


@np.errstate(all="ignore")
def hover_gain(fleet: FleetModel, errors: ErrorBounds) -> tuple[Array, Tube]:
    own, robot = fleet.robot, linear_robot(fleet, errors)
    centre, rest = own.equilibrium
    rooms = [
        np.abs(ends - at).min(axis=0)
        for ends, at in ((own.state_bounds, centre), (own.input_bounds, rest))
    ]
    rooms[0][own.position] = np.inf
    # What full inputs do to each state in about a second.
    steps = max(own.n, round(1 / own.dt))
    sizes = (
        np.abs(sum(np.linalg.matrix_power(robot.a, k) for k in range(steps)) @ robot.b) @ rooms[1]
    )
    sizes = np.where(sizes > 0, sizes, 1)
    names = [
        *own.state_names,
        *own.input_names,
        *(f"the rate of {name}" for name in own.input_names),
    ]

    def tried(logs: tuple[float, ...]) -> tuple[float, Array, Tube | None, Array]:
        """Two weights, and whether to feed the speeds back. Noisy ones that decay do harm."""
        weights = 10.0 ** np.where(fleet.speeds, logs[1], logs[0]) / sizes**2
        try:
            gain = lqr(robot.a, robot.b, np.diag(weights), np.diag(rooms[1] ** -2.0))[1]
        except ValueError:
            gain = np.zeros((own.m, own.n))
        gain[:, fleet.speeds] *= logs[2]
        gain[np.abs(gain) < 1e-12 * np.abs(gain).max()] = 0
        if (tube := tube_of(robot, errors, gain)) is None:
            return np.inf, gain, None, np.zeros(0)
        shares = np.concatenate(tube) / np.concatenate([*rooms, own.max_change])
        if not (share := shares.max()) < _MOST_SHARE:
            return 1e100 * np.nan_to_num(share, posinf=1e100), gain, tube, shares
        radius = np.linalg.norm(tube.states[own.position])
        return radius * (1 + _EFFORT * share / (1 - share)), gain, tube, shares

    found = {
        logs: tried(logs)
        for logs in itertools.product((-4.0, -2.0, 0.0, 2.0, 4.0), (-3.0, -1.0, 1.0), (0.0, 1.0))
    }
    for stride in (1, 1, 0.5, 0.25):
        best = min(found, key=lambda logs: found[logs][0])
        for move in itertools.product((-stride, 0, stride), repeat=2):
            logs = best[0] + move[0], best[1] + move[1], best[2]
            found[logs] = found.get(logs) or tried(logs)
    _, gain, tube, shares = min(found.values(), key=lambda each: each[0])
    if tube is None:
        raise NoProof("its inputs cannot steer each of its states")
    if not shares.max() < _MOST_SHARE:
        is_sudden = np.isinf(own.max_change).all()
        raise NoProof(
            f"to hover against these errors would take {shares.max():.0%} of the range of "
            f"{names[shares.argmax()]}. Widen that, or scale the errors by {0.7 / shares.max():.2g}"
            + ". If sudden commands cause them, give the robot a max_input_rate"
            * bool(is_sudden)
        )
    return gain, tube
