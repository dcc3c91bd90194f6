"""The limits that a URDF sets on the commanded joints."""

import math
from typing import NamedTuple

import numpy as np

from plantguard.errors import ModelError
from plantguard.plants._arm.chain import Chain
from plantguard.plants._arm.urdf import Joint
from plantguard.trusted.arrays import Array

_ENDS = (("lower", -math.inf), ("upper", math.inf))


class Limits(NamedTuple):
    """By joint. What the file does not give is infinite.

    Attributes:
        ranges: The lower ends, and the upper ones.
        unchecked: What the file says that these leave out.
    """

    ranges: Array
    speeds: Array
    accelerations: Array
    jerks: Array
    efforts: Array
    unchecked: list[str]


def read_limits(chain: Chain) -> Limits:
    """A joint that mimics another limits that one's motion. It has no motor, and so no effort."""
    joints = [chain.urdf.joints[name] for name in chain.joints]
    ranges, rates = (
        np.array([_needed_range(j) for j in joints]),
        np.array([_rates(j) for j in joints]),
    )
    unchecked = []
    for body in chain.bodies.values():
        (i, ratio, offset), joint = chain.drive(body), body.joint
        if joint.kind == "continuous" and np.isfinite([*_hard(joint), *_soft(joint)]).any():
            unchecked.append(f"the range of {joint.name}, as its type is 'continuous'")
        if joint.name in chain.joints or not ratio:
            continue
        rates[i] = np.minimum(rates[i], _rates(joint) / abs(ratio))
        own = np.sort((stated_range(joint) - offset) / ratio)
        if (both := _overlap(ranges[i], own)) is None:
            unchecked.append(
                f"the range of {joint.name}, which {chain.joints[i]} cannot keep it in"
            )
        else:
            ranges[i] = both
    for entry in chain.urdf.robot.element.iterfind("ros2_control/joint"):
        keys = {each.get("name") for each in entry.iterfind("command_interface/param")}
        if (name := entry.get("name")) in chain.joints and keys & {"min", "max"}:
            unchecked.append(f"the min and max of {name} in <ros2_control>")
    efforts = np.array([_most(joint, "effort") for joint in joints])
    return Limits(ranges.T, rates[:, 0], rates[:, 1], rates[:, 2], efforts, unchecked)


def _needed_range(joint: Joint) -> Array:
    if joint.kind != "continuous" and not np.isfinite(_hard(joint)).any():
        raise ModelError(
            f"urdf: {joint.name} needs a <limit> whose lower is below its upper. If it turns "
            "without end, make its type 'continuous'."
        )
    return stated_range(joint)


def stated_range(joint: Joint) -> Array:
    if joint.kind == "continuous":
        return np.array([-math.inf, math.inf])
    if (both := _overlap(_hard(joint), _soft(joint))) is None:
        raise joint.tag.part("safety_controller").fault("has soft limits that leave it no range")
    return both


def _hard(joint: Joint) -> Array:
    """An end that is left out is zero, and ends that leave no range are there for form's sake."""
    lower, upper = (joint.tag.part("limit").number(end, 0) for end, _ in _ENDS)
    return np.array([lower, upper] if lower < upper else [-math.inf, math.inf])


def _soft(joint: Joint) -> Array:
    controller = joint.tag.part("safety_controller")
    ends = np.array([controller.number(f"soft_{end}_limit", none) for end, none in _ENDS])
    return ends if ends.any() else np.array([-math.inf, math.inf])


def _overlap(one: Array, other: Array) -> Array | None:
    lower, upper = max(one[0], other[0]), min(one[1], other[1])
    return np.array([lower, upper]) if lower < upper else None


def _rates(joint: Joint) -> Array:
    """The lower of the limits on speeding up and on slowing down serves for both."""
    push = min(_most(joint, "acceleration"), _most(joint, "deceleration"))
    return np.array([_most(joint, "velocity"), push, _most(joint, "jerk")])


def _most(joint: Joint, key: str) -> float:
    """Exporters write 0 or -1 for a limit that they were not told."""
    return value if (value := joint.tag.part("limit").number(key, 0)) > 0 else math.inf
