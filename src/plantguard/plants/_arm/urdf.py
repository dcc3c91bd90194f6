"""A URDF as a tree of links and joints.

A tag is read only once it is needed, so a file need hold no more than its use calls for.
"""

import math
import re
from difflib import get_close_matches
from os import PathLike
from pathlib import Path
from typing import NamedTuple, NoReturn
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

import numpy as np
from scipy.spatial.transform import Rotation

from plantguard.errors import ModelError, OptionError
from plantguard.reading.text import NUMBER, read_text
from plantguard.trusted.arrays import Array

_MOST_BYTES, _MOST_LINKS = 10_000_000, 2000
# XML is strict about what a comment holds and where the declaration stands, and ROS is not.
_REMARKS = re.compile(r"<!--.*?(-->|\Z)|<\?.*?(\?>|\Z)", re.DOTALL)
_EXPAND = "Expand them first, as in xacro arm.xacro > arm.urdf"
_ATTRIBUTES = {
    "origin": "xyz rpy quat_xyzw",
    "axis": "xyz",
    "limit": "lower upper effort velocity acceleration deceleration jerk",
    "safety_controller": "soft_lower_limit soft_upper_limit k_position k_velocity",
    "mimic": "joint multiplier offset",
    "mesh": "filename scale",
    "mass": "value",
    "inertia": "ixx ixy ixz iyy iyz izz",
}
_CHILDREN = {
    "joint": "parent child origin axis limit safety_controller mimic dynamics calibration",
    "inertial": "origin mass inertia",
}
# Simulators add parts of their own to these, so only a near miss is named.
_OPEN = {"link": ["inertial", "collision"], "collision": ["origin", "geometry"]}


class Tag(NamedTuple):
    """An element, and the name of the link or joint that it belongs to.

    Attributes:
        unread: Shared by the whole file. It collects what was met and not understood.
    """

    element: Element
    owner: str
    unread: set[str]

    def each(self, name: str = "*") -> list["Tag"]:
        found = [self._replace(element=child) for child in self.element.findall(name)]
        for tag in found:
            tag.note_unknown()
        return found

    def part(self, name: str) -> "Tag":
        """It is empty if there is none."""
        found = self.each(name)
        if len({repr([(e.tag, e.attrib) for e in tag.element.iter()]) for tag in found}) > 1:
            raise ModelError(f"urdf: {self.owner} has more than one <{name}>. Keep one.")
        return found[0] if found else self._replace(element=Element(name))

    def note_unknown(self) -> None:
        name, children = self.element.tag, [child.tag for child in self.element]
        strange = set[str]()
        if name in _ATTRIBUTES and (text := (self.element.text or "").strip()):
            strange.add(text)
        for known, given in ((_ATTRIBUTES, self.element.attrib), (_CHILDREN, children)):
            strange |= set(given) - set(known[name].split()) if name in known else set()
        own = _OPEN.get(name, [])
        strange |= {k for k in children if k not in own and get_close_matches(k, own, 1, 0.8)}
        self.unread.update(f"{key!r:.40} in the <{name}> of {self.owner}" for key in strange)

    def text(self, key: str) -> str:
        return self.element.get(key, "").strip()

    def numbers(self, key: str, count: int, default: float | list[float] | None = None) -> Array:
        """They are needed if there is no default. Only a limit may be infinite."""
        if not (words := self.text(key).replace(", ", " ").split()) and default is not None:
            return np.full(count, default, dtype=float)
        is_limit = self.element.tag in ("limit", "safety_controller")
        form = rf"{NUMBER.pattern}|[+-]?inf(inity)?"
        if len(words) == count and all(re.fullmatch(form, word.lower()) for word in words):
            values = np.array(words, dtype=float)
            if is_limit or np.abs(values).max() < 1e100:
                return values
        if "${" in self.text(key) or "$(" in self.text(key):
            raise self.fault(f"holds macros. {_EXPAND}")
        wanted = "a number" if count == 1 else f"{count} numbers with spaces between them"
        raise self.fault(
            f"needs {wanted} as its {key}, with a decimal point, got {self.text(key)!r:.60}"
        )

    def number(self, key: str, default: float | None = None) -> float:
        return float(self.numbers(key, 1, default)[0])

    def direction(self, key: str, default: list[float]) -> Array:
        along = self.numbers(key, len(default), default)
        if not (length := math.hypot(*along)) > 0:
            raise self.fault(f"must be a direction, but its {key} is zero")
        return along / length

    def placement(self) -> Array:
        """Its <origin>, as a homogeneous transform."""
        origin, placed = self.part("origin"), np.eye(4)
        if origin.text("quat_xyzw") and origin.text("rpy"):
            raise origin.fault("has both rpy and quat_xyzw. Keep one")
        if origin.text("quat_xyzw"):
            turn = Rotation.from_quat(origin.direction("quat_xyzw", [0, 0, 0, 1]))
        else:
            turn = Rotation.from_euler("xyz", origin.numbers("rpy", 3, 0))
        placed[:3, :3], placed[:3, 3] = turn.as_matrix(), origin.numbers("xyz", 3, 0)
        return placed

    def fault(self, what: str) -> ModelError:
        return ModelError(f"urdf: the <{self.element.tag}> of {self.owner} {what}.")


