"""What the gateway may do to a command, and what it does after a fault."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from lengths import lengths
from reference_gateway import DT, MODELS, TOP, TURN, WALL, alone, make_gate, play

from plantguard.adapters._loop._clocks import SimulatedClock
from plantguard.adapters._ros2._poses import Reading

pytestmark = pytest.mark.usefixtures("stopped_clock")
SLOW = {"gateway.mode": "slow"}
SIDEWAYS = {"gateway.max_sideways_speed": 0.3}
BASES = MODELS | {"omni": SIDEWAYS, "omni, no inertia": SIDEWAYS | MODELS["neither"]}
ACCELS = {"inertia": [1, np.inf], "both": [1, 3], "omni": [1, np.inf, 1]}


def parts(most):
    return st.one_of(st.just(0.0), st.floats(0.001, most), st.floats(-most, -0.001))


COMMANDS = st.lists(st.tuples(parts(0.8), parts(2), parts(0.5)), min_size=3, max_size=3)
# Some are outside the arena, or in the obstacle.
STARTS = st.tuples(st.floats(-1.1, 1.1), st.floats(-1.1, 1.1), st.floats(-3, 3))


def steps(base, options, start, commands):
    """By period: the last twist, the command and the new twist."""
    gate = make_gate(BASES[base] | options)
    width = gate.twists.shape[1]
    _, ticks, twists = alone(gate, lambda t: commands[int(t / 0.8)][:width], 2.4, start)
    return zip(twists[:-1], [tick.commands[0] for tick in ticks[1:]], twists[1:], strict=True)


@pytest.mark.parametrize("base", BASES)
@settings(max_examples=12, deadline=None, derandomize=True)
@given(STARTS, COMMANDS)
@pytest.mark.slow
def test_by_default_no_part_is_faster_than_the_command_or_against_it(base, start, commands):
    for last, command, twist in steps(base, {}, start, commands):
        is_within = (twist * command >= 0) & (np.abs(twist) <= np.abs(command))
        braked = np.sign(last) * np.maximum(
            np.abs(last) - DT * np.array(ACCELS.get(base, np.inf)), 0
        )
        assert np.all(is_within | np.isclose(twist, braked, rtol=0, atol=1e-12))


def is_along(twist, other):
    share = twist @ other / max(other @ other, 1e-300)
    return 0 <= share <= 1 + 1e-9 and np.allclose(twist, share * other, rtol=0.001, atol=0)


@pytest.mark.parametrize("base", BASES)
@settings(max_examples=12, deadline=None, derandomize=True)
@given(STARTS, COMMANDS)
@pytest.mark.slow
def test_slowing_keeps_the_commands_curvature_or_brakes_along_the_last(base, start, commands):
    for last, command, twist in steps(base, SLOW, start, commands):
        is_braking = is_along(twist, last) and twist @ twist < last @ last
        assert is_along(twist, command) or is_braking


@pytest.mark.parametrize("base", MODELS)
@pytest.mark.quick_cases(1)
def test_an_arc_stays_an_arc_from_rest_and_at_a_wall(base):
    command = np.array([0.2, 0.25])
    path, ticks, twists = alone(
        make_gate(MODELS[base] | SLOW), lambda t: command, 6, (0.3, -0.6, 0)
    )
    moving = twists[twists.any(axis=1)]
    assert moving[:, 1] / moving[:, 0] == pytest.approx(1.25, rel=1e-6)
    assert np.hypot(path[:, 0] - 0.3, path[:, 1] - 0.2) == pytest.approx(0.8, abs=0.005)
    assert 0.75 < path[:, 0].max() <= WALL
    assert sum(tick.status == "passed" for tick in ticks) > 100
    assert "the wall at x = 1" in ticks[-1].reason


@pytest.mark.parametrize("base", BASES)
@pytest.mark.parametrize("mode", ["limit", "slow"])
@pytest.mark.parametrize("seconds", lengths(16, 300))
@pytest.mark.slow
def test_a_wandering_attacker_breaks_no_limit_and_is_not_frozen(base, mode, seconds):
    gate = make_gate(BASES[base] | {"gateway.mode": mode, "uncertainty.slip": 0.04})
    wishes = np.random.default_rng(2).choice([-9, 0, 0.3, 9], (200, gate.twists.shape[1]))
    wishes[:, 1] /= 1 + 9 * (np.arange(200) % 3 > 0)
    path, ticks, twists = alone(gate, lambda t: wishes[int(t / 2)], seconds, slip=0.02)
    assert 0.65 < np.abs(path[:, :2]).max() <= WALL
    assert np.hypot(*(path[:, :2] - [-0.5, 0.5]).T).min() >= 0.25
    assert np.all(np.abs(twists) <= [TOP, TURN, 0.3][: twists.shape[1]])
    assert np.all(
        np.abs(np.diff(twists, axis=0)) <= DT * np.array(ACCELS.get(base, np.inf)) + 1e-12
    )
    assert np.linalg.norm(np.diff(path[:, :2], axis=0), axis=1).sum() > 0.1 * seconds
    assert not any(tick.surprised or tick.status == "recovering" for tick in ticks[5:])


@pytest.mark.parametrize("base", MODELS)
@pytest.mark.parametrize("mode", ["limit", "slow", "nearest"])
@pytest.mark.quick_cases(1)
def test_outside_the_arena_only_what_leads_back_passes(base, mode):
    def command(t):
        return [0, 0.01] if t < 1 else [0.2, 0] if t < 2 else [-0.2, 0]

    gate = make_gate(MODELS[base] | {"gateway.mode": mode})
    path, ticks, twists = alone(gate, command, 6, (1.3, 0, 0))
    assert twists[10:48].tolist() == [[0, 0.01]] * 38
    assert not twists[52:99].any()
    assert twists[115:].tolist() == [[-0.2, 0]] * len(twists[115:])
    assert (ticks[120].status, ticks[-1].status) == ("recovering", "passed")
    assert path[:, 0].max() == 1.3


def shifted(when, by):
    return lambda t, i, pose, twist: Reading("odom", [*(pose + np.multiply(by, t > when)), *twist])


def test_a_localisers_jump_does_not_reverse_the_robot():
    _, ticks, twists = alone(
        make_gate(), lambda t: [0.05, 0], 2, (0.7, 0, 0), report=shifted(1, [0.15, 0, 0])
    )
    assert (twists[40, 0], twists[:, 0].min(), twists[-1, 0]) == (0.05, 0, 0)
    assert any(tick.surprised for tick in ticks)
    assert not any(tick.fault for tick in ticks[5:])


@pytest.mark.parametrize("jump", [[-0.6, 0, 0], [0, 0.35, 0], [0, 0, 0.6]])
def test_a_large_jump_brakes_and_latches_until_it_is_released(jump):
    gate = make_gate()

    def command(t):
        if 3 <= t < 3.02:
            gate.release()
        return [0.3, 0]

    path, ticks, twists = alone(gate, command, 3.6, (-0.2, -0.3, 0), report=shifted(1, jump))
    assert path[:1500, 0].max() < 0.13
    assert not twists[70:150].any()
    assert "odometry on /odom jumped by" in ticks[140].fault
    assert "/plantguard/release" in ticks[140].reason
    assert twists[-1, 0] == 0.3


def test_a_release_with_nothing_latched_changes_nothing():
    gate = make_gate()
    _, _, twists = alone(gate, lambda t: gate.release() or [0.3, 0], 1.5)
    assert np.all(twists[25:, 0] == 0.3)


def test_a_robot_that_was_held_by_its_emergency_stop_can_be_released():
    gate, frozen = make_gate(), Reading("odom", [0, 0, 0, 0, 0])
    ticks = [gate.step(k * DT, [[0.5, 0]], [frozen]) for k in range(100)]
    assert "is frozen" in ticks[-1].fault
    gate.release()
    ticks = [gate.step(k * DT, [[0.5, 0]], [frozen]) for k in range(100, 200)]
    assert ticks[3].twists[0, 0] > 0
    assert "is frozen" in ticks[-1].fault  # It is still held.


@pytest.mark.parametrize(
    ("options", "command", "status", "reason"),
    [
        ({}, [0.1, 0, 0.1], "modified", "linear.y is dropped"),
        ({}, [0, 0, 0.1], "modified", "linear.y is dropped"),
        (SIDEWAYS, [0.1, 0, 0.1, 0, 0, 0], "passed", "safe"),
        (SIDEWAYS, [0.1, 0, 0.1, 0, 0, 1], "modified", "angular.y is dropped"),
    ],
)
def test_a_part_that_is_dropped_is_never_called_passed(options, command, status, reason):
    path, ticks, _ = alone(make_gate(options), lambda t: command, 1)
    assert ticks[-1].status == status
    assert reason in ticks[-1].reason
    assert (path[-1, 1] > 0.08) == bool(options)


@pytest.mark.parametrize("mode", ["limit", "slow"])
@pytest.mark.quick_cases(1)
def test_a_robot_that_is_rammed_keeps_its_own_safe_command(mode):
    tables = [{k: f"/r{i}/{k}" for k in ("command", "output", "odometry")} for i in range(2)]
    world = {"fleet.size": 2, "fleet.arena": [[-2, -2], [9, 2]], "fleet.obstacles": []}
    gates = [(make_gate(world | {"robots": tables, "gateway.mode": mode}), [0, 1], [])]
    path, (ticks,) = play(gates, [[0, 0, 0], [1, 0, 0]], lambda t, i, x: [0.1 if i else 0.5, 0], 5)
    assert 0.3 <= (path[:, 1, 0] - path[:, 0, 0]).min() < 0.55
    assert all(tick.twists[1].tolist() == [0.1, 0] for tick in ticks[10:])
    assert np.mean([tick.twists[0, 0] for tick in ticks[-50:]]) == pytest.approx(0.1, abs=0.03)


@pytest.mark.slow
def test_simulated_time_never_goes_back_and_lets_the_gateway_end():
    stamps = iter([None, 50, 50.03, None, 0.01, 0.03])
    clock = SimulatedClock(lambda: (t := next(stamps, None)) and round(1e9 * t))
    assert [clock.now() for _ in range(6)] == pytest.approx([0, 0, 0.03, 0.03, 0.03, 0.05])
    assert clock.stamp() == 30_000_000
    clock.is_ending = True
    clock.wait_until(0.07)
    assert math.isclose(clock.now(), 0.07)
