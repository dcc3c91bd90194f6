"""How much rounding the verifiers forgive, as `core/verify/limits.h` has it."""

ROUNDING = 1e-13
"""A new plan may miss a limit by this much, so that touching counts as safe."""
