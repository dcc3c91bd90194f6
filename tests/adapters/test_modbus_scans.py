"""The Modbus gateway's decisions in closed loop, on a simulated clock."""

from unittest.mock import Mock

import numpy as np
import pytest
from lengths import lengths
from reference_sites import HEATER, RATED, TANK, TOP, Heater, Tank, float_words, make_gate, share
from scipy.linalg import expm

from plantguard.adapters._modbus._gate import Heard

pytestmark = pytest.mark.usefixtures("stopped_clock")
FATES = ("unread", "unwritten", "late", "skipped")
MANUAL, RELEASE, READBACK = (1, "discrete", 0), (1, "coil", 9), (1, "input", 7)
HAND = {
    "plc.manual": {"table": "discrete", "address": 0},
    "commands.0.readback": {"table": "input", "address": 7, "type": "uint16", "scale": 0.5},
}


def lapses(most, seed=0):
    """As many failed scans in a row as are allowed, two times in three."""
    rng = np.random.default_rng(seed)
    return lambda k: "sound" if k % (most + 1) == 0 or k // 30 % 3 == 0 else rng.choice(FATES)


@pytest.mark.parametrize("steps", lengths(700, 20_000))
@pytest.mark.parametrize("missed", [0, 1, 3])
@pytest.mark.parametrize("more", [{}, RATED], ids=["free", "rated"])
@pytest.mark.parametrize("may_repeat", [False, True], ids=["wary", "trusting"])
@pytest.mark.quick_cases(1)
def test_a_heater_keeps_its_limit_under_late_and_missed_scans(may_repeat, more, missed, steps):
    settings = {"plc.missed_scans": missed, "measurements.0.may_repeat": may_repeat}
    gate, site = make_gate(HEATER, more | settings), Heater()
    calm = site.run(gate, 150, lambda k: 50 + 10 * np.sin(k / 20))
    assert all(e.status == "passed" and e.applied == e.commands for e in calm)
    attacked = site.run(gate, steps, lambda k: 100 * (k % 97 < 92), lapses(missed))
    unproved = [e for e in attacked if e.proof not in ("forever", "one step")]
    assert all(entry.reason == "a reading repeats, and may be frozen" for entry in unproved)
    assert len(unproved) <= (0 if may_repeat else steps // 1000)
    assert np.mean([entry.proof == "forever" for entry in attacked]) > 0.9
    assert TOP - 3 - 2 * missed * bool(more) < max(site.path) <= TOP
    if more:
        sent = [(e.time, e.applied[0]) for e in site.entries if np.isfinite(e.applied[0])]
        seconds, changes = np.abs(np.diff(sent, axis=0)).T
        assert np.all(changes <= 20 * seconds + 1e-9)


@pytest.mark.parametrize("steps", lengths(400, 20_000))
@pytest.mark.parametrize("missed", [0, 1, 2])
@pytest.mark.parametrize("pump", [0, 1])
@pytest.mark.quick_cases(1)
def test_a_tank_keeps_its_limits_under_late_and_missed_scans(pump, missed, steps):
    quick = {} if missed else {"plc.latency": 0.01}
    gate, site = make_gate(TANK, quick | {"plc.missed_scans": missed}), Tank(2.5, 0)
    assert share(site.run(gate, 100, lambda k: k // 10 % 2)) == 1
    site.push = 1 if pump else -1
    attacked = site.run(gate, steps, pump, lapses(missed))
    assert {entry.proof for entry in attacked} <= {"forever", "one step"}
    assert 0.5 <= min(site.path) <= max(site.path) <= 4.5
    assert max(site.path) > 4.2 if pump else min(site.path) < 0.8


@pytest.mark.slow
def test_a_coarse_register_is_allowed_for():
    class Coarse(Heater):
        COUNTS = (100, 0.125)

    gate, site = make_gate(HEATER, {"commands.0.scale": 8.0}), Coarse(70, 72)
    assert share(site.run(gate, 1500, 96), "recovering") == 0
    assert 74 < max(site.path) <= TOP
    assert {entry.applied[0] % 8 for entry in site.entries} == {0}
    assert site.run(gate, 50, 104)[-1].applied[0] <= 96


def test_it_starts_and_restarts_without_a_bump():
    site = Heater(76, 76)
    site.push = 0
    for _ in range(2):
        entries = site.run(make_gate(HEATER, RATED), 30, None)
        assert (share(entries), site.u, site.orders.writes) == (1, 76, {})


def test_a_start_promises_nothing_and_holds_until_the_dead_time_has_passed():
    site = Heater()
    entries = site.run(
        make_gate(HEATER, {"uncertainty.delay": 5}),
        6,
        51,
        lambda k: "unread" if k == 2 else "sound",
    )
    assert [entry.proof for entry in entries] == ["none"] * 5 + ["forever"]
    assert [entries[k].applied[0] for k in (0, 4, 5)] == [50, 50, 51]


@pytest.mark.parametrize("scans", [1, 130], ids=["not yet found", "found"])
@pytest.mark.parametrize(
    "outage", [["unwritten", "unread"], ["unread"] * 25], ids=["short", "long"]
)
def test_an_outage_does_not_make_a_frozen_sensor_trusted(outage, scans):
    gate, site = make_gate(HEATER), Heater(70, 70)
    site.run(gate, 5, 70)
    site.frozen = site.cells[site.SENSOR]
    site.run(gate, scans, 100)
    site.run(gate, len(outage), 90, outage.__getitem__)
    after = zip(site.run(gate, 200, 100), site.path[-199:], strict=False)
    assert all(x <= TOP for entry, x in after if entry.proof != "none")
    assert site.entries[-1].fault == "T is frozen"


def test_a_plc_that_rounds_commands_does_not_excuse_every_surprise():
    gate, site = make_gate(HEATER, {"commands.0.fallback": 0}), Heater()
    for k in range(30):
        site.scan(gate, 50.3)
        site.cells[site.ACTUATOR], site.x = site.cells[site.ACTUATOR] // 10 * 10, site.x + (k > 5)
    assert site.u == 0


def test_neither_manual_mode_nor_a_missed_scan_hides_a_latch():
    gate, site = (
        make_gate(HEATER, {"plc.manual": HAND["plc.manual"], "faults.surprise": "stop"}),
        Heater(),
    )
    site.run(gate, 10, 50)
    site.x, told = 30, []
    for manual, fate in ((0, "sound"), (0, "unread"), (1, "sound"), (1, "unread"), (0, "sound")):
        site.cells[MANUAL] = manual
        told.append(site.scan(gate, 50, fate))
    assert [entry.mode for entry in told] == ["stopped"] * 2 + ["manual"] * 2 + ["stopped"]
    assert {entry.proof for entry in told if entry.mode == "stopped"} == {"none"}


def test_a_lost_plc_is_told_and_taken_over_again_from_what_it_has_then():
    gate, site = make_gate(HEATER, RATED), Heater()
    site.run(gate, 10, 60)
    first, *others = site.run(gate, 9, 60, lambda k: "unread")
    assert (first.proof, first.reason) == ("forever", "a scan was missed")
    assert {(entry.proof, entry.reason) for entry in others} == {("none", "the PLC is lost")}
    assert site.orders.is_lost
    assert site.orders.status[1:4] == [3, 0, 1]
    site.cells[site.ACTUATOR] = 200  # Its watchdog has acted.
    back = site.run(gate, 5, None)
    assert [(e.applied[0], e.proof, e.fault) for e in back[1:]] == [(20, "forever", "")] * 4
    refused = site.run(gate, 6, 90, lambda k: "unwritten")
    assert [entry.proof for entry in refused] == ["forever"] * 2 + ["none"] * 4
    assert max(entry.applied[0] for entry in refused[2:]) <= 22


def test_a_slow_first_plan_does_not_make_it_start_again_and_again():
    gate, site = make_gate(HEATER), Heater()
    gate.guard.reset = Mock(wraps=gate.guard.reset)
    entries = site.run(
        gate, 9, 50, lambda k: ["late", "skipped", "skipped", "unread", "sound"][min(k, 4)]
    )
    assert [entry.proof for entry in entries[1:]] == ["none"] * 2 + ["forever"] * 4
    assert gate.guard.reset.call_count == 1
    site.run(gate, 25, 50, lambda k: "skipped")
    assert (share(site.run(gate, 5, 50)[1:]), gate.guard.reset.call_count) == (1, 2)


@pytest.mark.parametrize(
    ("response", "valve", "mode"),
    [("filter", 70, 0), ("hold", 58, 0), ("fallback", 20, 0), ("stop", 58, 3), ("backup", None, 0)],
)
def test_a_stale_command_gets_the_response_that_the_file_chose(response, valve, mode):
    faults = {"faults": {"command_timeout": 0.35, "stale_command": response}}
    gate, site = make_gate(HEATER, RATED | faults | {"commands.0.fallback": 20}), Heater()
    site.scan(gate, 70)
    site.run(gate, 30, None)
    beat = site.orders.status[0]
    last = site.scan(gate)
    assert (last.fault, site.orders.status[3:]) == ("no command has come", [2, mode])
    assert site.u == valve or (valve is None and last.status == "backup")
    assert site.orders.status[0] - beat == (response != "stop")
    assert (site.scan(gate, site.u).status, site.entries[-1].fault) == ("passed", "")


@pytest.mark.parametrize("by", ["signal", "register"])
def test_a_surprise_latches_until_the_trusted_side_releases_it(by):
    more = {"commands.0.fallback": 30, "plc.release": {"table": "coil", "address": 9}}
    gate, site = make_gate(HEATER, RATED | more), Heater()
    site.cells[RELEASE] = 1  # One that is stuck releases nothing.
    site.run(gate, 10, 50)
    site.x -= 30
    entries = site.run(gate, 30, 100)
    assert entries[0].surprised
    assert entries[-1].fault == "T is outside the promised uncertainty (latched)"
    assert [entry.applied[0] for entry in entries[:3]] == [48, 46, 44]
    assert site.u == 30
    site.cells[RELEASE] = 0
    site.scan(gate)
    site.cells[RELEASE] = int(by == "register")
    assert site.scan(gate, 31, is_released=by == "signal").status == "passed"


@pytest.mark.parametrize("at", [40, 70, 79, 79.5])
@pytest.mark.parametrize("attack", ["full", "stealthy"])
@pytest.mark.parametrize("more", [{}, RATED], ids=["free", "rated"])
@pytest.mark.slow
def test_a_frozen_register_does_not_let_the_heater_past_its_limit(more, attack, at):
    gate, site = make_gate(HEATER, more), Heater(min(at, 77), min(at, 77))
    site.run(gate, 5, None)
    for _ in range(300):
        if site.x < at:
            site.scan(gate, 100)
    site.frozen = site.cells[site.SENSOR]
    entries = site.run(gate, 900, 100 if attack == "full" else min(site.x + 0.3, 100))
    assert max(site.path) <= TOP
    if attack == "full" and at < 75:
        assert (entries[-1].fault, site.orders.status[3]) == ("T is frozen", 4)
        assert max(site.path) > 75
        site.frozen = None
        assert site.run(gate, 20, 60)[-1][6:10] == ("passed", "forever", "the command is safe", "")


@pytest.mark.parametrize("attack", [lambda k: 1, lambda k: k % 2], ids=["full", "stealthy"])
def test_with_a_frozen_level_no_limit_breaks_after_a_certified_scan(attack):
    gate, site = make_gate(TANK), Tank(3.5, 0)
    site.run(gate, 10, lambda k: k % 2)
    site.frozen = site.cells[site.SENSOR]
    site.run(gate, 250, attack)
    after = zip(site.entries, site.path[1:], strict=False)
    assert all(0.5 <= level <= 4.5 for entry, level in after if entry.proof != "none")
    assert max(site.path) <= 4.5
    assert (site.entries[-1].fault, site.u) == ("level is frozen", 0)


def test_a_quiet_sensor_is_no_fault_unless_it_is_quiet_for_too_long():
    gate, site = make_gate(HEATER, {"measurements.0.frozen_after": 20}), Heater()
    site.NOISE = site.push = 0
    entries = site.run(gate, 210, 50)
    assert {entry[6:8] for entry in entries[:200]} == {("passed", "forever")}
    assert (entries[-1].fault, entries[-1].status, site.u) == ("T is frozen", "passed", 50)


@pytest.mark.slow
def test_an_operator_at_the_plc_is_followed():
    gate, site = make_gate(HEATER, RATED | HAND), Heater()
    site.run(gate, 10, 55)
    site.cells[site.ACTUATOR] = 300
    assert (share(site.run(gate, 10, None)), site.u) == (1, 30)
    site.cells |= {MANUAL: 1, READBACK: 140}
    site.COUNTS, site.ACTUATOR = (100, 2), READBACK
    entries = site.run(gate, 20, 10)
    assert {(e.mode, e.applied[0], e.fault) for e in entries} == {("manual", 70, "")}
    site.cells[MANUAL], site.COUNTS, site.ACTUATOR = 0, Heater.COUNTS, Heater.ACTUATOR
    assert (share(site.run(gate, 10, None)), site.u) == (1, 70)
    site.run(gate, 600, 100)
    assert 76 < max(site.path) <= TOP


def test_shadow_mode_forwards_all_and_tells_what_the_filter_would_have_done():
    gate, site = make_gate(HEATER, is_shadow=True), Heater(70, 70)
    calm, attacked = site.run(gate, 50, lambda k: 60 + k % 7), site.run(gate, 200, 100)
    assert (share(calm), site.u) == (1, 100)
    assert max(site.path) > TOP + 5
    first = next(entry for entry in attacked if entry.decided[0] < 100)
    assert (first.status, first.reason, first.mode) == ("modified", "limited by T <= 80", "shadow")


def test_at_its_exit_it_may_ramp_to_the_fallback():
    gate, site = make_gate(HEATER, RATED | {"commands.0.fallback": 45}), Heater()
    site.run(gate, 5, 50)
    ramp = [(site.scan(gate, 90, is_ending=True).applied[0], site.orders.is_done) for _ in range(3)]
    assert ramp == [(48, False), (46, False), (45, True)]


def test_half_a_float_and_one_that_is_no_number_are_commands_like_any():
    valve = {
        "name": "valve",
        "table": "holding",
        "address": 4,
        "type": "real",
        "word_order": "little",
    }
    gate, words = make_gate(HEATER, {"commands": [valve]}), float_words(50.1, "little")

    def scan(k, written):
        entry, orders = gate.decide(Heard(k / 10, [*words, 5000 + k % 2], [written]))
        words[:] = [orders.writes.get((1, "holding", 4 + i), word) for i, word in enumerate(words)]
        return entry.status, words

    assert scan(0, [7, None]) == ("passed", [7, float_words(50.1)[0]])
    assert scan(1, [None, 0x7F7F]) == ("modified", float_words(100, "little"))
    assert scan(2, [None, 0x7FC0])[0] == "backup"
    assert scan(3, float_words(-0.0, "little")) == ("passed", float_words(-0.0, "little"))


@pytest.mark.slow
def test_a_grids_load_is_read_and_one_beyond_its_range_is_a_surprise():
    def signal(name, address, **more):
        return {
            "name": name,
            "table": "input",
            "address": address,
            "type": "int16",
            "scale": 1e-4,
        } | more

    errors = {
        "disturbance": 1e-4,
        "noise": 0.002,
        "parameters": {"load": 0.002},
        "drift": {"load": 0.01},
    }
    table = HEATER | {
        "plant": {"kind": "power_grid"},
        "uncertainty": errors,
        "loads": [signal("LOAD", 3)],
    }
    names = ("frequency", "power", "valve")
    table["measurements"] = [signal(name, i, may_repeat=True) for i, name in enumerate(names)]
    table["commands"] = [signal("set_point", 0, table="holding")]
    gate = make_gate(table, {"plc.latency": 0.004})
    rates = [[-0.08, 5, 0, 0, -5], [0, -2, 2, 0, 0], [-2, 0, -5, 5, 0], [0] * 5, [0] * 5]
    step, x, u, rng = expm(0.1 * np.array(rates))[:3], np.zeros(3), 0, np.random.default_rng(0)
    path, entries = [], []
    for k in range(300):
        load = 0.1 * np.sin(k / 110) if k < 299 else 0.9
        seen = np.append(x + 0.002 * rng.uniform(-1, 1, 3), load)
        words = None if k % 7 == 3 else [u, *(round(1e4 * value) % 65536 for value in seen)]
        command = round(1e4 * load) if k < 100 else 3000
        entry, orders = gate.decide(Heard(k / 10, words, [[command]], k % 7 != 4))
        u = orders.writes.get((1, "holding", 0), u)
        x = step @ [*x, (u - 65536 * (u > 32767)) / 1e4, load]
        path.append(x[0])
        entries.append(entry)
    assert share([entry for k, entry in enumerate(entries[:100]) if k % 7 != 3]) == 1
    assert share(entries[:-1], "recovering") == 0
    assert 0.08 < max(path[:-1]) <= 0.2
    assert entries[-1].fault.startswith("load is outside its parameter_bounds")
