"""What a column's header means: its role in the log, and its unit."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

from bmsstream.logs.table.units import Unit, find_unit

QUANTITY = {
    "time": "time",
    "step_time": "time",
    "date": "time",
    "current": "current",
    "voltage": "voltage",
    "temperature": "temperature",
    "charge": "charge",
    "charge_in": "charge",
    "charge_out": "charge",
    "state": None,
    "step": None,
    "device_soc": "soc",
}
"""Every role that a column can have, with the quantity that it measures."""

_CELL = "(?:cell|batt?|battery|terminal|measured|meas|actual|act|main)"
_TEMPERATURE = "(?:t|temp|temperature|temperatur|temperatura|温度)"
_CAPACITY = "(?:cap|capacity|capacitance|q|ah|amphours)"
_CHARGE = "(?:chg|cha|charge|charging|charged)"
_DISCHARGE = "(?:dchg|dch|dis|dischg|discharge|discharging|discharged)"
_AMBIENT = "chamber|ambient|amb|env|oven|room|climate|kammer|umgebung|环境"

# Patterns for a name in lower case without its unit or punctuation. Of two columns for a role, the earlier line wins.
_NAMES = (
    ("time", "(test|total|cumulative|prog|program|run|elapsed)(time|duration)|test|总时间|测试时间|gesamtzeit"),
    ("time", "time|t|xvalue|zeit|temps|tiempo|tempo|时间|時間|(time)?elapsed|uptime|laufzeit|prog(ramm)?zeit"),
    ("time", "(relative|rel)time|timerel|相对时间|duration"),
    ("step_time", "(step|state)(time|duration)|tstep|timeinstep|schrittzeit|schrittdauer|工步时间|步骤时间"),
    (
        "date",
        "date(and)?time(isostring)?|timestamp|(unix|epoch)(time|timestamp)?|(absolute|abs|real|dpt|sys|system)time",
    ),
    ("date", "date|datum|datestamp|zeitstempel|clock|timeofday|uhrzeit|绝对时间|系统时间|日期"),
    ("current", "current|i|amps?|cur|curr|strom|courant|corriente|corrente|电流|電流"),
    ("current", f"{_CELL}(current|curr|i)|(current|i){_CELL}|im"),
    ("voltage", "ecell|eweece"),
    ("voltage", "voltage|u|v|volts?|vol|potential|ewe|spannung|tension|voltaje|tensione|电压|電圧"),
    ("voltage", f"{_CELL}(voltage|potential|volt|v|u)|(voltage|v|u){_CELL}|vt|vf|e"),
    ("temperature", rf"({_CELL}|surface|surf|skin|case|can){_TEMPERATURE}\d*|{_TEMPERATURE}({_CELL}|surface|surf)\d*"),
    ("temperature", rf"(aux|log|auxchtu\d+)?{_TEMPERATURE}(t|a)?\d*|tc\d+|thermocouple\d*"),
    ("charge", f"net{_CAPACITY}|netcharge|qqo|qq0|ahaccu|ahakku"),
    ("charge_in", f"{_CHARGE}{_CAPACITY}|{_CAPACITY}{_CHARGE}|chgah|capc|充电容量"),
    ("charge_out", f"{_DISCHARGE}{_CAPACITY}|{_CAPACITY}{_DISCHARGE}|disah|capd|放电容量"),
    ("charge", "capacity|cap|q|charge|ah|amp(hours?|hrs?)|kapazitat|ladung|容量"),
    ("state", "state|status|md|mode|step(type|name|mode|state|status)|command|instructionname|type|direction|zustand"),
    ("state", "(charge|chg|c)(or)?(discharge|dchg|d)|workmode|phase|operation|工步类型|工步状态|状态"),
    ("step", "step(index|id|no|number|count)?|ns|line|schritt|工步号|工步序号"),
)
# Names that merely hold a word for the quantity count only where no other column has the role.
_LOOSE_NAMES = (
    ("time", ".*time.*"),
    ("current", r".*(current|strom).*|i\d+|control"),
    ("voltage", r".*(volt|spannung).*|[uv]\d+|vcell\d+|cell\d+"),
    ("temperature", f"(?!.*({_AMBIENT})).*(temp|温度).*"),
    ("temperature", f".*(temp|温度).*|t({_AMBIENT})|({_AMBIENT})t?"),
)
_NOT_A_MEASUREMENT = re.compile(
    "set|limit|max|min(?!al)|model|range|target|nominal|rated|cutoff|start|^end|delta|diff|ocv|opencircuit|density|"
    "specific|normali[sz]ed|rate|error|sigma|circuit|board|cpu|station|heatsink|dt$|soll|attempt|coeff"
)
_PARTIAL_TIME = re.compile("step|cycle|charge|chg|load|rest|pulse|constant|interval|sampl|zone")
_ONLY_A_UNIT = {"time": 4, "current": 1, "voltage": 1, "charge": 2, "temperature": 4}
"""A header such as `Amps` or `mV` names its quantity; the shortest that does so for each."""
_PREFIXES = {"k", "m", "u", "μ", "n", "milli", "micro", "nano"}
_AROUND_A_LABEL = " \t\n\"'~#%\ufeff"
_NUMBERED = re.compile(r"(?i)(?<=cell)[\W_]+\d|[\W_]+\d+[\s_]")
LOOSE = len(_NAMES)
"""Ranks from this one on are loose matches."""
_EXACT = [(role, re.compile(pattern)) for role, pattern in _NAMES]
_LOOSE = [(role, re.compile(pattern)) for role, pattern in _LOOSE_NAMES]


@dataclass(frozen=True)
class Meaning:
    role: str
    rank: int
    """The lowest rank among the columns for a role wins."""
    unit: Unit | None = None
    strange_unit: str = ""
    """What stands in the unit's place, if it is no unit of the quantity."""


