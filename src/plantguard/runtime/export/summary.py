"""The comment that opens an exported header: what was proved, and under which bounds."""

import textwrap
from collections.abc import Iterator

import numpy as np

from plantguard.design.record import Design
from plantguard.runtime.reasons import describe_integration
from plantguard.trusted.arrays import Array


def summary(design: Design, parameters: Array, size: int) -> str:
    # Users' names are in these lines, so nothing is kept that could end the comment.
    texts = map(_harmless, _lines(design, parameters, size))
    lines = (
        part for text in texts for part in textwrap.wrap(text, 96, subsequent_indent="  ") or [""]
    )
    return "/* " + "\n *".join(f" {line}".rstrip() for line in lines).lstrip() + " */\n"


def _harmless(text: str) -> str:
    return "".join(c if c.isprintable() and c not in "/\\?*" else "_" for c in text)


def _lines(design: Design, parameters: Array, size: int) -> Iterator[str]:
    about, robot, fleet = design.about, design.about.robot, design.problem.fleet
    whom = "one plant" if not fleet else "one robot on board" if fleet.onboard else "a fleet"
    yield f"A safety filter for {whom}. Call it every {robot.dt:g} s, and apply what it returns."
    yield f"It needs {size:,} bytes of memory, and a stack of a few kB."
    yield ""
    yield f"States: {', '.join(robot.state_names)}"
    if robot.outputs:
        yield f"Readings: {', '.join(robot.reading_names)}"
    for name, levels in zip(robot.input_names, robot.levels, strict=True):
        if len(levels):
            yield f"Levels of {name}: {_row(levels)}"
    yield f"Inputs: from {_row(robot.input_bounds[0])} to {_row(robot.input_bounds[1])}"
    yield f"Resting input: {_row(robot.at_levels(robot.equilibrium[1]))}"
    if np.isfinite(robot.max_change).any():
        yield f"The most that each input changes in a step: {_row(robot.max_change)}"
    yield f"Limits: {'; '.join(dict.fromkeys(about.limit_names)) or 'none on one state'}"
    if fleet:
        yield f"Separation: {fleet.separation:g}"
    if fleet and fleet.onboard:
        yield f"Give it every neighbour within {fleet.onboard.sensing_range:g}, centre to centre."
    declared = robot.parameters
    for name, *values in zip(declared.names, parameters, *about.settable, strict=True):
        yield "Parameter {}: {:g} at first, and from {:g} to {:g}".format(name, *values)
    yield ""
    yield f"Horizon in steps: {design.hints.horizon}"
    yield f"Terminal set: {about.terminal}"
    if integration := describe_integration(design):
        yield f"Integration: {integration}"
    if about.errors is None:
        yield "No errors are allowed for, so the model and the measurement must be exact."
        return
    yield f"Tube: {about.tube}"
    yield "That holds while the errors stay within these bounds:"
    bounds = about.errors._asdict()
    bounds["delay may be shorter by"] = bounds.pop("jitter")
    bounds["least drift in a step"], bounds["most drift in a step"] = bounds.pop("drift")
    for name, bound in bounds.items():
        if np.any(bound):
            yield f"  {name}: {_row(bound)}"


def _row(values: Array) -> str:
    return ", ".join(f"{value:g}" for value in np.ravel(values))
