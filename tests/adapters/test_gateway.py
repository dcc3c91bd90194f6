"""The gateway's logic on a simulated clock, against a robot that lags, slips and reports late."""

import math

import numpy as np
import pytest
from commands import invoke
from lengths import lengths
from reference_gateway import CONFIG, DT, MODELS, TOP, TURN, WALL, alone, make_gate, play

from plantguard.adapters._loop import _recording
from plantguard.adapters._ros2 import _conversions as convert
from plantguard.adapters._ros2 import _messages as messages
from plantguard.adapters._ros2._poses import Reading

pytestmark = pytest.mark.usefixtures("stopped_clock")


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("mode", ["limit", "nearest"])
@pytest.mark.parametrize("seconds", lengths(20, 600))
@pytest.mark.quick_cases(1)
def test_a_hostile_sender_breaks_no_limit(model, mode, seconds):
    rng = np.random.default_rng(1)
    wishes = rng.choice([-9, 0.3, 9, 9], (400, 2)) * np.column_stack(
        [[1] * 400, rng.random(400) < 0.5]
    )
    gate = make_gate(MODELS[model] | {"uncertainty.slip": 0.04, "gateway.mode": mode})
    path, ticks, twists = alone(gate, lambda t: wishes[int(t / 1.5)], seconds, slip=0.02)
    assert 0.7 < np.abs(path[:, :2]).max() <= WALL
    assert np.hypot(*(path[:, :2] - [-0.5, 0.5]).T).min() >= 0.25
    assert np.all(np.abs(twists) <= [TOP, TURN])
    most = {"inertia": [1, np.inf], "both": [1, 3], "neither": np.inf}[model]
    assert np.all(np.abs(np.diff(twists, axis=0)) <= DT * np.array(most) + 1e-12)
    # However long it is pressed against a wall, it still turns, and drives where there is room.
    wished, (*place, heading) = np.repeat(wishes, 75, axis=0)[: len(twists)], path[::10].T
    ahead = place + 0.3 * np.sign(wished[:, 0]) * [np.cos(heading), np.sin(heading)]
    room = (np.abs(ahead).max(axis=0) < 0.65) & (np.hypot(ahead[0] + 0.5, ahead[1] - 0.5) > 0.45)
    followed = twists * np.sign(wished)
    assert followed[room, 0].mean() > 0.2
    assert np.mean(followed[wished[:, 1] != 0, 1] > 0) > 0.8
    assert not any(tick.surprised or tick.status == "recovering" for tick in ticks[5:])


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.quick_cases(1)
def test_a_safe_command_keeps_its_bits_once_the_robot_has_sped_up(model):
    def circling(t):
        return [0.21 + 0.01 * math.sin(t), 1.1 / 1.3]

    _, ticks, twists = alone(make_gate(MODELS[model]), circling, 6, start=(0.2, -0.4, 0))
    assert twists[30:].tobytes() == np.array([tick.commands[0] for tick in ticks[30:]]).tobytes()
    assert {tick.status for tick in ticks[30:]} == {"passed"}
    assert (ticks[5].status == "modified") == (model != "neither")


LEADS = {"gateway.recover": True}
OPEN = {"fleet.arena": [[-1, -1], [100, 1]]}


@pytest.mark.parametrize(
    ("after", "mute", "reason", "wait"),
    [
        (None, False, "no command", 0.25),
        ([math.nan, 0], False, "a malformed command", 0),
        ([0.5, -math.inf], False, "a malformed command", 0),
        ([0.5, 0], True, "odometry on /odom is stale", 0.1),
    ],
)
@pytest.mark.quick_cases(1)
def test_it_brakes_in_time_and_drives_on_afterwards(after, mute, reason, wait):
    def command(t):
        return after if 1 <= t < 2.5 else [0.5, 0]

    _, ticks, twists = alone(make_gate(OPEN), command, 3.5, mute=lambda t, i: mute and 1 <= t < 2.5)
    braking = 48 + np.flatnonzero(twists[48:, 0] < TOP)[0]
    assert wait - 0.08 <= DT * braking - 1 <= wait + 0.02
    assert twists[braking : braking + 25, 0] == pytest.approx(TOP - DT * np.arange(1, 26))
    assert not twists[braking + 25 : 124].any()
    assert (ticks[110].status, ticks[110].reason) == ("backup", reason)
    assert twists[-1, 0] == TOP


