"""Files that each release read or wrote. They must never be edited or written again."""

import json
from pathlib import Path

import numpy as np
import pytest
from commands import invoke, rows

from plantguard.adapters._modbus._config import config_of
from plantguard.config._reading import read_toml

STORED = Path(__file__).parent / "stored"
RELEASES = sorted(path.parent for path in STORED.glob("*/scenario.toml"))
TIMES = ("filter_time", "filter_time_median", "filter_time_p99")


def summary(folder):
    return json.loads((folder / "summary.json").read_text(encoding="utf-8"))


def run(file, folder):
    result = invoke("run", file, "--out", folder)
    assert result.exit_code == 0, result.output
    return folder


@pytest.fixture(scope="module", params=RELEASES, ids=lambda folder: folder.name)
def release(request):
    return request.param


@pytest.fixture(scope="module")
def rerun(release, tmp_path_factory):
    return run(release / "scenario.toml", tmp_path_factory.mktemp("rerun"))


@pytest.mark.quick_cases(1)
def test_a_scenario_gives_the_figures_of_its_stored_summary(release, rerun):
    then, now = summary(release), summary(rerun)
    assert (now["format_version"], now["name"]) == (then["format_version"], then["name"])
    for kind in ("filtered", "unfiltered"):
        assert then[kind].keys() <= now[kind].keys()
        for key in then[kind].keys() - TIMES:
            assert now[kind][key] == pytest.approx(then[kind][key], abs=1e-3), key


def test_an_archive_means_what_it_did(release, rerun):
    with np.load(release / "filtered.npz") as then, np.load(rerun / "filtered.npz") as now:
        assert {"x", "u_applied", "status"} <= set(then) <= set(now)
        for key, stored in then.items():
            assert (now[key].shape, now[key].dtype.kind) == (stored.shape, stored.dtype.kind)
            if stored.dtype.kind != "f":
                assert np.array_equal(now[key], stored), key
            elif key not in TIMES:
                assert now[key] == pytest.approx(stored, abs=0.02), key


@pytest.mark.slow
def test_each_run_of_a_campaign_replays(release, tmp_path):
    stored = rows(release / "campaign")
    assert len(stored) == 2
    for row in stored:
        figures = summary(run(release / "campaign" / row["file"], tmp_path))["filtered"]
        for key in ("violations", "passed", "correction", "tracking_error"):
            assert figures[key] == pytest.approx(float(row[key]), abs=1e-3), key


def test_a_gateway_file_passes_its_check(release):
    result = invoke("ros2", "--check", release / "gateway.toml")
    assert result.exit_code == 0, result.output


def test_a_register_map_is_read_as_it_was():
    file = config_of(read_toml(STORED / "modbus-1" / "modbus.toml"))
    signals = [*file.measurements, *file.commands]
    assert [(s.name, s.table, s.address, s.type, s.scale) for s in signals] == [
        ("T", "input", 0, "int16", 0.01),
        ("valve", "holding", 4, "uint16", 0.1),
    ]


@pytest.mark.slow
def test_an_audit_log_replays_and_gives_its_report(tmp_path):
    result = invoke("replay", STORED / "modbus-1", "--out", tmp_path)
    assert "All 12 scans give the same decisions" in result.output
    assert summary(tmp_path)["filtered"]["violations"] == 0
