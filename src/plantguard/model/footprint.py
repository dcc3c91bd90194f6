"""Reading a robot's footprint."""

import numpy as np

from plantguard.errors import ModelError
from plantguard.model.arena import read_polygon
from plantguard.model.obstacles import distances_to_sides
from plantguard.model.traced import PlantModel
from plantguard.reading.arrays import describe, real_array
from plantguard.trusted.arrays import Array, Mask, frozen
from plantguard.trusted.model.plant import turning_states
from plantguard.trusted.model.robots import Footprint

_HEADINGS = ("heading", "theta", "yaw", "psi")
_LARGEST = 1e6


def read_footprint(given: object, robot: PlantModel, speeds: Mask) -> Footprint | None:
    if given is None:
        return None
    corners = real_array(given)
    if corners is None or corners.ndim != 2 or len(corners) < 3:
        raise ModelError(
            "footprint must be three or more corners [x, y] in order, with x ahead and y to the "
            f"left, got {describe(given)}."
        )
    if len(robot.position) != 2:
        raise ModelError("footprint is for robots in the plane. In 3-D, give radii.")
    corners, outwards = read_polygon("footprint", corners)
    if (
        np.abs(corners).max() > _LARGEST
        or np.vecdot(corners, outwards).min() < -1e-9
        or len(corners) < 3
    ):
        raise ModelError(
            "footprint must be in the robot's own frame, and so lie around [0, 0], which is its "
            "position."
        )
    return Footprint(frozen(corners), _heading(robot, speeds))


def _heading(robot: PlantModel, speeds: Mask) -> int | None:
    others = [i for i in np.flatnonzero(~speeds).tolist() if i not in robot.position]
    turning = [i for i in turning_states(robot, robot.limited | speeds) if i in others]
    named = [i for i in others if robot.state_names[i].lower() in _HEADINGS]
    if len(named) == 1 or len(turning) == 1:
        return int((named if len(named) == 1 else turning)[0])
    if others:
        listed = ", ".join(robot.state_names[i] for i in others)
        raise ModelError(
            f"footprint: it is not clear which state turns it, of {listed}. Call that one "
            '"heading" in the Plant\'s state_names.'
        )
    return None


def half_width(footprint: Footprint | None) -> float:
    """The radius of the largest disc around the position that it holds."""
    return float(distances_to_sides(np.zeros(2), footprint.corners)) if footprint else 0.0


def placed(footprint: Footprint, position: list[int], states: Array) -> Array:
    """The corners of each robot, as the last two axes."""
    heading = 0 * states[..., 0] if footprint.heading is None else states[..., footprint.heading]
    turned = np.exp(1j * heading)[..., None] * (footprint.corners @ [1, 1j])
    return np.asarray(states[..., None, position] + np.stack([turned.real, turned.imag], axis=-1))
