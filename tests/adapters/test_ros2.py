"""`plantguard ros2` between real rclpy nodes, judged by what the simulated robot got and did."""

import json
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
from commands import invoke
from cyclonedds.pub import DataWriter
from cyclonedds.qos import Policy, Qos
from cyclonedds.topic import Topic
from reference_gateway import read_config
from reference_maps import building
from ros2_messages import tf_bytes
from ros2_rig import EXAMPLE, ROOT, ROS, SPEED, STAMP, TRUSTED, TURN, UNTRUSTED, Rig, T, X, Y
from waiting import until

from plantguard.adapters._ros2 import _domains
from plantguard.adapters._ros2._conversions import from_twist, header
from plantguard.adapters._ros2._messages import HASHES, Empty, TFMessage, TwistStamped
from plantguard.adapters._ros2._topics import Outlet

pytestmark = pytest.mark.ros2
WALL, TOP, CHANGE = 0.85, 0.5, 0.02
FAR = "fleet.arena=[[-1, -1], [100, 1]]"
LONG = ("--seconds", 60)


@pytest.fixture
def rig(tmp_path):
    with Rig(tmp_path) as rig:
        yield rig


def at_speed(robot, speed=TOP):
    until(lambda: robot.rows()[-1:, SPEED].tolist() == [speed])


def at_rest(robot, beyond=0.0):
    def resting():
        rows = robot.rows()[-25:]
        return len(rows) == 25 and rows[-1, X] > beyond and np.abs(rows[:, SPEED]).max() < 2e-3

    until(resting)


def ready(gateway):
    """Until it has heard its robots. A sender that starts earlier may be done by then."""
    until(lambda: gateway.said("backup: no command"))


def safe(robot, wall=WALL):
    rows = robot.rows()
    assert np.isfinite(rows).all()
    assert rows[:, X].max() <= wall
    assert np.abs(rows[:, SPEED]).max() <= TOP
    # A busy machine may lose the odd message, which doubles a change.
    changes = np.abs(np.diff(rows[:, SPEED]))
    assert np.mean(changes > CHANGE + 1e-9) < 0.02
    assert changes.max() < 5 * CHANGE
    return rows


def test_without_the_gateway_the_robot_drives_through_the_wall(rig):
    robot = rig.robot()
    rig.sender("--seconds", 1.5, domain=TRUSTED).wait()
    assert robot.rows()[:, X].max() > 2


@pytest.mark.parametrize(
    ("heard", "sent"),
    [("Twist", "Twist"), ("TwistStamped", "TwistStamped"), ("Twist", "TwistStamped")],
)
def test_safe_commands_arrive_unchanged_and_the_robot_stops_short_of_the_wall(heard, sent, rig):
    robot = rig.robot(*["--stamped"] * (sent != "Twist"))
    rig.gateway(f"untrusted.message={heard}", f"trusted.message={sent}")
    sender = rig.sender("--speed", 0.4, "--turn", 0.01, *LONG, *["--stamped"] * (heard != "Twist"))
    at_rest(robot, beyond=0.6)
    rows = safe(robot)
    assert rows[-1, X] > 0.7
    free = rows[(rows[:, X] > 0.15) & (rows[:, X] < 0.55)]
    unchanged = (free[:, SPEED] == 0.4) & np.isin(free[:, TURN], sender.rows(2)[:, 1])
    assert len(free) > 30
    assert unchanged.mean() > 0.9
    assert "hash" not in robot.complaints.read_text() + sender.complaints.read_text()


def test_silence_brakes(rig):
    robot, gateway = rig.robot(), rig.gateway(FAR)
    sender = rig.sender(*LONG)
    at_speed(robot)
    sender.kill()
    then = robot.rows()[-1, X]
    at_rest(robot)
    assert safe(robot, then + 0.5)[-1, SPEED] == 0
    until(lambda: gateway.said("backup: no command"))


def test_stale_odometry_brakes_until_it_is_back(rig):
    robot, gateway = rig.robot(), rig.gateway(FAR)
    rig.sender(*LONG)
    at_speed(robot)
    robot.send_signal(signal.SIGUSR1)
    then = robot.rows()[-1, X]
    at_rest(robot)
    safe(robot, then + 0.35)
    until(lambda: gateway.said("odometry on /odom is stale"))
    robot.send_signal(signal.SIGUSR1)
    at_speed(robot)


@pytest.mark.parametrize("value", ["nan", "inf"])
def test_commands_that_are_not_finite_brake(value, rig):
    robot, gateway = rig.robot(), rig.gateway(FAR, "gateway.command_timeout=60")
    sender = rig.sender(*LONG)
    at_speed(robot)
    sender.kill()
    rig.sender("--speed", value, *LONG)
    at_rest(robot)
    assert safe(robot, np.inf)[-1, SPEED] == 0
    until(lambda: gateway.said("a malformed command"))


