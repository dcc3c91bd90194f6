import casadi as ca
import numpy as np
import pytest
from reference import drive, statuses
from reference_plants import PLANTS, cart, cart_is_viable, cart_step, hostile
from scipy.spatial import HalfspaceIntersection

import plantguard as pg
from plantguard.design.reach import well_scaled_model
from plantguard.design.terminal.choice import choose_terminal
from plantguard.model.plant import plant_model
from plantguard.trusted.problem.whole import WholePlant
from plantguard.trusted.symbolic.functions import RowEvaluator
from plantguard.trusted.terminal.polytope import invariant_polytope

BRAKING = pg.TerminalSet(
    lambda x: [1 - x[0] - x[1], 1 + x[0] + x[1], 1 - x[1], 1 + x[1]], lambda x: [-x[1]]
)
STANDING = pg.TerminalSet(lambda x: [x[1], -x[1]], lambda x: [0])
QUADRATIC = pg.TerminalSet(
    lambda x: 0.05 - (2 * x[0] ** 2 + 2 * x[0] * x[1] + x[1] ** 2), lambda x: -2 * (x[0] + x[1])
)


@pytest.mark.parametrize("horizon", [None, 40])
def test_the_certified_set_nearly_fills_the_viability_kernel(horizon):
    guard = pg.SafetyFilter(cart(), horizon)
    points = np.random.default_rng(0).uniform([-1.05, -2.1], [1.05, 2.1], (2000, 2))
    viable = np.array([cart_is_viable(*x) for x in points])
    certified = np.array([guard.can_certify(x) for x in points])
    print(guard.horizon, certified.sum() / viable.sum())
    assert not np.any(certified & ~viable)
    assert certified.sum() >= 0.97 * viable.sum()


@pytest.mark.parametrize("speed", [0.1, 0.7, 1.3, 2.0])
def test_the_certified_set_ends_at_the_kernels_edge(speed):
    guard = pg.SafetyFilter(cart(), 40)
    edge = 1 - 0.02 * np.arange(speed, 0, -0.06).sum()
    assert guard.can_certify([edge - 1e-4, speed])
    assert not guard.can_certify([edge + 1e-9, speed])


@pytest.mark.parametrize(
    ("terminal", "kind"),
    [
        (None, "polytope"),
        ("polytope", "polytope"),
        ("rest", "rest"),
        ("ellipsoid", "ellipsoid"),
        (BRAKING, "custom"),
        (STANDING, "custom"),
        (QUADRATIC, "custom"),
    ],
)
@pytest.mark.quick_cases(4)
def test_every_kind_guards_the_cart_and_says_what_it_is(terminal, kind):
    guard = pg.SafetyFilter(cart(), 60, terminal)
    assert (guard.terminal.kind, guard.terminal.proved) == (kind, True)
    assert "sampling" not in str(guard.terminal)
    path, decisions = drive(guard, [0, 0], hostile(1, [-3], [3]), 1000, cart_step)
    assert statuses(decisions) == {"passed", "modified"}
    assert np.all(np.abs(path) <= np.array([1, 2]) + 1e-12)
    assert np.ptp(path[:, 0]) > 1.99


@pytest.mark.parametrize("name", PLANTS)
@pytest.mark.quick_cases(1)
def test_a_derived_set_is_invariant_under_the_reference_dynamics(name):
    with np.errstate(all="ignore"):
        model = well_scaled_model(plant_model(getattr(pg.plants, name)()))
        terminal = choose_terminal(model, None)
    reference, rng = PLANTS[name], np.random.default_rng(1)
    margin, policy = RowEvaluator(terminal.margin), RowEvaluator(terminal.policy)

    def inside(x, tolerance=0):
        within = (x >= np.subtract(reference.lower, tolerance)) & (
            x <= np.add(reference.upper, tolerance)
        )
        return within.all(axis=1) & (margin(x)[0].min(axis=1) >= -tolerance)

    # A random walk of chords: each point goes to the edge along a new direction.
    x = np.tile(model.rest, (500, 1))
    for _ in range(12):
        start = x + 0.3 * (model.rest - x)
        x, far = start, start + 8 * model.scale * rng.normal(size=x.shape)
        for _ in range(30):
            middle = (x + far) / 2
            good = inside(middle)[:, None]
            x, far = np.where(good, middle, x), np.where(good, far, middle)
        following = np.array([reference.step(*pair) for pair in zip(x, policy(x)[0], strict=True)])
        assert inside(following, 1e-10).all()
    assert np.all(np.ptp(x, axis=0) > 0.01 * model.scale)


@pytest.mark.parametrize("position", [-2.4, -1.7, 0.3, 2.39, 2.4])
def test_a_cart_pole_may_park_anywhere_even_with_a_horizon_of_one(position):
    guard, x = pg.SafetyFilter(pg.plants.cart_pole(), 1), [position, 0, 0, 0]
    path, decisions = drive(
        guard, x, lambda k, x: [0] if k < 5 else None, 50, PLANTS["cart_pole"].step
    )
    assert [d.status for d in decisions] == ["passed"] * 5 + ["backup"] * 45
    assert np.abs(path - x).max() < 1e-12


def test_an_ellipsoid_ties_the_cart_to_its_equilibrium():
    assert not pg.SafetyFilter(pg.plants.cart_pole(), 1, "ellipsoid").can_certify([2.39, 0, 0, 0])


def test_an_arm_rests_wherever_its_motor_can_hold_it():
    arm = pg.Plant.from_ode(
        lambda x, u: [x[1], u[0] - 10 * ca.sin(x[0])], 0.02, ([-1.5, -3], [1.5, 3]), (-8, 8)
    )
    guard = pg.SafetyFilter(arm, 1)
    assert guard.terminal.kind == "rest"
    assert guard.filter([0.9, 0], None).u == pytest.approx([10 * np.sin(0.9)])
    assert not guard.can_certify([1.2, 0])


