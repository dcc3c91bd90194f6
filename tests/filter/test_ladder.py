"""What every filter promises about commands, states and decisions."""

import copy
import dataclasses
import pickle
from fractions import Fraction
from types import SimpleNamespace

import casadi as ca
import numpy as np
import pytest
from malformed import malformed
from reference import advance, drive, make_fleet, statuses
from reference_plants import cart, cart_step
from verdicts import tamper

import plantguard as pg
from plantguard.filter import runtime_of
from plantguard.trusted.symbolic.functions import function


def fleet_case():
    return SimpleNamespace(
        guard=pg.SafetyFilter(make_fleet(2), horizon=3),
        step=advance,
        x=np.array([[0, 0, 0], [0.23, 0, np.pi]]),
        safe=np.array([[-1.0, 0.5], [0.25, -0.0]]),
        unsafe=np.array([[2.0, 0], [2, 0]]),
        bound=2,
        untrusted=("first_tangent", "limit_tangent", "limit_gradient"),
        is_safe=lambda path: np.all(path[:, 1, 0] - path[:, 0, 0] >= 0.2),
    )


def cart_case():
    return SimpleNamespace(
        guard=pg.SafetyFilter(cart(), horizon=40),
        step=cart_step,
        x=np.array([0.65, 1.4]),
        safe=np.array([-2.75]),
        unsafe=np.array([3.0]),
        bound=3,
        untrusted=("jacobian", "scaled_limits", "limit_jacobian", "cone", "cone_jacobian"),
        is_safe=lambda path: np.all(np.abs(path) <= np.array([1, 2]) + 1e-12),
    )


@pytest.fixture(params=[fleet_case, cart_case])
def case(request):
    return request.param()


def test_a_safe_command_passes_bit_for_bit(case):
    decision = case.guard.filter(case.x, case.safe)
    assert (decision.status, decision.certified) == ("passed", True)
    assert decision.u.tobytes() == case.safe.tobytes()


def test_the_plan_follows_the_dynamics_from_the_measured_state(case):
    decision = case.guard.filter(case.x, case.unsafe)
    states, inputs = decision.plan.states, decision.plan.inputs
    assert decision.status == pg.Status.MODIFIED
    assert len(inputs) == len(states) - 1 == case.guard.horizon
    assert np.array_equal(states[0], case.x)
    assert np.array_equal(inputs[0], decision.u)
    assert np.allclose(states[1:], case.step(states[:-1], inputs), rtol=0, atol=1e-14)


def test_a_malformed_command_gives_the_backup(case):
    junk = malformed(case.safe.shape)
    path, decisions = drive(case.guard, case.x, lambda k, x: junk[k], len(junk), case.step)
    assert statuses(decisions) == {"backup"}
    assert all("command" in decision.reason for decision in decisions)
    assert case.is_safe(path)


@pytest.mark.parametrize("size", [1e6, 1e308, 10**400])
def test_a_huge_command_is_an_ordinary_unsafe_one(case, size):
    u = np.where(case.unsafe > 0, np.array(size, dtype=object), 0).tolist()
    expected = copy.deepcopy(case.guard).filter(case.x, case.unsafe)
    decision = case.guard.filter(case.x, u)
    assert decision.status == "modified"
    assert decision.u == pytest.approx(expected.u, abs=0.02)


@pytest.mark.parametrize(
    "convert",
    [
        np.ndarray.tolist,
        np.asfortranarray,
        ca.DM,
        np.ma.array,
        lambda a: a.astype(np.float32),
        lambda a: a.astype(">f8"),
        lambda a: np.vectorize(Fraction, otypes=[object])(a),
        lambda a: np.repeat(a, 2, axis=-1)[..., ::2],
        lambda a: np.broadcast_to(a, a.shape),
    ],
)
def test_any_reasonable_array_is_accepted(case, convert):
    expected = copy.deepcopy(case.guard).filter(case.x, case.unsafe)
    decision = case.guard.filter(convert(case.x), convert(case.unsafe))
    assert decision.u.dtype == np.float64
    assert decision.u == pytest.approx(expected.u, abs=1e-3)


def test_arrays_are_neither_written_to_nor_kept(case):
    x, u = case.x.copy(), case.safe.copy()
    first = case.guard.filter(x, u)
    before = copy.deepcopy(first)
    assert np.array_equal(x, case.x)
    assert np.array_equal(u, case.safe)
    x[:], u[:] = 99, 99
    case.guard.filter(case.x, case.unsafe)
    assert np.array_equal(first.plan.states, before.plan.states)
    assert np.array_equal(first.u, case.safe)


def test_a_decision_is_immutable(case):
    original = case.guard.filter(case.x, case.safe)
    for decision in (original, pickle.loads(pickle.dumps(original))):
        for name in ("u", "status", "certified", "reason", "plan"):
            with pytest.raises(dataclasses.FrozenInstanceError):
                setattr(decision, name, None)
        for array in (decision.u, decision.plan.states, decision.plan.inputs):
            with pytest.raises(ValueError, match="read-only"):
                array[0] = 0


