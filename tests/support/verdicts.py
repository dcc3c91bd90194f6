"""Reaching past the public interface, to ask one part of the core at a time."""

import ctypes
from dataclasses import replace

import numpy as np

from plantguard.filter import runtime_of
from plantguard.runtime.core import Core
from plantguard.runtime.reasons import limit_name
from plantguard.runtime.signals import NO_ROWS


def at(*arrays):
    return [array.ctypes.data_as(ctypes.c_void_p) for array in arrays]


def verdict(guard, x, inputs, *, stored=False, moving=NO_ROWS):
    """The name of the limit for which the verifier refuses a plan, or None."""
    core = runtime_of(guard).core
    core.x[...] = x
    core.sense(np.array(moving, float), NO_ROWS)
    broken = core.verify(np.array(inputs, float), stored=stored)
    return limit_name(core.design.about, broken) if broken.kind else None


def tamper(guard, change, *names):
    """Replaces each named function of the design with `change(function)`."""
    runtime = runtime_of(guard)
    kind = "plant" if runtime.design.plant else "fleet"
    part = getattr(runtime.design, kind)
    part = replace(part, **{name: change(getattr(part, name)) for name in names})
    memory = runtime.core.__reduce__()[2]
    runtime.core = Core(replace(runtime.design, **{kind: part}))
    runtime.core.__setstate__(memory)