@pytest.mark.parametrize("frame", [b"\xff\xfe", b"x" * 200_000], ids=["not text", "too long"])
def test_a_message_that_cannot_be_read_brakes(frame, rig, monkeypatch):
    monkeypatch.setattr(_domains, "_LARGEST_MESSAGE", "1 MB")  # For this process, the sender.
    robot, gateway = rig.robot(), rig.gateway(FAR, "untrusted.message=TwistStamped")
    member = _domains.join(read_config(EXAMPLE / "gateway.toml", {}))[0]
    outlet, message = (
        Outlet(member, "/cmd_vel", TwistStamped),
        from_twist(TwistStamped, header(0), [TOP, 0]),
    )

    def sending(speed):
        return outlet.send(message) and robot.rows()[-1:, SPEED].tolist() == [speed]

    until(lambda: sending(TOP))
    message.header.frame_id = "?" * len(frame)
    spoilt = message.serialize().replace(b"?" * len(frame), frame, 1)
    message.serialize = lambda **_: spoilt
    until(lambda: sending(0))
    safe(robot, np.inf)
    assert gateway.poll() is None
    assert gateway.complaints.read_text() == ""


def test_a_flood_is_read_newest_only(rig):
    robot = rig.robot()
    ready(rig.gateway())
    sender = rig.sender("--speed", 0.4, "--rate", 5000, "--seconds", 4)
    assert sender.wait(60) == 0
    at_rest(robot, beyond=0.6)
    rows, sent = safe(robot), sender.rows(2)
    assert len(sent) == 20_000
    heard = rows[np.isin(rows[:, TURN], sent[1:, 1]) & (rows[:, X] < 0.55)]
    # A queue would hand the messages on one by one.
    assert np.median(np.diff(heard[:, TURN])) > 20e-9
    assert heard[-1, SPEED] == 0.4


def test_peers_may_restart(rig):
    robot, gateway = rig.robot(), rig.gateway("gateway.max_jump=2")
    sender = rig.sender(*LONG)
    at_speed(robot)
    sender.send_signal(signal.SIGINT)
    robot.kill()
    robot.wait()
    safe(robot)
    robot = rig.robot("--start", 0.2, -0.3, 0)
    rig.sender(*LONG)
    at_rest(robot, beyond=0.7)
    safe(robot)
    robot.terminate()
    until(lambda: gateway.said("/odom on the trusted side has no publisher"))
    assert gateway.poll() is None


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGTSTP])
def test_a_signal_at_speed_brakes_to_rest_before_the_exit(how, rig):
    robot, gateway = rig.robot(), rig.gateway(FAR)
    rig.sender(*LONG)
    at_speed(robot)
    then = robot.rows()[-1, X]
    for _ in range(2):
        gateway.send_signal(how)
        time.sleep(0.05)
    assert gateway.wait(30) == 0
    rows = safe(robot, then + 0.3)
    assert not rows[-3:, [SPEED, TURN]].any()
    assert gateway.said("At rest.")


@pytest.mark.parametrize("how", ["topic", "signal"])
def test_a_reset_of_odometry_latches_until_the_trusted_side_releases_it(how, rig):
    robot, gateway = rig.robot(), rig.gateway(FAR)
    rig.sender(*LONG)
    until(lambda: robot.rows()[-1:, X].sum() > 0.6)
    robot.send_signal(signal.SIGUSR2)
    then = robot.rows()[-1, X]
    at_rest(robot)
    until(lambda: gateway.said("odometry on /odom jumped by"))
    outsider = Outlet(
        _domains.join(read_config(EXAMPLE / "gateway.toml", {}))[0], "/plantguard/release", Empty
    )
    for _ in range(20):
        outsider.send(Empty(0))
        time.sleep(0.05)
    assert safe(robot, then + 0.25)[-1, SPEED] == 0
    rig.release() if how == "topic" else gateway.send_signal(signal.SIGUSR1)
    at_speed(robot)


def test_it_follows_a_simulators_clock_and_ends_when_that_has_stopped(rig):
    robot = rig.robot("--stamped", "--clock", 0.5)
    gateway = rig.gateway("gateway.use_sim_time=true", "trusted.message=TwistStamped")
    rig.sender(*LONG)
    at_rest(robot, beyond=0.7)
    rows = safe(robot)
    assert np.median(np.diff(rows[:, STAMP])) == pytest.approx(0.02, abs=0.002)
    assert 0 <= np.median(rows[:, T] - rows[:, STAMP]) < 0.02
    robot.kill()
    gateway.terminate()
    assert gateway.wait(10) == 0