def squash(text: str) -> str:
    """Lower case, without accents, spaces or punctuation."""
    return "".join(char for char in unicodedata.normalize("NFKD", text).lower() if char.isalnum())


@lru_cache(maxsize=4096)
def meaning(label: str, unit_cell: str = "") -> Meaning | None:
    """What a column is, from its header and from the cell below that in a row of units."""
    label = label.strip(_AROUND_A_LABEL)
    if not label or len(label) > 100:
        return None
    readings = list(_readings(label, unit_cell.strip(" \t[](){}")))
    exact = [found for name, unit, _ in readings if (found := _match(_EXACT, 0, name, unit))]
    if exact:
        return next((found for found in exact if found.unit), exact[0])
    if found := _bare_unit(label):
        return found
    for name, unit, _ in readings:
        found = None if _NOT_A_MEASUREMENT.search(name) else _match(_LOOSE, LOOSE, name, unit)
        if found and not (found.role == "time" and _PARTIAL_TIME.search(name)):
            return found
        if unit:
            break
    return _with_strange_unit(readings)


def stated_unit(label: str, unit_cell: str, quantity: str) -> Unit | None:
    """The unit of `quantity` that a header states, whatever the column is called."""
    known = meaning(label, unit_cell)
    if known and known.rank < LOOSE - 1 and known.unit and known.unit.quantity == quantity:
        return known.unit
    label = label.strip().strip(_AROUND_A_LABEL)
    # `mV` is one unit and not a column m in volts, but `uV` and `U_V` are the voltage U.
    prefixes = _PREFIXES - {"u"} if quantity == "voltage" else _PREFIXES
    is_a_unit = find_unit(label, quantity) is not None
    readings = _readings(label, unit_cell)
    texts = [unit for name, unit, marked in readings if marked or not (is_a_unit and name in prefixes)] + [label]
    return next((found for text in texts if (found := find_unit(text, quantity))), None)