@pytest.mark.slow
def test_a_robot_outside_its_limits_moves_only_while_it_is_commanded():
    path, ticks, twists = alone(
        make_gate(LEADS), lambda t: [0.5, 0] if t > 1 else None, 4, (0.9, 0, 0)
    )
    assert not twists[:50].any()
    assert ticks[40].status == "recovering"
    assert path[:, 0].max() <= 0.9 + 1e-9
    assert path[-1, 0] <= WALL
    assert ticks[-1].status == "modified"


@pytest.mark.parametrize(
    ("reading", "fault"),
    [
        (Reading("map", [0, 0, 0, 0, 0]), "is in the frame 'map', and not in 'odom'"),
        (Reading("odom", [0, math.nan, 0, 0, 0]), "is malformed"),
        (convert.to_reading(object()), "is malformed"),
        (Reading("odom", [0, 0, 0, 0.3, 0]), "has yet to come to rest"),
        (None, "has sent nothing yet"),
        (Reading("/odom", [0, 0, 0, 0, 0]), ""),
    ],
)
def test_it_starts_only_on_sound_odometry(reading, fault):
    gate = make_gate()
    gate.step(-DT, [], [])
    ticks = [gate.step(k * DT, [[0.5, 0]], [reading]) for k in range(3)]
    assert fault in ticks[-1].fault
    assert ticks[-1].twists.any() == (not fault)


def test_after_a_stall_nothing_that_waited_counts_as_fresh():
    gate = make_gate(OPEN)
    path, _, twists = alone(gate, lambda t: [0.5, 0], 1)
    late = gate.step(2, [[0.5, 0]], [Reading("odom", [*path[-1], 0.5, 0])])
    assert late.fault == "odometry on /odom is stale"
    assert late.twists[0, 0] == pytest.approx(twists[-1, 0] - DT)


def fleet_gates(size, onboard, model):
    world = MODELS[model] | {
        "fleet.size": size,
        "fleet.arena": [[-2, -2], [2, 2]],
        "fleet.obstacles": [],
    }
    tables = [{k: f"/r{i}/{k}" for k in ("command", "output", "odometry")} for i in range(size)]
    if not onboard:
        return [(make_gate(world | {"robots": tables}), list(range(size)), [])]
    gates = []
    for i in range(size):
        others = [j for j in range(size) if j != i]
        sensed = {"gateway.neighbours": [tables[j]["odometry"] for j in others]}
        gate = make_gate(world | sensed | {"robots": [tables[i]], "filter.onboard": True})
        gates.append((gate, [i], others))
    return gates


def chase(t, i, x):
    """Each robot at the next one, and now and then backwards."""
    way = (x[(i + 1) % len(x)] - x[i])[:2] @ [1, 1j]
    return [-1 if (t + i) % 7 > 6 else 1, 4 * np.angle(way * np.exp(-1j * x[i, 2]))]


def flee(i, x):
    """Away from the others, and most from the nearest."""
    way = np.sum(1 / np.conj((x[i] - np.delete(x, i, axis=0))[:, :2] @ [1, 1j]))
    return [0.5, 4 * np.angle(way * np.exp(-1j * x[i, 2]))]


RING = [[1.2, 0, 3], [-0.6, 1, -1], [-0.6, -1, 1]]


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("onboard", [False, True])
@pytest.mark.parametrize("seconds", lengths(8, 120))
@pytest.mark.slow
def test_robots_that_hunt_each_other_stay_apart_and_can_leave_the_jam(onboard, model, seconds):
    def command(t, i, x):
        return chase(t, i, x) if t < seconds else flee(i, x)

    path, ticks = play(fleet_gates(3, onboard, model), RING, command, seconds + 6)
    gaps = np.linalg.norm((path - np.roll(path, 1, axis=1))[..., :2], axis=2)
    assert 0.3 <= gaps.min() < 0.8
    assert np.abs(path[..., :2]).max() <= 1.85
    assert np.mean([tick.status == "recovering" for own in ticks for tick in own[5:]]) < 0.01
    assert gaps[-1].min() > 1


