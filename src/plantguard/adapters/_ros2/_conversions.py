"""Between ROS 2's messages and the gateway's own values."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

from plantguard.adapters._ros2 import _messages as ros
from plantguard.adapters._ros2._health import Report
from plantguard.adapters._ros2._markers import Drawing
from plantguard.adapters._ros2._poses import Placement, Reading, yaw_of
from plantguard.adapters._ros2._transforms import Transform

_LINE_LIST, _TEXT, _ADD, _DELETE = 5, 9, 0, 2  # As in visualization_msgs.
_LIFETIME = 15  # Seconds. It outlasts one round through the parts of a fence.
_LINE_WIDTH, _TEXT_HEIGHT, _LABEL_HEIGHT = 0.02, 0.12, 0.5  # Metres.


def header(nanoseconds: int, frame: str = "") -> ros.Header:
    return ros.Header(ros.Time(*divmod(nanoseconds, 10**9)), frame)


def seconds_of(given: ros.Header) -> float:
    return float(given.stamp.sec + given.stamp.nanosec / 1e9)


def from_twist(
    kind: type, stamp: ros.Header, parts: Sequence[float]
) -> ros.Twist | ros.TwistStamped:
    """In the order of `to_command`. Those left out are zero."""
    speed, turn, sideways, up, roll, pitch, *_ = [*parts, *[0.0] * 4]
    twist = ros.Twist(ros.Vector3(speed, sideways, up), ros.Vector3(roll, pitch, turn))
    return twist if kind is ros.Twist else ros.TwistStamped(stamp, twist)


def from_reports(reports: Sequence[Report], stamp: ros.Header, robot: str) -> ros.DiagnosticArray:
    statuses: Any = []
    for name, level, message, values in reports:
        pairs: Any = [ros.KeyValue(*pair) for pair in values.items()]
        statuses.append(ros.DiagnosticStatus(level, f"plantguard: {name}", message, robot, pairs))
    return ros.DiagnosticArray(stamp, statuses)


def from_drawings(drawings: Sequence[Drawing], frame: str) -> ros.MarkerArray:
    markers: Any = [_marker(drawing, frame) for drawing in drawings]
    return ros.MarkerArray(markers)


def _marker(drawing: Drawing, frame: str) -> ros.Marker:
    """Its stamp is zero, for which RViz takes the newest transform."""
    name, colour, places, text, part = drawing
    nothing: Any = []
    points: Any = [] if text else [ros.Point(x, y, 0.0) for x, y in places.reshape(-1, 2).tolist()]
    anchor = ros.Point(places[0], places[1], _LABEL_HEIGHT) if text else ros.Point(0.0, 0.0, 0.0)
    return ros.Marker(
        header=header(0, frame),
        ns=name,
        id=part,
        type=_TEXT if text else _LINE_LIST,
        action=_ADD if places.size else _DELETE,
        pose=ros.Pose(anchor, ros.Quaternion(0.0, 0.0, 0.0, 1.0)),
        scale=ros.Vector3(0.0, 0.0, _TEXT_HEIGHT) if text else ros.Vector3(_LINE_WIDTH, 0.0, 0.0),
        color=ros.ColorRGBA(*colour, 1.0),
        lifetime=ros.Duration(_LIFETIME, 0),
        frame_locked=False,
        points=points,
        colors=nothing,
        texture_resource="",
        texture=ros.CompressedImage(header(0), "", nothing),
        uv_coordinates=nothing,
        text=text,
        mesh_resource="",
        mesh_file=ros.MeshFile("", nothing),
        mesh_use_embedded_materials=False,
    )


def to_command(message: object) -> tuple[float, ...]:
    """`linear.x`, `angular.z`, `linear.y`, and then the parts that no base on a floor has."""
    twist = message.twist if isinstance(message, ros.TwistStamped) else message
    if not isinstance(twist, ros.Twist):
        return (math.nan,)
    linear, angular = twist.linear, twist.angular
    return linear.x, angular.z, linear.y, linear.z, angular.x, angular.y


def to_reading(message: object) -> Reading:
    if not isinstance(message, ros.Odometry):
        return Reading("", [math.nan])
    point, q = message.pose.pose.position, message.pose.pose.orientation
    placement = Placement((point.x, point.y, point.z), (q.x, q.y, q.z, q.w))
    values = [point.x, point.y, yaw_of(placement.turn), *to_command(message.twist.twist)]
    return Reading(message.header.frame_id, values, "", seconds_of(message.header), placement)


def to_transforms(messages: Iterable[ros.TFMessage]) -> list[Transform]:
    found = []
    for message in messages:
        stamped: Any = message.transforms
        for each in stamped:
            p, q = each.transform.translation, each.transform.rotation
            frames = each.header.frame_id, each.child_frame_id
            placement = (p.x, p.y, p.z), (q.x, q.y, q.z, q.w)
            found.append(Transform(*frames, *placement, seconds_of(each.header)))
    return found


def to_nanoseconds(message: object) -> int | None:
    if not isinstance(message, ros.Clock) or message.clock.nanosec >= 10**9:
        return None
    return int(message.clock.sec * 10**9 + message.clock.nanosec)
