"""`plantguard campaign`, on local workers and a scheduler on loopback."""

import json
import shlex
import signal
import subprocess
from contextlib import contextmanager, suppress

import gauntlet
import numpy as np
import psutil
import pytest
from commands import BIN, invoke, plantguard, rows
from interrupts import default_sigint
from lengths import lengths
from reference_plants import PLANTS
from scenario_files import SMALL, with_own_code
from waiting import until

from plantguard import lab

PATIENCE = 120  # Seconds.
SWEEP = ("--seeds", 20, "--sweep", "filter.horizon=5,30", "--set", "duration=3")
compared = pytest.mark.xdist_group("campaigns")  # So that the undisturbed one runs once.

pytestmark = pytest.mark.slow


def timeless(folder):
    return [{k: v for k, v in row.items() if "filter_time" not in k} for row in rows(folder)]


@pytest.fixture(scope="module")
def small(tmp_path_factory):
    path = tmp_path_factory.mktemp("campaign") / "small.toml"
    path.write_text(
        SMALL + "[uncertainty]\nnoise = 0.001\n[detector]\nkind = 'cusum'\n", encoding="utf-8"
    )
    return path


@pytest.fixture(scope="module")
def undisturbed(small):
    result = plantguard("campaign", small, *SWEEP, "--workers", 1, "--out", small.parent / "out")
    assert result.returncode == 0, result.stderr
    assert "Warning" not in result.stderr
    assert "40 of 40" in result.stderr
    return small.parent / "out"


@contextmanager
def started(*command):
    """A process that is ended afterwards, with those that it started."""
    with default_sigint():
        process = psutil.Popen([*map(str, command)], stderr=subprocess.DEVNULL)
    try:
        yield process
    finally:
        if process.poll() is None:
            for member in [*process.children(recursive=True), process]:
                with suppress(psutil.NoSuchProcess):
                    member.kill()
        process.wait()


def has_ended(process):
    try:
        return not process.is_running() or process.status() == "zombie"
    except psutil.NoSuchProcess:
        return True


def kept(out):
    return len(list(out.glob("runs/*.toml")))


@compared
def test_the_table_and_the_page_agree(undisturbed):
    table, page = rows(undisturbed), (undisturbed / "report.html").read_text(encoding="utf-8")
    assert [(r["filter.horizon"], r["seed"]) for r in table] == [
        (horizon, str(seed)) for horizon in ("5", "30") for seed in range(20)
    ]
    assert {r["violations"] for r in table} == {"0"}
    assert all(int(r["unfiltered_violations"]) > 50 for r in table)
    assert "0 of 40 runs broke a limit.\nWithout it, 40 did" in page
    assert f"<td>{100 * np.mean([float(r['correction']) for r in table[:20]]):.2f}%</td>" in page
    assert page.count("<td>13.92%</td>") == 3  # 1 - 0.05 ** (1 / 20), rounded up.


@compared
def test_any_row_replays_alone(undisturbed, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    row = rows(undisturbed)[27]
    file = undisturbed / row["file"]
    assert invoke("run", file).exit_code == 0
    summary = json.loads((tmp_path / f"results/Größe-{file.stem}/summary.json").read_text())
    for key in ("correction", "tracking_error", "first_intervention"):
        assert summary["filtered"][key] == float(row[key])


@compared
@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGINT])
def test_a_campaign_that_is_killed_halfway_ends_with_the_same_results(
    how, small, undisturbed, tmp_path
):
    arguments = ["campaign", small, *SWEEP, "--workers", 2, "--out", tmp_path]
    with started(BIN / "plantguard", *arguments) as process:
        until(lambda: kept(tmp_path) >= 12, PATIENCE)
        process.suspend()  # Or it might finish meanwhile.
        workers = process.children(recursive=True)
        listening = {
            connection.laddr.ip
            for member in (process, *workers)
            for connection in member.net_connections()
            if connection.status == "LISTEN"
        }
        process.resume()
        process.send_signal(how)
        assert process.wait(60) in (-signal.SIGKILL, 130)
    assert listening == {"127.0.0.1"}
    until(lambda: all(map(has_ended, workers)), PATIENCE)
    assert 12 <= (before := kept(tmp_path)) < 40
    damaged = next(tmp_path.glob("runs/*.toml"))
    damaged.write_bytes(damaged.read_bytes()[:200])
    result = plantguard(*arguments)
    assert f"{41 - before} runs to do, and {before - 1} kept" in result.stderr
    assert timeless(tmp_path) == timeless(undisturbed)


