"""Which SCPI queries are harmless to which instrument, and what must hold before each is sent.

A query can drive the cell. READ triggers the instrument, and so runs any sweep that is programmed. MEASure also
sets it up anew, and switches a source meter's output on. None of this has been tried on hardware.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass

from bmsstream.errors import InputError

ELEMENTS = ":FORM:ELEM?"
_FLAGS = re.IGNORECASE | re.ASCII
_MEASUREMENT = re.compile(
    r":?(?:MEAS(?:URE)?|FETC(?:H)?|READ|SENS(?:E)?\d?:DATA)\d*(?::[A-Z]+\d*)*\?"
    r'(?: +(?:\(@[\d,:]+\)|CH\d+|"\w+"(?: *, *[A-Z]+)*))?',  # channels, or a buffer and its elements; never a range
    _FLAGS,
)
_SOURCE_METER = re.compile(
    r"MODEL\s*(?:2[456]\d\d|6430|2790)|\b(?:B29\d\d|U272\d|GSM-|GS[268]\d0|NGU\d|SMM\d|SMU)|SOURCE\W?M", _FLAGS
)
_MULTIMETER = re.compile(
    r"MODEL\s*(?:20[01]\d|21[018]\d|27[05]\d)|\b(?:DMM|DAQ|SDM|GDM-?|DM)\d{3}|\b34[49]\d\dA|FLUKE\W+88\d\d", _FLAGS
)
_NEEDS_TEST_CURRENT = re.compile(r":(?:F?RES|DIOD|CONT|CAP)", _FLAGS)


@dataclass(frozen=True)
class Condition:
    """A query that is asked before every poll, which goes ahead only if the whole answer matches `accepted`."""

    query: str
    accepted: str
    complaint: str
    final: str = "(?!)"
    """The answers after which waiting is of no use."""

    def holds(self, answer: str) -> bool:
        if re.fullmatch(self.final, answer, _FLAGS):
            raise InputError(f"it answers {answer} to {self.query}: {self.complaint}")
        return bool(re.fullmatch(self.accepted, answer, _FLAGS))


def _only_measures(query: str, accepted: str, fault: str, remedy: str) -> Condition:
    return Condition(query, accepted, f"no reading is taken, for it would {fault}; {remedy}")


_ONE, _ALIKE = r"\+?1(?:\.0*)?(?:E\+0+)?", r"([-+.\dE]+) *; *\1"
_SWEEP, _STEP = "run the programmed sweep or list", "step the source to its triggered level"
_SPEAKS_SCPI = Condition(
    "*LANG?", "SCPI", "the command set is not SCPI; choose that on the front panel", final=r"SCPI\w+|TSP"
)
OUTPUT_ON = Condition(":OUTP?", "1|ON", "the output is off, so nothing is measured until you switch it on")
# The output comes last, so that the least time passes between that answer and the reading.
KEITHLEY_2400 = (
    Condition(ELEMENTS, r"(?:(?:VOLT|CURR|RES|TIME|STAT)[A-Z]*(?:, *|$))+", "its readings' elements are not known"),
    _only_measures(":SOUR:FUNC?", r"(?:VOLT|CURR)\w*", "run a memory sweep", "source voltage or current"),
    _only_measures(":SOUR:VOLT:MODE?", "FIX(?:ED)?", _SWEEP, "set :SOUR:VOLT:MODE FIX"),
    _only_measures(":SOUR:CURR:MODE?", "FIX(?:ED)?", _SWEEP, "set :SOUR:CURR:MODE FIX"),
    _only_measures(":ARM:COUN?", _ONE, "trigger several times", "set :ARM:COUN 1"),
    _only_measures(":TRIG:COUN?", _ONE, "trigger several times", "set :TRIG:COUN 1"),
    _only_measures(":SOUR:VOLT?;:SOUR:VOLT:TRIG?", _ALIKE, _STEP, "set :SOUR:VOLT:TRIG to the present level"),
    _only_measures(":SOUR:CURR?;:SOUR:CURR:TRIG?", _ALIKE, _STEP, "set :SOUR:CURR:TRIG to the present level"),
    _only_measures(
        ":SENS:FUNC?", "(?!.*RES).*(?:VOLT|CURR).*", "let the ohms function set the source", "switch that off"
    ),
    _only_measures(":SOUR:CLE:AUTO?", "0|OFF", "switch the output on and off", "set :SOUR:CLE:AUTO OFF"),
    OUTPUT_ON,
)
_NOT_PULSED = _only_measures(":SOUR:FUNC:SHAP?", "DC", "send a pulse", "set :SOUR:FUNC:SHAP DC")
KEITHLEY_2450 = (
    _SPEAKS_SCPI,
    _only_measures(
        ":TRIG:STAT?", "(?:IDLE|EMPTY|BUILDING|FAILED|ABORTED)(?:;.*)?", "disturb the trigger model", "let that end"
    ),
    OUTPUT_ON,
)
_BEFORE_READ = {
    r"MODEL\s*24[5-7]\d": KEITHLEY_2450,
    r"MODEL\s*2430": (_NOT_PULSED, *KEITHLEY_2400),
    r"MODEL\s*(?:24[0-4]\d|6430)": KEITHLEY_2400,
}


def is_measurement(query: str) -> bool:
    return len(query) <= 200 and all(_MEASUREMENT.fullmatch(part.strip(" ")) for part in query.split(";"))


def verbs(*queries: str) -> set[str]:
    """Which of MEAS, READ and FETC the queries use. SENSe:DATA is a way to fetch."""
    parts = (part.strip(" :").upper() for query in queries for part in query.split(";"))
    return {part[:4].replace("SENS", "FETC") for part in parts if _MEASUREMENT.fullmatch(part)}


def is_source_meter(identity: str) -> bool:
    return bool(_SOURCE_METER.search(identity))


def conditions_for(identity: str, queries: Sequence[str], preset: tuple[Condition, ...]) -> tuple[Condition, ...]:
    """What must hold for `queries` to do no more than measure. Raises InputError if nothing would show that.

    An instrument that is not known by name may be read if it passes the checks of a `preset`.
    """
    used, who = verbs(*queries), repr(identity[:60])
    before_read = next((checks for model, checks in _BEFORE_READ.items() if re.search(model, identity, _FLAGS)), preset)
    if is_source_meter(identity):
        if "MEAS" in used:
            raise InputError(
                f"this is a source meter ({who}), whose output a MEASure query would switch on; "
                f"use {'a Keithley preset' if before_read else 'a FETCh query, while something else triggers it'}"
            )
        if "READ" not in used:
            return (_SPEAKS_SCPI, OUTPUT_ON) if _SPEAKS_SCPI in before_read else (OUTPUT_ON,)
    elif _MULTIMETER.search(identity):
        if any("MEAS" in verbs(query) and _NEEDS_TEST_CURRENT.search(query) for query in queries):
            raise InputError(f"this is a multimeter ({who}), which would send a test current; ask for volts or amperes")
        return ()
    if "READ" in used and not before_read:
        raise InputError(
            f"READ would trigger this instrument ({who}), and nothing shows that it would only measure; "
            f"use a {'FETCh' if is_source_meter(identity) else 'MEASure or FETCh'} query"
        )
    return before_read


def several_points(query: str, elements: str | None) -> re.Pattern[bytes]:
    """Finds the start of a reply to this READ that has two points or more. `elements` is the answer to ELEMENTS."""
    numbers = elements.count(",") + 1 if elements else max(query.count(","), 1)
    return re.compile(rb"[\r\n;] *(?:[-+.\dEe]{1,30} *, *){%d}[-+.\d]" % (2 * numbers - 1))
