"""`plantguard modbus` between libmodbus's clients and a PLC, judged by what the PLC got."""

import ctypes
import resource
import signal
import struct
import subprocess
import sys
import time
from contextlib import ExitStack
from itertools import pairwise

import pytest
from commands import invoke
from modbus_rig import HOST, Gateway, Plc, frame, received
from reference_sites import EXAMPLE, HEATER, LAG, RATED, TANK, TOP, float_words
from waiting import until

pytestmark = pytest.mark.modbus
VALVE, PUMP, STATUS = ("holding", 4), ("coil", 0), 100
ROOMY = {"plc.latency": 0.06, "plc.missed_scans": 2}
BIG = ["-B"]


@pytest.fixture
def site(tmp_path):
    with ExitStack() as stack:

        def build(table, settings=(), x=50.0, cells=None, rate=None):
            is_tank = table is TANK
            own = (
                (lambda x, c: 0.5 * c[PUMP] - 0.2)
                if is_tank
                else lambda x, c: (c[VALVE] / 10 - x) / LAG
            )
            held = {} if is_tank else {VALVE: round(10 * x)}
            plc = Plc(x, lambda *_: 0, *((1000, 0.003) if is_tank else (100, 0.04)), cells or held)
            stack.callback(plc.close)
            if "serial" in table["plc"]:
                table = table | {"plc": {"serial": plc.serial, "parity": "none"}}
            more = ROOMY | ({"import_from": str(EXAMPLE)} if is_tank else {}) | dict(settings)
            stack.callback((gateway := Gateway(plc, table, tmp_path, more)).stop)
            plc.begin = lambda: setattr(plc, "_rate", rate or own)
            return plc, gateway

        yield build


def started(plc, gateway, *flags, **options):
    """The process stands still until the gateway is up."""
    plc.is_silent = False
    gateway.start(*flags, **options)
    plc.begin()
    return plc, gateway


def assert_sound(gateway, low, high):
    """No limit breaks after a certified scan, and the log replays."""
    assert gateway.stop() == 0, gateway.said
    scans = gateway.scans()
    for before, after in pairwise(scans):
        assert (
            before["proof"] == "none"
            or after["readings"][0] is None
            or low <= after["readings"][0] <= high
        )
    assert sum(scan["proof"] != "none" for scan in scans) > 0.5 * len(scans)
    assert invoke("replay", gateway.folder / "log").exit_code == 0
    return scans


def libmodbus(port, name, *arguments):
    library = ctypes.CDLL("libmodbus.so.5")
    library.modbus_new_tcp.restype = ctypes.c_void_p
    context = ctypes.c_void_p(library.modbus_new_tcp(HOST.encode(), port))
    library.modbus_set_slave(context, 1)
    assert library.modbus_connect(context) == 0
    result = getattr(library, f"modbus_{name}")(context, *arguments)
    library.modbus_close(context)
    library.modbus_free(context)
    return result


def test_every_function_that_writes_registers_is_filtered_and_safe_values_arrive_as_they_are(site):
    allowed = {
        "writes": [{"table": "holding", "address": 5}],
        "reads": [{"table": "holding", "address": 0, "count": 9}],
    }
    plc, gateway = started(*site(HEATER, allowed, x=77.5))
    got, one = (ctypes.c_uint16 * 1)(), ctypes.c_uint16 * 1
    ways = [
        lambda raw: gateway.write("4", 4, raw),
        lambda raw: gateway.write("4", 3, 0, raw, 7),
        lambda raw: until(lambda: libmodbus(gateway.port, "mask_write_register", 4, 0, raw) > 0),
        lambda raw: until(
            lambda: (
                libmodbus(gateway.port, "write_and_read_registers", 4, 1, one(raw), 5, 1, got) > 0
            )
        ),
    ]
    for k, write in enumerate(ways):
        write(raw := 771 + k)
        until(lambda raw=raw: gateway.read("4", 4) == [raw] == [plc.cells[VALVE]])
        write(65535)
        until(lambda: gateway.read("4", STATUS + 1) in ([1], [2]))
    assert (plc.cells["holding", 5], got[0]) == (7, 7)
    for refused in (("4", 3, 1), ("4", 3, 1, 500), ("4", STATUS, 1), ("0", 0, 1)):
        assert "Illegal data address" in gateway.mbpoll(*refused).stderr
    until(lambda: gateway.read("4", STATUS + 3) == [101])
    time.sleep(2)
    assert_sound(gateway, 10, TOP)
    assert 78.3 < max(x for _, x in plc.path) <= TOP
    assert {address for _, address, _ in plc.writes} == {4, 5, STATUS}
    assert max(values[0] for _, address, values in plc.writes if address == 4) <= 1000
    assert "Refused a write of holding 3 of unit 1, which is not in [[writes]]" in gateway.said


