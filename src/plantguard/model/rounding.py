"""How much rounding the verifiers forgive, as `core/verify/limits.h` has it."""

ROUNDING = 1e-13
"""A new plan may miss a limit by this much, so that touching counts as safe."""

INHERITED = 5e-13
"""The present state and the stored plan may miss by this much.

The real plant rounds differently from the model. With a single tolerance, a plan that was
accepted at its edge would be refused one step later.
"""