def test_a_linear_plant_of_higher_order_may_rest_on_its_bound():
    chain = pg.Plant.linear(
        np.eye(3, k=1), [0, 0, 1], 0.05, ([-1] * 3, [1] * 3), (-2, 2), continuous=True
    )
    guard = pg.SafetyFilter(chain, 1)
    assert guard.terminal.proved
    assert guard.filter([1, 0, 0], [0]).status == "passed"


def test_the_polytope_of_an_unstable_plant_is_invariant():
    a, b = np.array([[1.1, 0.1], [0.05, 1.05]]), np.array([0.02, 0.1])
    guard = pg.SafetyFilter(pg.Plant.linear(a, b, 0.1, ([-1, -2], [1, 2]), (-3, 3)), 1, "polytope")
    starts = np.random.default_rng(0).uniform([-1, -2], [1, 2], (150, 2))
    starts = [x for x in starts if guard.can_certify(x)]
    assert len(starts) > 30
    for x in starts:
        guard.reset()
        path, decisions = drive(guard, x, lambda k, x: None, 40, lambda x, u: a @ x + b * u)
        assert statuses(decisions) == {"backup"}
        assert np.all(np.abs(path) <= np.array([1, 2]) + 1e-12)


@pytest.mark.parametrize("turn", [0.5, 2.5])
def test_a_lopsided_polytope_is_invariant_at_each_of_its_corners(turn):
    a = 0.9 * np.array([[np.cos(turn), np.sin(turn)], [-np.sin(turn), np.cos(turn)]])
    plant = pg.Plant.linear(
        a, [0, 1], 0.1, ([-0.1, -2], [1, 0.3]), (-3, 3), equilibrium=([0, 0], [0])
    )
    model = WholePlant(plant_model(plant), np.ones(2), np.ones(1), np.zeros(0))
    margin = invariant_polytope(
        model, np.zeros((1, 2)), np.zeros((0, 2)), []
    ).ending.record.terminal
    sides = margin([0, 0]).full()
    rows = sides - np.hstack([margin(unit).full() for unit in np.eye(2)])
    used = rows.any(axis=1)
    corners = HalfspaceIntersection(np.hstack([rows, -sides])[used], np.zeros(2)).intersections
    assert len(corners) > 3
    assert np.all(rows @ a @ corners.T <= sides + 1e-9)


def test_the_ellipsoid_stops_short_of_where_the_nonlinearity_wins():
    plant = pg.Plant(lambda x, u: x + 0.1 * (x**3 + u), 0.1, (-5, 5), (-1, 1))
    guard = pg.SafetyFilter(plant, 1, "ellipsoid")
    assert guard.can_certify([0.8])
    assert not guard.can_certify([1.001])


@pytest.mark.parametrize(
    ("constraints", "policy", "message"),
    [
        (lambda x: [0.05 - x[1] ** 2], lambda x: [-x[1]], "not invariant. From x = "),
        (lambda x: [], lambda x: [0], "not invariant"),
        (BRAKING.constraints, lambda x: [-0.999 * x[1]], "not invariant"),
        (STANDING.constraints, lambda x: [1e-4], "not invariant"),
        (
            BRAKING.constraints,
            lambda x: [-x[1] + 0.1 * ca.exp(-((x[1] - 0.6) ** 2) / 1e-4)],
            "not invariant",
        ),
        (lambda x: [x[0] - 5], lambda x: [0], "no state within the plant's limits"),
        (BRAKING.constraints, lambda x: [0, 0], "returned 2 values"),
        (lambda x: [x[1] == 0], lambda x: [0], "returned a comparison"),
    ],
)
def test_a_faulty_set_of_the_users_is_refused(constraints, policy, message):
    with pytest.raises(pg.PlantguardError, match=message):
        pg.SafetyFilter(cart(), 10, pg.TerminalSet(constraints, policy))


@pytest.mark.parametrize(
    ("plant", "terminal", "message"),
    [
        (
            cart(step=lambda x, u: [1.1 * x[0], x[1] + u[0]]),
            None,
            "cannot be stabilised.*TerminalSet",
        ),
        (pg.plants.cart_pole(), "polytope", "needs linear dynamics"),
        (
            cart(step=lambda x, u: [x[0] + 0.02 * x[1], x[1] + 0.02 * u[0] + ca.floor(x[0] ** 2)]),
            "polytope",
            "needs linear",
        ),
        (pg.plants.stirred_reactor(), "rest", "no flat family of equilibria"),
        (cart(), "box", "one of 'rest', 'ellipsoid', 'polytope'"),
        (cart(), np.eye(2), "terminal must be None"),
        (pg.Fleet(pg.plants.unicycle(), 2, 0.2), "ellipsoid", "always end at rest"),
    ],
)
def test_when_no_set_can_be_had_the_error_says_why(plant, terminal, message):
    with pytest.raises(pg.OptionError, match=message):
        pg.SafetyFilter(plant, terminal=terminal)


def test_a_users_set_is_checked_against_the_input_rate_too():
    guard = pg.SafetyFilter(cart(max_input_rate=20), 40, BRAKING)
    path, decisions = drive(guard, [0, 0], hostile(1, [-3], [3], [None]), 500, cart_step)
    assert all(decision.certified for decision in decisions)
    assert np.abs(np.diff([decision.u[0] for decision in decisions])).max() <= 0.4 + 1e-12
    assert 0.99 < np.abs(path[:, 0]).max() <= 1 + 1e-12
    with pytest.raises(pg.OptionError, match="not invariant"):
        pg.SafetyFilter(cart(max_input_rate=0.5), 40, BRAKING)