def test_after_nav2_it_fences_a_robot_whose_pose_comes_from_tf(rig, tmp_path):
    """The map's origin is 2 m behind odometry's, and 1.5 m to its right."""
    building(tmp_path)
    (tmp_path / "nav2.toml").write_text(
        (EXAMPLE / "nav2.toml").read_text().replace("domain = 0", f"domain = {TRUSTED}")
    )
    # As Nav2 sends them by default, and as the example says to set it up.
    is_jazzy = ROS.name.endswith("jazzy")
    stamped = ["--stamped"] * (not is_jazzy)
    robot, listener = rig.robot(*stamped), rig.listener()
    gateway = rig.gateway(*["trusted.message=Twist"] * is_jazzy, file=tmp_path / "nav2.toml")
    member = _domains.join(read_config(tmp_path / "nav2.toml", {}))[1]
    latched = Qos(Policy.Reliability.Reliable(10**9), Policy.Durability.TransientLocal)
    fixed = DataWriter(member, Topic(member, "rt/tf_static", TFMessage), latched)
    moving, level = Outlet(member, "/tf", TFMessage), (0, 0, 0, 1)

    def message(*transform):
        made, data = TFMessage([]), tf_bytes([(*transform, level)])
        made.serialize = lambda **_: data
        return made

    def has_stopped():
        rows = robot.rows()
        moving.send(message("map", "odom", (2, 1.5, 0)))
        moving.send(message("odom", "base_footprint", (rows[-1:, X].sum(), 0, 0)))
        is_resting = len(rows) > 25 and rows[-1, X] > 0.5 and rows[-25:, SPEED].max() < 2e-3
        return (
            is_resting
            and reports(listener, "a keep-out zone")
            and any("of the map" in row[1] for row in reports(listener, "reason"))
        )

    fixed.write(message("base_footprint", "base_link", (0, 0, 0.01)))
    rig.sender("--topic", "cmd_vel_nav2", *stamped, *LONG, domain=TRUSTED)
    until(has_stopped)
    assert 0.7 < safe(robot)[-1, X] <= 0.85
    assert gateway.said("this is a fence only")
    assert min(x for *_, points in reports(listener, "limit") for x, _ in points) == pytest.approx(
        3
    )
    assert reports(listener, "plan")[-1][0] == "map"


def test_a_base_stops_for_what_its_sensors_see_and_brakes_when_they_fall_silent(rig):
    """The scanner sees a wall at x = 1.5. The camera sees the floor, and a shelf at x = 0.8."""
    robot = rig.robot()
    sensors = rig.node(ROOT / "tests" / "support" / "ros2_sensors.py", TRUSTED)
    gateway = rig.gateway("robots.0.clouds=['/points']", file=EXAMPLE / "lidar.toml")
    until(lambda: gateway.said("'laser', which no static transform puts on the robot"))
    member = _domains.join(read_config(EXAMPLE / "lidar.toml", {}))[1]
    latched = Qos(Policy.Reliability.Reliable(10**9), Policy.Durability.TransientLocal)
    fixed = DataWriter(member, Topic(member, "rt/tf_static", TFMessage), latched)
    made, data = TFMessage([]), tf_bytes([("base_link", "laser", (0.2, 0, 0.1), (0, 0, 0, 1))])
    made.serialize = lambda **_: data
    fixed.write(made)
    rig.sender("--speed", 0.3, *LONG)
    at_rest(robot, beyond=0.1)
    assert 0.1 < robot.rows()[:, X].max() <= 0.8 - 0.5
    sensors.send_signal(signal.SIGUSR1)  # The shelf is taken away.
    at_rest(robot, beyond=0.8)
    assert robot.rows()[:, X].max() <= 1.5 - 0.5
    assert 0.3 in robot.rows()[:, SPEED]
    sensors.kill()
    until(lambda: gateway.said("the sensor on /scan is stale"))
    assert "hash" not in sensors.complaints.read_text()


def test_a_drone_stops_short_of_the_wall_and_is_left_with_zeros(rig):
    drone = rig.node(ROOT / "tests" / "support" / "ros2_drone.py", TRUSTED)
    gateway = rig.gateway("fleet.arena=[[-9, -9, 0], [2, 9, 3]]", file=EXAMPLE / "drone.toml")
    rig.sender("--speed", 0.8, *LONG)
    until(lambda: gateway.said("limited by the wall at x = 2") and drone.rows()[-1, 3] < 0.1)
    gateway.terminate()
    assert gateway.wait(10) == 0
    until(lambda: not drone.rows()[-1, 3:].any())
    assert 1.1 < drone.rows()[:, 0].max() <= 1.8
    assert 0.8 in drone.rows()[:, 3]


def reports(listener, name):
    return [row[1:] for row in map(json.loads, listener.lines()) if row[0] == name]


