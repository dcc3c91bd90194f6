"""Messages that ROS 2 has no wheel for, as rosbags encodes them."""

from rosbags.typesys import Stores, get_typestore

STORE = get_typestore(Stores.ROS2_JAZZY)


def _new(name, *fields):
    return STORE.types[name.replace("/", "/msg/")](*fields)


def tf_bytes(transforms):
    """Each is a parent, a child, a translation and a quaternion."""
    stamped = [
        _new(
            "geometry_msgs/TransformStamped",
            _new("std_msgs/Header", _new("builtin_interfaces/Time", 0, 0), parent),
            child,
            _new(
                "geometry_msgs/Transform",
                _new("geometry_msgs/Vector3", *map(float, place)),
                _new("geometry_msgs/Quaternion", *map(float, turn)),
            ),
        )
        for parent, child, place, turn in transforms
    ]
    return bytes(STORE.serialize_cdr(_new("tf2_msgs/TFMessage", stamped), "tf2_msgs/msg/TFMessage"))
