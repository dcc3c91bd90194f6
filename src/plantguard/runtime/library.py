"""The core's shared library, and `core/plantguard.h` for ctypes."""

import ctypes
import os
from ctypes import CFUNCTYPE, POINTER, Structure, c_double, c_int, c_size_t, c_void_p
from enum import IntEnum, auto
from functools import cache
from pathlib import Path

from plantguard.errors import PlantguardError

Doubles, Ints = POINTER(c_double), POINTER(c_int)
Routine = CFUNCTYPE(None, c_void_p, c_void_p, c_void_p)
Clock = CFUNCTYPE(c_double)
NO_STATE = 4


class LimitKind(IntEnum):
    NO_LIMIT = 0
    INPUT_BOUND = auto()
    RATE_LIMIT = auto()
    STATE_LIMIT = auto()
    NOT_FINITE = auto()
    TERMINAL_SET = auto()
    REST = auto()
    SEPARATION = auto()
    OBSTACLE = auto()
    MOVING_OBSTACLE = auto()
    NEIGHBOUR = auto()
    SENSING_RANGE = auto()
    LOST_SIGNAL = auto()
    SMOOTHING = auto()
    DETOUR = auto()
    MAP = auto()


class Fault(IntEnum):
    NO_FAULT = 0
    LOST_STATE = auto()
    LOST_MOVING = auto()
    LOST_NEIGHBOURS = auto()
    LOST_COMMAND = auto()


def _fields(*groups: tuple[type, str]) -> list[tuple[str, type]]:
    return [(name, kind) for kind, names in groups for name in names.split()]


class FunctionStruct(Structure):
    _fields_ = _fields(
        (c_int, "size_a size_b size_out constant_count register_count length"),
        (Doubles, "constants"),
        (Ints, "tape"),
        (Routine, "compiled callback"),
    )


class SensitivityStruct(Structure):
    c_name = "pg_sensitivity_design"
    _fields_ = _fields(
        (c_int, "count line_count"),
        (Ints, "states"),
        (FunctionStruct, "derivative"),
        (Doubles, "lines onto_lines"),
    )


class TubeStruct(Structure):
    c_name = "pg_tube_design"
    _fields_ = _fields(
        (c_int, "delay ending"),
        (Doubles, "disturbance noise feedback_noise policy_noise"),
        (Ints, "drives"),
        (POINTER(SensitivityStruct), "sensitivity"),
        (c_int, "most_tail most_generators most_guides"),
        (c_double, "decayed"),
        (Doubles, "observer dropout_gains weights cost"),
        (FunctionStruct, "resting"),
        (c_double, "settled"),
        (Doubles, "limit_units limit_rooms terminal_rooms"),
        (Ints, "serving_rows"),
        (Doubles, "equilibrium resting_radius"),
    )


class TailStruct(Structure):
    c_name = "pg_tail_design"
    _fields_ = _fields(
        (c_int, "ends_in_set"),
        (Doubles, "equilibrium creeping_radius"),
        (c_int, "may_stall most_steps"),
        (Ints, "is_slow"),
        (Doubles, "weights cost"),
    )


class PlantStruct(Structure):
    c_name = "pg_plant_design"
    _fields_ = _fields(
        (c_int, "n rated_count foresight is_linear has_affine_step has_affine_limits"),
        (Ints, "rated"),
        (Doubles, "max_change"),
        (Ints, "wraps is_constant"),
        (Doubles, "state_scale"),
        (FunctionStruct, "step limits input_limits terminal"),
        (FunctionStruct, "policy jacobian scaled_limits limit_jacobian cone cone_jacobian"),
        (FunctionStruct, "input_jacobian"),
        (Ints, "limit_row_starts limit_columns"),
        (c_int, "cone_rows"),
        (Doubles, "cone_slopes cone_tightening feedback"),
        (POINTER(TubeStruct), "tube"),
        (POINTER(TailStruct), "tail"),
    )


class ObstacleStruct(Structure):
    c_name = "pg_obstacle"
    _fields_ = _fields((c_int, "first_corner corner_count is_flat"), (c_double, "radius"))


class MapStruct(Structure):
    c_name = "pg_map"
    _fields_ = _fields(
        (c_int, "tile columns rows"),
        (c_double, "resolution x y cosine sine"),
        (Ints, "starts blocks"),
    )


class OnboardStruct(Structure):
    c_name = "pg_onboard_design"
    _fields_ = _fields(
        (c_int, "braking_steps most_neighbours"),
        (c_double, "stride blur braking_way free_way sensing_range"),
    )


