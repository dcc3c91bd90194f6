"""Whether a filter keeps proofs for later calls, and whether those may pause."""

from plantguard.design.options import Options
from plantguard.design.record import Design
from plantguard.errors import OptionError
from plantguard.trusted.binding.header import EndingKind
from plantguard.trusted.symbolic.operations import is_elementary

_SHELVED = 2


def with_shelf(design: Design, options: Options) -> Design:
    obstacle, is_share = _why_no_reuse(design), 0 < options.budget < 1
    if obstacle and is_share:
        raise OptionError(
            "budget: one below 1 spreads a proof over several calls, which cannot be done "
            f"{obstacle}. Use a budget of 1 or more."
        )
    if obstacle:
        return design
    pauses = is_share or options.deadline > 0
    # A compact filter spends memory on a shelf only if it cannot work without one.
    return design.changed(
        "hints", shelved=int(pauses) if options.compact else _SHELVED, pauses=pauses
    )


def repeatable(design: Design) -> Design:
    """For a gateway. Its log says when time was up, but not how quick the computer was."""
    return design if 0 < design.budget < 1 else design.changed("hints", shelved=0, pauses=False)


def _why_no_reuse(design: Design) -> str:
    problem, plant = design.problem, design.problem.plant
    if not plant:
        return "for a fleet"
    # A callback is only sampled, and a wide entry set would spread those samples thinly.
    functions = plant.step, plant.limits, plant.input_limits
    obstacles = {
        "without an Uncertainty": not plant.errors,
        "with dropouts": problem.dropouts,
        "with input_levels": problem.levels,
        "with a range for the delay": problem.jitter,
        "unless plans end at rest under feedback": plant.ending.kind != EndingKind.ENDS_AT_REST,
        "for a model that is only sampled": not all(map(is_elementary, functions)),
    }
    return next((text for text, applies in obstacles.items() if applies), "")
