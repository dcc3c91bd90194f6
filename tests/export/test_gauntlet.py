"""Every attack on every shipped plant, call for call through exported code."""

import tomllib

import gauntlet
import numpy as np
import pytest
from commands import invoke
from exported import HOST, SANITIZED, Exported

import plantguard as pg
from plantguard import lab
from plantguard.lab._scenario._scenario import borrow_guard, contents_of
from plantguard.runtime.signals import NO_ROWS
from plantguard.trusted.binding.core import Core
from plantguard.trusted.binding.library import portable_library

ARM = tomllib.loads(invoke("scenarios", "arm").stdout)
SYSTEMS = gauntlet.SYSTEMS | {
    "arm": {key: ARM[key] for key in ("plant", "reference", "controller")}
}


@pytest.fixture
def runs(monkeypatch):
    """The calls of each filter that ran on from a fresh start. An attacker's trials do not."""
    found, ends, sense, step = {}, {}, Core.sense, Core.filter

    def sensed(core, moving, neighbours, points):
        core.seen = neighbours if neighbours is None else neighbours.copy()
        sense(core, moving, neighbours, points)

    def recorded(core):
        before, status = core.state.tobytes(), step(core)
        if not any(before[:4]):  # The first that it remembers is whether it has decided.
            found[core] = []
        elif ends.get(core) != before:
            found.pop(core, None)
        if core in found:
            call = core.x.copy(), core.u.copy(), getattr(core, "seen", NO_ROWS)
            found[core].append((call, status, core.plan[: core.u.size].tobytes()))
        ends[core] = core.state.tobytes()
        return status

    monkeypatch.setattr("plantguard.trusted.binding.core.core_library", portable_library)
    monkeypatch.setattr(Core, "sense", sensed)
    monkeypatch.setattr(Core, "filter", recorded)
    return found


@pytest.mark.parametrize(
    ("name", "compiler"),
    [
        ("noisy_pendulum", HOST),
        *(pytest.param(n, SANITIZED, marks=pytest.mark.long) for n in SYSTEMS),
    ],
    ids=lambda given: given if isinstance(given, str) else "",
)
@pytest.mark.slow
def test_it_takes_the_librarys_decisions_bit_for_bit(name, compiler, runs, tmp_path):
    first = lab.Scenario(SYSTEMS[name] | {"duration": 5})
    contents, plant = contents_of(first), getattr(first.system, "robot", first.system)
    statuses = []
    with Exported(contents.file.guard(first.system, contents.find), tmp_path, compiler) as guard:
        assert guard.self_test() == 0
        for attacks in gauntlet.attacks_on(plant):
            runs.clear()
            table = {"duration": gauntlet.STEPS * plant.dt, "attacks": attacks}
            borrow_guard(scenario := lab.Scenario(SYSTEMS[name] | table), first)
            figures = scenario.measure(scenario.run())
            assert figures["violations"] == figures["uncertified"] == 0
            whole = [calls for calls in runs.values() if len(calls) == gauntlet.STEPS]
            assert whole
            for calls in whole:
                guard.reset()
                for call, status, applied in calls:
                    decision = guard.filter(*call)
                    assert (decision.status, decision.u.tobytes()) == (
                        list(pg.Status)[status],
                        applied,
                    )
                    statuses.append(decision.status)
    assert {"passed", "modified", "backup"} <= set(statuses)
    assert np.mean(np.array(statuses) == "passed") > 0.3
