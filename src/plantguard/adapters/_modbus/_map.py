"""The file's registers in the order of the plant's signals, and the filter that allows for them."""

import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

import numpy as np

from plantguard.adapters._modbus._config import Command, Load, ModbusFile
from plantguard.adapters._modbus._registers import Words
from plantguard.config._section import BadKey, unknown, within
from plantguard.errors import OptionError
from plantguard.filter import SafetyFilter
from plantguard.model.plant import Plant, plant_model, with_model
from plantguard.model.preparing import with_equilibrium
from plantguard.model.traced import PlantModel
from plantguard.reading.text import fold
from plantguard.trusted.arrays import Array
from plantguard.trusted.problem.scanning import Scanning, is_late_by_delay, scanned
from plantguard.uncertainty import Uncertainty, error_bounds

_Named = TypeVar("_Named", bound=Load)
_LONGEST_LATENCY = 0.5  # Seconds, by default.
_CALLS = 5  # A scan may call the filter three times, and has to read and write too.
_SLACK = 1e-9


class RegisterMap:
    """
    Attributes:
        plant: As the file gives it.
        measured: Which of its readings the `measurements` are.
        stated, errors: The file's bounds, and those with what the scans add.
        is_proved: Whether that addition is, and not only checked by sampling.
        max_change: By input, in a scan.
    """

    def __init__(self, file: ModbusFile, folder: Path) -> None:
        self.file, self._find = file, file.importer(folder)
        if not isinstance(plant := file.system(self._find), Plant):
            raise OptionError("plant.kind: must be one plant, and not a fleet.")
        self.plant, model, self._bounds = plant, plant_model(plant), file.bounds(plant)
        self.stated, self.dt = error_bounds(self._bounds, model), model.dt
        self.latency = file.plc.latency or min(model.dt / 2, _LONGEST_LATENCY)
        if self.latency > 0.75 * model.dt:
            raise OptionError(
                f"plc.latency: may be three quarters of the period, which is {model.dt:g} s. "
                "Lengthen the plant's dt."
            )
        self.measured = np.flatnonzero(np.isfinite(self.stated.noise))
        wanted = [model.reading_names[i] for i in self.measured]
        self.measurements = _in_order("measurements", file.measurements, wanted)
        self.commands = _in_order("commands", file.commands, model.input_names)
        self.loads = self._loads(model)
        self._load_places = [model.parameters.names.index(each.name) for each in self.loads]
        self._scan = self._scanning(model)
        self._model, self.errors, self.is_proved = scanned(
            self._on_grid(model), self.stated, self._scan
        )
        self.max_change = self._model.max_change

    def guard(self) -> SafetyFilter:
        plant, errors = with_model(self.plant, self._model), self.errors
        by_name = self._model.parameters.by_name(errors.parameters)
        options = self.file.filter_options(self.plant, self._find)
        options["uncertainty"] = Uncertainty(
            *(errors.disturbance, errors.noise, (errors.delay - errors.jitter, errors.delay)),
            slip=self._bounds.slip,
            dropouts=errors.dropouts,
            parameters=by_name or None,
            drift=self._bounds.drift,
        )
        if options.setdefault("deadline", self.latency / _CALLS) >= self.latency:
            raise OptionError(f"filter.deadline: must be below plc.latency, {self.latency:g} s.")
        try:
            return SafetyFilter(plant, **options)
        except OptionError as error:
            raise OptionError(f"filter: {error} {self._advice()}") from None

    def inputs(self, words: Sequence[Words]) -> Array:
        """A value that stands for a level is that level, to the bit."""
        values = np.array([c.value(own) for c, own in zip(self.commands, words, strict=True)])
        for j, (command, levels) in enumerate(zip(self.commands, self._model.levels, strict=True)):
            for level in levels:
                values[j] = level if command.words(level) == words[j] else values[j]
        return values

    def words(self, inputs: Array) -> list[Words]:
        rows = zip(
            self.commands, inputs, *self._model.input_bounds, self._model.levels, strict=True
        )
        return [
            c.words(u) if len(levels) else c.words(u, low, high) for c, u, low, high, levels in rows
        ]

    def acting(self, inputs: Array) -> Array:
        """An actuator goes no farther than its bounds."""
        return np.asarray(np.clip(inputs, *self._model.input_bounds))

    def parameters(self, given: Array, loads: Array, settable: Array) -> Array:
        """With these loads. One that is beyond its range is lost."""
        low, high = settable[:, self._load_places]
        values = given.copy()
        values[self._load_places] = np.where((loads >= low) & (loads <= high), loads, np.nan)
        return values

    def loads_of(self, parameters: Array) -> Array:
        return parameters[self._load_places]

    def _loads(self, model: PlantModel) -> list[Load]:
        names, drifts = model.parameters.names, np.asarray(self.stated.drift.any(axis=0))
        given = {fold(each.name) for each in self.file.loads}
        for name, has_drift, error in zip(names, drifts, self.stated.parameters, strict=True):
            if fold(name) in given and not (has_drift and np.isfinite(error)):
                raise OptionError(
                    f"loads: give {name} a drift in [uncertainty], and a finite error if any."
                )
        is_read = drifts & np.isfinite(self.stated.parameters)
        return _in_order("loads", self.file.loads, [names[i] for i in np.flatnonzero(is_read)])

    def _scanning(self, model: PlantModel) -> Scanning:
        readings, loads = np.zeros(len(model.reading_names)), np.zeros(model.parameters.size)
        limits = np.transpose(model.outputs.bounds if model.outputs else model.state_bounds)
        ranges = np.transpose([model.parameters.lower, model.parameters.upper])
        for i, each in zip(self.measured.tolist(), self.measurements, strict=True):
            readings[i] = _step(each, "measurements", limits[i]) / 2
        for i, load in zip(self._load_places, self.loads, strict=True):
            loads[i] = _step(load, "loads", ranges[i]) / 2
        inputs = list(map(_rounding, self.commands, np.transpose(model.input_bounds), model.levels))
        share, missed = self.latency / model.dt, self.file.plc.missed_scans
        return Scanning(share, missed, readings, loads, np.array(inputs))

    def _on_grid(self, model: PlantModel) -> PlantModel:
        """With a rate limit of whole steps, which rounding then cannot exceed."""
        rest, region = np.concatenate(model.equilibrium), model.region
        if model.rests and np.any(
            ((rest == region.lower) | (rest == region.upper)) & (region.lower < region.upper)
        ):
            # The origin is the default, but it leaves no room for the errors that a scan has.
            model = with_equilibrium(model, (None, None))
        most = model.max_change.copy()
        for j, command in enumerate(self.commands):
            if np.isfinite(most[j]) and not command.is_float:
                steps = math.floor(most[j] / abs(command.scale) + _SLACK)
                if not steps:
                    raise OptionError(
                        f"commands: one count of {command.name} is more than its max_input_rate "
                        "allows in a period. Use a finer scale, or lengthen dt."
                    )
                most[j] = (1 - _SLACK) * steps * abs(command.scale)
        return replace(model, max_change=most)

    def _advice(self) -> str:
        advice = "These bounds include what the scans add. To add less, shorten plc.latency"
        if is_late_by_delay(self._model, self._scan.missed) or np.isfinite(self.max_change).all():
            return advice + (", or lower plc.missed_scans." if self._scan.missed else ".")
        is_mixed = self._scan.missed and np.isfinite(self.max_change).any()
        return advice + (
            ". If only some inputs have a rate limit, set plc.missed_scans = 0."
            if is_mixed
            else "."
        )


