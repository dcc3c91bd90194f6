"""Messages that ROS 2 has no wheel for, as rosbags encodes them."""

import numpy as np
from rosbags.typesys import Stores, get_typestore

STORE = get_typestore(Stores.ROS2_JAZZY)


def _new(name, *fields):
    return STORE.types[name.replace("/", "/msg/")](*fields)


def _header(frame, stamp=0.0):
    time = _new("builtin_interfaces/Time", *divmod(round(stamp * 1e9), 10**9))
    return _new("std_msgs/Header", time, frame)


def scan_bytes(frame, stamp, first, between, ranges, limits=(0.1, 4.0), seconds=0.0):
    """`between` and `seconds` are the angle and the time from one beam to the next."""
    angles = first, first + between * (len(ranges) - 1), between
    ranges, nothing = np.array(ranges, np.float32), np.zeros(0, np.float32)
    scan = _new(
        "sensor_msgs/LaserScan",
        _header(frame, stamp),
        *angles,
        seconds,
        0.1,
        *limits,
        ranges,
        nothing,
    )
    return bytes(STORE.serialize_cdr(scan, "sensor_msgs/msg/LaserScan"))


def cloud_bytes(frame, stamp, points, kind="<f4", names="xyz"):
    """Its points come in two rows, behind an intensity, and each row is padded."""
    size, rows = np.dtype(kind).itemsize, np.reshape(points, (2, -1, 3))
    data = np.pad(
        np.pad(rows, ((0, 0), (0, 0), (1, 0))).reshape(2, -1), ((0, 0), (0, 3)), constant_values=7
    ).astype(kind)
    fields = [
        _new("sensor_msgs/PointField", name, size * i, 6 + size // 4, 1)
        for i, name in enumerate(["intensity", *names])
    ]
    steps = 4 * size, data.strides[0]
    cloud = _new(
        *("sensor_msgs/PointCloud2", _header(frame, stamp), 2, rows.shape[1], fields),
        *(kind[0] == ">", *steps, np.frombuffer(data.tobytes(), np.uint8), False),
    )
    return bytes(STORE.serialize_cdr(cloud, "sensor_msgs/msg/PointCloud2"))


def tf_bytes(transforms):
    """Each is a parent, a child, a translation, a quaternion and perhaps a stamp."""
    stamped = [
        _new(
            "geometry_msgs/TransformStamped",
            _header(parent, *stamp),
            child,
            _new(
                "geometry_msgs/Transform",
                _new("geometry_msgs/Vector3", *map(float, place)),
                _new("geometry_msgs/Quaternion", *map(float, turn)),
            ),
        )
        for parent, child, place, turn, *stamp in transforms
    ]
    return bytes(STORE.serialize_cdr(_new("tf2_msgs/TFMessage", stamped), "tf2_msgs/msg/TFMessage"))
