"""The end of a plan for an exact model: backup trajectories, and the endings that they reach."""

import ctypes
import pickle

import casadi as ca
import numpy as np
import pytest
from reference import drive
from reference_errors import drive_uncertain
from reference_plants import INF, cart, cart_step
from scipy import linalg
from verdicts import at, bound, redesign, tamper, verdict

import plantguard as pg
from plantguard.filter import runtime_of
from plantguard.model.plant import plant_model
from plantguard.trusted.binding.header import EndingKind
from plantguard.trusted.model.plant import ErrorBounds
from plantguard.trusted.problem.whole import WholePlant
from plantguard.trusted.symbolic.functions import function
from plantguard.trusted.terminal.creep import creeping_radius
from plantguard.trusted.terminal.loop import loop_errors

pytestmark = pytest.mark.xdist_group("probes")
A, B = np.array([[1, 0.1], [0, 1]]), np.array([[0], [0.1]])
COST = linalg.solve_discrete_are(A, B, np.eye(2), 1)
GAIN = -np.linalg.solve(1 + B.T @ COST @ B, B.T @ COST @ A)
ROOT = np.linalg.cholesky(COST).T


def step(x, u):
    """A spring that softens, and a kick in a narrow patch."""
    kick = (x[0] - 0.5) ** 2 < 1e-6
    return [x[0] + 0.1 * x[1], x[1] + 0.1 * (u + 2 * x[0] ** 2 + 9 * x[0] * x[1] + kick)]


@pytest.fixture(scope="module")
def prove(probes):
    plant = pg.Plant(step, 0.1, ([-0.1, -2], [1, 2]), (-0.9, 5))
    design = runtime_of(pg.SafetyFilter(plant, 1)).design

    def prove(radius, place=0.0, held=None, gain=None, inverse=None, points=None, upper=5):
        binding = bound(design.changed("problem", upper=np.array([upper])))
        held = -2 * place**2 if held is None else held
        gain = GAIN[0] - [4 * place, 9 * place] if gain is None else gain
        ellipsoid = np.hstack([radius, place, 0, held, gain, ROOT.ravel(), 0, 0])
        inverse = np.array(np.linalg.inv(ROOT) if inverse is None else inverse, order="C")
        points = np.zeros((0, 2)) if points is None else points
        whole = np.append(ellipsoid, inverse)
        return bool(probes.probe_ellipsoid(binding, *at(whole), len(points), *at(points)))

    return prove


@pytest.mark.parametrize("place", [0, 0.2, 0.49])
def test_no_state_leaves_the_largest_ellipsoid_that_is_proved(prove, place):
    radius = max(r for r in np.geomspace(1e-3, 3, 200) if prove(r, place))
    turns = np.linspace(0, 7, 2000)
    edge = radius * np.column_stack([np.cos(turns), np.sin(turns)]) @ np.linalg.inv(ROOT).T
    answers = np.vstack([0.9999 * edge, 1.0001 * edge]) + np.array([place, 0])
    x = answers[:2000].copy()
    assert prove(radius, place, points=answers)
    assert answers[:, 0].tolist() == [1] * 2000 + [0] * 2000
    following = np.column_stack(step(x.T, answers[:2000, 1])) - [place, 0]
    assert np.linalg.norm(following @ ROOT.T, axis=1).max() <= radius
    assert np.abs(edge[:, 0]).max() > 0.008


@pytest.mark.parametrize(
    ("good", "bad"),
    [
        ({}, {"radius": 0}),
        ({}, {"gain": [0, 0]}),
        ({}, {"gain": -GAIN[0]}),
        ({}, {"gain": [np.nan, 0]}),
        ({"held": 1e-5}, {"held": 0.01}),
        ({}, {"inverse": 0.5 * np.linalg.inv(ROOT)}),
        ({"place": -0.09}, {"place": -0.099}),
        ({"place": 0.49}, {"place": 0.498}),
        ({"place": 0.63}, {"place": 0.668}),
        ({"upper": 0.02}, {"upper": 0.002}),
        ({"radius": 0.05, "place": 0.2}, {"radius": 0.4, "place": 0.2}),
    ],
)
def test_each_fault_of_an_ellipsoid_is_refused(prove, good, bad):
    assert prove(**{"radius": 0.01} | good)
    assert not prove(**{"radius": 0.01} | bad)


