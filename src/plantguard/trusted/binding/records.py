"""The core's structs as frozen records of arrays and CasADi functions.

A record takes its fields from the header, which also says what each one means. Any that a class
declares here are for Python alone.
"""

import ctypes
import inspect
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, ClassVar, Self

from plantguard.trusted.arrays import Array
from plantguard.trusted.binding.header import STRUCTS


class Record:
    """A number must be given, unless the class is `lenient`. Other fields may be left as None."""

    struct: ClassVar[Any]

    def __init_subclass__(cls, struct: str = "", lenient: bool = False) -> None:
        own = inspect.get_annotations(cls)
        if struct:
            cls.struct = STRUCTS[struct]
            own = {name: Any for name, _ in cls.struct._fields_} | own
        for name, kind in cls.struct._fields_ if struct else ():
            is_number = kind in (ctypes.c_int, ctypes.c_double)
            if lenient or not is_number:
                setattr(cls, name, 0 if is_number else None)
        cls.__annotations__ = own
        dataclass(frozen=True, eq=False, kw_only=True, repr=False)(cls)

    def changed(self, path: str = "", /, **fields: Any) -> Self:
        """A copy with other values for these fields, of the record at a path like `plant.tube`."""
        if not path:
            return replace(self, **fields)  # type: ignore[type-var]
        first, _, rest = path.partition(".")
        return self.changed(**{first: getattr(self, first).changed(rest, **fields)})

    if TYPE_CHECKING:

        def __init__(self, **fields: Any) -> None: ...

        def __getattr__(self, name: str) -> Any: ...


class Problem(Record, struct="pg_problem"):
    """What the kernel believes.

    Attributes:
        rows: The axes before a state or a command: none for one plant and on board.
        parameters: Their starting values.
        state_count: The states that a user knows of. Any others of the plant's own are outputs.
        unknown_start: The least and the most that each state can be, if `reset` does not say.
    """

    rows: tuple[int, ...]
    state_count: int
    parameters: Array
    unknown_start: Array


class PlantProblem(Record, struct="pg_plant_problem"): ...


class ErrorRecord(Record, struct="pg_error_bounds"): ...


class DriftRecord(Record, struct="pg_drift"): ...


class LevelProblem(Record, struct="pg_level_problem"): ...


class TerminalProblem(Record, struct="pg_terminal_problem"): ...


class ActuatorProblem(Record, struct="pg_actuator_problem"): ...


class FleetProblem(Record, struct="pg_fleet_problem"): ...


class OnboardProblem(Record, struct="pg_onboard_problem"): ...


class HoverProblem(Record, struct="pg_hover_problem"): ...


class FootprintRecord(Record, struct="pg_footprint"): ...


class ObstacleRecord(Record, struct="pg_obstacle"): ...


class MapRecord(Record, struct="pg_map"): ...


class LoopProblem(Record, struct="pg_loop_problem"): ...


class CoreDesign(Record, struct="pg_design"):
    """A problem, with hints and with the planners' settings."""
