"""What a calibration rests on, in words."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from plantguard.logs.log import Log, Steps
from plantguard.model.parameters import Parameters
from plantguard.model.traced import PlantModel
from plantguard.trusted.arrays import Array, Mask

_UNVISITED = 0.15  # Of a range.
_UNDETERMINED = 0.1  # Of a parameter's range.
_WORST = 3


@dataclass(frozen=True, eq=False)
class Evidence:
    """For a fitted `plant`, whose parameters were `declared` otherwise.

    Attributes:
        is_fitted, deviations: For each parameter. The second is its standard error.
        split: The first of the `steps` that was held out of the fit.
        beyond: How many were left out, because they start beyond the limits.
        is_simulated: Whether the errors are those of a simulation, and not of single steps.
        errors: By step and reading, before the fit and after it.
        held_out: By state, what those steps needed of the bounds that the others gave.
        drift: By load, per second.
    """

    plant: PlantModel
    declared: Parameters
    is_fitted: Mask
    deviations: Array
    log: Log
    steps: Steps
    split: int
    beyond: int
    is_simulated: bool
    errors: tuple[Array, Array]
    noise: Array
    disturbance: Array
    held_out: Array
    caveats: list[str]
    drift: Mapping[str, float] = field(default_factory=dict)

    def __str__(self) -> str:
        count = len(self.steps.rows)
        parts = [
            f"{count:,} steps, of which the last {count - self.split:,} were held out of the fit.",
            f"{self.beyond:,} more were left out, as they start beyond the limits."
            * (self.beyond > 0),
            _table(["Parameter", "Start", "Fitted", "Standard error", ""], self._parameters()),
            *self._bounds(),
            _table(["Load", "Drift per second"], [[n, f"{v:.3g}"] for n, v in self.drift.items()]),
            f"Held out: those steps needed {self.held_out.max():.0%} of the bounds from the rest.",
            f"Worst steps: {'; '.join(self._worst()) or 'none has an error'}.",
            f"Never visited: {'; '.join(self._unvisited()) or 'nothing'}.",
            *(f"Note: {warning}" for warning in self.warnings()),
        ]
        return "\n".join(filter(None, parts))

    def warnings(self) -> list[str]:
        found, errors = list(self.caveats), self.errors[1]
        if self.held_out.max() > 1:
            found.append(
                f"The held-out steps exceeded the bound on "
                f"{self.plant.state_names[self.held_out.argmax()]}. It was raised to cover them, "
                "but a longer log may exceed it again."
            )
        # Noise enters two steps in a row, with opposite signs.
        alternates = np.sum(errors[1:] * errors[:-1], axis=0) < -0.35 * np.sum(errors**2, axis=0)
        for i in np.flatnonzero(alternates & (self.noise == 0) & (len(errors) > 100))[:1]:
            found.append(
                f"The errors of {self.plant.reading_names[i]} look like a sensor's noise. Pass "
                "noise=. Without it the filter takes each measurement to be exact, so a limit can "
                "break, and the bounds are far too wide."
            )
        return found

    def _bounds(self) -> Iterator[str]:
        def rows(names: Sequence[str], *columns: Array) -> list[list[str]]:
            listed = zip(names, np.transpose(columns), strict=True)
            return [[name, *(f"{v:.3g}" for v in own)] for name, own in listed if own[-1] < np.inf]

        plant, largest = self.plant, [np.abs(errors).max(axis=0) for errors in self.errors]
        if self.is_simulated:
            titles = ["Reading", "Largest error of a simulation before", "After", "Noise"]
            yield _table(titles, rows(plant.reading_names, *largest, self.noise))
            yield _table(["State", "Disturbance"], rows(plant.state_names, self.disturbance))
        else:
            titles = ["State", "Largest error before", "After", "Noise", "Disturbance"]
            yield _table(titles, rows(plant.state_names, *largest, self.noise, self.disturbance))

    def _parameters(self) -> list[list[str]]:
        declared, rows = self.declared, []
        for i in np.flatnonzero(self.is_fitted):
            value, lower, upper = (
                self.plant.parameters.start[i],
                declared.lower[i],
                declared.upper[i],
            )
            note = (
                "at its bound" * (min(value - lower, upper - value) < 1e-4 * (upper - lower)).item()
            )
            if self.deviations[i] > _UNDETERMINED * (upper - lower):
                note = "the log does not determine it"
            figures = f"{declared.start[i]:.5g}", f"{value:.5g}", f"{self.deviations[i]:.1g}"
            rows.append([declared.names[i], *figures, note])
        return rows

    def _worst(self) -> Iterator[str]:
        sizes = np.abs(self.errors[1])
        shares = sizes / np.maximum(np.quantile(sizes, 0.9, axis=0), 1e-3 * sizes.max(0) + 1e-100)
        for step in np.argsort(-shares.max(axis=1), kind="stable")[:_WORST]:
            if sizes[step, i := shares[step].argmax()]:
                place = f"{self.log.unit} {self.steps.rows[step]}"
                yield f"after {place}, {self.plant.reading_names[i]} is off by {sizes[step, i]:.2g}"

    def _unvisited(self) -> Iterator[str]:
        plant, region, states = self.plant, self.plant.region, self.steps.before.copy()
        plant.angles.wrap(states)
        points = np.hstack([states, self.steps.acting])
        names = [*plant.state_names, *plant.input_names]
        for name, own, lower, upper in zip(
            names, points.T, region.lower, region.upper, strict=True
        ):
            span = upper - lower if upper - lower < np.inf else 2 * np.ptp(own)
            if np.inf > own.min() - lower > _UNVISITED * span:
                yield f"{name} from {lower:g} to {own.min():.3g}"
            if np.inf > upper - own.max() > _UNVISITED * span:
                yield f"{name} from {own.max():.3g} to {upper:g}"
        rooms = region.room(points[:: len(points) // 20_000 + 1])
        for name, room in zip(region.names, rooms.T, strict=True):
            if room.min() > 2 * _UNVISITED * room.max():
                yield f"the edge of {name}"


def _table(header: Sequence[str], rows: list[list[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    lines = ("  ".join(map(str.ljust, row, widths)).rstrip() for row in (header, *rows))
    return "\n".join(lines) if rows else ""
