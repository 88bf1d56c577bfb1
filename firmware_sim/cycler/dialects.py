"""How the virtual cycler words a sample in each wire format."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

from bmsstream.wire import frames, scpi, text, vedirect
from bmsstream.wire.events import LARGEST_READING

Row = Sequence[float]
"""Time, current, voltage and perhaps temperature. A string's has each cell's voltage, and always a temperature."""


def _binary(row: Row, sequence: int) -> bytes:
    current_a, voltage_v, temperature_c = (*row[1:], math.nan)[:3]
    return frames.encode(frames.Sample(sequence, round(row[0] * 1000), current_a, voltage_v, temperature_c))


def _vedirect(row: Row, sequence: int) -> bytes:
    return vedirect.encode_block(*(value if abs(value) < LARGEST_READING else math.nan for value in row[1:]))


ENCODERS: dict[str, Callable[[Row, int], bytes]] = {
    "csv": lambda row, sequence: text.encode_csv(row),
    "json": lambda row, sequence: text.encode_json(row),
    "binary": _binary,
    "vedirect": _vedirect,
}


def csv_header(row: Row) -> bytes:
    return f"{','.join(text.field_names(len(row)))}\n".encode()


_FIXED_2400 = {
    "FORM:ELEM?": "VOLT,CURR,RES,TIME,STAT",
    "SOUR:FUNC?": "CURR",
    "SENS:FUNC?": '"VOLT:DC","CURR:DC"',
    "SOUR:CLE:AUTO?": "0",
    **dict.fromkeys(["SOUR:VOLT:MODE?", "SOUR:CURR:MODE?"], "FIX"),
    **dict.fromkeys(["ARM:COUN?", "TRIG:COUN?"], "1"),
    **dict.fromkeys(["SOUR:VOLT?", "SOUR:VOLT:TRIG?", "SOUR:CURR?", "SOUR:CURR:TRIG?"], "0.000000E+00"),
}


def takes_new_sample(command: str) -> bool:
    """A poll reads voltage first, and its current query then refers to the same sample."""
    return command.upper().lstrip(":").startswith(("READ?", "MEAS:VOLT"))


def scpi_reply(instrument: str, command: str, row: Row) -> bytes:
    """What `instrument` would answer, with its output on and sourcing current. It ignores what it does not know."""
    time_s, current_a, voltage_v = row[:3]
    if scpi.PRESETS[instrument].discharge_positive:
        current_a = 0.0 - current_a
    maker, model = instrument.upper().split("-")
    answers = {"*IDN?": f"{maker},MODEL {model},0,simulated", "OUTP?": "1"}
    if instrument == "keithley-2400":
        answers |= _FIXED_2400
        answers["READ?"] = f"{voltage_v!r},{current_a!r},+9.910000E+37,{time_s % 100_000:.3f},+1.946000E+04"
    elif instrument == "keithley-2450":
        answers |= {"*LANG?": "SCPI", "SOUR:FUNC?": "CURR", "SENS:FUNC?": '"VOLT:DC"', "TRIG:STAT?": "IDLE;IDLE;0"}
        answers['READ? "DEFBUFFER1", SOUR, READ, REL'] = f"{current_a!r},{voltage_v!r},{time_s:.6f}"
    else:
        answers |= {"MEAS:VOLT?": repr(voltage_v), "MEAS:CURR?": repr(current_a)}
    parts = [answers.get(part.strip().lstrip(":").replace(":DC?", "?")) for part in command.upper().split(";")]
    return f"{';'.join(filter(None, parts))}\r\n".encode() if all(parts) else b""
