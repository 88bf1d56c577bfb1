"""How the virtual cycler words a sample in each wire format."""

from __future__ import annotations

import math
from collections.abc import Callable

from bmsstream.wire import frames, scpi, text, vedirect
from bmsstream.wire.events import LARGEST_READING
from firmware_sim.cycler import slcan
from firmware_sim.cycler.script import Cue, Row


def _binary(cue: Cue) -> bytes:
    row = cue.row
    current_a, voltage_v, temperature_c = (*row[1:], math.nan)[:3]
    return frames.encode(frames.Sample(cue.sequence, round(row[0] * 1000), current_a, voltage_v, temperature_c))


def _vedirect(cue: Cue) -> bytes:
    return vedirect.encode_block(*(value if abs(value) < LARGEST_READING else math.nan for value in cue.row[1:]))


def _voltages_and_temperatures(cue: Cue) -> tuple[Row, Row]:
    end = max(len(cue.row) - 1, 3)
    return cue.row[2:end], cue.cell_temperature_c or cue.row[end:]


ENCODERS: dict[str, Callable[[Cue], bytes]] = {
    "csv": lambda cue: text.encode_csv([*cue.row, *cue.cell_temperature_c]),
    "json": lambda cue: text.encode_json([*cue.row, *cue.cell_temperature_c], len(cue.cell_temperature_c)),
    "can": lambda cue: slcan.encode(cue.row[0], cue.row[1], *_voltages_and_temperatures(cue)),
    "binary": _binary,
    "vedirect": _vedirect,
}


def csv_header(cue: Cue) -> bytes:
    sensors = len(cue.cell_temperature_c)
    return f"{','.join(text.field_names(len(cue.row) + sensors, sensors))}\n".encode()


def can_dbc(cue: Cue) -> str:
    return slcan.dbc(*map(len, _voltages_and_temperatures(cue)))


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
