"""The gateway's file."""

from pathlib import Path
from typing import Annotated, Literal

from pydantic import AfterValidator, BeforeValidator, Field

from plantguard.config._reading import Table, read_toml, with_settings
from plantguard.config._section import BadKey, Positive, Seconds, Section, validated, within
from plantguard.config._system import SystemFile
from plantguard.errors import OptionError
from plantguard.model.text import fold

FORMAT_VERSION = 1
_MOST_TOPICS = 100


def _topic(name: str) -> str:
    parts = name.strip().removeprefix("/").split("/")
    if len(name) > 200 or not all(part.isascii() and part.isidentifier() for part in parts):
        raise ValueError(f"must be a ROS topic such as '/r1/cmd_vel', got {name[:60]!r}.")
    return "/" + "/".join(parts)


def _message(name: object) -> object:
    short = fold(name).rpartition("/")[2].replace("_", "") if isinstance(name, str) else ""
    return {"twist": "Twist", "twiststamped": "TwistStamped"}.get(short, name)


def frame_name(frame: str) -> str:
    return frame.strip().removeprefix("/")


_Topic = Annotated[str, AfterValidator(_topic)]
_Host = Annotated[str, Field(pattern=r"^[A-Za-z0-9.-]+(:[0-9]+)?$")]


class Side(Section):
    domain: Annotated[int, Field(ge=0, le=232)]
    interface: Annotated[str, AfterValidator(str.strip)]
    message: Annotated[Literal["Twist", "TwistStamped"], BeforeValidator(_message)] = "Twist"
    peers: Annotated[list[_Host], Field(max_length=_MOST_TOPICS)] = Field(default_factory=list)
    multicast: bool | None = None


class _Untrusted(Side):
    share: bool = False


class Robot(Section):
    command: _Topic = "/cmd_vel"
    output: _Topic = "/cmd_vel"
    odometry: _Topic = "/odom"


class GatewaySection(Section):
    frame: Annotated[str, AfterValidator(frame_name), Field(min_length=1)]
    command_timeout: Annotated[float, Field(gt=0, le=60)] = 0.25
    odometry_timeout: Positive = 0.1
    latency: Seconds = 0.02
    max_turn_accel: Positive | None = None
    neighbours: Annotated[list[_Topic], Field(max_length=_MOST_TOPICS)] = Field(
        default_factory=list
    )
    allow_shared_network: bool = False


class GatewayFile(SystemFile):
    gateway: GatewaySection
    untrusted: _Untrusted
    trusted: Side
    robots: Annotated[list[Robot], Field(min_length=1, max_length=_MOST_TOPICS)] = Field(
        default_factory=lambda: [Robot()]
    )

    @property
    def odometry(self) -> list[str]:
        """The robots' topics, and then the neighbours'."""
        return [robot.odometry for robot in self.robots] + self.gateway.neighbours


def read_config(path: Path, settings: Table) -> GatewayFile:
    file = validated(GatewayFile, with_settings(read_toml(path), settings), FORMAT_VERSION)
    if file.fleet is None:
        raise OptionError("fleet: is needed, for the arena. For one robot, give size = 1.")
    neighbours = file.gateway.neighbours
    with within("fleet"):
        if file.fleet.size != len(file.odometry):
            raise BadKey(
                "size",
                f"is {file.fleet.size:,}, but there are {len(file.robots)} [[robots]] and "
                f"{len(neighbours)} gateway.neighbours. List every robot as one of the two.",
            )
    if file.filter.onboard != bool(neighbours) or (neighbours and len(file.robots) > 1):
        raise OptionError(
            "filter.onboard = true goes with gateway.neighbours and one robot, and only with those."
        )
    outputs, commands = [r.output for r in file.robots], [r.command for r in file.robots]
    shared = commands * (file.trusted.domain == file.untrusted.domain)
    for topics in (outputs + file.odometry + shared, commands):
        for topic in {topic for topic in topics if topics.count(topic) > 1}:
            raise OptionError(f"robots: {topic} is used twice in one domain. Give each its own.")
    return file