class FleetStruct(Structure):
    c_name = "pg_fleet_design"
    _fields_ = _fields(
        (c_int, "dimensions corners delay is_swept is_inertial"),
        (c_int * 3, "position"),
        (c_int, "obstacle_count map_count most_moving"),
        (c_double, "dt separation wall_margin"),
        (Doubles, "radii noise"),
        (POINTER(ObstacleStruct), "obstacles"),
        (Doubles, "obstacle_corners obstacle_normals"),
        (POINTER(MapStruct), "maps"),
        (POINTER(OnboardStruct), "onboard"),
        (FunctionStruct, "step brake limits drift intersect"),
        (c_int, "free_count unsticks holds_idle detour_steps only_slows never_leads"),
        (Ints, "free_inputs drives"),
        (Doubles, "steering"),
        (c_double, "tightening curvature"),
        (Doubles, "speed_lower speed_upper"),
        (FunctionStruct, "first_tangent next_tangent limit_tangent limit_gradient"),
        (FunctionStruct, "drive_along grip keep_right"),
    )


class ActuatorStruct(Structure):
    c_name = "pg_actuator_design"
    _fields_ = _fields(
        (Ints, "is_curved"), (Doubles, "lower upper rest"), (FunctionStruct, "curves")
    )


class LoopStruct(Structure):
    _fields_ = _fields(
        (c_int, "n limit_count most_steps"),
        (Doubles, "disturbance noise"),
        (FunctionStruct, "step inside"),
    )


class DesignStruct(Structure):
    _fields_ = _fields(
        (c_int, "robots n m horizon parameter_count angle_count dropouts is_sampled"),
        (Doubles, "lower upper rest input_scale weights"),
        (FunctionStruct, "resting_input"),
        (Ints, "angles"),
        (Doubles, "angle_centres"),
        (c_double, "carry deadline"),
        (Clock, "now"),
        (Doubles, "state_scale"),
        (POINTER(ActuatorStruct), "actuators"),
        (POINTER(PlantStruct), "plant"),
        (POINTER(FleetStruct), "fleet"),
    )


class LimitStruct(Structure):
    _fields_ = _fields((c_int, "kind index robot"))


class SignalsStruct(Structure):
    _fields_ = _fields(
        (Doubles, "x u parameters moving neighbours"),
        (c_int, "moving_count neighbour_count"),
        (c_double, "spent"),
        (c_int, "budget"),
        (Doubles, "start slowest applied"),
    )


class OutcomeStruct(Structure):
    _fields_ = _fields(
        (c_int, "status proof fault is_late"),
        (LimitStruct, "limit"),
        (c_int, "first_lost lost_count surprised_state surprised_robot strayed_state"),
    )


@cache
def core_library() -> ctypes.CDLL:
    """The quickest build that this processor can run. ctypes releases the GIL for each call.

    `PLANTGUARD_CORE` names another build, such as one with sanitizers.
    """
    if chosen := os.environ.get("PLANTGUARD_CORE"):
        return _open(Path(chosen))
    wide, baseline = _build("avx2"), portable_library()
    return _open(wide) if wide.exists() and baseline.pg_host_has_avx2() else baseline


@cache
def portable_library() -> ctypes.CDLL:
    """The build for any processor. On x86-64 it rounds exactly as an export does."""
    return _open(_build("baseline"))


def _build(name: str) -> Path:
    folder = Path(__file__).with_name("lib")
    return next(folder.glob(f"{name}.*"), folder / name)


def host_clock() -> object:
    """A monotonic clock that needs no GIL."""
    return ctypes.cast(core_library().pg_host_now, Clock)


def _open(path: Path) -> ctypes.CDLL:
    try:
        library = ctypes.CDLL(str(path.absolute()))
    except OSError as error:
        raise PlantguardError(
            f"plantguard's core could not be loaded: {error}. It is compiled when plantguard is "
            "installed, so install it again with pip, or in a clone run make."
        ) from None
    library.pg_size.restype = library.pg_state_size.restype = c_size_t
    library.pg_loop_size.restype = c_size_t
    library.pg_host_filter_each.restype = None
    library.pg_state.restype = c_void_p
    library.pg_init.restype = library.pg_reset.restype = library.pg_verify.restype = None
    library.pg_verify_tail.restype = library.pg_prove_returns.restype = None
    library.pg_take_over.restype = library.pg_host_interpret.restype = None
    return library