def with_policy(policy):
    guard = pg.SafetyFilter(cart(), 1, "ellipsoid")
    x = ca.SX.sym("x", 2)
    tamper(guard, lambda _: function([x], [ca.SX(policy(x))]), "policy")
    return guard


@pytest.mark.parametrize(
    ("policy", "limit"),
    [
        (lambda x: -x[0] - 2 * x[1], None),
        (lambda x: 0 * x[0], "x[0] <= 1"),
        (lambda x: -70 * x[1], "the bounds of u[0]"),
    ],
)
def test_a_plan_is_followed_beyond_its_end(policy, limit):
    assert verdict(with_policy(policy), [0.3, 0.09], [0]) == limit


def test_a_robot_that_no_feedback_can_hold_sideways_is_proved_by_coming_to_rest():
    guard = pg.SafetyFilter(pg.plants.dynamic_unicycle(), 10)
    assert runtime_of(guard).design.plant.ellipsoid_cost is None
    assert guard.terminal.proved
    assert guard.filter([0, 0, 0.3, 0.5], [0.1, 0.1]).status == "passed"


def test_the_backup_ends_under_the_feedback_of_its_ellipsoid():
    guard = with_policy(lambda x: 0 * x[0])  # On its own, it would coast into the wall.
    assert guard.filter([0.3, 1e-4], [0]).status == "passed"
    guard = pickle.loads(pickle.dumps(guard))
    path, decisions = drive(guard, [0.300002, 1e-4], lambda k, x: None, 900, cart_step)
    assert all(decision.certified for decision in decisions)
    assert abs(path[-1, 1]) < 1e-7


@pytest.fixture(scope="module")
def motor():
    """It takes 50,000 steps to cool by a factor of e."""

    def heating(x, u):
        return [x[0] + 0.1 * u[0], x[1] + 2e-5 * (100 * u[0] ** 2 - (x[1] - 20))]

    return pg.Plant(heating, 0.1, ([-1, 0], [1, 90]), (-3, 3), None, ([0, 20], [0]))