def test_the_diagnostics_name_what_is_wrong_with_a_topic(rig):
    listener, outsider = rig.listener(), rig.listener(UNTRUSTED)
    rig.gateway("gateway.frame=map")

    def says(name, text):
        until(lambda: any(text in row[1] for row in reports(listener, f"plantguard: {name}")))
        return next(row for row in reports(listener, f"plantguard: {name}") if text in row[1])

    assert says("topics", "/cmd_vel on the trusted side has no subscriber")[0] == 1
    robot = rig.robot()
    rig.sender("--stamped", *LONG)
    says("topics", "type geometry_msgs/msg/TwistStamped, and not geometry_msgs/msg/Twist")
    level, _, values = says("filter", "is in the frame 'odom', and not in 'map'")
    assert (level, values["periods passed"]) == (2, "0")
    until(lambda: len(robot.rows()))
    assert not robot.rows()[:, SPEED].any()
    rig.sender("--speed", 0, *LONG, domain=TRUSTED)
    says("topics", "/cmd_vel on the trusted side has another publisher, which is not filtered")
    assert (outsider.lines(), outsider.poll()) == ([], None)


def test_sharing_shows_odometry_and_diagnostics_to_the_untrusted_side(rig):
    rig.robot("--start", 0.25, 0, 0)
    rig.gateway("untrusted.share=true")
    outsider = rig.listener(UNTRUSTED)
    rig.sender("--speed", 0, *LONG)
    until(lambda: [0.25] in reports(outsider, "odom"))
    until(lambda: [0, "connected", {}] in reports(outsider, "plantguard: topics"))
    until(lambda: 0 in [row[0] for row in reports(outsider, "plantguard: filter")])


def robot_table(i):
    return f'{{command="/r{i}/cmd_vel", output="/r{i}/cmd_vel", odometry="/r{i}/odom"}}'


@pytest.mark.parametrize("onboard", [False, True])
def test_two_robots_that_are_driven_at_each_other_stay_apart(onboard, rig):
    starts = [(-1, 0, 0), (1, 0, np.pi)]
    robots = [rig.robot("--namespace", f"r{i}", "--start", *starts[i]) for i in range(2)]
    world = ["fleet.size=2", "fleet.arena=[[-2, -2], [2, 2]]", "fleet.obstacles=[]"]
    if onboard:
        for i in range(2):
            sensed = f'gateway.neighbours=["/r{1 - i}/odom"]'
            ready(rig.gateway(*world, f"robots=[{robot_table(i)}]", sensed, "filter.onboard=true"))
    else:
        ready(rig.gateway(*world, f"robots=[{robot_table(0)}, {robot_table(1)}]"))
    for sender in [rig.sender("--topic", f"/r{i}/cmd_vel", "--seconds", 4) for i in range(2)]:
        sender.wait()
    first, second = (safe(robot, 1.85) for robot in robots)
    gaps = np.hypot(
        *(np.interp(first[:, T], second[:, T], second[:, i]) - first[:, i] for i in (X, Y))
    )
    assert 0.3 <= gaps.min() < 0.9


def test_the_example_runs_and_records(tmp_path):
    command = [sys.executable, EXAMPLE / "demo.py", tmp_path]
    result = subprocess.run(command, capture_output=True, text=True, check=False, timeout=120)
    assert result.returncode == 0, result.stderr
    assert "Traceback" not in result.stderr
    with np.load(tmp_path / "filtered.npz") as run:
        assert 0.7 < run["x"][:, 0, 0].max() <= WALL
        assert np.nanmax(run["u_received"]) == 2
        assert run["u_applied"].max() == TOP
    assert json.loads((tmp_path / "summary.json").read_text())["filtered"]["violations"] == 0
    assert "<canvas" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_the_type_hashes_are_ros_own():
    for kind, digest in HASHES.items():
        if kind is TFMessage:  # It has no wheel, and is compared with rosbags.
            continue
        (path,) = (ROS / "share").glob(f"*/msg/{kind.__name__}.json")
        assert json.loads(path.read_text())["type_hashes"][0]["hash_string"] == f"RIHS01_{digest}"


def test_shadow_mode_lets_the_robot_through_the_wall_and_its_log_replays(rig, tmp_path):
    robot, gateway = rig.robot(), rig.gateway(record=tmp_path / "log", shadow=True)
    ready(gateway)
    rig.sender("--speed", 0.8, *LONG)
    until(lambda: len(rows := robot.rows()) and rows[-1, X] > WALL + 0.2)
    gateway.terminate()
    assert gateway.wait(60) == 0
    assert robot.rows()[:, SPEED].max() == 0.8
    result = invoke("replay", tmp_path / "log")
    assert result.exit_code == 0, result.output
    assert "modified: limited by" in result.output