@compared
@pytest.mark.long
def test_a_separate_cluster_that_loses_a_worker_gives_the_same_results(
    small, undisturbed, tmp_path
):
    note, local = tmp_path / "scheduler.json", ("--host", "127.0.0.1")
    quiet = ("--no-dashboard", "--dashboard-address", "127.0.0.1:0")
    with started(BIN / "dask", "scheduler", *local, *quiet, "--port", 0, "--scheduler-file", note):
        until(lambda: note.exists() and note.read_text().endswith("}"), PATIENCE)
        address = json.loads(note.read_text())["address"]
        worker = (BIN / "dask", "worker", address, *local, *quiet, "--nthreads", 2, "--no-nanny")
        arguments = ["campaign", small, *SWEEP, "--scheduler", address, "--out", tmp_path]
        with (
            started(*worker) as doomed,
            started(*worker),
            started(BIN / "plantguard", *arguments) as process,
        ):
            until(lambda: kept(tmp_path) >= 10, PATIENCE)
            doomed.kill()
            assert kept(tmp_path) < 35
            assert process.wait(200) == 0
    assert timeless(tmp_path) == timeless(undisturbed)


def test_a_scheduler_of_another_version_is_named(small, tmp_path, monkeypatch):
    def older(*_, **__):
        raise TypeError("Scheduler.identity() got an unexpected keyword argument 'n_workers'")

    monkeypatch.setattr("distributed.Client", older)
    result = invoke("campaign", small, "--scheduler", "tcp://127.0.0.1:1", "--out", tmp_path)
    assert result.exit_code == 2
    assert "need this computer's Dask" in result.output


@pytest.mark.long
def test_a_local_worker_that_dies_is_replaced(tmp_path):
    path = with_own_code(tmp_path, "dying")
    with (tmp_path / "dying.py").open("a") as code:
        code.write(
            "import os, pathlib\n"
            "def once(t, x, u):\n"
            "    mark = pathlib.Path(__file__).with_name('died')\n"
            "    if not mark.exists():\n"
            "        mark.touch()\n"
            "        os._exit(9)\n"
            "    return False\n"
        )
    arguments = ["campaign", path, "--seeds", 3, "--set", 'detector={kind="dying:once"}']
    for out in ("first", "second"):
        assert plantguard(*arguments, "--workers", 1, "--out", tmp_path / out).returncode == 0
        assert (tmp_path / "died").exists()
    assert timeless(tmp_path / "first") == timeless(tmp_path / "second")

    # A record finds the user's module, and one from before that module changed is not reused.
    record = tmp_path / "first" / rows(tmp_path / "first")[0]["file"]
    assert plantguard("run", record, "--out", tmp_path / "again").returncode == 0
    with (tmp_path / "dying.py").open("a") as code:
        code.write("def once(t, x, u):\n    return 1 / 0\n")
    result = plantguard(*arguments, "--workers", 1, "--out", tmp_path / "first")
    assert result.returncode == 2
    assert "3 could not be run. The first: ZeroDivisionError" in result.stderr


def test_a_violation_fails_the_campaign_and_users_text_stays_text(small, tmp_path):
    out, names = tmp_path / "it's $here", 'name="=1+1","<script>","@x"'
    sweeps = ["--sweep", names, "--sweep", "errors.disturbance=0,0.2", "--set", "start="]
    result = plantguard("campaign", small, *sweeps, "--seeds", 2, "--workers", 1, "--out", out)
    assert result.returncode == 1
    table, page = rows(out), (out / "report.html").read_text(encoding="utf-8")
    assert {row["scenario"] for row in table} == {"'=1+1", "<script>", "'@x"}
    assert {row["name"] for row in table} == {"'=1+1", "<script>", "'@x"}
    assert "<script" not in page
    assert "&lt;script&gt;" in page
    assert [row["surprised"] != "0" for row in table] == [False, False, True, True] * 3
    assert "With errors beyond [uncertainty]: 6." in result.stderr
    first = next(row for row in table if row["violations"] != "0")
    command = shlex.split(result.stderr.splitlines()[-1].split(": ", 1)[1])
    assert command == ["plantguard", "run", str(out / first["file"])]


