"""How much room a tube gets. That decides its width and its cost, and never whether it holds."""

import numpy as np

from plantguard.design.model import ScaledModel
from plantguard.design.record import Hints
from plantguard.trusted.problem.sources import Sensitivity

_FEWEST_BACKUP_STEPS = 30


def error_rows(model: ScaledModel, delay: int, has_observer: bool) -> int:
    """The dimension of a tube's set: the state, its estimate, and the inputs on their way."""
    return model.n * (1 + has_observer) + delay * model.m


def capacity_of(model: ScaledModel, delay: int, has_observer: bool, compact: bool) -> Hints:
    n, both = model.n, model.n + model.m
    rows = error_rows(model, delay, has_observer)
    generators = max(12 * rows, int(np.clip(36_000 // (rows * both), 192, 384)))
    steps = int(np.clip(100_000 // (n**2 * both), _FEWEST_BACKUP_STEPS, 240))
    return Hints(
        most_backup_steps=_FEWEST_BACKUP_STEPS if compact else steps,
        most_generators=11 * max(rows, 4) if compact else generators,
        most_templates=0 if model.linear else min(n if compact else 4 * n, 64),
        responses_per_round=2 + 20 * model.step.n_instructions() // (rows * both * 4),
        decayed=0.03 if compact else 0.003,
        # A linear plant's steps are cheap, and it may use nearly all of a limit.
        faded=0.001 if model.linear else 0.02,
    )


def traced_steps(model: ScaledModel, sensitivity: Sensitivity | None) -> int:
    """Room to trace one enclosure. A division takes two steps, and a branch several."""
    if model.linear:
        return 0
    functions = [model.step, *([sensitivity.derivative] if sensitivity else [])]
    return 2 * int(max(each.n_instructions() for each in functions)) + 2 * (model.n + model.m)
