"""Set BMSSTREAM_FUZZ_ROUNDS for a longer run."""

import math
import os
import random
import tracemalloc

import pytest

from bmsstream.wire import frames, text, vedirect
from bmsstream.wire.binary import BinaryParser
from bmsstream.wire.events import Notice, Reading

ROUNDS = int(os.environ.get("BMSSTREAM_FUZZ_ROUNDS", 250))
ROWS = [(float(n), -n / 4, 3 + n / 8, 20.0 + n) for n in range(12)]
FORMATS = {
    "csv": (text.TextParser, text.encode_csv),
    "json": (text.TextParser, text.encode_json),
    "binary": (BinaryParser, lambda row: frames.encode(frames.Sample(int(row[0]), int(row[0]) * 1000, *row[1:]))),
    "vedirect": (vedirect.VeDirectParser, lambda row: vedirect.encode_block(*row[1:])),
}
TOKENS = [
    *b'\n \r \t , ; : " { } [ - . _ e999 nan null true \xa5\xc3 \x00 \xff \x1b[2J 2024-01-01T00:00 (mA) \\ud800'.split(
        b" "
    ),
    *(b" ", b"\r\nChecksum\t", b"9" * 5000, b"\ntime_s,voltage_v,current_a\n", b"\nvoltage,current\n", b"\n{}\n"),
]


def mutated(data, chance):
    for _ in range(chance.randint(1, 12)):
        start = chance.randrange(len(data) + 1)
        elsewhere = chance.randrange(len(data) + 1)
        patch = chance.choice(
            [b"", chance.choice(TOKENS), chance.randbytes(chance.randint(1, 6)), data[elsewhere : elsewhere + 40]]
        )
        data = data[:start] + patch + data[start + chance.choice([0, 1, 1, 9]) :]
    return data


def events_of(make_parser, pieces, midstream):
    parser = make_parser()
    parser.restart(midstream)
    return [event for piece in pieces for event in parser.feed(piece)] + parser.flush(final=True)


@pytest.mark.parametrize("name", FORMATS)
def test_any_bytes_give_the_same_finite_readings_however_they_are_cut_and_the_parser_recovers(name):
    make_parser, encode = FORMATS[name]
    clean = b"".join(map(encode, ROWS))
    for seed in range(ROUNDS):
        chance = random.Random(seed)
        data = mutated(clean, chance) + b"\n" + text.encode_csv(text.CSV_HEADER).replace(b"'", b"") * (name == "csv")
        data += clean * 2
        cuts = sorted(chance.randrange(len(data)) for _ in range(20))
        whole = events_of(make_parser, [data], seed % 2)
        pieces = [data[start:end] for start, end in zip([0, *cuts], [*cuts, None], strict=True)]
        assert repr(events_of(make_parser, pieces, seed % 2)) == repr(whole), seed
        readings = [event for event in whole if isinstance(event, Reading)]
        assert all(math.isfinite((one.time_s or 0) + one.current_a + one.voltage_v) for one in readings), seed
        assert all(event.message.isprintable() for event in whole if isinstance(event, Notice)), seed
        assert [one[1:4] for one in readings[-12:]] == [row[1:] for row in ROWS], seed
        if name == "binary":
            assert {one[:4] for one in readings} <= set(ROWS), seed


@pytest.mark.parametrize("name", FORMATS)
def test_an_endless_record_takes_bounded_memory(name):
    parser, piece = FORMATS[name][0](), b"7" * 8192
    parser.feed(b"\r\n")
    tracemalloc.start()
    try:
        events = [event for _ in range(64) for event in parser.feed(piece)]
        held = tracemalloc.get_traced_memory()[0]
    finally:
        tracemalloc.stop()
    assert held < 100_000
    assert [event.fault for event in events] == ["noise" if name == "binary" else "long_line"]


def test_a_line_that_is_only_a_time_is_noise():
    assert [event.fault for event in text.TextParser().feed(b"12:00:00\n12:00:01,12:00:02\n")] == ["noise"] * 2


def test_a_damaged_name_does_not_cost_later_lines_their_temperature():
    line = text.encode_json(ROWS[0])
    events = text.TextParser().feed(line.replace(b'"voltage_v"', b'"temp": 1, "voltage_v"') + line)
    assert events[-1].temperature_c == 20