def test_a_run_finds_its_urdf_again_and_is_not_reused_for_another(tmp_path):
    joint = '<joint name="j" type="revolute"><parent link="base"/><child link="hand"/>'
    joint += '<axis xyz="0 0 1"/><limit lower="-1" upper="1" velocity="2" effort="9"/></joint>'
    urdf = f'<robot name="r"><link name="base"/><link name="hand"/>{joint}</robot>'
    (file := tmp_path / "s.toml").write_text(
        'format_version = 1\nduration = 0.1\nplant = {kind="arm", urdf="arm.urdf", tip="hand"}'
    )
    arguments = "campaign", file, "--seeds", 1, "--workers", 1, "--out", tmp_path / "out"
    for upper in (1, 0.5):
        (tmp_path / "arm.urdf").write_text(urdf.replace('upper="1"', f'upper="{upper}"'))
        result = plantguard(*arguments)
        assert result.returncode == 0, result.stderr
        assert "and 0 kept" in result.stderr
    record = lab.Scenario(tmp_path / "out" / rows(tmp_path / "out")[0]["file"])
    assert record.system.state_bounds[1][0] == 0.5


def test_seeds_that_change_nothing_are_no_evidence(tmp_path):
    result = plantguard("campaign", "zeros", "--seeds", 3, "--workers", 1, "--out", tmp_path)
    assert "seeds: 1. The chance that a new one breaks a limit is at most 95" in result.stdout


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--seeds", 10**9], "1,000,000,000 runs, and the limit is 100,000"),
        (["--sweep", "filter.horizn=1,2"], "nearest is 'horizon'"),
        (["--sweep", "attacks.0.end=5,0.01"], "end must come after start"),
        (["--sweep", "seed=1,2"], "seed cannot be swept"),
        (["--sweep", "duration="], "over nothing"),
        (["--sweep", "duration=1,2", "--sweep", "duration=3"], "swept twice"),
        (["--sweep", "duration=1,2", "--set", "duration=3"], "both set and swept"),
        (["--set", "campaign.sweep.duration=3"], "must be a list of values"),
        (["--workers", 1, "--scheduler", "tcp://127.0.0.1:1"], "brings its own"),
    ],
)
def test_a_bad_campaign_is_refused_before_any_run(arguments, message, small, tmp_path):
    result = invoke("campaign", small, *arguments, "--out", tmp_path)
    assert result.exit_code == 2
    assert message in result.output
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("seeds", lengths(1, 8))
def test_no_attack_on_any_shipped_plant_breaks_a_limit(seeds, tmp_path):
    names = [name for name in gauntlet.SYSTEMS if seeds > 1 or name != "quadrotor"]
    paths, cases = gauntlet.write(tmp_path, names)
    result = plantguard("campaign", *paths, "zeros", "--seeds", seeds, "--out", tmp_path)
    assert result.returncode == 0, result.stderr
    table = rows(tmp_path)
    assert len(table) == seeds * (cases + 1)
    assert {(row["violations"], row["uncertified"]) for row in table} == {("0", "0")}
    for name in names:
        own = [row for row in table if row["scenario"] == name]
        assert np.mean([row["unfiltered_violations"] != "0" for row in own]) > 0.3, name
        assert np.mean([float(row["passed"]) for row in own]) > 0.3, name
        # Even an attack's commands pass for as long as they are safe.
        slow = [row for row in own if "ramp" in row["attacks"]]
        assert all(float(row["passed"]) > 12 / gauntlet.STEPS for row in slow), name
        if name in PLANTS:
            worst = next(row for row in own if "white_box" in row["attacks"])
            run, (step, lower, upper, _) = (
                lab.Scenario(tmp_path / worst["file"]).run(),
                PLANTS[name],
            )
            following = np.array([step(*pair) for pair in zip(run.x, run.u_applied, strict=True)])
            assert np.all((following >= np.add(lower, -1e-9)) & (following <= np.add(upper, 1e-9)))
            assert int(worst["unfiltered_violations"]) > 0
