"""How much rounding the verifiers forgive. Part of the trusted core."""

import numpy as np

from plantguard.model.arrays import Array, clip, every

ROUNDING = 1e-13
"""A new plan may miss a limit by this much, so that touching counts as safe."""

INHERITED = 5e-13
"""The present state and the stored plan may miss by this much.

The real plant rounds differently from the model. With a single tolerance, a plan that was
accepted at its edge would be refused one step later.
"""


def first_breach(slack: Array, *, stored: bool) -> tuple[int, ...] | None:
    """The index of the first slack that is too low, or None. `slack[0]` belongs to the present.

    A new plan may keep a miss that it inherits, but may not deepen it.
    """
    # Every comparison asks "is it inside", so that a NaN fails.
    if every(slack >= -ROUNDING):
        return None
    inside = slack >= (-INHERITED if stored else clip(slack[0], -INHERITED, -ROUNDING))
    if every(inside):
        return None
    return tuple(map(int, np.unravel_index(inside.argmin(), inside.shape)))
