"""A tube from the core, and its closed loop in NumPy, built from the certificate's numbers."""

import ctypes
from operator import attrgetter
from typing import NamedTuple

import numpy as np
from verdicts import at, bound

from plantguard.design.reach import well_scaled_model
from plantguard.design.tube.channels import channels_of
from plantguard.filter import runtime_of
from plantguard.model.plant import plant_model
from plantguard.trusted.binding.header import LimitKind
from plantguard.trusted.problem.sources import sensitivity_of


class Tube(NamedTuple):
    """Arrays go by stage, and the last stage goes on repeating."""

    verdict: LimitKind
    problem: object
    observer: np.ndarray | None
    references: np.ndarray
    models: np.ndarray
    gains: np.ndarray
    jump: np.ndarray
    bounds: np.ndarray

    @property
    def errors(self):
        return self.problem.plant.errors

    @property
    def is_fed_back(self):
        return np.isfinite(self.errors.noise) & ~self.problem.plant.is_constant

    @property
    def noise(self):
        return np.where(self.is_fed_back, self.errors.noise, 0)


def with_tube(guard, **changes):
    """Each change goes to the record that has a field of its name."""
    design = runtime_of(guard).design
    for name, value in changes.items():
        paths = ("hints", "plant.tube", "problem.plant.errors")
        (path,) = (path for path in paths if hasattr(attrgetter(path)(design), name))
        design = design.changed(path, **{name: value})
    return design


def through_derivative(plant, noise, half_widths):
    """The changes that make a tube use the step's derivative by its constants."""
    model = well_scaled_model(plant_model(plant))
    given = sensitivity_of(model, noise)
    along, onto = channels_of(given, model, half_widths)
    return {
        "sensitive_count": len(given.states),
        "sensitive_states": given.states,
        "derivative": given.derivative,
        "channel_count": len(along),
        "channels": along,
        "onto_channels": onto,
    }


def tube_of(probes, guard, x, radius, inputs=None, **changes):
    design = with_tube(guard, **changes)
    problem, hints = design.problem, design.hints
    n, m = problem.plant.n, problem.m
    most = problem.delay + hints.horizon + hints.most_backup_steps + 1
    if inputs is None:
        guard.reset()
        plan = guard.filter(x, problem.rest + 0.5 * hints.input_scale).plan.inputs
        inputs = [*[problem.rest] * problem.delay, *plan]
    last, bounds = np.zeros(1, np.intc), np.full((most, 2, n + m), np.nan)
    shapes = (most, m), n + m, (most, n), (most, m, n), (most + 1, n, n + m), n, (n, n + m)
    planned, _, states, gains, models, jump, _ = parts = list(map(np.zeros, shapes))
    start = [np.array(each, float) for each in (x, np.broadcast_to(radius, n), inputs)]
    out = (ctypes.c_void_p * 7)(*at(*parts))
    kind = probes.probe_tube(bound(design), *at(*start), out, *at(last, bounds))
    by_stage = (each[: last[0] + 1] for each in (np.hstack([states, planned]), models, gains))
    return Tube(LimitKind(kind), problem, hints.observer, *by_stage, jump, bounds[: last[0] + 1])


def follow(
    tube,
    step,
    first,
    pushes,
    noises,
    rounded=lambda u, stage: u,
    acting=lambda sent, stage: sent[0],
):
    """States and inputs by stage, for many runs at once. All arrays end in (runs, states).

    `rounded` changes each input as it is decided, and `acting` picks among those that were sent.
    """
    last, n, delay = len(tube.references) - 1, len(tube.jump), tube.problem.delay
    observer = (np.eye(n) if tube.observer is None else tube.observer) * tube.is_fed_back

    def predicted(stage, error, offset):
        model = tube.models[min(stage, last)]
        return np.hstack([error, offset]) @ model.T + tube.jump * (stage + 1 == last)

    x, path = tube.references[0, :n] + first, []
    estimate, none = np.zeros_like(x), np.zeros((len(x), tube.gains.shape[1]))
    queue = [none] * delay
    for stage, (push, noise) in enumerate(zip(pushes, noises, strict=True)):
        reference = tube.references[min(stage, last)]
        if stage:
            estimate = estimate + (x + noise - reference[:n] - estimate) @ observer.T
        ahead = estimate
        for k, offset in enumerate(queue):
            ahead = predicted(stage + k, ahead, offset)
        planned = tube.references[np.minimum(stage + np.arange(delay + 1), last), None, n:]
        offset = ahead @ tube.gains[min(stage + delay, last)].T * tube.errors.has_feedback
        queue.append(
            offset + (rounded(planned[-1] + offset, stage) - (planned[-1] + offset))
            if stage
            else offset
        )
        sent = planned + queue
        estimate = predicted(stage, estimate, queue.pop(0))
        path.append(np.hstack([x, sent[0]]))
        x = step(x, acting(sent, stage)) + push
    return np.array(path)


def at_each_stage(tube, count):
    return tube.bounds[np.minimum(np.arange(count), len(tube.bounds) - 1)]


def assert_holds_random_runs(tube, step, radius, runs=60, watched=slice(None)):
    rng, stages = np.random.default_rng(0), len(tube.bounds) + 100
    rates = rng.choice([0.002, 0.03, 0.2], (runs, 1))
    flips = rng.random((2, stages, runs, len(radius))) < rates
    flips[:, 0] = rng.random(flips[:, 0].shape) < 0.5
    pushes, noises = np.where(np.cumsum(flips, axis=1) % 2, 1, -1)
    noises = noises * tube.noise
    path = follow(tube, step, -pushes[0] * radius, pushes * tube.errors.disturbance, noises)
    low, high = at_each_stage(tube, stages).swapaxes(0, 1)[:, :, None]
    assert np.all((low <= path) & (path <= high))
    return (np.ptp(path, axis=1) / np.maximum(high - low, 1e-9)[:, 0])[-100:, watched].max()