@pytest.mark.parametrize("onboard", [False, True])
def test_a_neighbours_stale_odometry_brakes_the_others(onboard):
    def mute(t, i):
        return i == 2 and t > 0.6

    _, ticks = play(fleet_gates(3, onboard, "inertia"), RING, lambda *_: [0.3, 0], 1.3, mute=mute)
    assert ticks[0][28].twists[0, 0] == 0.3
    assert not ticks[0][-1].twists.any()
    assert ticks[0][-1].reason == "odometry on /r2/odometry is stale"


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("heading", [0.6, 1.2, 1.57, 2.0, -1.57])
@pytest.mark.quick_cases(2)
def test_a_robot_that_starts_beside_a_wall_gets_away(model, heading):
    path, ticks, _ = alone(
        make_gate(MODELS[model] | LEADS), lambda t: [0.1, 0], 4, (0.82, 0, heading)
    )
    assert ticks[3].status == "recovering"
    assert path[:, 0].max() <= 0.82 + 1e-9
    assert all(tick.status != "recovering" for tick in ticks[-25:])


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("other", [None, [0, 0]])
@pytest.mark.parametrize("starts", [[1.84, 1.535], [1.0, 0.4]])
@pytest.mark.quick_cases(1)
def test_a_robot_that_is_silent_or_told_to_stop_is_neither_moved_nor_hit(starts, other, model):
    def command(t, i, x):
        return other if i else [0.5, 0]

    gates = fleet_gates(2, False, model)
    path, (ticks,) = play(gates, [[x, 0, 3.14] for x in starts], command, 2)
    assert not np.any([tick.twists[1] for tick in ticks])
    assert 0.3 <= np.linalg.norm((path[:, 0] - path[:, 1])[:, :2], axis=1).min() < 0.55


def test_a_command_to_stand_still_passes():
    _, ticks, _ = alone(make_gate(), lambda t: [0, 0], 0.3)
    assert ticks[-1].status == "passed"


@pytest.mark.parametrize("period", [0.023, 0.028, 0.038])
@pytest.mark.quick_cases(1)
def test_a_gateway_that_cannot_keep_its_period_brakes(period):
    path, ticks, twists = alone(make_gate(), lambda t: [0.5, 0], 5, period=period)
    assert path[:, 0].max() <= WALL
    assert ticks[-1].fault == "the gateway cannot keep its period"
    assert not twists[-1].any()


def test_odometry_that_freezes_brakes_until_the_pose_changes():
    gate, frozen = make_gate(), Reading("odom", [0, 0, 0, 0, 0])
    ticks = [gate.step(k * DT, [[0.5, 0]], [frozen]) for k in range(200)]
    assert 0.05 < DT * sum(tick.twists[0, 0] for tick in ticks) < 0.2
    assert "is frozen" in ticks[-1].fault
    assert not gate.step(200 * DT, [[0.5, 0]], [Reading("odom", [0.14, 0, 0, 0, 0])]).fault


def test_a_recording_is_not_overwritten(tmp_path):
    (tmp_path / "filtered.npz").touch()
    assert "Choose another --record" in invoke("ros2", CONFIG, "--record", tmp_path).output


def test_messages_are_read_whole_or_not_at_all():
    stamped = convert.from_twist(messages.TwistStamped, convert.header(0), [0.1, -0.2, 0.3])
    whole = convert.to_command(stamped)
    assert whole == convert.to_command(stamped.twist) == (0.1, -0.2, 0.3, 0, 0, 0)
    stamped.twist.angular.x, gate = math.nan, make_gate()
    gate.step(0, [], [])
    for k, message in enumerate((stamped, object()), 1):
        tick = gate.step(k * DT, [convert.to_command(message)], [Reading("odom", [0] * 5)])
        assert tick.reason == "a malformed command"
    stamped.twist = convert.from_twist(messages.Twist, None, [0, 0])

    def heading(*quaternion):
        pose = messages.Pose(messages.Point(1, 2, 0), messages.Quaternion(*quaternion))
        twist = messages.TwistWithCovariance(stamped.twist, [])
        placed = messages.PoseWithCovariance(pose, [])
        return convert.to_reading(messages.Odometry(stamped.header, "", placed, twist)).values[2]

    assert heading(0, 0, math.sin(1.4), math.cos(1.4)) == pytest.approx(2.8)
    assert heading(0, 0, -1.05 * math.sin(0.2), -1.05 * math.cos(0.2)) == pytest.approx(0.4)
    assert math.isnan(heading(0, 0, 0, 0))


