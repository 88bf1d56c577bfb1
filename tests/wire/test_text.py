import math

import pytest

from bmsstream import InputError
from bmsstream.logs.table.options import parse_options
from bmsstream.wire.events import Reading
from bmsstream.wire.text import TextParser, encode_csv, encode_json


def parse(data, midstream=False, **rules):
    parser = TextParser(parse_options(rules, on_wire=True))
    parser.restart(midstream)
    events = parser.feed(data) + parser.flush()
    rows = [event[: 3 if math.isnan(event[3]) else 4] for event in events if isinstance(event, Reading)]
    return rows, [event.fault for event in events if not isinstance(event, Reading) and event.fault]


@pytest.mark.parametrize(
    ("data", "rules"),
    [
        (b"2,-1.5,3.75\n", {}),
        (b"2, -1.5, 3.75\r", {}),
        (b"2  -1.5 3.75\r\n", {}),
        (b"2;-1,5;3,75\n", {}),
        (b'"2","-1.5","3.75"\n', {}),
        (b"2\t-1.5\t3.75\n", {}),
        (b"2,-1.5,3.75,\n", {}),
        (b"2,-1.5,3.75,9.9E37\n", {}),
        (b"\xef\xbb\xbftime_s,current_a,voltage_v\n2,-1.5,3.75\n", {}),
        (b"Test Time / s,Voltage / V,Current / A\n2,3.75,-1.5\n", {}),
        (b"mode,voltage_mv,time_ms,current_ma\nCC_DCHG,3750,2000,-1500\n", {}),
        (b"millis,mV,mA\n2000,3750,-1500\n", {}),
        (b"time,voltage,current\n2000,3750,-1500\n", {"units": "ms,mA,mV"}),
        (b"2000,x,3.75,-1500\n", {"columns": "time:ms,-,voltage,current:mA"}),
        (b"a,b,c\n3.75,2,-1.5\n", {"columns": "voltage,time,current"}),
        (b"Clock,I2,x,y\n2,-1500,0,3.75\n", {"columns": "time=Clock,current=I2:mA,voltage=4"}),
        (b"2,-1500,0,3.75,1\n", {"columns": "time=1,current=2:mA,voltage=4"}),
        (b"time,current,voltage\n1970-01-01T00:00:02Z,-1.5,3.75\n", {}),
        (b'{"voltage_v": 3.75, "time_s": 2, "current_a": -1.5, "temperature_c": null, "id": [1]}\n', {}),
        (b'{"t": 2, "v": 3.75, "i": -1.5}\n', {}),
        (b'{"a": 2000, "b": "3.75", "c": -1.5}\n', {"columns": "time=a:ms,voltage=b,current=c"}),
    ],
)
def test_every_way_of_writing_a_sample_gives_the_same_one_at_once(data, rules):
    assert parse(data, **rules) == ([(2.0, -1.5, 3.75)], [])


@pytest.mark.parametrize("encode", [encode_csv, encode_json])
def test_floats_come_back_bit_for_bit(encode):
    row = (0.1 + 0.2, -1 / 3, math.pi, 5e-324)
    assert parse(encode(row)) == ([row], [])


def test_lines_may_carry_no_time_and_temperature_may_be_in_kelvin():
    assert parse(b"3.75,-1.5,300\n", columns="voltage,current,temperature:K")[0] == [
        (None, -1.5, 3.75, pytest.approx(26.85))
    ]
    assert parse(b"voltage_v,current_a\n3.75,-1.5\n")[0] == [(None, -1.5, 3.75)]


@pytest.mark.parametrize(
    ("line", "fault"),
    [
        (b"-1.5,3.7,25", "noise"),
        (b"2,-1.5,3.73,-1.5,3.7,25", "noise"),
        (b"2,-1_5,3.7,25", "noise"),
        (b"2,-1.5,3.\xb7,25", "noise"),
        (b"Logging voltage and current", "noise"),
        (b'{"time_s": 2, "current_a": true, "voltage_v": 3}', "noise"),
        (b'{"a":' + b"[" * 50_000, "noise"),
        (b"2,9.9E37,3.7,25", "overflow"),
        (b"2,-1.5,nan,25", "overflow"),
        (b"2,ovf,3.7,25", "overflow"),
        (b"inf,-1.5,3.7,25", "overflow"),
        (b"9" * 70_000, "long_line"),
    ],
    ids=lambda value: repr(value[:30]),
)
def test_a_bad_line_is_counted_and_costs_no_other(line, fault):
    assert parse(b"1,1,3,20\n" + line + b"\n3,1,3,20\n") == ([(1, 1, 3, 20), (3, 1, 3, 20)], [fault])


def test_a_banner_that_looks_like_a_header_does_not_reorder_the_columns():
    assert parse(b"voltage current logger\n2,-1.5,3.75\n")[0] == [(2, -1.5, 3.75)]


def test_columns_are_not_guessed_where_there_is_no_default_order():
    assert parse(b"3.7,1.5\n1,2,3,4,5\n") == ([], ["noise", "noise"])


def test_the_tail_of_a_line_is_not_taken_for_a_sample_on_joining_midstream():
    assert parse(b"1.5,3.7,25\n2,1,3,20\n", midstream=True) == ([(2, 1, 3, 20)], ["noise"])
    assert parse(b"1,1,3\n2,1,3\n", midstream=True) == ([(1, 1, 3), (2, 1, 3)], [])


def test_a_wrongly_guessed_shape_gives_way():
    rows, faults = parse(b"1 2 3\n" + b"2,1,3,20\n" * 10)
    assert (rows[1:], faults) == ([(2, 1, 3, 20)] * 6, ["noise"] * 4)


def test_a_json_line_that_lost_its_time_is_not_given_the_hosts():
    assert parse(b'{"t":1,"i":1,"v":3}\n{"u8":2,"i":1,"v":3}\n') == ([(1, 1, 3)], ["noise"])


@pytest.mark.parametrize("rules", [{"columns": "time,current"}, {"columns": "time,amps,volume"}, {"units": "furlong"}])
def test_unusable_columns_and_units_are_refused_before_any_line(rules):
    with pytest.raises(InputError):
        parse_options(rules, on_wire=True)