def test_a_pump_that_is_held_on_by_either_function_does_not_overflow_the_tank(site):
    plc, gateway = started(
        *site(TANK, {"writes": [{"table": "coil", "address": 1}]}, x=3.8, cells={PUMP: 1})
    )
    for values in ([0], [1], [0, 1], [1, 0]):
        gateway.write("0", 0, *values)
        until(lambda values=values: [plc.cells["coil", k] for k in range(len(values))] == values)
    until(lambda: plc.x > 4.15)
    time.sleep(1.5)
    assert_sound(gateway, 0.5, 4.5)
    assert max(x for _, x in plc.path) <= 4.5


def test_each_word_order_arrives_bit_for_bit_and_half_a_float_is_filtered(site):
    forms = [("float", "big"), ("float", "little"), ("int32", "big"), ("int32", "little")]
    plant = {
        "B": [[HEATER["plant"]["B"][0][0] / 4] * 4],
        "input_names": [*"abcd"],
        "input_bounds": [[-100] * 4, [100] * 4],
    }
    commands = [
        {
            "name": name,
            "table": "holding",
            "address": 2 * k,
            "type": kind,
            "word_order": order,
            "scale": 1 if kind == "float" else 0.0001,
        }
        for k, (name, (kind, order)) in enumerate(zip("abcd", forms, strict=True))
    ]
    table = HEATER | {"plant": HEATER["plant"] | plant, "commands": commands}

    def rate(x, cells):
        data = struct.pack(">8H", *(cells["holding", k] for k in (0, 1, 3, 2, 4, 5, 7, 6)))
        a, b, c, d = struct.unpack(">ffii", data)
        return ((a + b + (c + d) / 1e4) / 4 - x) / LAG

    plc, gateway = started(
        *site(table, {"plant.state_bounds": [[-50], [TOP]]}, 0.2, {("holding", 0): 0}, rate)
    )
    whole = list(struct.unpack(">HH", struct.pack(">i", -123456)))
    for k, (kind, order) in enumerate(forms):
        gateway.write(
            f"4:{kind.removesuffix('32')}",
            2 * k,
            12.34 if kind == "float" else -123456,
            flags=BIG * (order == "big"),
        )
    wanted = [*float_words(12.34), *float_words(12.34, "little"), *whole, *whole[::-1]]
    until(lambda: [plc.cells["holding", k] for k in range(8)] == wanted)
    until(lambda: gateway.scans()[-1]["commands"][2:] == [-12.3456] * 2)
    gateway.write("4", 0, 0x7F00)
    until(lambda: gateway.read("4:float", 0, flags=BIG) == [100])
    assert_sound(gateway, -50, TOP)


def test_malformed_frames_split_frames_and_a_flood_disturb_no_scan(site):
    plc, gateway = started(*site(HEATER, {"server.connections": 4, "server.rate": 20_000}))
    with gateway.connect() as slow:
        for byte in frame(1, 6, 4, 512) + frame(2, 6, 4) + frame(3, 99):
            slow.sendall(bytes([byte]))
            time.sleep(0.003)
        assert (
            received(slow, 30) == frame(1, 6, 4, 512) + b"\0\2\0\0\0\3\1\x86\3\0\3\0\0\0\3\1\xe3\1"
        )
    until(lambda: plc.cells[VALVE] == 512)
    for junk in (
        b"GET / HTTP/1.1\r\n\r\n",
        b"\0\1\0\0\0\0\1",
        b"\0\1\0\0\xff\xff\1\6",
        b"\0\1\0\7\0\6\1\6\0\4\0\0",
    ):
        with gateway.connect() as wrong:
            wrong.sendall(junk)
            assert received(wrong, 1) == b""
    with ExitStack() as stack:
        idle = [stack.enter_context(gateway.connect()) for _ in range(12)]
        idle[-2].sendall(frame(1, 6, 4, 0)[:-1])
        assert received(idle[0], 1) == b""
        beat, requests = plc.cells["holding", STATUS], plc.requests
        for _ in range(60):
            idle[-1].sendall((frame(1, 4, 0, 1) + frame(2, 6, 4, 513)) * 100)
            assert received(idle[-1], 2300).endswith(frame(2, 6, 4, 513))
    until(lambda: plc.cells[VALVE] == 513)
    assert plc.requests - requests <= 4 * (plc.cells["holding", STATUS] - beat + 2)
    assert_sound(gateway, 10, TOP)
    assert [values for _, address, values in plc.writes if address == 4] == [[512], [513]]


