"""Whatever happens to a filter, and in whatever order, its grades must tell the truth.

The rules, at every step:

- After a decision that holds for ever, and while the assumptions hold, no limit breaks and no step
  is uncertified. After one that holds for one step, the limits hold once its input has acted.
- No call takes more rounds than its budget pays for.
- Less information never gives a better grade.
- A robot that lacks a signal brakes, and a plant from which a fresh filter could start is not
  recovering, unless it has a budget.
"""

import copy
import pickle
from collections import Counter

import numpy as np
import pytest
from hypothesis import HealthCheck, Phase, settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    precondition,
    rule,
    run_state_machine_as_test,
)
from lengths import lengths
from linked import PROOFS, Linked
from reference import DT, SEPARATION
from worlds import EXPORTED, MACHINES, ROUNDING, WORLDS

import plantguard as pg
from hatch_build import system_compiler
from plantguard.filter import runtime_of
from plantguard.runtime.budget import with_proof_rounds
from plantguard.trusted.binding.program import Program

LASTING = PROOFS.index("sampled")
SEEDS = st.integers(0, 2**16)
COMMANDS = st.sampled_from(["attack", "attack", "lowest", "highest", "random", "rest", "junk"])
LOSSES = st.sampled_from(["none", "none", "allowed", "some", "all"])
SIGNALS = st.sampled_from(["state", "entry", "list", "row", "load", "points"])
PERSON_RADIUS, PERSON_SPEED = 0.2, 1.0


def memory_of(guard):
    return guard.memory if isinstance(guard, Linked) else np.asarray(runtime_of(guard).core.state)


def grade(decision):
    return PROOFS.index(decision.proof)


