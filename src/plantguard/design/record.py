"""What passes from the design to the runtime: frozen records of arrays and CasADi functions.

Their fields have the names of those in `core/plantguard.h`, which says what each means to the
core. The others are for Python, and are described here.
"""

from dataclasses import dataclass, field, replace
from enum import IntEnum
from typing import Any, Self

from plantguard.design.terminal.terminal import TerminalInfo
from plantguard.design.tube.info import TubeInfo
from plantguard.model.arrays import Array, Indices, Mask
from plantguard.model.kernel import Function
from plantguard.model.traced import PlantModel
from plantguard.model.uncertainty import ErrorBounds


class Ending(IntEnum):
    AT_REST = 0
    IN_SET = 1
    ON_TRUST = 2


@dataclass(frozen=True, eq=False)
class LoopDesign:
    n: int
    limit_count: int
    most_steps: int
    disturbance: Array
    noise: Array
    step: Function
    inside: Function


@dataclass(frozen=True, eq=False)
class ActuatorDesign:
    is_curved: Mask
    lower: Array
    upper: Array
    rest: Array
    curves: Function


@dataclass(frozen=True, eq=False)
class SensitivityDesign:
    count: int
    line_count: int
    states: Indices
    derivative: Function
    lines: Array
    onto_lines: Array


@dataclass(frozen=True, eq=False)
class TubeDesign:
    delay: int
    ending: Ending
    disturbance: Array
    noise: Array
    feedback_noise: Array
    policy_noise: Array | None
    drives: Mask
    sensitivity: SensitivityDesign | None
    most_tail: int
    most_generators: int
    most_guides: int
    decayed: float
    observer: Array | None
    weights: Array
    cost: Array
    resting: Function | None
    settled: float
    limit_units: Array
    limit_rooms: Array
    terminal_rooms: Array
    serving_rows: Indices
    dropout_gains: Array | None = None
    equilibrium: Array | None = None
    resting_radius: Array | None = None


@dataclass(frozen=True, eq=False)
class TailDesign:
    ends_in_set: bool
    may_stall: bool
    most_steps: int
    is_slow: Mask
    weights: Array
    cost: Array | None
    equilibrium: Array | None = None
    creeping_radius: Array | None = None


@dataclass(frozen=True, eq=False)
class PlantDesign:
    n: int
    rated_count: int
    foresight: int
    is_linear: bool
    has_affine_step: bool
    has_affine_limits: bool
    rated: Indices
    max_change: Array
    wraps: Mask
    is_constant: Mask
    state_scale: Array
    step: Function
    limits: Function
    input_limits: Function
    terminal: Function
    policy: Function
    jacobian: Function
    scaled_limits: Function
    limit_jacobian: Function
    cone: Function
    cone_jacobian: Function
    input_jacobian: Function
    limit_row_starts: Indices
    limit_columns: Indices
    cone_rows: int
    cone_slopes: Array
    cone_tightening: Array
    feedback: Array
    tube: TubeDesign | None = None
    tail: TailDesign | None = None


@dataclass(frozen=True, eq=False)
class ObstacleDesign:
    first_corner: int
    corner_count: int
    is_flat: bool
    radius: float


@dataclass(frozen=True, eq=False)
class MapDesign:
    tile: int
    columns: int
    rows: int
    resolution: float
    x: float
    y: float
    cosine: float
    sine: float
    starts: Indices
    blocks: Indices


@dataclass(frozen=True, eq=False)
class OnboardDesign:
    braking_steps: int
    stride: float
    blur: float
    braking_way: float
    free_way: float
    sensing_range: float
    most_neighbours: int = 16


@dataclass(frozen=True, eq=False)
class FleetDesign:
    dimensions: int
    corners: int
    delay: int
    is_swept: bool
    is_inertial: bool
    position: tuple[int, ...]
    obstacle_count: int
    map_count: int
    dt: float
    separation: float
    wall_margin: float
    radii: Array
    noise: Array
    obstacles: tuple[ObstacleDesign, ...]
    obstacle_corners: Array
    obstacle_normals: Array
    maps: tuple[MapDesign, ...]
    onboard: OnboardDesign | None
    step: Function
    brake: Function
    limits: Function
    drift: Function
    intersect: Function | None
    free_count: int
    unsticks: bool
    detour_steps: int
    free_inputs: Indices
    drives: Mask
    steering: Array
    tightening: float
    curvature: float
    speed_lower: Array
    speed_upper: Array
    first_tangent: Function
    next_tangent: Function | None
    limit_tangent: Function
    limit_gradient: Function
    drive_along: Function
    grip: Function
    keep_right: Function | None
    holds_idle: bool = False
    only_slows: bool = False
    never_leads: bool = False
    most_moving: int = 4


@dataclass(frozen=True, eq=False)
class Description:
    """What a design means to its user.

    Attributes:
        robot: The plant, or one robot of the fleet.
        rows: The axes before a state or a command: none for one plant and on board.
        limit_names, terminal_names, map_names: By the index that the core gives.
        state_scale: The natural size of each of the robot's states.
        usable: For one plant: the share of each range that the uncertainty leaves at rest.
    """

    robot: PlantModel
    rows: tuple[int, ...]
    errors: ErrorBounds | None
    terminal: TerminalInfo
    tube: TubeInfo | None
    limit_names: list[str]
    terminal_names: list[str]
    state_scale: Array
    usable: dict[str, float] = field(default_factory=dict)
    map_names: list[str] = field(default_factory=list)


@dataclass(frozen=True, eq=False)
class Design:
    """`deadline` is zero if there is none."""

    robots: int
    n: int
    m: int
    horizon: int
    parameter_count: int
    angle_count: int
    dropouts: int
    lower: Array
    upper: Array
    rest: Array
    input_scale: Array
    weights: Array
    angles: Indices
    angle_centres: Array
    carry: float
    deadline: float
    state_scale: Array | None
    actuators: ActuatorDesign | None
    plant: PlantDesign | None
    fleet: FleetDesign | None
    about: Description
    resting_input: Function | None = None

    @property
    def is_sampled(self) -> bool:
        about = self.about
        is_integrated = bool(about.errors and about.robot.integration_error.any())
        return is_integrated or not all(
            part.proved for part in (about.terminal, about.tube) if part
        )

    def described(self, **changes: Any) -> Self:
        """The same design, with these changes to `about`."""
        return replace(self, about=replace(self.about, **changes))