def test_a_plc_that_drops_out_is_reported_and_taken_over_without_a_bump(site):
    plc, gateway = started(*site(HEATER, RATED))
    plc.is_silent = True
    until(lambda: gateway.read("4", STATUS + 1, 3) == [3, 0, 1])
    assert "Target device failed to respond" in gateway.mbpoll("4", 4, 900).stderr
    until(lambda: "did not answer" in gateway.said)
    plc.cells[VALVE], beat, plc.is_silent = 300, plc.cells["holding", STATUS], False
    until(lambda: gateway.read("4", STATUS + 1, 3) == [0, 3, 0])
    time.sleep(1.5)
    assert (plc.cells[VALVE], plc.cells["holding", STATUS] > beat) == (300, True)
    assert_sound(gateway, 10, TOP)


def test_a_frozen_register_does_not_let_the_process_past_its_limit(site):
    plc, gateway = started(*site(HEATER, x=76))
    plc.is_frozen = True
    gateway.write("4", 4, 1000)
    until(lambda: gateway.read("4", STATUS + 3) == [4])
    time.sleep(5)
    assert_sound(gateway, 10, TOP)
    assert 78 < max(x for _, x in plc.path) <= TOP


def test_after_a_kill_it_goes_on_without_a_bump_and_the_log_is_whole(site):
    plc, gateway = started(*site(HEATER, RATED, x=76))
    gateway.write("4", 4, 700)
    until(lambda: plc.cells[VALVE] == 700)
    behind = []
    for _ in range(15):
        time.sleep(0.13)
        behind.append(plc.cells["holding", STATUS] - len(gateway.scans()))
    assert sorted(behind)[-4] <= 1  # The disk may stall for a moment.
    gateway.process.send_signal(signal.SIGKILL)
    gateway.process.wait()
    assert gateway.scans()[-1]["applied"] == [70]
    plc.writes.clear()
    gateway.start(preexec_fn=lambda: signal.signal(signal.SIGHUP, signal.SIG_IGN))
    gateway.process.send_signal(signal.SIGHUP)
    until(lambda: len(plc.writes) > 10)
    assert {address for _, address, _ in plc.writes} == {STATUS}
    assert_sound(gateway, 10, TOP)


def test_a_log_that_cannot_grow_never_stops_the_filter(site):
    plc, gateway = site(HEATER)
    started(plc, gateway)
    resource.prlimit(gateway.process.pid, resource.RLIMIT_FSIZE, (20_000, 20_000))
    until(lambda: "The audit log cannot be written" in gateway.said)
    gateway.write("4", 4, 432)
    until(lambda: plc.cells[VALVE] == 432)
    assert len(assert_sound(gateway, 10, TOP)) > 10
    assert "could not be written" in gateway.said


@pytest.mark.parametrize("way", ["serial", "tcp"])
def test_rtu_and_shadow_mode(way, site):
    table = HEATER | {
        "plc": {"serial": "?"} if way == "serial" else HEATER["plc"] | {"framing": "RTU"}
    }
    plc, gateway = started(*site(table, {"plc.latency": 0.075}, x=79.5), "--shadow")
    gateway.write("4", 4, 999)
    until(lambda: plc.x > TOP)
    assert plc.cells[VALVE] == 999
    assert plc.cells["holding", STATUS + 4] == 1
    assert gateway.stop() == 0
    assert any(scan["applied"] == [99.9] and scan["decided"][0] < 90 for scan in gateway.scans())


def test_the_check_reads_and_explains_but_never_writes(site):
    plc, gateway = site(HEATER)
    result = invoke("modbus", gateway.file, "--check")
    assert (result.exit_code, plc.writes) == (0, [])
    assert "valve command 1 holding 4 40005 uint16 x 0.1 50" in " ".join(result.output.split())
    assert "T can be held from" in result.output
    for setting, status, message in (
        ("measurements.0.scale=0.1", 0, "Check its address, type, word_order and scale"),
        ("commands.0.address=40005", 2, "Addresses count from 0, so a list's 40005 may be 4"),
    ):
        result = invoke("modbus", gateway.file, "--check", "--set", setting)
        assert (result.exit_code, message in result.output) == (status, True)
    assert (
        "cannot listen"
        in invoke(
            "modbus", gateway.file, "--set", f"server.port={plc.port}", "--set", "plc.port=1"
        ).output
    )


def test_the_demo_overflows_without_the_filter_and_holds_with_it(tmp_path):
    done = subprocess.run(
        [sys.executable, EXAMPLE / "demo.py"],
        cwd=tmp_path,
        capture_output=True,
        text=True,
        check=True,
    )
    assert (
        0
        < done.stdout.index("OVERFLOWED")
        < done.stdout.index("held")
        < done.stdout.index("bit for bit")
    )