def test_a_motor_that_cools_slowly_is_proved_while_it_is_hot(motor):
    guard = pg.SafetyFilter(motor, 5)
    path, decisions = drive(guard, [0, 89.5], lambda k, x: [3 * (-1) ** (k // 8)], 200, motor.step)
    assert guard.terminal.proved
    assert "each plan" in str(guard.terminal)
    assert all(decision.certified for decision in decisions)
    assert 89.99 < path[:, 1].max() <= 90 + 1e-11


@pytest.mark.parametrize(("coolest", "hottest", "holds"), [(19, 80, 1), (21, 80, 0), (19, 91, 0)])
def test_a_slow_states_interval_must_hold_where_it_ends(probes, motor, coolest, hottest, holds):
    design = runtime_of(pg.SafetyFilter(motor, 1)).design
    middle, half = (coolest + hottest) / 2, (hottest - coolest) / 2
    whole = np.array([1e-3, 0, middle, 0, -1, 0, 1, 0, 0, 0, 0, half, 1, 0, 0, 1])
    assert probes.probe_ellipsoid(bound(design), *at(whole), 0, None) == holds


def test_an_ellipsoid_from_a_wrong_jacobian_is_not_taken():
    guard, (x, u) = with_policy(lambda x: 0 * x[0]), (ca.SX.sym("x", 2), ca.SX.sym("u"))
    assert verdict(guard, [0.3, 1e-4], [0]) is None
    tamper(guard, lambda right: function([x, u], [right(x, u) * [1, 1, -1, 1, 1, -1]]), "jacobian")
    assert verdict(guard, [0.3, 1e-4], [0]) == "the terminal set"


def test_a_fall_that_starts_below_rounding_is_not_rest():
    plant = pg.Plant(lambda x, u: 1.05 * x + u * (1 - 0.1 * x), 0.1, (-1, 1), (0, 1))
    guard = pg.SafetyFilter(plant, 5, pg.TerminalSet(lambda x: [x[0], -x[0]], lambda x: [0]))
    assert guard.filter([0], [0]).status == "passed"
    assert guard.filter([0], [1e-15]).u == [0]


ORBIT = pg.TerminalSet(lambda x: [0.81 - x[0] ** 2 - x[1] ** 2], lambda x: [0])


@pytest.mark.parametrize(("noise", "grip"), [(0, 0.1), (1e-6, 0.1), (0, 0)])
def test_an_orbit_is_proved_if_a_push_can_lead_inwards_and_is_trusted_otherwise(noise, grip):
    def turn(x, u):
        return [
            0.8 * x[0] + 0.6 * x[1],
            0.8 * x[1] - 0.6 * x[0] + (grip + 0.1 * (u[0] > 0.5)) * u[0],
        ]

    plant = pg.Plant(turn, 0.1, ([-1, -INF], [1, INF]), (-1, 1))
    guard = pg.SafetyFilter(plant, 20, ORBIT, pg.Uncertainty(noise=noise))
    assert guard.terminal.proved == bool(grip)
    assert ("with a push" if grip else "does not bring the plant to rest") in str(guard.terminal)
    path, decisions = drive(
        guard, [0, 0], lambda k, x: [np.sign(x[1] + 1e-9)], 200, lambda x, u: np.array(turn(x, u))
    )
    assert all(decision.certified for decision in decisions)
    assert 0.8 < np.abs(path[:, 0]).max() <= 1 + 1e-12


def circling(x, u, throw):
    """A limit cycle of radius 0.5, with a narrow patch that throws the state outwards."""
    square = x[0] ** 2 + x[1] ** 2
    growth = 1 + 0.8 * (0.25 - square) + throw * ((x[0] - 0.3) ** 2 + (x[1] - 0.4) ** 2 < 1e-8)
    turned = [0.8 * x[0] + 0.6 * x[1], 0.8 * x[1] - 0.6 * x[0] + 0.01 * u[0]]
    return [growth * turned[0], growth * turned[1]]


@pytest.mark.parametrize(("throw", "proved"), [(0, True), (1, False)])
def test_a_set_around_an_orbit_is_proved_by_branch_and_bound_unless_it_leaks(throw, proved):
    def step(x, u):
        return np.array(circling(x, u, throw))

    plant = pg.Plant(step, 0.1, ([-0.7, -INF], [0.7, INF]), (-9, 9))
    guard = pg.SafetyFilter(
        plant, 10, pg.TerminalSet(lambda x: [0.36 - x[0] ** 2 - x[1] ** 2], lambda x: [0])
    )
    assert guard.terminal.proved == proved
    assert "branch and bound" in str(guard.terminal)
    path, decisions = drive(guard, [0.1, 0], lambda k, x: [9 * np.sign(x[1])], 100, step)
    assert all(decision.certified for decision in decisions)
    assert 0.53 < np.abs(path[:, 0]).max() <= 0.7 + 1e-12


def test_a_policy_from_a_large_table_as_a_callback_is_not_called_proved():
    grid = np.linspace(-1.2, 1.2, 24_001)
    table = ca.interpolant("table", "linear", [grid], np.where(grid == grid[15_137], 2, -grid / 2))
    plant = pg.Plant(
        lambda x, u: [x[0] + u[0], x[1] + 0.5], 0.1, ([-1, -np.pi], [1, np.pi]), (-3, 3), angles=[1]
    )
    own = pg.TerminalSet(lambda x: [0.9 - x[0], 0.9 + x[0]], lambda x: [table(x[0])])
    assert not pg.SafetyFilter(plant, 1, own).terminal.proved
    with pytest.raises(pg.OptionError, match="a large table"):
        pg.SafetyFilter(plant, 1, own, pg.Uncertainty([1e-9, 0]))


def test_a_backup_trajectory_holds_the_limits_on_its_inputs():
    guard, x = (
        pg.SafetyFilter(cart(input_constraints=lambda x, u: {"pull": 1 + u[0]}), 1, "ellipsoid"),
        ca.SX.sym("x", 2),
    )
    for gain, limit in ((2, None), (20, "pull")):
        tamper(guard, lambda _, gain=gain: function([x], [-x[0] - gain * x[1]]), "policy")
        assert verdict(guard, [0.1, 0.06], [0]) == limit


@pytest.mark.parametrize(("radius", "holds"), [(0.01, 1), (0.2, 0)])
def test_an_ellipsoid_holds_them_too(probes, radius, holds):
    plant = pg.Plant.linear(
        A, B, 0.1, ([-9, -9], [9, 9]), (-9, 9), input_constraints=lambda x, u: [0.02 + u[0]]
    )
    design = runtime_of(pg.SafetyFilter(plant, 1, "ellipsoid")).design
    whole = np.append(
        np.hstack([radius, 0, 0, 0, GAIN[0], ROOT.ravel(), 0, 0]), np.linalg.inv(ROOT)
    )
    assert probes.probe_ellipsoid(bound(design), *at(whole), 0, None) == holds


def test_the_whole_tube_of_a_plant_that_never_rests_must_end_in_its_set():
    plant = pg.Plant(
        lambda x, u: [x[0] + u[0], x[1] + 0.5], 0.1, ([-1, -np.pi], [1, np.pi]), (-3, 3), angles=[1]
    )
    own = pg.TerminalSet(lambda x: [0.5 - x[0], 0.5 + x[0]], lambda x: [-x[0] / 2])
    guard = pg.SafetyFilter(plant, 1, own, pg.Uncertainty([0.05, 0]))
    assert verdict(guard, [0, 0], [0.3]) is None
    assert verdict(guard, [0, 0], [0.46]) == "the terminal set"


@pytest.mark.parametrize(("delay", "rate"), [(3, INF), (0, 3), (2, 3)])
def test_a_plant_that_never_rests_goes_on_under_its_policy_with_delay_and_a_rate_limit(delay, rate):
    def belt(x, u):
        return [0.9 * x[0] + 0.5 * u[0] + 0.02 * np.sin(x[1]), x[1] + 0.5]

    plant = pg.Plant(
        belt, 0.1, ([-1, -np.pi], [1, np.pi]), (-1, 1), angles=[1], max_input_rate=rate
    )
    own = pg.TerminalSet(lambda x: [0.5 - x[0], 0.5 + x[0]], lambda x: [-x[0] / 4])
    guard = pg.SafetyFilter(plant, 8, own, pg.Uncertainty([0.005, 0], [0.002, 0], delay=delay))
    path, decisions = drive_uncertain(
        *(guard, [0, 0], lambda k, x: [1 if k < 30 else np.nan], 90, belt),
        rest=[0],
        delay=delay,
        disturb=lambda x, u: np.array([0.00499, 0]),
        sense=lambda x: np.array([-0.00199, 0]),
    )
    inputs = np.array([decision.u[0] for decision in decisions])
    assert {decision.proof for decision in decisions} == {"forever"}
    assert 0.9 < path[:, 0].max() <= 1
    assert np.abs(np.diff(inputs)).max() <= 0.1 * rate
    assert np.abs(path[-20:, 0]).max() < 0.3


def test_a_tube_that_ends_on_trust_is_judged_by_its_centre_and_not_by_what_it_claims(probes):
    plant = pg.Plant(lambda x, u: 1.05 * x + 0.001 * u, 0.1, (-1, 1), (-1, 1))
    guard = pg.SafetyFilter(plant, 1, uncertainty=pg.Uncertainty(1e-6))
    redesign(guard, "problem.plant.ending", kind=EndingKind.ENDS_ON_TRUST)
    core = runtime_of(guard).core
    for x, is_accepted in ((0.001, True), (0.8, False)):
        core.x[...] = x
        assert probes.probe_claim_rest(*map(ctypes.c_void_p, core.addresses[:2])) == is_accepted


def test_an_ellipsoid_whose_squares_underflow_is_refused(probes):
    plant = pg.Plant(lambda x, u: 0.999 * x + u * (1 + x), 0.1, (-1e-8, 1e-8), (-1e-9, 1e-9))
    design = bound(
        runtime_of(pg.SafetyFilter(plant, 1)).design.changed("hints", is_slow=np.zeros(1, int))
    )
    for root, held, holds in ((1, 0, 1), (1, 1e-9, 0), (1e-153, 1e-9, 0)):
        whole = np.array([5e-9 * root, 0, 0.999 * held, 0, root, 0, 1 / root])
        assert probes.probe_ellipsoid(design, *at(whole), 0, None) == holds


@pytest.mark.parametrize("start", [1e-30, 1e-200])
def test_a_fall_too_small_to_square_is_not_rest_either(start):
    def step(x, u):
        return [x[0] + 0.1 * u[0], 1.5 * x[1] + 0.1 * u[1] ** 2]

    plant = pg.Plant(step, 0.1, ([-1, -1], [1, 1]), ([-1, -1], [1, 1]))
    guard = pg.SafetyFilter(plant, 5, pg.TerminalSet(lambda x: [x[1], -x[1]], lambda x: [0, 0]))
    assert guard.filter([0, 0], [1, 0]).proof == "forever"
    assert not guard.can_certify([0, start])


def coasting(drag):
    """A puck whose drag depends on where it is. Its own policy only lets it coast."""
    plant = pg.Plant(
        lambda x, u: [x[0] + 0.1 * x[1], (1 - drag(x[0])) * x[1] + 0.1 * u[0] ** 3 * x[1]],
        *(0.1, ([-1, -1], [1, 1]), (-1, 1), None, ([0, 0], [0])),
    )

    def room(x):
        stop = x[0] + 5 * x[1]
        return [0.01 - x[1], 0.01 + x[1], 0.8 - stop, 0.8 + stop]

    return pg.SafetyFilter(plant, 5, pg.TerminalSet(room, lambda x: [0]))


def test_creeping_to_rest_is_proved_only_if_the_speed_decays_wherever_the_plant_may_stop():
    def patchy(position):
        return 0.02 - 0.03 * ((position - 0.9) ** 2 < 1e-6)

    for drag, proof in ((lambda position: 0.02, "forever"), (patchy, "sampled")):
        guard = coasting(drag)
        assert guard.filter([0, 0.005], [0]).proof == proof
        assert guard.terminal.proved == (proof == "forever")
    assert "creeps" in str(guard)


def whole(step, n):
    plant = pg.Plant(step, 0.1, ([-1] * n, [1] * n), (-1, 1))
    return WholePlant(plant_model(plant), np.ones(n), np.ones(1), np.zeros(0))


@pytest.mark.parametrize(
    ("speed", "is_proved"),
    [
        (lambda x: 0.5 * x[1], True),
        (lambda x: 0.5 * x[1] + ca.if_else(x[1] > 1e-12, 1e-3, 0), False),
        (lambda x: x[1] * (0.5 + 1e-3 / (x[0] - 0.9)), False),
        (
            lambda x: (
                x[1] * ca.interpolant("drag", "bspline", [np.arange(-3.0, 4)], [0.5] * 7)(x[0])
            ),
            False,
        ),
    ],
    ids=["decays", "jumps", "has a pole", "is a callback"],
)
def test_creeping_is_proved_only_where_the_speeds_derivative_is_bounded(speed, is_proved):
    model = whole(lambda x, u: [x[0] + 0.1 * x[1], speed(x) + u[0]], 2)
    x, _ = model.symbols()
    assert (creeping_radius(model, function([x], [0 * x[0]])) is not None) == is_proved


@pytest.mark.parametrize(
    ("step", "delay", "noise"),
    [
        (lambda x, u: 2 * x + u, 3, 8 * 1.001e-3 + 7e-4),
        (lambda x, u: 2 * x + u, 12, None),
        (lambda x, u: 0.5 * x + u + ca.if_else(x[0] > 0.5, 0.1, 0), 1, None),
    ],
)
def test_what_a_delay_makes_of_the_noise_is_bounded_or_refused(step, delay, noise):
    errors = ErrorBounds(
        np.array([1e-4]), np.array([1e-3]), np.zeros(1), delay, 0, np.zeros(0), np.zeros((2, 0)), 0
    )
    found = loop_errors(whole(step, 1), errors, np.zeros(1))
    assert found is None if noise is None else noise <= found.noise[0] <= 1.00001 * noise


def test_a_polytope_keeps_its_feedback_within_bounds_that_are_not_around_zero():
    plant = pg.Plant.linear([[1.1]], [[0.1]], 1, (-9, 5), (1, 3), equilibrium=(-2, 2))
    guard = pg.SafetyFilter(plant, 1, "polytope")
    # Beyond these, no input within its bounds can hold the plant.
    assert [guard.can_certify([x]) for x in (-3.001, -2.9, -1.1, -0.999)] == [
        False,
        True,
        True,
        False,
    ]


def test_a_plant_of_many_sines_may_rest_wherever_it_can_be_held():
    """As for an arm under gravity, their allowance for rounding must fit into the ellipsoid."""

    def step(x, u):
        load = sum(600 * ca.sin(x[0] + k * np.pi / 4) for k in range(8)) + 5 * ca.sin(x[0])
        return [x[0] + 0.008 * x[1], x[1] + 0.008 * (u[0] - load)]

    guard = pg.SafetyFilter(pg.Plant(step, 0.008, ([-3, -3], [3, 3]), (-30, 30)), 20)
    assert all(guard.can_certify([angle, 0]) for angle in np.linspace(-2.9, 2.9, 15))
