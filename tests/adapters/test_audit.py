"""The audit log of both gateways: writing it, replaying it, and calibrating from it."""

import contextlib
import errno
import io
import json
import random
import tomllib

import numpy as np
import pytest
import reference_gateway
from commands import invoke
from reference_sites import EXAMPLE, HEATER, RATED, Heater, share
from waiting import until

from plantguard.adapters._loop import _files
from plantguard.adapters._loop._audit import AuditLog, Origin
from plantguard.adapters._modbus._config import config_of
from plantguard.adapters._modbus._gate import Gate, Heard
from plantguard.adapters._ros2 import _config as ros2_config
from plantguard.adapters._ros2 import _gate as ros2_gate
from plantguard.adapters._ros2._poses import Placement, Reading
from plantguard.adapters._ros2._scans import Sweep
from plantguard.config._reading import as_toml, read_toml, with_settings

NAME = '=<script>alert("T")</script>\n$x$\u00e9'


@pytest.fixture(autouse=True)
def _wait_for_a_slow_disk(monkeypatch):
    monkeypatch.setattr(_files, "_PATIENCE", 60)


@contextlib.contextmanager
def logged(folder, table, settings=(), *, is_shadow=False, kind="modbus", said=None):
    table = with_settings(table, dict(settings))
    read, build = (config_of, Gate) if kind == "modbus" else (ros2_config.config_of, ros2_gate.Gate)
    gate = build(file := read(table), EXAMPLE, is_shadow=is_shadow)
    log = AuditLog(folder, file.audit, Origin(kind, EXAMPLE / "site.toml", table, is_shadow), gate)
    log.open(([] if said is None else said).append)
    log.prepare()
    with contextlib.closing(log):
        yield gate, log


def eventful(site, gate, log):
    site.run(gate, 250, 100, lambda k: "unread" if k % 9 == 4 or 40 < k < 45 else "sound", log)
    site.frozen = site.cells[site.SENSOR]
    site.run(gate, 50, 0, log=log)


def replayed(path, *more, status=0):
    result = invoke("replay", path, *more)
    assert result.exit_code == status, result.output
    return result.output


def lines_of(folder):
    texts = (
        line for path in sorted(folder.glob("audit-*")) for line in path.read_text().splitlines()
    )
    return [json.loads(text, parse_constant=pytest.fail) for text in texts]


@pytest.mark.parametrize("deadline", [0.02, 1e-5])
@pytest.mark.slow
def test_a_replay_is_bit_for_bit_from_any_file_that_is_left(deadline, tmp_path):
    settings = RATED | {"filter.deadline": deadline, "audit": {"megabytes": 0.03, "files": 3}}
    with logged(tmp_path, HEATER, settings) as (gate, log):
        eventful(Heater(70, 70), gate, log)
    scans = [line for line in lines_of(tmp_path) if "heard" in line]
    assert len(files := sorted(tmp_path.iterdir())) == 3
    assert [line["scan"] for line in scans] == [*range(300 - len(scans), 300)]
    assert deadline > 1e-3 or any(any(line["time_up"]) for line in scans)
    assert f"All {len(scans)} scans give the same decisions" in replayed(tmp_path)
    assert "All " in replayed(files[-1])


def test_a_decision_that_was_changed_is_found_and_a_torn_line_is_not(tmp_path):
    with logged(tmp_path, HEATER) as (gate, log):
        Heater().run(gate, 20, 60, log=log)
    text = (path := tmp_path / "audit-000001.jsonl").read_text()
    path.write_bytes(text[:-40].replace("\n", "\r\n").encode("utf-8-sig"))
    assert "All 19 scans" in replayed(tmp_path)
    for old, new, status, message in (
        (
            '"applied":[60.0]',
            '"applied":[60.00000000000001]',
            1,
            "line 2: applied was [60.00000000000001]",
        ),
        ('"scan":7,', '"scan":7', 2, "line 9 of audit-000001.jsonl is damaged"),
        ('"scan":7,', '"scan":8,', 2, "it should be scan 7"),
        ('"heard"', '"hoard"', 2, "it has no 'heard'"),
        ('"format_version":1', '"format_version":2', 2, "Upgrade plantguard"),
        ('"format_version":1', '"x":1', 2, "does not open with the header"),
    ):
        path.write_text(text.replace(old, new, 1))
        assert message in replayed(tmp_path, status=status)
    assert "holds no audit log" in replayed(EXAMPLE, status=2)


