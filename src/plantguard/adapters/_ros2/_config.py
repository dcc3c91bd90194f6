"""The gateway's file."""

from typing import Annotated, Literal

from pydantic import AfterValidator, BeforeValidator, Field

from plantguard.adapters._loop._audit import AuditSection
from plantguard.config._reading import Table
from plantguard.config._section import BadKey, Positive, Seconds, Section, Word, validated, within
from plantguard.config._system import SystemFile
from plantguard.errors import OptionError
from plantguard.reading.text import fold

FORMAT_VERSION = 1
_MOST_TOPICS, _MOST_SENSORS = 100, 8
FOLLOWERS = ("wheeled_base", "drone")  # They take twists as they are, and measure their speeds.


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
_Frame = Annotated[str, AfterValidator(frame_name), Field(min_length=1)]
_Host = Annotated[str, Field(pattern=r"^[A-Za-z0-9.-]+(:[0-9]+)?$")]


class Side(Section):
    domain: Annotated[int, Field(ge=0, le=232)]
    interface: Annotated[str, AfterValidator(lambda text: text.strip())]
    message: Annotated[Literal["Twist", "TwistStamped"], BeforeValidator(_message)] = "Twist"
    peers: Annotated[list[_Host], Field(max_length=_MOST_TOPICS)] = Field(default_factory=list)
    multicast: bool | None = None


class _Untrusted(Side):
    share: bool = False


class Robot(Section):
    command: _Topic = "/cmd_vel"
    output: _Topic = "/cmd_vel"
    odometry: _Topic = "/odom"
    base_frame: _Frame | None = None
    tf: _Topic = "/tf"
    scans: Annotated[list[_Topic], Field(max_length=_MOST_SENSORS)] = Field(default_factory=list)
    clouds: Annotated[list[_Topic], Field(max_length=_MOST_SENSORS)] = Field(default_factory=list)

    @property
    def sensors(self) -> list[str]:
        return self.scans + self.clouds


class GatewaySection(Section):
    frame: _Frame
    mode: Annotated[Literal["limit", "slow", "nearest"], Word] | None = None
    recover: bool = False
    command_timeout: Annotated[float, Field(gt=0, le=60)] = 0.25
    odometry_timeout: Positive = 0.1
    localiser_timeout: Positive = 2.0
    scan_timeout: Positive = 0.3
    min_height: float = 0.05
    max_height: float = 2.0
    latency: Seconds = 0.02
    max_jump: Positive = 0.3
    max_turn_jump: Positive = 0.5
    release: _Topic = "/plantguard/release"
    use_sim_time: bool = False
    max_sideways_speed: Positive | None = None
    max_turn_accel: Positive | None = None
    max_yaw_rate: Positive = 1.0
    neighbours: Annotated[list[_Topic], Field(max_length=_MOST_TOPICS)] = Field(
        default_factory=list
    )
    allow_shared_network: bool = False


class GatewayFile(SystemFile):
    gateway: GatewaySection
    untrusted: _Untrusted | None = None
    trusted: Side
    audit: AuditSection = AuditSection()
    robots: Annotated[list[Robot], Field(min_length=1, max_length=_MOST_TOPICS)] = Field(
        default_factory=lambda: [Robot()]
    )

    @property
    def outside(self) -> Side:
        """Where commands come from."""
        return self.untrusted or self.trusted

    @property
    def sources(self) -> list[str]:
        """In words, where the robots' poses come from, and then the neighbours'."""
        own = [
            f"the pose of {r.base_frame} on {r.tf}" if r.base_frame else f"odometry on {r.odometry}"
            for r in self.robots
        ]
        return own + [f"odometry on {topic}" for topic in self.gateway.neighbours]

    @property
    def mode(self) -> str:
        return self.gateway.mode or ("nearest" if self.adds_motion else "limit")

    @property
    def adds_motion(self) -> bool:
        """Unsticking, smoothing and hovering ask for inputs that were not commanded."""
        return bool(self.filter.unstick or self.filter.smoothing or self.plant.kind == "drone")

    @property
    def sensors(self) -> list[tuple[int, str]]:
        """Each topic of points, with its robot."""
        return [(i, topic) for i, robot in enumerate(self.robots) for topic in robot.sensors]


def config_of(table: Table) -> GatewayFile:
    file = validated(GatewayFile, table, FORMAT_VERSION)
    if file.fleet is None:
        raise OptionError("fleet: is needed, for the arena. For one robot, give size = 1.")
    neighbours = file.gateway.neighbours
    with within("fleet"):
        if file.fleet.size != len(file.sources):
            raise BadKey(
                "size",
                f"is {file.fleet.size:,}, but there are {len(file.robots)} [[robots]] and "
                f"{len(neighbours)} gateway.neighbours. List every robot as one of the two.",
            )
    if file.filter.onboard != bool(neighbours) or (neighbours and len(file.robots) > 1):
        raise OptionError(
            "filter.onboard = true goes with gateway.neighbours and one robot, and only with those."
        )
    if file.adds_motion and file.mode != "nearest":
        raise OptionError(
            "gateway.mode: must be 'nearest' with filter.unstick or filter.smoothing, or a drone."
        )
    if not file.gateway.min_height < file.gateway.max_height:
        raise OptionError("gateway.min_height: must be below max_height.")
    _refuse_what_is_used_twice(file)
    return file


def _refuse_what_is_used_twice(file: GatewayFile) -> None:
    robots, gateway = file.robots, file.gateway
    for index, robot in enumerate(robots):
        with within(f"robots.{index}"):
            is_unused = {
                "odometry": robot.base_frame and file.plant.kind not in FOLLOWERS,
                "tf": not (robot.base_frame or robot.sensors),
            }
            if robot.base_frame and file.plant.kind == "drone":
                raise BadKey("base_frame", "is for wheeled robots. A drone's pose is its odometry.")
            for key in filter(is_unused.get, robot.model_fields_set):
                raise BadKey(key, "is not used. Give either odometry, or base_frame for TF.")
            if robot.base_frame == gateway.frame:
                raise BadKey("base_frame", "must be the robot's own frame, not gateway.frame.")
    commands = [robot.command for robot in robots]
    inside = [robot.output for robot in robots] + [*gateway.neighbours, gateway.release]
    inside += [f"{r.base_frame} on {r.tf}" if r.base_frame else r.odometry for r in robots]
    inside += [topic for _, topic in file.sensors]
    inside += {robot.tf for robot in robots if robot.base_frame}
    for topics in (inside + commands * (file.trusted.domain == file.outside.domain), commands):
        for topic in {topic for topic in topics if topics.count(topic) > 1}:
            raise OptionError(f"robots: {topic} is used twice in one domain. Give each its own.")
