"""Pictures of what a filter can certify, and of what a calibration leaves."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from numpy.typing import ArrayLike

from plantguard.errors import OptionError
from plantguard.filter import SafetyFilter, runtime_of
from plantguard.logs.evidence import Evidence
from plantguard.model.plant import Bounds, Plant, plant_model
from plantguard.model.states import find_state
from plantguard.reading.arrays import read_array, read_bounds, read_count

__all__ = ["certified_slice"]

_MOST_PANELS = 12
_COLOURS = {"not certified": "#eceef1", "certified": "#1f6fb2"}


def certified_slice(
    guard: SafetyFilter,
    states: tuple[int | str, int | str] = (0, 1),
    *,
    at: ArrayLike | None = None,
    bounds: Bounds | None = None,
    resolution: int = 41,
    ax: Axes | None = None,
) -> Axes:
    """Draw `guard.can_certify` on a grid over two states. Save it with `.figure.savefig`.

    Args:
        guard: The filter of one plant that has no `outputs`.
        states: The horizontal and the vertical state, by index or name.
        at: The whole state that the slice passes through. The equilibrium by default.
        bounds: `(lower, upper)` for the two states. By default their own bounds, and where
            these are infinite, twice the state's natural size to each side of `at`.
        resolution: Grid points per axis, at most 501.
        ax: Where to draw. By default a new figure, which pyplot does not know of.
    """
    if not isinstance(guard.system, Plant):
        raise OptionError("guard must be the filter of one Plant, not of a fleet.")
    plant = plant_model(guard.system)
    if plant.outputs:
        raise OptionError("guard reads outputs, and can_certify then takes no state to draw.")
    keys = states if isinstance(states, list | tuple) else []
    pair = [find_state("states", key, plant.state_names, OptionError) for key in keys]
    if len(pair) != 2 or pair[0] == pair[1]:
        raise OptionError(f"states must be two different states, got {states!r}.")
    count = read_count("resolution", resolution, 501, OptionError)
    x = read_array("at", plant.equilibrium[0] if at is None else at, (plant.n,), OptionError)
    if bounds is None:
        wide = x + 2 * np.outer([-1, 1], runtime_of(guard).design.about.state_scale)
        window = np.where(np.isfinite(plant.state_bounds), plant.state_bounds, wide)[:, pair]
    else:
        window = np.array(read_bounds("bounds", bounds))
    if window.shape != (2, 2) or not np.isfinite(window).all():
        raise OptionError("bounds must be finite, as ([left, bottom], [right, top]).")

    horizontal, vertical = np.linspace(window[0], window[1], count).T
    certified = np.zeros((count, count), dtype=bool)
    for row, column in np.ndindex(count, count):
        x[pair] = horizontal[column], vertical[row]
        certified[row, column] = guard.can_certify(x)

    ax = ax or Figure(layout="constrained").subplots()
    colours = ListedColormap(list(_COLOURS.values()))
    ax.pcolormesh(horizontal, vertical, certified, cmap=colours, vmin=0, vmax=1, shading="nearest")
    ax.set_xlabel(plant.state_names[pair[0]], parse_math=False)
    ax.set_ylabel(plant.state_names[pair[1]], parse_math=False)
    ax.set_title(f"Horizon {guard.horizon}, terminal set: {guard.terminal.kind}")
    patches = [Patch(color=colour, label=name) for name, colour in _COLOURS.items()]
    ax.legend(handles=patches, loc="center")  # The edge of the set is what matters.
    return ax


def residuals(evidence: Evidence) -> Figure:
    names, rows = evidence.plant.reading_names, evidence.steps.rows
    is_simulated = evidence.is_simulated
    ranked = (
        np.flatnonzero(np.isfinite(evidence.noise))
        if is_simulated
        else np.argsort(-evidence.held_out, kind="stable")
    )
    shown = np.sort(ranked[:_MOST_PANELS])
    label, bounds = (
        ("noise", evidence.noise) if is_simulated else ("disturbance", evidence.disturbance)
    )
    figure = Figure(figsize=(10, 1.2 + 1.6 * len(shown)), layout="constrained")
    panels = figure.subplots(len(shown), 2, sharex=True, squeeze=False)
    for i, pair in zip(shown, panels, strict=True):
        for errors, axes in zip(evidence.errors, pair, strict=True):
            axes.axvspan(
                rows[evidence.split], rows[-1], color=_COLOURS["not certified"], label="held out"
            )
            axes.plot(rows, errors[:, i], ".", ms=2, color=_COLOURS["certified"], rasterized=True)
        for side in (-1, 1):
            pair[1].axhline(side * bounds[i], color="black", lw=1, label=label)
        pair[0].set_ylabel(names[i][:40], parse_math=False)
    kind = "a simulation" if is_simulated else "each step"
    for column, title in enumerate((f"Error of {kind}, before the fit", "After the fit")):
        panels[0, column].set_title(title)
        panels[-1, column].set_xlabel(evidence.log.unit)
    handles, labels = panels[0, 1].get_legend_handles_labels()
    figure.legend(handles[:2], labels[:2], loc="outside lower center", ncols=2, frameon=False)
    return figure