def test_a_snapshot_that_was_changed_is_never_loaded(tmp_path):
    with logged(tmp_path, HEATER, {"audit.megabytes": 0.005}) as (gate, log):
        Heater().run(gate, 20, 60, log=log)
    text = (path := tmp_path / "audit-000002.jsonl").read_text()
    path.write_text(text.replace('"bytes":"', '"bytes":"AAAA', 1))
    assert "started afresh" in invoke("replay", path).output


@pytest.mark.slow
def test_a_full_disk_holds_up_no_scan_and_loses_no_line_that_memory_can_hold(tmp_path, monkeypatch):
    room, said = [3000], []

    class Full(io.FileIO):
        def write(self, data):
            if not room[0]:
                raise OSError(errno.ENOSPC, "No space left on device")
            room[0] -= (count := super().write(data[: room[0]]))
            return count

    monkeypatch.setattr(_files, "FileIO", Full)
    monkeypatch.setattr(_files, "_MOST_WAITING", 40_000)
    with logged(tmp_path, HEATER, said=said) as (gate, log):
        site = Heater()
        assert share(site.run(gate, 200, 55, log=log)) == 1
        until(lambda: any("No space left on device" in line for line in said))
        room[0] = 10**9
        until(lambda: not log._files.is_behind)
        site.run(gate, 20, 55, log=log)
    scans = [line["scan"] for line in lines_of(tmp_path) if "heard" in line]
    assert scans[:60] == [*range(60)]
    assert scans[-19:] == [*range(201, 220)]
    assert f"{220 - len(scans)} scans are missing" in replayed(tmp_path)
    assert said[-1] == "The audit log is being written again."


@pytest.mark.slow
def test_names_stay_text_in_the_log_and_the_report(tmp_path):
    names = {"plant.state_names": [NAME], "measurements.0.name": NAME}
    for _ in range(2):
        with logged(tmp_path, HEATER, names) as (gate, log):
            eventful(Heater(70, 70), gate, log)
    assert lines_of(tmp_path)[0]["names"]["readings"] == [NAME]
    assert "All 600 scans" in replayed(tmp_path, "--out", tmp_path / "out")
    assert "<script>alert" not in (tmp_path / "out" / "report.html").read_text()
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())["filtered"]
    assert (summary["violations"], summary["uncertified"]) == (0, 5)