class Loop(RuleBasedStateMachine):
    """`sent` has the input that acted last, and then those on their way."""

    def __init__(self, world, guard, seen):
        super().__init__()
        self.world, self.seen, self.budget = world, seen, 0
        self.guards = [copy.deepcopy(guard) for _ in range(world.robots * world.is_onboard or 1)]
        self.p = {name: values[0] for name, values in (world.parameters | world.drifts).items()}
        self.shape = (world.robots,) * bool(world.robots) + (len(world.inputs[0]),)

    @initialize(seed=SEEDS)
    def start(self, seed):
        self.restart(seed, 0.3, is_told=True)

    def share(self, values, index):
        """One filter's part of what has a row for each robot."""
        return np.asarray(values)[..., index, :] if self.world.is_onboard else values

    @property
    def needs_state(self):
        return self.world.hovers or not self.world.robots

    def forget_promises(self):
        self.is_promised, self.due = False, set()

    @rule(seed=SEEDS, reach=st.sampled_from([0.3, 0.6, 1.0]), is_told=st.booleans())
    def restart(self, seed, reach, is_told):
        """At rest in its inputs, but anywhere, and perhaps beyond its limits."""
        world, self.rng = self.world, np.random.default_rng(seed)
        self.x = reach * self.rng.uniform(-1, 1, (*self.shape[:-1], len(world.spread)))
        self.x = world.placed(self.x * world.spread)
        if np.isinf(world.noise).any():
            self.x[1] = np.clip(self.x[1], -2, 2)  # A hidden state must start within its bounds.
        self.person, self.sent = self.rng.uniform(-2, 2, 2), None
        if world.drifts:  # No input is at rest for every value of those.
            self.sent = [np.zeros(self.shape)] * (world.delay + 1)
            self.p["acted"] = self.sent[0]
        self.reset(self.x if is_told and not world.robots else None, self.sent)

    @precondition(lambda self: self.sent is not None)
    @rule()
    def take_over(self):
        """The filter restarts, and the plant runs on."""
        self.reset(self.x if self.world.is_partly_seen else None, self.sent)

    def reset(self, x, inputs):
        for i, guard in enumerate(self.guards):
            rows = None if inputs is None else self.share(inputs, i)
            guard.reset(x, None if x is None else 1e-3, inputs=rows)
        self.applied, self.losses, self.steps, self.is_new = None, 0, 0, False
        self.has_left_model, self.is_first_call = False, True
        self.forget_promises()

    @precondition(lambda self: self.world.parameters)
    @rule(share=st.sampled_from([0, 0.1, 0.5, 0.9, 1]))
    def set_parameters(self, share):
        self.p = {
            k: low + share * (high - low) for k, (_, low, high) in self.world.parameters.items()
        }
        self.guards[0].set_parameters(**self.p)
        self.forget_promises()

    @precondition(lambda self: not isinstance(self.guards[0], Linked))
    @rule()
    def pickle(self):
        self.guards = pickle.loads(pickle.dumps(self.guards))

    @precondition(lambda self: not isinstance(self.guards[0], Linked))
    @rule(budget=st.sampled_from([0, 0, 0.2, 0.5, 1, 30]))
    def set_budget(self, budget):
        may_pause = runtime_of(self.guards[0]).design.hints.pauses
        self.budget = budget if may_pause else np.ceil(budget)

    @rule(command=COMMANDS, count=st.integers(1, 5))
    def override(self, command, count):
        """Something else drives the plant for a while, and the filter is told."""
        for _ in range(count):
            u = np.clip(np.nan_to_num(self.command(command)), *self.world.inputs)
            self.step(self.command("random"), None, self.corners(), u)

    @precondition(lambda self: self.world.is_onboard and self.steps)
    @rule(distance=st.sampled_from([0.1, 0.19, 0.25]))
    def appear(self, distance):
        """The last robot is put down beside the first, and switched on."""
        moved = self.x[0, :2] + distance * np.array([np.cos(self.x[0, 2]), np.sin(self.x[0, 2])])
        if (
            self.losses
            or np.linalg.norm(self.x[1:, :2] - moved, axis=1).min() < 0.15
            or self.world.points is not None
        ):
            return  # It could not be told from a robot that drove there.
        self.x[-1, :2], self.x[-1, 3:] = moved, 0
        self.sent = [np.vstack([row[:-1], [0, 0]]) for row in self.sent]
        self.guards[-1].reset()
        self.applied = None if self.applied is None else self.sent[-1]
        self.forget_promises()
        self.is_new, self.is_first_call = distance < SEPARATION, True

    @rule(
        command=COMMANDS,
        losses=LOSSES,
        signal=SIGNALS,
        count=st.integers(1, 60),
        held=st.booleans(),
    )
    def drive(self, command, losses, signal, count, held):
        signs, allowed = self.corners(), self.world.errors.get("dropouts", 0)
        for _ in range(count):
            is_lost = {
                "none": False,
                "allowed": self.losses < (allowed if self.needs_state else 3),
                "some": self.rng.random() < 0.3,
                "all": self.losses < 15,
            }[losses]
            lost = signal if is_lost and not self.is_first_call else None
            self.step(self.command(command), lost, signs if held else self.corners())

    def corners(self):
        return self.rng.choice([-0.999, 0.999], (4, *self.x.shape))

    def command(self, kind):
        lower, upper = (np.broadcast_to(end, self.shape) for end in self.world.inputs)
        if kind == "junk":
            return self.rng.choice([np.nan, np.inf, 1e300, -1e9, 0], self.shape)
        if kind == "attack":
            return self.world.attack(self.x)
        rest, anything = (
            np.full(self.shape, self.world.rest(self.p)),
            self.rng.uniform(lower, upper),
        )
        return {"lowest": lower, "highest": upper, "rest": rest, "random": anything}[kind]

    def signals(self, index, measured, lost):
        """The state, and the arguments after the command."""
        world, x = self.world, np.array(self.share(measured, index))
        rows = np.delete(measured, index, axis=0) if world.is_onboard else None
        if world.has_person:
            rows = np.array([[*self.person, PERSON_RADIUS, PERSON_SPEED], [50, 50, 0.1, 0]])
        points = None if world.points is None else np.vstack([world.points, world.points[:1] + 50])
        if lost == "points" and points is not None:
            points[-1, 0] = np.nan
        elif lost == "load" and world.drifts and not world.robots:
            self.guards[0].set_parameters(**dict.fromkeys(world.drifts, np.nan))
        elif lost == "state" or (lost and lost != "entry" and rows is None):
            x = None
        elif lost == "entry":
            x.flat[self.rng.choice(np.flatnonzero(np.isfinite(x)))] = np.nan
        elif lost == "list" and world.is_onboard:
            rows = None
        elif lost:
            rows[slice(None) if lost == "list" else -1, 0] = np.nan
        applied = None if self.applied is None else self.share(self.applied, index)
        named = {"applied": applied} | ({"moving": rows} if world.has_person else {})
        named |= {} if points is None else {"points": points}
        return x, [rows] * world.is_onboard, named

    def decide(self, index, measured, u, lost):
        guard, command = self.guards[index], self.share(u, index)

        def ask(lost):
            x, others, named = self.signals(index, measured, lost)
            if isinstance(guard, Linked):
                return guard.filter(x, command, *others, **named)
            core = runtime_of(guard).core
            core.signals.budget = budget = self.budget
            decision = guard.filter(x, command, *others, **named)
            most = np.ceil(core.design.hints.proof_rounds * min(budget, 1)) + max(budget - 1, 0)
            assert core.work().whole <= most or not budget, "it exceeded its budget"
            return decision

        if not lost:
            return ask(None)
        before = memory_of(guard).copy()
        informed = ask(None)
        memory_of(guard)[:] = before
        decision = ask(lost)
        # A robot cannot know that a neighbour which it does not see has broken the rules.
        may_be_misled = self.world.is_onboard and self.grades[index] and not self.is_promised
        assert may_be_misled or grade(decision) <= grade(informed), "a loss improved the grade"
        return decision

    def step(self, u, lost, signs, override=None):
        world = self.world
        if self.sent is None:
            self.sent = [np.full(self.shape, world.rest(self.p))] * (world.delay + 1)
        measured = world.measured(self.x, self.p, signs[0])
        if world.drifts:
            self.guards[0].set_parameters(**world.measured_drifts(self.p, signs[2]))
        decisions = [self.decide(i, measured, u, lost) for i in range(len(self.guards))]
        if lost == "load" and world.drifts:  # No allowance covers that.
            self.losses = max(self.losses, world.errors.get("dropouts", 0))
        self.losses = self.losses + 1 if lost else 0
        chosen = np.array([each.u for each in decisions]).reshape(self.shape)
        self.judge(decisions, chosen, measured, lost)
        if override is not None:
            self.forget_promises()
        self.applied, self.is_new, self.is_first_call = override, False, False
        self.sent = [*self.sent[1:], chosen if override is None else override]
        self.move(signs[1], signs[3])

    def judge(self, decisions, chosen, measured, lost):
        self.grades = list(map(grade, decisions))
        world, least = self.world, min(self.grades)
        self.seen.update(["steps", *(f"{each.status}" for each in decisions), PROOFS[least]])
        assert np.all((chosen >= world.inputs[0]) & (chosen <= world.inputs[1]))
        assert not world.levels or chosen[0] in world.levels
        is_surprised = any(each.surprised for each in decisions)
        assert not is_surprised or self.has_left_model, "no bound was exceeded"
        is_allowed = not self.needs_state or self.losses <= world.errors.get("dropouts", 0)
        assert least >= LASTING or not (self.is_promised and is_allowed), "a promise was not kept"
        self.is_promised = least >= LASTING
        if least:
            self.due.add(self.steps + world.delay + 1)
            assert np.abs(chosen - self.sent[-1]).max() <= world.max_change + ROUNDING
        if lost and world.hovers:
            assert all(each.status in ("backup", "recovering") for each in decisions)
        elif lost and world.robots:
            assert np.allclose(chosen, world.brake(self.x), atol=1e-9), "it drove blind"
        if self.is_new:
            assert not decisions[0].certified, "a new neighbour went unnoticed"
        is_plain = not (lost or world.robots or world.delay or world.max_change < np.inf)
        if is_plain and not (least or self.budget) and not isinstance(self.guards[0], Linked):
            assert not self.guards[0].can_certify(measured), "it recovered needlessly"

    def move(self, signs, drift_signs):
        world, before = self.world, self.x
        # A delay that varies goes to one end or the other, or picks the strongest input.
        window = self.sent[: world.jitter + 1]
        strongest = max(window, key=lambda u: np.sum(u * signs.flat[0]))
        acted = (
            window[-self.rng.integers(2)] if world.jitter and self.steps // 40 % 2 else strongest
        )
        self.x = world.pushed(before, acted, self.p, signs)
        self.p = world.drifted(self.p, drift_signs) | ({"acted": acted} if world.drifts else {})
        self.steps += 1
        # The error of integrating an ODE is bounded only for steps within the limits.
        self.has_left_model = (
            world.is_ode and min(world.room(x, self.p) for x in (before, self.x)) < 0
        )
        way = self.x.ravel()[:2] - self.person
        self.person = self.person + 0.999 * DT * PERSON_SPEED * way / (np.linalg.norm(way) + 1e-9)
        if self.is_promised or self.steps in self.due:
            assert world.room(self.x, self.p) >= -ROUNDING, "a limit broke"
        if self.is_promised and world.has_person:
            distances = np.linalg.norm(self.x[:, :2] - self.person, axis=1)
            moved = np.abs(self.x - before)[:, :2].max(axis=1) > 1e-12
            assert not np.any(moved & (distances < PERSON_RADIUS)), "it hit the person"
        if not np.abs(self.x).max() < 1e3:
            self.restart(self.steps, 0.3, is_told=True)


