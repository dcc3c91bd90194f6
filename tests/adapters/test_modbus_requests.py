"""What the gateway's server answers to each request, and what then waits for the next scan."""

import asyncio
import struct

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from reference_sites import HEATER

from plantguard.adapters._modbus._config import config_of
from plantguard.adapters._modbus._image import MOST_WAITING, Image
from plantguard.adapters._modbus._server import answer

pytestmark = pytest.mark.usefixtures("stopped_clock")
FILE = config_of(
    HEATER
    | {
        "commands": [
            {"name": "a", "table": "holding", "address": 4, "type": "float", "word_order": "big"},
            {"name": "b", "table": "coil", "address": 1},
        ],
        "reads": [{"table": "holding", "address": 0, "count": 10}, {"table": "coil", "address": 0}],
        "writes": [{"table": "holding", "address": 6}, {"table": "coil", "address": 2}],
    }
)
VALUES = {(1, "holding", i): 10 + i for i in range(10)} | {(1, "coil", i): 0 for i in range(3)}
GUARDED = [(1, "holding", 4), (1, "holding", 5), (1, "coil", 1)]
NOTHING = [], {}


def scanned():
    image = Image(FILE, FILE.commands)
    image.show(VALUES | {(1, "holding", 100): 7}, {cell: VALUES[cell] + 1 for cell in GUARDED})
    return image


def ask(image, code, *words, payload=b"", unit=1):
    counted = bytes([len(payload)]) + payload if payload else b""
    return asyncio.run(answer(image, unit, struct.pack(f">B{len(words)}H", code, *words) + counted))


def words(*values):
    return struct.pack(f">{len(values)}H", *values)


def waiting(image):
    return image.take_commands(), image.take_passing()


@pytest.mark.parametrize(
    ("request_", "payload", "commands", "passing"),
    [
        ((5, 1, 0xFF00), b"", [[None, None], [1]], {}),
        ((6, 5, 77), b"", [[None, 77], [None]], {}),
        ((15, 1, 2), b"\x03", [[None, None], [1]], {(1, "coil", 2): 1}),
        ((16, 4, 2), words(1, 2), [[1, 2], [None]], {}),
        ((16, 3, 4), words(13, 1, 2, 3), [[1, 2], [None]], {(1, "holding", 6): 3}),
        ((22, 4, 0x00F3, 0x0F0F), b"", [[0x0F0F, None], [None]], {}),
        ((22, 6, 0xFFFE, 1), b"", [], {(1, "holding", 6): 17}),
        ((23, 0, 1, 5, 1), words(9), [[None, 9], [None]], {}),
    ],
)
def test_a_write_to_a_guarded_address_is_a_command_by_any_function(
    request_, payload, commands, passing
):
    reply = ask(image := scanned(), *request_, payload=payload)
    echo = struct.pack(f">B{len(request_) - 1}H", *request_)
    assert reply == (b"\x17\x02" + words(10) if request_[0] == 23 else echo)
    assert waiting(image) == (commands, passing)
    assert ask(image, 3, 4, 2) == b"\x03\x04" + words(14, 15)


@pytest.mark.parametrize(
    ("request_", "payload", "code"),
    [
        ((6, 3, 13), b"", 2),
        ((6, 100, 0), b"", 2),
        ((5, 0, 0xFF00), b"", 2),
        ((16, 3, 3), words(99, 1, 2), 2),
        ((15, 0, 2), b"\x03", 2),
        ((22, 3, 0, 0), b"", 2),
        ((23, 9, 2, 4, 1), words(1), 2),
        ((3, 65535, 2), b"", 2),
        ((2, 0, 1), b"", 2),
        ((5, 1, 1), b"", 3),
        ((6, 4), b"", 3),
        ((6, 4, 1, 1), b"", 3),
        ((16, 4, 2), words(1), 3),
        ((16, 4, 1), words(1, 2), 3),
        ((16, 4, 0), b"", 3),
        ((15, 1, 9), b"\x01", 3),
        ((23, 0, 0, 4, 1), words(1), 3),
        ((3, 0, 126), b"", 3),
        ((8, 1, 0), b"", 1),
        ((21,), b"\x06" + words(1, 0, 1, 5), 1),
        ((0x86, 4, 1), b"", 1),
    ],
)
def test_any_other_request_is_refused_and_changes_nothing(request_, payload, code):
    assert ask(image := scanned(), *request_, payload=payload) == bytes([request_[0] | 0x80, code])
    assert waiting(image) == NOTHING


@pytest.mark.parametrize("unit", [0, 2, 255])
def test_neither_a_broadcast_nor_another_unit_is_a_way_around(unit):
    assert ask(image := scanned(), 6, 4, 1, unit=unit) == b"\x86\x0a"
    assert waiting(image) == NOTHING
    assert list(image.take_refusals()) == [
        f"a write of holding 4 of unit {unit}, which is not in [[writes]]"
    ]


def test_with_the_plc_lost_only_the_status_is_served():
    ask(image := scanned(), 6, 6, 1)
    image.lose_plc()
    assert [ask(image, 3, 4, 1), ask(image, 6, 4, 1), ask(image, 6, 6, 1)] == [
        b"\x83\x0b",
        *[b"\x86\x0b"] * 2,
    ]
    assert ask(image, 3, 100, 1) == b"\x03\x02" + words(7)
    assert waiting(image) == NOTHING


def test_a_long_write_waits_as_requests_that_a_scan_can_stop_between():
    file = config_of(HEATER | {"writes": [{"table": "coil", "address": 0, "count": 1968}]})
    (image := Image(file, file.commands)).show({}, {GUARDED[0]: 0})
    assert ask(image, 15, 0, 1968, payload=bytes(246))[0] == 15
    assert [len(each) for each in image.passing] == [120] * 16 + [48]


def test_writes_that_are_allowed_keep_their_order_up_to_a_limit():
    image = scanned()
    assert [ask(image, 6, 6, k)[0] for k in range(40)] == [6] * MOST_WAITING + [0x86] * 8
    assert [image.take_passing()[1, "holding", 6] for _ in range(MOST_WAITING)] == [
        *range(MOST_WAITING)
    ]


@settings(max_examples=400)
@given(
    st.sampled_from([1, 2, 3, 4, 5, 6, 15, 16, 22, 23]) | st.integers(0, 255),
    st.lists(st.integers(0, 8) | st.integers(0, 65535), max_size=4),
    st.binary(max_size=9),
)
@pytest.mark.slow
def test_no_bytes_raise_or_send_on_what_is_not_allowed(code, fields, rest):
    reply = asyncio.run(answer(image := scanned(), 1, bytes([code]) + words(*fields) + rest))
    commands, passing = waiting(image)
    assert reply[0] in (code, code | 0x80)
    assert passing.keys() <= {(1, "holding", 6), (1, "coil", 2)}
    assert reply[0] < 0x80 or (commands, passing) == NOTHING
