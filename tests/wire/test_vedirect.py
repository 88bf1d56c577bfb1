import pytest

from bmsstream.wire.events import Reading
from bmsstream.wire.vedirect import VeDirectParser, encode_block

BLOCK = b"\r\nV\t12800\r\nI\t-1500\r\nChecksum\t\xe0"


def values(data):
    return [event[1:3] if isinstance(event, Reading) else event.fault for event in VeDirectParser().feed(data)]


def sealed(fields):
    body = fields + b"\r\nChecksum\t"
    return body + bytes([-sum(body) % 256])


def test_a_block_gives_amperes_and_volts():
    assert values(BLOCK) == [(-1.5, 12.8)]
    assert VeDirectParser().feed(encode_block(0.25, 3.3, 21.0)) == [Reading(None, 0.25, 3.3, 21.0)]


def test_the_checksum_may_be_any_byte():
    blocks = [sealed(b"\r\nV\t1000\r\nI\t0\r\nX\t" + bytes([a, b, c])) for a, b, c in _fillers()]
    assert len({block[-1] for block in blocks}) == 256
    assert values(b"".join(blocks)) == [(0.0, 1.0)] * len(blocks)


def _fillers():
    printable = [byte for byte in range(32, 127) if byte != ord(":")]
    return [(a, b, b) for a in printable for b in (32, 64, 65, 96, 97, 126)]


@pytest.mark.parametrize("place", range(len(BLOCK) - 1))
def test_a_hex_frame_may_interrupt_anywhere(place):
    assert values(BLOCK[:place] + b":A0102000543\n" + BLOCK[place:]) == [(-1.5, 12.8)]


def test_history_is_ignored_and_damage_and_unavailable_values_are_counted():
    data = BLOCK[11:] + sealed(b"\r\nH1\t-5") + BLOCK.replace(b"128", b"129") + sealed(b"\r\nV\t1\r\nI\t---") + BLOCK
    assert values(data) == ["noise", "noise", "bad_checksum", "overflow", (-1.5, 12.8)]


@pytest.mark.parametrize(
    ("more", "expected"),
    [
        (b"\r\nVPV\t33580\r\nPPV\t20\r\nCS\t3", "wrong_device"),
        (b"\r\nCS\t9", "wrong_device"),
        (b"\r\nMON\t-9", "wrong_device"),
        (b"\r\nSOC\t870\r\nMON\t0", (1.5, 12.8)),
    ],
    ids=["solar charger", "other charger", "energy meter", "battery monitor"],
)
def test_only_a_battery_monitors_current_is_the_batterys(more, expected):
    assert values(sealed(b"\r\nV\t12800\r\nI\t1500" + more)) == [expected]
