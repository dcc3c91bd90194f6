"""ROS 2's messages as DDS types. Only the order and the types of the fields go over the wire."""

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from cyclonedds.idl import IdlStruct, types

from plantguard.adapters._ros2._health import Report
from plantguard.adapters._ros2._odometry import Reading


@dataclass
class Time(IdlStruct, typename="builtin_interfaces::msg::dds_::Time_"):
    sec: types.int32
    nanosec: types.uint32


@dataclass
class Header(IdlStruct, typename="std_msgs::msg::dds_::Header_"):
    stamp: Time
    frame_id: str


@dataclass
class Vector3(IdlStruct, typename="geometry_msgs::msg::dds_::Vector3_"):
    x: types.float64
    y: types.float64
    z: types.float64


@dataclass
class Twist(IdlStruct, typename="geometry_msgs::msg::dds_::Twist_"):
    linear: Vector3
    angular: Vector3


@dataclass
class TwistStamped(IdlStruct, typename="geometry_msgs::msg::dds_::TwistStamped_"):
    header: Header
    twist: Twist


@dataclass
class Point(IdlStruct, typename="geometry_msgs::msg::dds_::Point_"):
    x: types.float64
    y: types.float64
    z: types.float64


@dataclass
class Quaternion(IdlStruct, typename="geometry_msgs::msg::dds_::Quaternion_"):
    x: types.float64
    y: types.float64
    z: types.float64
    w: types.float64


@dataclass
class Pose(IdlStruct, typename="geometry_msgs::msg::dds_::Pose_"):
    position: Point
    orientation: Quaternion


@dataclass
class PoseWithCovariance(IdlStruct, typename="geometry_msgs::msg::dds_::PoseWithCovariance_"):
    pose: Pose
    covariance: types.array[types.float64, 36]  # type: ignore[type-arg, valid-type]


@dataclass
class TwistWithCovariance(IdlStruct, typename="geometry_msgs::msg::dds_::TwistWithCovariance_"):
    twist: Twist
    covariance: types.array[types.float64, 36]  # type: ignore[type-arg, valid-type]


@dataclass
class Odometry(IdlStruct, typename="nav_msgs::msg::dds_::Odometry_"):
    header: Header
    child_frame_id: str
    pose: PoseWithCovariance
    twist: TwistWithCovariance


@dataclass
class KeyValue(IdlStruct, typename="diagnostic_msgs::msg::dds_::KeyValue_"):
    key: str
    value: str


@dataclass
class DiagnosticStatus(IdlStruct, typename="diagnostic_msgs::msg::dds_::DiagnosticStatus_"):
    level: types.uint8
    name: str
    message: str
    hardware_id: str
    values: types.sequence[KeyValue]  # type: ignore[type-arg]


@dataclass
class DiagnosticArray(IdlStruct, typename="diagnostic_msgs::msg::dds_::DiagnosticArray_"):
    header: Header
    status: types.sequence[DiagnosticStatus]  # type: ignore[type-arg]


# ROS 2 warns of a peer that does not announce the hash of its type.
HASHES: dict[type, str] = {
    Twist: "9c45bf16fe0983d80e3cfe750d6835843d265a9a6c46bd2e609fcddde6fb8d2a",
    TwistStamped: "5f0fcd4f81d5d06ad9b4c4c63e3ea51b82d6ae4d0558f1d475229b1121db6f64",
    Odometry: "3cc97dc7fb7502f8714462c526d369e35b603cfc34d946e3f2eda2766dfec6e0",
    DiagnosticArray: "5a8a36efb05fb25070fa0fb3810290c0e6cd4862b54a8fb975a1ee8dc55a333e",
}
COMMANDS: dict[str, type] = {"Twist": Twist, "TwistStamped": TwistStamped}


def header(frame: str = "") -> Header:
    return Header(Time(*divmod(time.time_ns(), 10**9)), frame)


def from_twist(kind: type, speed: float, turn: float) -> Twist | TwistStamped:
    twist = Twist(Vector3(speed, 0.0, 0.0), Vector3(0.0, 0.0, turn))
    return twist if kind is Twist else TwistStamped(header("base_link"), twist)


def from_reports(reports: Sequence[Report], robot: str) -> DiagnosticArray:
    statuses: Any = []
    for name, level, message, values in reports:
        pairs: Any = [KeyValue(*pair) for pair in values.items()]
        statuses.append(DiagnosticStatus(level, f"plantguard: {name}", message, robot, pairs))
    return DiagnosticArray(header(), statuses)


def to_twist(message: Any) -> tuple[float, float]:
    """NaN unless the whole message is sound."""
    twist = message.twist if isinstance(message, TwistStamped) else message
    if isinstance(twist, Twist):
        linear, angular = twist.linear, twist.angular
        if all(map(math.isfinite, (linear.y, linear.z, angular.x, angular.y))):
            return linear.x, angular.z
    return math.nan, math.nan


def to_reading(message: Any) -> Reading:
    if not isinstance(message, Odometry):
        return Reading("", [math.nan])
    point, q = message.pose.pose.position, message.pose.pose.orientation
    ahead = q.w * q.w + q.x * q.x - q.y * q.y - q.z * q.z
    heading = math.atan2(2 * (q.w * q.z + q.x * q.y), ahead)
    # An orientation that was never set is all zeros, and would read as a heading of zero.
    if not 0.9 < math.hypot(q.x, q.y, q.z, q.w) < 1.1:
        heading = math.nan
    return Reading(
        message.header.frame_id, [point.x, point.y, heading, *to_twist(message.twist.twist)]
    )
