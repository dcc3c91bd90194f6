"""How a plant's certificates end. Only this folder makes an `Ending`, so only it says "proved"."""

from typing import NamedTuple

import numpy as np

from plantguard.trusted.binding.header import EndingKind
from plantguard.trusted.binding.records import TerminalProblem
from plantguard.trusted.model.plant import ErrorBounds
from plantguard.trusted.problem.whole import WholePlant
from plantguard.trusted.symbolic.functions import Function
from plantguard.trusted.terminal.creep import creeping_radius

_STILL = 1e-15  # Of a state's scale.


class Ending(NamedTuple):
    """`record` is what the kernel is told.

    Attributes:
        is_proved: Whether all of that is proved, and not only checked by sampling.
        model, errors: What a proof was made for. The model is None if none was needed.
        covers_losses: Whether the policy's proof is for all that `dropouts` can do to the estimate.
    """

    record: TerminalProblem
    is_proved: bool
    model: WholePlant | None = None
    errors: ErrorBounds | None = None
    covers_losses: bool = False

    @property
    def reads_state(self) -> bool:
        """Whether plans under errors hand over to a terminal policy that needs measurements."""
        noise = self.record.policy_noise
        return noise is not None and bool(np.isfinite(noise).any())

    def serves(self, model: WholePlant, errors: ErrorBounds | None) -> bool:
        return self.model is None or (self.model is model and self.errors is errors)


def at_rest(margin: Function, policy: Function) -> Ending:
    """The kernel proves the end of each plan by itself, so it believes nothing of this set."""
    record = TerminalProblem(
        kind=EndingKind.ENDS_AT_REST, terminal=margin, policy=policy, return_steps=0, switches=False
    )
    return Ending(record, True)


def creeping(model: WholePlant, margin: Function, policy: Function) -> Ending:
    """The same for an exact plant, with the proof that it creeps to rest if one is found."""
    radius = creeping_radius(model, policy)
    record = at_rest(margin, policy).record.changed(equilibrium=model.rest, creeping_radius=radius)
    return Ending(record, True, model)


def stalling(model: WholePlant, ending: Ending) -> Ending:
    """An ending at rest that also takes steps of the size of rounding for rest."""
    record = ending.record.changed(stalling_move=_STILL * model.scale)
    return ending._replace(record=record, is_proved=False)


def on_trust(margin: Function, policy: Function, *, has_errors: bool) -> Ending:
    """A set that was only sampled."""
    kind = EndingKind.ENDS_ON_TRUST if has_errors else EndingKind.ENDS_IN_SET
    return Ending(at_rest(margin, policy).record.changed(kind=kind), False)