def test_a_long_recording_keeps_its_end(monkeypatch):
    monkeypatch.setattr(_recording, "_MOST_PERIODS", 30)
    recording = _recording.Recording((gate := make_gate()).view())
    assert recording.fields() is None
    _, ticks, twists = alone(gate, lambda t: [0.5, t], 1, mute=lambda t, i: t > 0.7)
    for tick in ticks:
        recording.add(gate.entry(tick))
    fields = recording.fields()
    assert np.array_equal(fields["u_applied"][:, 0], twists[-30:])
    assert fields["t"][-1] == ticks[-1].time - ticks[-30].time
    assert np.isfinite(fields["x"]).all()
    assert np.isnan(fields["x_received"][-1]).all()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (["gateway.allow_shared_network="], "both on the interface lo"),
        (["gateway.allow_shared_network=", "trusted.interface=LO"], "both on the interface lo"),
        (
            ["gateway.allow_shared_network=", "trusted.domain=41", 'robots=[{command="/in"}]'],
            "both on the domain 41",
        ),
        (["trusted.domain=41"], "/cmd_vel is used twice"),
        (["trusted.interface=l0"], "trusted.interface: there is no such interface"),
        (["trusted.domain=233"], "trusted.domain: must be less than or equal to 232"),
        (["trusted.message=Pose"], "'Twist' or 'TwistStamped'"),
        (["""trusted.peers=['"/><x']"""], "trusted.peers.0"),
        (["gateway.frame="], "gateway.frame: is needed"),
        (["gateway.latncy=1"], "The nearest is 'latency'"),
        (["gateway.odometry_timeout=0.02"], "at least two periods"),
        (["gateway.odometry_timeout=1"], "lets the heading be off by 1.54 rad"),
        (["fleet.size=2"], "there are 1 [[robots]] and 0 gateway.neighbours"),
        (["fleet.size=2", 'gateway.neighbours=["/b"]'], "filter.onboard = true goes with"),
        (["uncertainty.slip=[0, 0, 0, 0.5]"], "give that share as the slip on x and y"),
        (["gateway.command_timeout=0.015"], "command_timeout: must be at least two periods"),
        (["gateway.mode=fast"], "'limit', 'slow' or 'nearest'"),
        (["filter.unstick=true"], "must be 'nearest' with filter.unstick"),
        (["untrusted="], "/cmd_vel is used twice"),
        (['robots=[{base_frame="b", odometry="/o"}]'], "robots.0.odometry: is not used"),
        (['robots=[{tf="/t"}]'], "robots.0.tf: is not used"),
        (['robots=[{base_frame="odom"}]'], "must be the robot's own frame"),
        (["fleet.map=none.yaml"], "none.yaml: cannot be read"),
        (["fleet="], "fleet: is needed"),
        (['robots=[{output="cmd vel"}]'], "robots.0.output: must be a ROS topic"),
        (["plant={kind='point_mass'}"], "must be unicycle or dynamic_unicycle"),
        (["filter.deadline=0.02"], "must be shorter than the period"),
        (["uncertainty.disturbance=0.01"], "give the error as slip"),
    ],
)
@pytest.mark.quick_cases(11)
def test_a_bad_file_is_refused_with_its_cause(settings, message):
    result = invoke("ros2", CONFIG, "--check", *(f"--set={setting}" for setting in settings))
    assert result.exit_code == 2
    assert message in result.output
    assert str(CONFIG) in result.output


def test_the_check_says_how_much_room_timing_takes():
    settings = ["--set=trusted.message=geometry_msgs/msg/TwistStamped", "--set=uncertainty.delay=2"]
    result = invoke("ros2", CONFIG, "--check", *settings)
    assert result.exit_code == 0
    assert "off by 0.085 m and 0.25 rad" in result.output  # 0.16 s at full speed, plus the noise.