@pytest.mark.slow
def test_calibrate_reads_what_shadow_mode_logged(tmp_path):
    (tmp_path / "site.toml").write_text(as_toml(HEATER))
    with logged(tmp_path / "log", HEATER, is_shadow=True) as (gate, log):
        Heater().run(
            gate,
            400,
            lambda k: 30 + 40 * (k // 50 % 2),
            lambda k: "unwritten" if k % 50 == 0 else "sound",
            log,
        )
    result = invoke("calibrate", tmp_path / "site.toml", tmp_path / "log")
    assert result.exit_code == 0, result.output
    assert 0.002 < tomllib.loads(result.stdout)["uncertainty"]["disturbance"][0] < 0.25


@pytest.mark.parametrize("is_shadow", [False, True])
@pytest.mark.slow
def test_the_ros_2_gateway_replays_and_has_a_shadow_mode(is_shadow, tmp_path):
    table, x = read_toml(reference_gateway.EXAMPLE / "lidar.toml"), np.zeros(2)
    settings = {"audit.megabytes": 0.05, "filter.deadline": 1e-4}
    wall = np.column_stack([np.full(40, 2.0), np.linspace(-1, 1, 40), np.zeros(40)])
    with logged(tmp_path, table, settings, is_shadow=is_shadow, kind="ros2") as (gate, log):
        frame, dt, entries = table["gateway"]["frame"], gate.drive.dt, []
        for k in range(round(5 / dt)):
            pose = Reading(frame, [x[0], 0, 0, x[1], 0], "", k * dt, Placement((x[0], 0, 0)))
            sweep = Sweep(frame, k * dt, wall, np.zeros(40)) if k % 2 else None
            heard = ros2_gate.Heard(k * dt, [(0.5 if k > 5 else np.nan, 0.0)], [pose], [sweep])
            entries.append(gate.decide(heard)[0])
            log.add(heard, entries[-1], {})
            log.prepare()
            x[1] += np.clip((np.nan_to_num(entries[-1].applied[0, 0]) - x[1]) / 3, -dt, dt)
            x[0] += dt * x[1]
    assert (x[0] > 2) if is_shadow else (1.1 < x[0] < 1.5)
    assert share(entries[20:50]) == 1
    assert any("sensed points" in entry.reason and entry.decided[0, 0] < 0.5 for entry in entries)
    assert f"All {len(entries)} scans" in replayed(tmp_path, "--out", tmp_path / "out")
    assert "All " in replayed(sorted(tmp_path.glob("audit-*"))[-2])
    assert "not of one plant" in invoke("calibrate", "tank", tmp_path).output


@pytest.mark.long
def test_tclab_goes_from_shadow_mode_through_calibration_to_guarding(tmp_path):
    from tclab import TCLabModel

    def signals(table, names, scale):
        return [
            {"name": n, "table": table, "address": i, "type": "uint16", "scale": scale}
            for i, n in enumerate(names)
        ]

    def run(gate, command, steps, log=None):
        random.seed(0)
        with contextlib.redirect_stdout(io.StringIO()):
            lab, power, entries, truth = TCLabModel(synced=False), [0, 0], [], []
        lab.tlast = 0
        for k in range(steps):
            lab.update(2 * k + 0.2)
            read = np.array([lab.T1, lab.T2])
            words = None if k % 50 == 49 else [*power, *(round(100 * t) for t in read)]
            heard = Heard(
                2.0 * k, words, [[round(10 * u)] for u in command(k, read)], k % 50 > 0 or not k
            )
            entry, orders = gate.decide(heard)
            power = [orders.writes.get((1, "holding", i), old) for i, old in enumerate(power)]
            lab.update(2 * k + 0.4)
            lab.Q1(power[0] / 10), lab.Q2(power[1] / 10)
            entries.append(entry)
            truth.append([lab._T1, lab._T2])
            if log:
                log.add(heard, entry, {"sent": words is not None})
        return entries, np.array(truth)

    table = {
        "format_version": 1,
        "plant": {"kind": "reference_processes:two_heaters"},
        "uncertainty": {"noise": [np.inf, np.inf, 0.45, 0.45]},
        "plc": {"host": "127.0.0.1"},
        "measurements": signals("input", ["T1", "T2"], 0.01),
        "commands": signals("holding", ["Q1", "Q2"], 0.1),
    }
    steps, integral = np.random.default_rng(0).uniform(0, 100, (15, 2)), np.zeros(2)
    with logged(tmp_path / "log", table, is_shadow=True) as (gate, log):
        run(gate, lambda k, _: steps[k // 80], 1200, log)
    (tmp_path / "site.toml").write_text(as_toml(table))
    fit = invoke("calibrate", tmp_path / "site.toml", tmp_path / "log")
    assert fit.exit_code == 0, fit.output
    table |= tomllib.loads(fit.stdout)

    def pi(k, read):
        error = np.array([45, 35] if k < 450 else [35, 42]) - read
        integral[:] = np.clip(integral + 0.08 * error, 0, 100)
        return np.clip(5 * error + integral, 0, 100)

    (tmp_path / "site.toml").write_text(as_toml(table))
    again = invoke("calibrate", tmp_path / "site.toml", tmp_path / "log").stdout
    assert tomllib.loads(again)["parameters"] == table["parameters"]
    attacked, truth = run(Gate(config_of(table), EXAMPLE), lambda k, _: [100, 100], 900)
    calm, _ = run(Gate(config_of(table), EXAMPLE), pi, 900)
    calm = [entry for entry in calm[100:] if entry.reason != "a scan was missed"]
    print(
        fit.stdout,
        truth.max(axis=0),
        share(calm),
        share(attacked[100:], "recovering"),
        [e.proof for e in attacked].index("sampled"),
    )
    assert 47 < truth.max(axis=0).min() <= truth.max() <= 50
    assert share(calm) > 0.95
    assert not any(entry.fault for entry in attacked + calm)
