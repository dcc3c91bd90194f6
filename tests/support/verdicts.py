"""Reaching past the public interface, to ask one part of the core at a time."""

import ctypes
from operator import attrgetter

import numpy as np

from plantguard.filter import runtime_of
from plantguard.runtime.reasons import limit_name
from plantguard.runtime.signals import NO_ROWS
from plantguard.trusted.binding.core import Core
from plantguard.trusted.binding.program import Binding, Program


def at(*arrays):
    return [array.ctypes.data_as(ctypes.c_void_p) for array in arrays]


def handles(guard, x):
    core = runtime_of(guard).core
    core.x[...] = x
    return map(ctypes.c_void_p, core.addresses[:2])


def verdict(guard, x, inputs, *, stored=False, moving=NO_ROWS):
    """The name of the limit for which the kernel refuses a plan, or None."""
    core = runtime_of(guard).core
    core.x[...] = x
    core.sense(np.array(moving, float), NO_ROWS, NO_ROWS)
    broken = core.verify(np.array(inputs, float), is_backup=stored)
    return limit_name(core.design.about, broken) if broken.kind else None


def redesign(guard, path, **changes):
    """Gives a filter other values for these fields of its design. It remembers what it did."""
    runtime = runtime_of(guard)
    memory = runtime.core.__reduce__()[2]
    runtime.core = Core(runtime.design.changed(path, **changes))
    runtime.core.__setstate__(memory)


def tamper(guard, change, *names):
    """Replaces each named function of the planner, or the policy, with `change(function)`."""
    design = runtime_of(guard).design
    path = "problem.plant.ending" if "policy" in names else "plant" if design.plant else "fleet"
    part = attrgetter(path)(design)
    redesign(guard, path, **{name: change(getattr(part, name)) for name in names})


def bound(design):
    """The design's struct, for a probe. The result keeps all that it points to."""
    binding = Binding(design, Program(design))
    binding._as_parameter_ = ctypes.pointer(binding.struct)
    return binding