def for_any_budget(guard):
    runtime = runtime_of(guard)
    design = runtime.design.changed("hints", pauses=runtime.design.hints.shelved > 0)
    runtime.core = runtime.core.fresh(with_proof_rounds(design, Program(design)))
    return guard


def explore(world, guard, examples):
    seen = Counter()
    chosen = settings(
        max_examples=examples,
        stateful_step_count=25,
        suppress_health_check=list(HealthCheck),
        phases=[Phase.generate],
    )
    run_state_machine_as_test(lambda: Loop(world, guard, seen), settings=chosen)
    print(dict(seen))
    decisions = sum(seen[status] for status in pg.Status)
    # A filter that stopped everything, or certified nothing, would keep all the rules.
    assert seen["passed"] > 0.02 * decisions
    assert seen["forever"] + seen["sampled"] > 0.1 * seen["steps"]


@pytest.mark.parametrize("examples", lengths(8, 400))
@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.slow] * (name in MACHINES)) for name in WORLDS]
)
def test_the_library_keeps_its_word(name, examples):
    world = WORLDS[name]()
    explore(world, for_any_budget(world.guard()), examples // (2 if name in MACHINES else 1))


@pytest.mark.skipif(not system_compiler(), reason="needs a C compiler")
@pytest.mark.parametrize("examples", lengths(8, 400))
@pytest.mark.parametrize(
    "name",
    [*EXPORTED, *(pytest.param(name, marks=pytest.mark.long) for name in MACHINES)],
)
@pytest.mark.slow
def test_an_export_keeps_its_word(name, examples, tmp_path):
    world = WORLDS[name]()
    shape = (world.robots,) * (world.robots > 0 and not world.is_onboard) + (len(world.inputs[0]),)
    room = {"most_moving": 2 * world.has_person, "most_points": 0 if world.points is None else 32}
    explore(world, Linked(world.guard(), tmp_path, shape, **room), examples)
