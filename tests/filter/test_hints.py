"""The kernel believes only the problem. With all else corrupted, a certified step is still safe."""

import ctypes
from collections import Counter

import numpy as np
import pytest
from lengths import lengths
from verdicts import at, handles, redesign, tamper, verdict
from worlds import ROUNDING, WORLDS

import plantguard as pg
from plantguard.filter import runtime_of
from plantguard.runtime.step import Runtime
from plantguard.trusted.symbolic.functions import function

CENTRAL = [name for name in WORLDS if "on board" not in name]
WILD = [0, -1, 1e-300, 1e300, np.inf, -np.inf, np.nan]
# These size memory or say how an array is laid out. Within these ranges any value is allowed.
COUNTS = {"horizon": 30, "most_backup_steps": 60, "most_generators": 99, "most_templates": 9}
COUNTS |= {"most_traced": 200, "responses_per_round": 9, "proof_rounds": 99}
COUNTS |= {"shelved": 7, "pauses": 2}


def spoil(rng, value):
    """Mostly by a little, since only a hint that is nearly right gets a proof under way."""
    value = np.array(value)
    if value.dtype != float:
        return rng.integers(2, size=value.shape)
    kind = rng.choice(["near", "far", "wild"], p=[0.6, 0.3, 0.1])
    if kind == "wild":
        return np.where(rng.random(value.shape) < 0.5, rng.choice(WILD, value.shape), value)
    spread = 0.2 if kind == "near" else 3
    return value * np.exp(spread * rng.normal(size=value.shape)) + spread * 0.02 * rng.normal()


def spoilt_hints(rng, hints, run):
    """It takes the fields from the header, so a new hint is corrupted too. Each has its turn."""
    changes = {}
    for place, (name, kind) in enumerate(hints.struct._fields_):
        value = getattr(hints, name)
        if value is None or ((place + run) % 3 and rng.random() < 0.75):
            continue
        if name in COUNTS:
            changes[name] = int(rng.integers(name == "horizon", COUNTS[name]))
        elif name == "channel_count":
            changes[name] = int(rng.integers(value + 1))
        else:
            assert kind is not ctypes.c_int, f"say which values {name} may take"
            changes[name] = float(spoil(rng, value)) if np.isscalar(value) else spoil(rng, value)
    return hints.changed(**changes)


def attack(world, guard, rng, seen, steps=60):
    """From the first decision that holds for ever, all must, and no limit may break."""
    p = {name: values[0] for name, values in (world.parameters | world.drifts).items()}
    shape = (world.robots,) * bool(world.robots)
    x = world.placed(0.3 * rng.uniform(-1, 1, (*shape, len(world.spread))) * world.spread)
    rest = np.full((*shape, len(world.inputs[0])), world.rest(p))
    sent = [rest] * world.delay
    guard.reset(*([] if world.robots else [x, 1e-3]), inputs=rest if world.drifts else None)
    p["acted"], waiting = rest, 5 * bool(world.drifts)
    is_promised, losses = False, 0
    signs = rng.choice([-0.999, 0.999], (4, *x.shape))
    for step in range(steps):
        measured = world.measured(x, p, signs[0])
        if world.drifts:
            guard.set_parameters(**world.measured_drifts(p, signs[2]))
        may_lose = is_promised and losses < world.errors.get("dropouts", 0)
        losses = losses + 1 if may_lose and rng.random() < 0.5 else 0
        command = world.attack(x) if rng.random() < 0.8 else rest
        sensed = {} if world.points is None else {"points": world.points}
        decision = guard.filter(None if losses else measured, command, **sensed)
        seen[str(decision.status)] += 1
        assert not decision.surprised, "no bound was exceeded"
        assert np.all((decision.u >= world.inputs[0]) & (decision.u <= world.inputs[1]))
        assert decision.certified or not is_promised, "a promise was not kept"
        if not (is_promised := decision.certified) and step >= waiting:
            return  # A parameter that has no sensor takes a few steps to estimate.
        sent.append(decision.u)
        p["acted"] = sent[rng.integers(world.jitter + 1) if world.jitter else 0]
        x, p = world.pushed(x, p["acted"], p, signs[1]), world.drifted(p, signs[3])
        del sent[0]
        assert not is_promised or world.room(x, p) >= -ROUNDING, "a limit broke"
        if rng.random() < 0.1:
            signs = rng.choice([-0.999, 0.999], (4, *x.shape))


@pytest.mark.parametrize("runs", lengths(12, 300))
@pytest.mark.parametrize("name", CENTRAL)
@pytest.mark.quick_cases(3)
def test_no_hint_can_break_the_guarantee(name, runs):
    world, rng, seen = WORLDS[name](), np.random.default_rng(0), Counter()
    guard = world.guard()
    design = runtime_of(guard).design
    for run in range(runs):
        guard._runtime = Runtime.of(design.changed(hints=spoilt_hints(rng, design.hints, run)))
        attack(world, guard, rng, seen)
    assert seen["passed"] > 5, seen
    assert seen["modified"] + seen["backup"] > 5, seen


@pytest.mark.parametrize("runs", lengths(6, 150))
@pytest.mark.parametrize("name", CENTRAL)
@pytest.mark.quick_cases(8)
def test_no_certificate_can_break_the_guarantee(probes, name, runs):
    """Each certificate is changed at random on its way from the planner to the kernel."""
    world, rng, seen = WORLDS[name](), np.random.default_rng(1), Counter()
    guard = world.guard()
    if world.points is not None:
        attack(world, guard, rng, Counter(), 1)  # The first points move the filter's memory.
    probes.probe_forge(ctypes.c_void_p(runtime_of(guard).core.addresses[0]), guard.horizon)
    for _ in range(runs):
        attack(world, guard, rng, seen)
    assert probes.probe_accepted_forgeries() > 5
    assert seen["modified"] + seen["backup"] > 5, seen


def test_a_certificate_that_comes_after_the_ladder_certifies_nothing(probes):
    guard = pg.SafetyFilter(pg.Plant.linear([[1]], [1], 1, (-1, 1), (-1, 1)), 1)
    assert verdict(guard, [0.9], [-0.9]) is None
    status = probes.probe_late_planner(
        *handles(guard, 0.9), 1, *at(np.array([-0.9, 1]), np.zeros(1))
    )
    assert list(pg.Status)[status] == "recovering"


def test_to_submit_one_still_step_again_and_again_does_not_make_it_rest(probes):
    plant = pg.Plant(lambda x, u: 2 * x + u * (1 - 0.1 * x), 0.1, (-1, 1), (-1, 1))
    guard = pg.SafetyFilter(
        plant, 1, pg.TerminalSet(lambda x: [1e-4 - x[0] ** 2], lambda x: [-2 * x[0]])
    )
    tamper(guard, lambda policy: function([policy.sx_in(0)], [0 * policy.sx_in(0)]), "policy")
    redesign(guard, "problem.plant.ending", stalling_move=np.array([1e-15]), creeping_radius=None)
    assert probes.probe_insist(*handles(guard, 0), *at(np.zeros(1)), 40) == 1
    assert probes.probe_insist(*handles(guard, 1e-17), *at(np.zeros(1)), 40) == 0
