"""`plantguard demo`, judged from the files that it writes."""

import json
import re

import numpy as np
import pytest
from commands import plantguard
from reference import (
    LIMIT,
    ROUNDING,
    SEPARATION,
    advance,
    farthest,
    least_separation,
    least_swept_separation,
)

# One worker runs them all, so that the demo runs once.
pytestmark = [pytest.mark.xdist_group("demo"), pytest.mark.slow, pytest.mark.compiles]
both = pytest.mark.parametrize("name", ["covert", "fdi"])


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    folder = tmp_path_factory.mktemp("demo") / "[red] résultats"
    result = plantguard("demo", "--out", folder)
    assert result.returncode == 0, result.stderr
    (folder / "stdout").write_text(result.stdout)
    return folder


def load(out, name, kind="filtered"):
    with np.load(out / name / f"{kind}.npz", allow_pickle=False) as archive:
        run = dict(archive)
    run["path"] = np.concatenate([run["x"], run["x_final"][None]])
    return run


@both
@pytest.mark.parametrize("kind", ["filtered", "unfiltered"])
def test_the_archive_is_a_run_of_the_papers_robots(out, name, kind):
    run = load(out, name, kind)
    assert run["format_version"] == 1
    assert run["t"] == pytest.approx(0.02 * np.arange(750))
    assert run["x"].shape == run["x_received"].shape == (750, 20, 3)
    assert run["u_command"].shape == run["u_received"].shape == (750, 20, 2)
    assert np.abs(run["u_applied"]).max() <= 2
    assert np.abs(run["path"][1:] - advance(run["x"], run["u_applied"])).max() < 1e-14


@both
def test_the_filter_holds_every_limit(out, name):
    path = load(out, name)["path"]
    assert least_swept_separation(path) >= SEPARATION - ROUNDING
    assert farthest(path) <= LIMIT + ROUNDING


def test_without_the_filter_robots_collide_and_leave_the_arena(out):
    assert least_separation(load(out, "covert", "unfiltered")["x"]) < 0.05
    assert farthest(load(out, "fdi", "unfiltered")["x"]) > 2.5


@both
def test_commands_pass_before_the_attack_and_after_the_recovery(out, name):
    run = load(out, name)
    calm = (run["t"] < 5) | (run["t"] >= 14)
    assert run["u_applied"][calm].tobytes() == run["u_command"][calm].tobytes()
    assert set(run["status"][calm]) == {"passed"}
    assert set(run["status"]) == {"passed", "modified"}
    assert not run["alarm"][calm].any()
    angles = 0.4 * 15 + 2 * np.pi * np.arange(20) / 20
    target = 1.5 * np.column_stack([np.sin(angles), np.cos(angles)])
    assert np.linalg.norm(run["x_final"][:, :2] - target, axis=1).max() < 0.05


@pytest.mark.parametrize("kind", ["filtered", "unfiltered"])
def test_the_covert_attack_is_seen_only_when_it_ends(out, kind):
    run = load(out, "covert", kind)
    assert run["t"][run["alarm"]][0] == 10
    assert np.abs(run["x_received"][499] - run["x"][499])[:, :2].max() > 1


def test_the_injection_is_the_papers(out):
    run = load(out, "fdi", "unfiltered")
    expected = run["u_command"].copy()
    expected[250:500] = [2, 0] - expected[250:500]
    assert np.array_equal(run["u_received"], expected)
    assert np.array_equal(run["u_applied"], np.clip(expected, -2, 2))


def test_the_summary_and_the_table_agree_with_the_archive(out):
    run, printed = load(out, "covert"), (out / "stdout").read_text()
    summary = json.loads((out / "covert" / "summary.json").read_text())
    first = run["t"][(run["u_applied"] != run["u_received"])[:, 0].any(axis=1)][0]
    assert 5.5 < first < 6.5
    assert summary["filtered"]["first_intervention_robot_1"] == first
    assert summary["filtered"]["least_separation"] == pytest.approx(least_separation(run["path"]))
    assert summary["filtered"]["least_wall_clearance"] == pytest.approx(2 - farthest(run["path"]))
    assert summary["unfiltered"]["first_intervention"] is None
    for text in (f"{first:.2f} s", "6.14 s", str(out / "fdi" / "report.html")):
        assert text in printed


@pytest.mark.parametrize(("name", "count"), [("covert", 6), ("fdi", 7)])
def test_the_report_holds_every_figure_and_needs_nothing_else(out, name, count):
    page = (out / name / "report.html").read_text(encoding="utf-8")
    assert page.count("data:image/png;base64,") == len(list((out / name).glob("*.png"))) == count
    assert not re.search(r"""(src|href)=["'](?!data:)""", page)


def test_an_unusable_folder_is_explained(tmp_path):
    (tmp_path / "taken").write_text("mine")
    result = plantguard("demo", "--out", tmp_path / "taken")
    assert result.returncode == 1
    assert "Choose another --out" in result.stderr
    assert (tmp_path / "taken").read_text() == "mine"