def _in_order(kind: str, given: Sequence[_Named], wanted: Sequence[str]) -> list[_Named]:
    """One for each name, and spelt so."""
    spelling, found = {fold(name): name for name in wanted}, dict[str, _Named]()
    for i, each in enumerate(given):
        with within(f"{kind}.{i}"):
            if (
                name := each.name if each.name in wanted else spelling.get(fold(each.name))
            ) is None:
                raise BadKey("name", unknown(f"signal as {each.name!r}", each.name, wanted))
            if name in found:
                raise BadKey("name", f"{name} has a register already.")
        found[name] = each.model_copy(update={"name": name})
    for name in (name for name in wanted if name not in found):
        otherwise = {
            "measurements": " If it has no sensor, give it a noise of inf.",
            "loads": " If it has no sensor, give it an error of inf in uncertainty.parameters.",
        }
        raise OptionError(f"{kind}: {name} has no register.{otherwise.get(kind, '')}")
    return [found[name] for name in wanted]


def _step(register: Load, kind: str, ends: Array) -> float:
    """It has to hold every value between these ends, as far as they are finite."""
    step, (low, high) = register.step_within(ends), register.range
    for end in (end for end in ends if np.isfinite(end) and not low - step < end < high + step):
        raise OptionError(
            f"{kind}: {register.name} may be {end:g}, but its register only goes from {low:g} to "
            f"{high:g}. Check its type, its scale and its offset."
        )
    return step


def _rounding(command: Command, bounds: Array, levels: Array) -> float:
    """The most by which what is written differs from a decision."""
    if command.fallback is not None and not (
        command.fallback in levels if len(levels) else bounds[0] <= command.fallback <= bounds[1]
    ):
        raise OptionError(
            f"commands: the fallback of {command.name} is not a value that it can take."
        )
    if not np.isfinite(bounds).all():
        raise OptionError(f"commands: give {command.name} finite input_bounds.")
    step = _step(command, "commands", bounds)
    if command.kind == "bit" and not len(levels):
        raise OptionError(
            f"commands: {command.name} is a bit, so give the plant input_levels for it."
        )
    misses = [
        abs(command.value(command.words(end)) - end) for end in (levels if len(levels) else bounds)
    ]
    if len(levels) and max(misses) > (step if command.is_float else _SLACK * step):
        raise OptionError(
            f"commands: the register of {command.name} cannot hold each of its levels."
        )
    # Rounding goes inwards at a bound that lies between two values.
    return max(misses) if len(levels) else (1 + _SLACK) * step * (1 if any(misses) else 0.5)
