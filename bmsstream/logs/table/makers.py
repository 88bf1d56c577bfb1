"""Who wrote a file: the marks of each maker's text exports, and of the binary files that must be exported first."""

from __future__ import annotations

import re
from collections.abc import Sequence

from bmsstream.logs.table.names import squash

BDF = "Battery Data Format"
CAN = "CAN trace"
OWN = "bmsstream"
PLAIN = "plain table"
PX4 = "PX4"
"""The autopilot's `battery_status`: time is in µs since boot, and positive current discharges."""

# A maker is known by any one of its groups of headers, each compared without case or punctuation.
_HEADERS = {
    OWN: ["times currenta voltagev soc socsigma", "times currenta voltagev temperaturec flags"],
    "Arbin": ["datapoint stepindex testtimes", "datapoint stepindex testtime", "cycleindex datetime stepindex"],
    "Landt": ["datetimeisostring", "channelindex testtimes", "record testtimesec", "record steptimesec"],
    "Maccor": ["rec cyc", "rec cyclec", "dpttime", "amphr watthr"],
    "Neware": [
        "datapoint totaltime",
        "datapoint cumulativetime",
        "totaltime cycleindex stepindex",
        "recordid realtime",
        "relativetimehminsms",
        "dchgcapah",
        "dchgcapmah",
        "totaltimes stepcount steptype capacitymah",
    ],
    "BioLogic": ["ewev", "ecellv", "qqomah"],
    "Digatron": ["progtime", "ahaccu", "ahaccuah", "whaccu", "programdurations", "ahakku"],
    "Bitrode": ["exclude loop", "totaltimehms", "amphoursah"],
    "BaSyTec": ["dataset line command", "ahah whwh"],
    "Novonix": ["runtimeh potentialv"],
    "PEC": ["reasoncode rack shelf"],
    PX4: ["timestamp voltagev currenta cellcount", "timestamp voltagev currenta voltagecellv0"],
}
_BDF_HEADERS = (
    {"testtime/s", "voltage/v", "current/a"},
    {"test_time_second", "voltage_volt", "current_ampere"},
)
_PREAMBLES = {"BioLogic": "-lab ascii file", "BaSyTec": "basytec", "Novonix": "novonix", "Bitrode": "bitrode"}

_NEWARE = ("a Neware binary file", "open it in BTSDA and export the records as CSV or Excel")
_BIOLOGIC = ("a BioLogic binary file", "export it as text (.mpt) from EC-Lab or BT-Lab")
_ARBIN = ("an Arbin database (.res)", "export it as CSV or Excel from MITS Pro")
_LANDT = ("a Landt binary file", "export the records as CSV, text or Excel from the LAND software")
_MAGIC = {
    b"NEWARE": _NEWARE,
    b"BIO-LOGIC MODULAR FILE": _BIOLOGIC,
    b"\x00\x01\x00\x00Standard Jet DB": _ARBIN,
    b"\x00\x01\x00\x00Standard ACE DB": _ARBIN,
    b"\x89HDF\r\n": ("an HDF5 file", "export the table as CSV or Parquet"),
    b"SQLite format 3": ("an SQLite database", "export the table as CSV from the cycler's software"),
    b"TDSm": ("a LabVIEW TDMS file", "export the channels as CSV"),
    b"FEA1": ("a Feather file of version 1", "save it again with a current library, or as Parquet"),
    b"\xff\xff\xff\xff": ("an Arrow stream or another binary file", "save it as Feather, Parquet or CSV"),
    b"%PDF": ("a PDF document", "export the records as CSV from the cycler's software"),
    b"\x28\xb5\x2f\xfd": ("compressed with Zstandard", "unpack it first, or compress it with gzip"),
    b"7z\xbc\xaf": ("a 7-Zip archive", "unpack it first"),
    b"Rar!\x1a": ("a RAR archive", "unpack it first"),
}
_SUFFIXES = {".nda": _NEWARE, ".ndax": _NEWARE, ".mpr": _BIOLOGIC, ".res": _ARBIN, ".cex": _LANDT, ".ccs": _LANDT}
_MACCOR = ("a Maccor binary file", "export it as text with MIMS or Maccor's export program")
_UNKNOWN = ("a binary file of no known kind", "export the records as CSV or text from the cycler's software")

_TRACES = {
    "BLFReader": re.compile(rb"\ALOGG.\0\0\0", re.DOTALL),
    "ASCReader": re.compile(rb"(?im)^base\s+(hex|dec)\s+timestamps\s"),
    "TRCReader": re.compile(rb"(?im)^\W{0,3};\$FILEVERSION=|^;\s+Message\s+Number"),
    "CanutilsLogReader": re.compile(rb"(?m)^\(\d+\.\d+\)\s+\S+\s+[0-9A-Fa-f]{3,8}#"),
    "CSVReader": re.compile(rb"\Atimestamp,arbitration_id,extended,"),
}


def trace_reader(start: bytes) -> str | None:
    """The name of python-can's reader, if these are the first bytes of a CAN trace."""
    return next((reader for reader, mark in _TRACES.items() if mark.search(start[:4096])), None)


def identify(labels: Sequence[str], preamble: str = "") -> str:
    spelled = {label.lower().replace(" ", "") for label in labels}
    if any(headers <= spelled for headers in _BDF_HEADERS):
        return BDF
    if "dpt-time" in spelled:  # Landt's text has Maccor's headers, but for this hyphen.
        return "Landt"
    keys = {squash(label) for label in labels}
    for maker, groups in _HEADERS.items():
        if any(keys.issuperset(group.split()) for group in groups):
            return maker
    return next((maker for maker, mark in _PREAMBLES.items() if mark in preamble.lower()), PLAIN)


def has_binary_mark(start: bytes) -> bool:
    # A text export may well begin with the word NEWARE.
    return start.startswith(tuple(_MAGIC)) and (b"\x00" in start or not start.startswith(b"NEWARE"))


def export_advice(start: bytes, suffix: str) -> str:
    """What to do with a binary file. Its name is a hint only where its content tells nothing."""
    by_suffix = _MACCOR if suffix[1:].isdigit() else _SUFFIXES.get(suffix.lower(), _UNKNOWN)
    kind, remedy = next((advice for magic, advice in _MAGIC.items() if start.startswith(magic)), by_suffix)
    return f"this is {kind}, which cannot be read; {remedy}"
