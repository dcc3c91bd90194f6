"""Plant, state channel, controller and detector, command channel, filter, and the plant again."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from plantguard.errors import OptionError
from plantguard.filter import SafetyFilter
from plantguard.lab._commands import CommandReader
from plantguard.lab._errors import RandomErrors
from plantguard.lab._guards import Guard, expected_delay, started
from plantguard.lab._run import Run
from plantguard.lab._system import Model, System, parts
from plantguard.reading.arrays import read_array, read_number, row_by_row, shaped
from plantguard.runtime.signals import read_inputs
from plantguard.trusted.arrays import Array
from plantguard.uncertainty import Uncertainty, delay_range

Signal = Callable[[float, Array], Any]
Channel = Signal | Sequence[Signal] | None

_MOST_VALUES = 20_000_000


def simulate(
    system: System,
    x0: ArrayLike,
    controller: Signal,
    duration: float,
    *,
    guard: Guard | None = None,
    controller_guard: Guard | None = None,
    detector: Callable[[float, Array, Array], bool] | None = None,
    state_channel: Channel = None,
    command_channel: Channel = None,
    plant: Callable[[Array, Array], ArrayLike] | None = None,
    errors: Uncertainty | None = None,
    corners: bool = False,
    seed: int = 0,
    on_step: Callable[[], object] | None = None,
    inputs: ArrayLike | None = None,
) -> Run:
    """Run the networked loop for `duration` seconds.

    Each part gets its own copy of every array. The actuators saturate, and rest when what
    reaches them is not a finite command.

    Args:
        system: Gives the period, the shapes, the actuators' limits and the default dynamics.
        x0: The initial state.
        controller: `(t, x_received) -> u`.
        duration: Steps times the size of the state may be at most 20 million.
        guard: The filter beside the plant, which is reset first, or any `(x, u) -> u`. An
            `OnboardFilter` is copied to every robot.
        controller_guard: A second filter, on the controller's side, which sees `x_received`.
        detector: `(t, x_received, u_command) -> alarm`.
        state_channel: `(t, x) -> x_received`, or a list of those, which act in turn. Between two
            of them, a malformed signal becomes NaN.
        command_channel: `(t, u_command) -> u_received`, or a list likewise.
        plant: `(x, u) -> next x`, the true dynamics if they differ from the model.
        errors: The true noise, disturbance, slip, delay and parameters. The filter and the network
            get the same noisy measurement, but where that is not the whole state, the network gets
            the true one. The filters are given each measured drift. Without `errors` or `plant`,
            the delay is what `guard` expects.
        corners: Draw each error from the two ends of its range, and not evenly from all of it.
        seed: For `errors`.
        on_step: Called after each step, to show progress.
        inputs: For a system that is already running: the last inputs that it was sent, as for a
            filter's `reset`. The filters are told, but the controller and the detector are not.
    """
    robot, rest, shape = parts(system)
    x = read_array("x0", x0, shape)
    t = times(duration, robot.dt, x.size)
    if guard is not None and guard is controller_guard:
        raise OptionError("controller_guard is the same object as guard. Build a second filter.")
    earlier = read_inputs(inputs, rest.shape)
    protect, precheck = (
        started(g, system, earlier, is_copy=g is controller_guard) if g else None
        for g in (guard, controller_guard)
    )
    luck = None if errors is None else RandomErrors(system, errors, seed, corners=corners)
    actuators = Model(
        system, delay_range(errors)[1] if errors else 0 if plant else expected_delay(guard)
    )
    actuators.reset(earlier)
    commands, advance = CommandReader(rest, robot.input_bounds), plant or system.step
    has_parameters = luck and luck.changes_parameters
    if luck and has_parameters and not plant:
        advance = luck.step

    def as_state(signal: object) -> Array:
        if (state := shaped(signal, shape)) is None:
            state = row_by_row(signal, shape)
        return np.full(shape, np.nan) if state is None else state

    states, seen = np.empty((2, len(t), *shape))
    sent, received, applied = np.empty((3, len(t), *rest.shape))
    (alarm, surprised), seconds = np.zeros((2, len(t)), dtype=bool), np.full(len(t), np.nan)
    status = np.full(len(t), "", dtype="U10")
    for k, now in enumerate(t.tolist()):
        states[k] = x
        with np.errstate(all="ignore"):
            measured, read = (
                luck.measured(x, actuators.acted)
                if luck
                else (x.copy(), robot.reading(x, actuators.acted))
            )
        for each in (guard, controller_guard) if has_parameters else ():
            if luck and isinstance(each, SafetyFilter):
                each.set_parameters(**luck.measured_parameters())
        seen[k] = as_state(_through(state_channel, now, measured, as_state))

        u = controller(now, seen[k].copy())
        if precheck:
            u = precheck(robot.reading(seen[k], actuators.acted), u).u
        sent[k] = robot.at_levels(commands.usable(u))
        if detector:
            alarm[k] = detector(now, seen[k].copy(), sent[k].copy())

        u = _through(command_channel, now, sent[k].copy(), commands.usable)
        received[k] = commands.usable(u)
        if protect:
            u, status[k], seconds[k], surprised[k] = protect(read, u)
        applied[k] = actuators.send(
            robot.at_levels(commands.admissible(u)), luck.earliness() if luck else 0
        )

        x = read_array("the result of plant()", advance(x, applied[k].copy()), shape)
        if luck:
            with np.errstate(all="ignore"):
                x = luck.disturbed(states[k], x)
            if has_parameters:
                luck.drift()
        if on_step:
            on_step()
    return Run(
        t=t,
        x=states,
        x_received=seen,
        u_command=sent,
        u_received=received,
        u_applied=applied,
        alarm=alarm,
        status=status,
        surprised=surprised,
        filter_time=seconds,
        x_final=x,
    )


def times(duration: float, dt: float, size: int) -> Array:
    steps, most = read_number("duration", duration, OptionError) / dt, _MOST_VALUES // size
    if not 0.5 < steps <= most:
        raise OptionError(
            f"duration must be from {dt:g} to {most * dt:g} s, got {duration:g}. The limit is "
            f"{most:,} steps for a state of {size:,} values."
        )
    # Rounded, so that an attack that starts at 0.7 s does not miss 35 * 0.02 by one bit.
    return np.round(np.arange(round(steps)) * dt, 12)


def _through(channel: Channel, t: float, signal: object, read: Callable[[object], Array]) -> object:
    for link in [channel] if callable(channel) else channel or ():
        signal = link(t, read(signal))
    return signal