def _readings(label: str, unit_cell: str) -> Iterator[tuple[str, str, bool]]:
    """Each way to part a header into a name and a unit, and whether punctuation marks that part as the unit."""
    marked = re.fullmatch(r"(.+?)\s*[(\[{（]([^()\[\]]*)[)\]}）][\s\d.*:]*", label)
    marked = marked or re.fullmatch(r"([^\[]+?)\s*(?:[/#,]|\bin\b)\s*([^/#,]+)", label)
    if marked and not marked[2].strip().isdigit():
        # A unit that a code page could not hold, such as ℃, is saved as question marks.
        yield squash(marked[1]), marked[2].strip() if marked[2].strip(" ?-\ufffd") else unit_cell, True
        if not find_unit(marked[2]):
            yield squash(label), unit_cell, False
        return
    if unit_cell.strip("?-\ufffd"):
        yield squash(label), unit_cell, True
    for split in re.finditer(r"[\s_.-]+|(?<=[a-z\d])(?=[A-Z°]|m[AV])", label):
        # In `cell_10mV` and `V_10_mV` the number is the cell's, and in `current_10mA` it is the unit's.
        if find_unit(label[split.end() :]) and not _NUMBERED.match(label, split.start()):
            yield squash(label[: split.start()]), label[split.end() :], False
    if joined := re.fullmatch(r"(?i)(time|current|voltage|temperature|temp|capacity)(\w{1,4})", label):
        yield from [(squash(joined[1]), joined[2], False)] if find_unit(joined[2]) else []
    yield squash(label), "", False


def _match(table: list[tuple[str, re.Pattern[str]]], first_rank: int, name: str, unit_text: str) -> Meaning | None:
    if name == "step" and find_unit(unit_text, "time"):
        name = "steptime"
    if name in ("test", "e", "control") and not unit_text:
        return None
    for rank, (role, pattern) in enumerate(table, first_rank):
        if pattern.fullmatch(name):
            unit = find_unit(unit_text, QUANTITY[role]) if QUANTITY[role] else None
            if unit or not unit_text or role in ("date", "state", "step"):
                return Meaning(role, rank, unit)
    return None


def _bare_unit(label: str) -> Meaning | None:
    unit = None if label[0].isdigit() else find_unit(label)
    if unit is None or len(label) < _ONLY_A_UNIT[unit.quantity] or squash(label) in ("na", "as", "day", "hour"):
        return None
    # In `V vs Li (mV)` the first letter is the name, and the unit is the one in brackets.
    stated = (find_unit(text, unit.quantity) for _, text, marked in _readings(label, "") if marked)
    return Meaning(unit.quantity, LOOSE - 1, next((found for found in stated if found), unit))


def _with_strange_unit(readings: list[tuple[str, str, bool]]) -> Meaning | None:
    """A well-known name with an unknown unit, such as `Current (C-rate)`: the last choice, and never read blindly."""
    name, unit, marked = readings[0]
    found = _match(_EXACT, 0, name, "") if marked else None
    if found is None or found.role not in ("time", "current", "voltage", "temperature"):
        return None
    return Meaning(found.role, LOOSE + len(_LOOSE), strange_unit=unit)


_DIRECTIONS = (
    (-1.0, re.compile(r"(cc|cv|cp|cr|rate|pulse|const(ant)?(current|power))*(d|dc)(cc|cv|cp|cr|rate)*")),
    (-1.0, re.compile(".*(dch|disch|dsch|dsg|entlad|dechar|放电).*|dis|ela")),
    (1.0, re.compile(".*(chg|chrg|charg|laden|充电).*|cha?|lad|c|(cc|cv|cp|rate)+c|c(cc|cv|cp|rate)+")),
    (0.0, re.compile("r|rest.*|pau|pause|idle|ocv|wait|relax.*|搁置|静置")),
)


@lru_cache(maxsize=1024)
def direction(state: str) -> float:
    """+1 for a word that means charge, −1 for discharge, 0 for rest and NaN for any other."""
    key = squash(state[:60])
    if key != "dc" and not re.fullmatch("c[cvpr](cv)?", key):
        for sign, pattern in _DIRECTIONS:
            if pattern.fullmatch(key):
                return sign
    return float("nan")
