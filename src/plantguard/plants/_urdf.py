"""The chain of joints from a URDF's root to a tip. adam-robotics reads and traces it."""

import contextlib
import io
import math
from collections.abc import Callable, Iterator
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import casadi as ca
import numpy as np

from plantguard.errors import ModelError, OptionError
from plantguard.reading.text import read_text
from plantguard.trusted.symbolic.functions import Function, Symbol, function
from plantguard.trusted.symbolic.replay import replayed

_MOST_BYTES, _MOST_JOINTS = 10_000_000, 20
_MOVING = ("revolute", "continuous", "prismatic")
# A URDF's right angles are rounded, which would fill each rotation with terms below this.
_ROUNDED = 1e-9


class Chain:
    """Joints that are not on the chain, such as a gripper's, stay at zero.

    Attributes:
        links: From the root to the tip.
        joints: The names of those that move.
        ranges, speeds, efforts: Their limits. What is not given is infinite.
    """

    def __init__(self, urdf: str | PathLike[str], tip: str) -> None:
        try:
            from adam.casadi import KinDynComputations
            from urdf_parser_py.urdf import URDF
        except ImportError as error:
            raise ModelError(
                "plants.arm needs adam-robotics. Install plantguard with its extra [arm]."
            ) from error
        tree = _bare(urdf)
        with _explained():
            robot = URDF.from_xml_string(ElementTree.tostring(tree))
            root = robot.get_root()
        if not isinstance(tip, str) or tip not in robot.link_map:
            raise ModelError(f"tip must be one of the URDF's links: {', '.join(robot.link_map)}.")
        self.links: list[str] = robot.get_chain(root, tip, joints=False)
        chain = [robot.joint_map[name] for name in robot.get_chain(root, tip, links=False)]
        moving = [joint for joint in chain if joint.type != "fixed"]
        for joint in (joint for joint in moving if joint.type not in _MOVING or joint.mimic):
            raise ModelError(f"urdf: {joint.name} must turn or slide, and mimic no other joint.")
        if not 1 <= len(moving) <= _MOST_JOINTS:
            raise ModelError(
                f"urdf: {len(moving)} joints move between {root} and {tip}. It must be from 1 to "
                f"{_MOST_JOINTS}."
            )
        self.joints: list[str] = [joint.name for joint in moving]
        self.ranges = np.array([_range(joint) for joint in moving]).T
        self.speeds, self.efforts = (
            np.array([getattr(joint.limit, name, None) or math.inf for joint in moving])
            for name in ("velocity", "effort")
        )
        self.known_links: list[str] = list(robot.link_map)
        self._root = root
        for joint in (
            each for each in tree.findall("joint") if each.get("name") not in self.joints
        ):
            joint.set("type", "fixed")
        with _explained():
            self._adam = KinDynComputations(ElementTree.tostring(tree, "unicode"), self.joints)

    def pose(self, link: str) -> Function:
        """From the joints' positions to the top three rows of that link's transform, by columns."""
        if link == self._root:
            return self._traced(lambda q: ca.SX.eye(4)[:3, :], 1)
        whole = self._adam.forward_kinematics_fun(link)
        return self._traced(lambda q: whole(np.eye(4), q)[:3, :], 1)

    @cached_property
    def inertia(self) -> Function:
        """From the positions to the mass matrix, by columns."""
        whole = self._adam.mass_matrix_fun()
        return self._traced(lambda q: whole(np.eye(4), q)[6:, 6:], 1)

    @cached_property
    def bias(self) -> Function:
        """From the positions and the speeds to the torques that give no acceleration."""
        whole = self._adam.bias_force_fun()
        return self._traced(lambda q, speeds: whole(np.eye(4), q, np.zeros(6), speeds)[6:], 2)

    def _traced(self, expression: Callable[..., Symbol], count: int) -> Function:
        def snapped(k: int, value: Symbol, arguments: list[Symbol]) -> Symbol:
            if value.is_constant() and abs(float(value) - round(float(value))) < _ROUNDED:
                return ca.SX(round(float(value)))
            return value

        symbols = [ca.SX.sym(name, len(self.joints)) for name in ("q", "speeds")[:count]]
        return replayed(function(symbols, [ca.vec(expression(*symbols))]), changed=snapped)


def _range(joint: Any) -> tuple[float, float]:
    if joint.type == "continuous":
        return -math.inf, math.inf
    if joint.limit is None or not (joint.limit.lower or 0) < (joint.limit.upper or 0):
        raise ModelError(f"urdf: {joint.name} needs a <limit> whose lower is below its upper.")
    return joint.limit.lower or 0, joint.limit.upper or 0


def _bare(urdf: str | PathLike[str]) -> ElementTree.Element:
    """Its links and joints alone, with the defaults of the format filled in."""
    if not isinstance(urdf, str | PathLike):
        raise ModelError("urdf must be the path of a URDF file, or its text.")
    try:
        is_text = isinstance(urdf, str) and "<" in urdf
        text = str(urdf) if is_text else read_text(Path(urdf), _MOST_BYTES, otherwise="cp1252")
    except OptionError as error:
        raise ModelError(f"urdf: {urdf} {error}") from None
    if "<xacro:" in text or "<!ENTITY" in text:
        raise ModelError(
            "urdf: it holds macros. Expand them first, as in xacro arm.xacro > arm.urdf."
        )
    with _explained():
        robot = ElementTree.fromstring(text.strip())
    if robot.tag != "robot":
        raise ModelError(f"urdf: its first element must be <robot>, got <{robot.tag}>.")
    robot[:] = [part for part in robot if part.tag in ("link", "joint")]
    for part in robot:
        part[:] = [each for each in part if each.tag not in ("visual", "collision", "dynamics")]
        if part.get("type") in _MOVING:
            _normalise_axis(part)
    for part in (*robot.findall("joint"), *robot.findall("link/inertial")):
        if (origin := part.find("origin")) is None:
            origin = ElementTree.SubElement(part, "origin")
        origin.attrib = {"xyz": "0 0 0", "rpy": "0 0 0"} | origin.attrib
    return robot


def _normalise_axis(joint: ElementTree.Element) -> None:
    """Simulators do, but adam takes it as it is written."""
    if (axis := joint.find("axis")) is None:
        axis = ElementTree.SubElement(joint, "axis")
    with _explained():
        along = np.array(axis.get("xyz", "1 0 0").split(), dtype=float)
    if along.shape != (3,) or not 0 < (length := math.hypot(*along)) < math.inf:
        raise ModelError(f"urdf: the <axis> of {joint.get('name')} must be a direction in space.")
    axis.set("xyz", " ".join(map(str, (along / length).tolist())))


@contextlib.contextmanager
def _explained() -> Iterator[None]:
    """The parser raises all kinds of errors, and prints each attribute that it does not know."""
    try:
        with contextlib.redirect_stderr(io.StringIO()):
            yield
    except Exception as error:
        raise ModelError(f"urdf cannot be read: {' '.join(str(error).split())[:300]}") from error
