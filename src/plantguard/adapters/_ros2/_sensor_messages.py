"""The points in a LaserScan or a PointCloud2."""

from typing import Any

import numpy as np

from plantguard.adapters._ros2 import _messages as ros
from plantguard.adapters._ros2._conversions import seconds_of
from plantguard.adapters._ros2._scans import Sweep

_FLOATS = {7: "f4", 8: "f8"}  # As in PointField.
_MALFORMED = "is malformed"


@np.errstate(all="ignore")
def to_sweep(message: object) -> Sweep:
    if isinstance(message, ros.LaserScan):
        return _of_scan(message)
    return (
        _of_cloud(message) if isinstance(message, ros.PointCloud2) else Sweep("", fault=_MALFORMED)
    )


def _of_scan(scan: Any) -> Sweep:
    """As REP 117 has it: +Inf is nothing within range, -Inf something too near to measure, and NaN
    no measurement. So is a finite value outside the range."""
    frame, ranges = scan.header.frame_id, np.array(scan.ranges, float)
    fixed = [scan.angle_min, scan.angle_increment, scan.time_increment, scan.range_min]
    is_spread = scan.angle_increment != 0 or len(ranges) <= 1
    if not (np.isfinite(fixed).all() and 0 <= scan.range_min < scan.range_max and is_spread):
        return Sweep(frame, fault=_MALFORMED)
    is_free = ranges == np.inf
    ranges[ranges == -np.inf] = scan.range_min
    beams = np.flatnonzero((ranges >= scan.range_min) & (ranges <= scan.range_max) & ~is_free)
    if not (len(beams) or is_free.any()):
        return Sweep(frame, fault="has no valid range")
    angles = scan.angle_min + beams * scan.angle_increment
    points = ranges[beams, None] * np.column_stack([np.cos(angles), np.sin(angles), 0 * angles])
    return Sweep(
        frame, seconds_of(scan.header), points, beams * scan.time_increment, bool(is_free.any())
    )


def _of_cloud(cloud: Any) -> Sweep:
    """A point that is not finite is no measurement."""
    frame, fields = cloud.header.frame_id, {field.name: field for field in cloud.fields}
    if not all(axis in fields and fields[axis].datatype in _FLOATS for axis in "xyz"):
        return Sweep(frame, fault="has no x, y and z as floats")
    shape, steps = (cloud.height, cloud.width), (cloud.row_step, cloud.point_step)
    count, do_rows_overlap = (
        cloud.height * cloud.width,
        cloud.height > 1 and cloud.row_step < cloud.width * cloud.point_step,
    )
    if (
        count * 12 > len(cloud.data)
        or do_rows_overlap
        or (cloud.point_step < 12 if count else cloud.data)
    ):
        return Sweep(frame, fault=_MALFORMED)
    points = np.zeros((count, 3))
    for i, axis in enumerate("xyz" if len(points) else ""):
        kind = "<>"[bool(cloud.is_bigendian)] + _FLOATS[fields[axis].datatype]
        try:
            points[:, i] = np.ndarray(shape, kind, cloud.data, fields[axis].offset, steps).ravel()
        except (TypeError, ValueError):  # It reaches beyond its data.
            return Sweep(frame, fault=_MALFORMED)
    is_valid = np.isfinite(points).all(axis=1)
    is_open = not count or bool(np.any(points == np.inf))
    if not (is_valid.any() or is_open):
        return Sweep(frame, fault="has no valid point")
    return Sweep(frame, seconds_of(cloud.header), points[is_valid], None, is_open)