class Joint(NamedTuple):
    name: str
    kind: str
    parent: str
    child: str
    tag: Tag


class Urdf:
    """A file, or its text.

    Attributes:
        links, joints: By name.
        above: By link, the joint that carries it. Each link comes after its parent.
        files: Its own, unless it was given as text.
        folder: Where its meshes are looked for.
    """

    def __init__(self, given: str | PathLike[str]) -> None:
        if not isinstance(given, str | PathLike):
            raise ModelError("urdf must be the path of a URDF file, or its text.")
        is_text = isinstance(given, str) and "<" in given
        try:
            text = (
                str(given) if is_text else read_text(Path(given), _MOST_BYTES, otherwise="cp1252")
            )
        except OptionError as error:
            raise ModelError(f"urdf: {given} {error}") from None
        self.folder = Path.cwd() if is_text else Path(given).absolute().parent
        self.files = [] if is_text else [Path(given)]
        self.robot = Tag(_parsed(text), "the robot", set())
        self.links = self._named("link")
        self.joints = {name: self._joint(name, tag) for name, tag in self._named("joint").items()}
        self.root, self.above = self._tree()

    def path_to(self, link: str) -> list[Joint]:
        """From the root."""
        found = []
        while joint := self.above.get(link):
            found.append(joint)
            link = joint.parent
        return found[::-1]

    def _named(self, kind: str) -> dict[str, Tag]:
        found: dict[str, Tag] = {}
        if len(elements := self.robot.element.findall(kind)) > _MOST_LINKS:
            raise ModelError(
                f"urdf: it has {len(elements):,} {kind}s. The limit is {_MOST_LINKS:,}."
            )
        for element in elements:
            if not (name := element.get("name", "").strip()) or name in found:
                fault = f"two {kind}s are named {name}" if name else f"a <{kind}> has no name"
                raise ModelError(f"urdf: {fault}.")
            found[name] = Tag(element, name, self.robot.unread)
        return found

    def _joint(self, name: str, tag: Tag) -> Joint:
        parent, child = (tag.part(end).text("link") for end in ("parent", "child"))
        # Simulators take a parent that is called "world" for the ground.
        if parent == "world":
            self.links.setdefault(parent, Tag(Element("link"), parent, tag.unread))
        for end, link in (("parent", parent), ("child", child)):
            if link not in self.links:
                raise tag.part(end).fault(f"must name one of the links, got {link!r:.60}")
        return Joint(name, tag.text("type").lower(), parent, child, tag)

    def _tree(self) -> tuple[str, dict[str, Joint]]:
        carriers: dict[str, Joint] = {}
        for joint in self.joints.values():
            if (first := carriers.setdefault(joint.child, joint)) is not joint:
                raise ModelError(
                    f"urdf: {joint.child} is the child of both {first.name} and {joint.name}. "
                    "The links must form a tree."
                )
        roots = [link for link in self.links if link not in carriers]
        reached = roots.copy()
        for link in reached:
            reached += [child for child, joint in carriers.items() if joint.parent == link]
        if looped := [carriers[link].name for link in self.links if link not in reached]:
            raise ModelError(
                f"urdf: a link is its own parent or ancestor, by way of {', '.join(looped[:9])}."
            )
        if len(roots) != 1:
            found = ", ".join(roots[:9]) or "none"
            raise ModelError(f"urdf: it needs one link that is no joint's child, got {found}.")
        return roots[0], {link: carriers[link] for link in reached[1:]}


def _parsed(text: str) -> Element:
    """With tags and keys in lower case, and keys without a prefix such as `drake:`."""
    builder, parser = TreeBuilder(), expat.ParserCreate("utf-8")

    def start(tag: str, attributes: dict[str, str]) -> None:
        if tag.lower().startswith("xacro:"):
            _refuse_macros()
        plain_last = sorted(attributes, key=lambda key: ":" not in key)
        builder.start(tag.lower(), {k.lower().split(":")[-1]: attributes[k] for k in plain_last})

    parser.StartElementHandler = start
    parser.EndElementHandler = lambda tag: builder.end(tag.lower())
    parser.CharacterDataHandler = builder.data
    parser.EntityDeclHandler = lambda *_: _refuse_macros()
    text = _REMARKS.sub(lambda remark: "\n" * remark[0].count("\n"), text.lstrip("\ufeff"))
    # Simulators read no further either, and some files go on with stray bytes.
    text = "".join(text.partition("</robot>")[:2])
    try:
        parser.Parse(text.encode(errors="replace"), True)
    except expat.ExpatError as error:
        raise ModelError(f"urdf cannot be read as XML: {error}.") from None
    if (robot := builder.close()).tag != "robot":
        raise ModelError(f"urdf: its first element must be <robot>, got <{robot.tag}>.")
    return robot


def _refuse_macros() -> NoReturn:
    raise ModelError(f"urdf: it holds macros. {_EXPAND}.")