def test_the_input_for_a_state_beyond_all_prediction_counts_as_sent():
    """The library raises, but an export sends it, so the next rate limit starts from there."""
    plant = pg.Plant(lambda x, u: 0.5 * x * x + 0.1 * u, 1, (-1, 1), (-1, 1), max_input_rate=0.4)
    guard = pg.SafetyFilter(plant, 10)
    guard.reset(inputs=[1.0])
    assert guard.filter([1e200], [1]).u >= 0.6
    runtime_of(guard).load(None, [1])
    runtime_of(guard).core.filter()
    assert guard.filter([0], [1]).u == pytest.approx([0.4], abs=1e-6)


@pytest.mark.parametrize("missing", [None, np.nan, np.inf])
def test_a_missing_state_continues_the_plan_blind(case, missing):
    lost = None if missing is None else np.full_like(case.x, missing)
    with pytest.raises(pg.StateError, match="no plan is stored"):
        case.guard.filter(lost, case.safe)
    first = case.guard.filter(case.x, case.unsafe)
    path = [case.step(case.x, first.u)]
    for k in range(1, 100):
        decision = case.guard.filter(lost, case.unsafe)
        assert decision.status == "backup"
        assert "blind" in decision.reason
        if k < case.guard.horizon:
            assert decision.u == pytest.approx(first.plan.inputs[k])
        path.append(case.step(path[-1], decision.u))
    assert case.is_safe(np.array(path))
    case.guard.reset()
    with pytest.raises(pg.StateError):
        case.guard.filter(lost, case.safe)


@pytest.mark.parametrize("x", [[], 1.0, np.zeros(7), np.zeros((3, 3)), "x", [[1, 2], [3]]])
def test_a_state_of_the_wrong_shape_raises_and_changes_nothing(case, x):
    case.guard.filter(case.x, case.unsafe)
    twin = copy.deepcopy(case.guard)
    with pytest.raises(pg.StateError, match=r"x must be real numbers of shape \(2,"):
        case.guard.filter(x, case.safe)
    ours, theirs = case.guard.filter(None, None), twin.filter(None, None)
    assert np.array_equal(ours.plan.states, theirs.plan.states)


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda guard: pickle.loads(pickle.dumps(guard))])
def test_a_copy_made_in_mid_run_continues_identically(case, clone):
    path, _ = drive(case.guard, case.x, lambda k, x: case.unsafe, 3, case.step)
    twin = clone(case.guard)
    commands = [None, case.safe, case.unsafe, case.unsafe]
    ours, _ = drive(case.guard, path[-1], lambda k, x: commands[k % 4], 20, case.step)
    theirs, _ = drive(twin, path[-1], lambda k, x: commands[k % 4], 20, case.step)
    assert ours.tobytes() == theirs.tobytes()


GARBAGE = {
    "nan": lambda values: np.nan * values,
    "huge": lambda values: 1e300 * (1 + values**2),
    "random": lambda values: ca.sin(1e6 * values + np.arange(values.numel())),
    "all is well": lambda values: 0 * values + 100 * (np.arange(values.numel()) == 0),
    "no slope": lambda values: 0 * values,
}


@pytest.mark.parametrize("garbage", GARBAGE)
def test_a_solver_that_is_fed_garbage_cannot_break_a_limit(case, garbage):
    def spoiled(f):
        return function(f.sx_in(), [GARBAGE[garbage](f(*f.sx_in()))])

    x = case.step(case.x, case.guard.filter(case.x, case.safe).u)
    sound, _ = drive(copy.deepcopy(case.guard), x, lambda k, x: case.unsafe, 80, case.step)
    tamper(case.guard, spoiled, *case.untrusted)
    path, decisions = drive(case.guard, x, lambda k, x: case.unsafe, 80, case.step)
    assert not np.array_equal(path, sound)
    assert case.is_safe(path)
    assert all(d.certified and np.abs(d.u).max() <= case.bound for d in decisions)


@pytest.mark.parametrize("row", [[np.nan, 0], [1, np.inf], None, "stop", [1], [1, 2, 3], [1j, 0]])
def test_one_robots_bad_row_holds_only_that_robot(row):
    x = [[0, 0, 0], [0.21, 0, 0], [1, 1, 0]]
    decision = pg.SafetyFilter(make_fleet(3)).filter(x, [[2, 0.5], row, [1.25, -1]])
    assert decision.status == "backup"
    assert decision.reason == "no finite command for robot 1"
    assert decision.u[0] == pytest.approx([0.5, 0.5], abs=1e-5)
    assert decision.u[1:].tolist() == [[0, 0], [1.25, -1]]
