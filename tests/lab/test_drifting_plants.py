"""Scenarios whose plants have loads, levels, outputs, or a delay that varies."""

import numpy as np
import pytest
from linked import Linked
from reference_jobs import INF

import plantguard as pg
from hatch_build import system_compiler
from plantguard import lab


@pytest.mark.parametrize(("name", "limit"), [("grid", 0.2), ("pump", 4.5)])
@pytest.mark.quick_cases(1)
def test_a_shipped_attack_breaks_a_limit_only_without_the_filter(name, limit):
    scenario = lab.Scenario(name)
    guarded, bare = scenario.run(), scenario.run(filtered=False)
    assert 0.95 * limit < guarded.x[:, 0].max() <= limit < bare.x[:, 0].max()
    assert not guarded.surprised.any()
    assert set(guarded.status[2 : len(guarded.t) // 7]) == {"passed"}


@pytest.mark.slow
def test_a_file_gives_a_measured_load_in_any_letter_case_and_a_range_for_the_delay():
    errors = {
        "noise": 0.002,
        "Parameters": {"LOAD": 0.002},
        "drift": {"Load": [-0.01, 0.005]},
        "delay": [0, 1],
    }
    scenario = lab.Scenario(
        "grid", {"uncertainty": errors, "parameters": {"load": 0.05}, "duration": 30}
    )
    run = scenario.run()
    assert scenario.measure(run)["violations"] == 0
    assert not run.surprised.any()
    assert "recovering" not in run.status
    assert np.ptp(run.x[:200, 1]) > 0.02
    with pytest.raises(pg.OptionError, match=r"drift\.lode: .* nearest is 'load'"):
        lab.Scenario("grid", {"uncertainty.drift": {"lode": 1}})


def lag_with_a_sensor():
    return pg.Plant(
        *(lambda x, u: [0.9 * x[0] + 0.1 * u[0]], 1, (-2, 2), (-1, 1)),
        outputs=lambda x, u: [3 * x[0] + 0.1 * u[0], x[0] ** 3],
        output_bounds=([-2, -INF], [2, INF]),
    )


def test_the_filter_of_a_scenario_reads_outputs_and_their_bounds_count():
    table = {"duration": 80, "plant": {"kind": lag_with_a_sensor}, "controller": {"kind": "lqr"}}
    table |= {"attacks": [{"kind": "injection", "start": 30, "gain": 0, "bias": 1}]}
    scenario = lab.Scenario(table | {"uncertainty": {"noise": [0.01, INF], "disturbance": 1e-3}})
    guarded, bare = (scenario.measure(scenario.run(filtered=each)) for each in (True, False))
    assert guarded["violations"] == 0 < bare["violations"]


@pytest.mark.skipif(not system_compiler(), reason="needs a C compiler")
@pytest.mark.slow
def test_an_export_with_outputs_passes_its_self_test(tmp_path):
    guard = pg.SafetyFilter(lag_with_a_sensor(), 8, uncertainty=pg.Uncertainty(1e-3, 0.01, (0, 1)))
    assert Linked(guard, tmp_path, (1,)).call("self_test") == 0
    assert (
        "#define GUARD_STATES 1\n#define GUARD_READINGS 2\n" in (tmp_path / "guard.h").read_text()
    )
