"""Plant, state channel, controller and detector, command channel, filter, and the plant again."""

import time
from collections import deque
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from plantguard._arrays import Array, describe, read_array, read_number, shaped
from plantguard._command import CommandReader
from plantguard.decision import Decision
from plantguard.errors import OptionError
from plantguard.filter import SafetyFilter
from plantguard.fleet import Fleet
from plantguard.lab._run import Run
from plantguard.plant import Plant

Signal = Callable[[float, Array], Any]
Guard = SafetyFilter | Callable[[Array, Any], Any]

_MOST_VALUES = 20_000_000


def simulate(
    system: Plant | Fleet,
    x0: ArrayLike,
    controller: Signal,
    duration: float,
    *,
    guard: Guard | None = None,
    controller_guard: Guard | None = None,
    detector: Callable[[float, Array, Array], bool] | None = None,
    state_channel: Signal | None = None,
    command_channel: Signal | None = None,
    plant: Callable[[Array, Array], ArrayLike] | None = None,
    on_step: Callable[[], object] | None = None,
) -> Run:
    """Run the networked loop for `duration` seconds.

    Each part gets its own copy of every array. The actuators saturate, and rest when what
    reaches them is not a finite command.

    Args:
        system: Gives the period, the shapes, the actuators' limits and the default dynamics.
        x0: The initial state.
        controller: `(t, x_received) -> u`.
        duration: Steps times the size of the state may be at most 20 million.
        guard: The filter beside the plant, which is reset first, or any `(x, u) -> u`.
        controller_guard: A second filter, on the controller's side, which sees `x_received`.
        detector: `(t, x_received, u_command) -> alarm`.
        state_channel: `(t, x) -> x_received`.
        command_channel: `(t, u_command) -> u_received`.
        plant: `(x, u) -> next x`, the true dynamics if they differ from the model. Without it,
            inputs act after the delay that `guard` expects. With it, any delay is its own job.
        on_step: Called after each step, to show progress.
    """
    if not isinstance(system, Plant | Fleet):
        raise OptionError(f"system must be a Plant or a Fleet, got {describe(system)}.")
    robot = system.robot if isinstance(system, Fleet) else system
    rest = system._rest if isinstance(system, Fleet) else system.equilibrium[1]
    shape = (*rest.shape[:-1], robot._n)
    x = read_array("x0", x0, shape)
    t = _times(duration, robot.dt, x.size)
    if guard is not None and guard is controller_guard:
        raise OptionError("controller_guard is the same object as guard. Build a second filter.")
    protect, precheck, advance = _fresh(guard), _fresh(controller_guard), plant or system.step
    commands = CommandReader(rest, robot.input_bounds)

    errors = guard._setup.options.errors if isinstance(guard, SafetyFilter) and not plant else None
    on_the_way = deque([rest] * (errors.delay if errors else 0))

    def record(u: object) -> Array:
        command = commands.read(u)
        return np.where(command.usable[..., None], command.values, np.nan)

    states, seen = np.empty((2, len(t), *shape))
    sent, received, applied = np.empty((3, len(t), *rest.shape))
    alarm, seconds = np.zeros(len(t), dtype=bool), np.full(len(t), np.nan)
    status = np.full(len(t), "", dtype="U10")
    for k, now in enumerate(t.tolist()):
        states[k] = x
        reported = shaped(state_channel(now, x.copy()), shape) if state_channel else x
        seen[k] = np.nan if reported is None else reported

        u = controller(now, seen[k].copy())
        if precheck:
            u, _ = _unwrap(precheck(seen[k].copy(), u))
        sent[k] = record(u)
        if detector:
            alarm[k] = detector(now, seen[k].copy(), sent[k].copy())

        u = command_channel(now, sent[k].copy()) if command_channel else sent[k].copy()
        received[k] = record(u)
        if protect:
            start = time.perf_counter()
            u, status[k] = _unwrap(protect(x.copy(), u))
            seconds[k] = time.perf_counter() - start
        on_the_way.append(commands.read(u).admissible)
        applied[k] = on_the_way.popleft()

        x = read_array("the result of plant()", advance(x, applied[k].copy()), shape)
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
        filter_time=seconds,
        x_final=x,
    )


def _times(duration: float, dt: float, size: int) -> Array:
    steps = read_number("duration", duration, OptionError) / dt
    if not 0.5 < steps <= _MOST_VALUES // size:
        longest = _MOST_VALUES // size * dt
        raise OptionError(f"duration must be from {dt:g} to {longest:g} s, got {duration:g}.")
    # Rounded, so that an attack that starts at 0.7 s does not miss 35 * 0.02 by one bit.
    return np.round(np.arange(round(steps)) * dt, 12)


def _fresh(guard: Guard | None) -> Callable[[Array, Any], Any] | None:
    if not isinstance(guard, SafetyFilter):
        return guard
    guard.reset()
    return guard.filter


def _unwrap(result: object) -> tuple[object, str]:
    return (result.u, result.status.value) if isinstance(result, Decision) else (result, "")
