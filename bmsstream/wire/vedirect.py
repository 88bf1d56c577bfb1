"""Victron's VE.Direct text protocol, as battery monitors send it. Untested on hardware."""

from __future__ import annotations

import math
import re

from bmsstream.wire.events import Event, Notice, Parser, Reading

_CHECKSUM_LABEL = b"\r\nChecksum\t"
_LONGEST_BLOCK = 2048
_FIELD = re.compile(rb"\r\n([ -~]+)\t([ -~]*)")
_BLOCK = re.compile(rb"(?:%b)*" % _FIELD.pattern)
_WHOLE_NUMBER = re.compile(rb"[-+]?\d{1,12}")
_CONVERTER_LABELS = {b"VPV", b"PPV", b"MPPT", b"CS", b"AC_OUT_V", b"DC_IN_V"}
"""Only chargers and inverters send these. Their `I` is their own current, which leaves out every other load."""
_COLON, _CR, _LF = b":\r\n"


def encode_block(current_a: float, voltage_v: float, temperature_c: float = math.nan) -> bytes:
    """One block, in whole mA, mV and °C. A value that is not finite is sent as unavailable."""
    fields = {"V": voltage_v * 1000, "I": current_a * 1000, "T": temperature_c}
    text = "".join(f"\r\n{label}\t{round(value) if math.isfinite(value) else '---'}" for label, value in fields.items())
    body = text.encode() + _CHECKSUM_LABEL
    return body + bytes([-sum(body) % 256])


class VeDirectParser(Parser):
    """Works byte by byte, because the checksum may be any byte and a HEX frame may interrupt anywhere else."""

    checksummed = True
    usual_interval_s = 1.0

    def __init__(self) -> None:
        self.restart()

    def restart(self, midstream: bool = False) -> None:
        self._block = bytearray()
        self._in_hex = False
        self._in_noise = False
        self._first = True

    def feed(self, data: bytes) -> list[Event]:
        events: list[Event] = []
        block = self._block
        for byte in data:
            if block.endswith(_CHECKSUM_LABEL):
                events += self._finish(bytes(block), byte)
                block.clear()
            elif self._in_hex and byte != _CR:  # no HEX frame holds a CR, so a stray colon cannot swallow a block
                self._in_hex = byte != _LF
            elif byte == _COLON:
                self._in_hex = True
            elif block or byte == _CR:
                self._in_hex = self._in_noise = False
                block.append(byte)
                if len(block) > _LONGEST_BLOCK:
                    block.clear()
                    self._in_noise = True
                    events.append(Notice("long_line", "skipped a block with no checksum; check --baud and --wire"))
            elif not self._in_noise:
                self._in_noise = True
                events.append(Notice("noise", "skipped bytes outside a block; if none comes, check --baud and --wire"))
        return events

    def _finish(self, block: bytes, checksum: int) -> list[Event]:
        first, self._first = self._first, False
        body = block[: -len(_CHECKSUM_LABEL)]
        # The grammar catches much of what an 8-bit sum lets through.
        if (sum(block) + checksum) % 256 or not _BLOCK.fullmatch(body):
            if first:
                return [Notice("noise", "skipped the first block, which was not whole")]
            return [Notice("bad_checksum", "skipped a block whose checksum is wrong")]
        fields = dict(_FIELD.findall(body))
        if b"V" not in fields and b"I" not in fields:
            return []  # history
        if _CONVERTER_LABELS & fields.keys():
            cause = "a charger or an inverter, whose current is not the battery's; connect a battery monitor"
            return [Notice("wrong_device", f"skipped a block from {cause}")]
        if fields.get(b"MON", b"0") != b"0":
            cause = "a DC energy meter, whose current is not the battery's; set it up as a battery monitor"
            return [Notice("wrong_device", f"skipped a block from {cause}")]
        milliamps, millivolts, celsius = (_value(fields.get(label, b"")) for label in (b"I", b"V", b"T"))
        if math.isnan(milliamps + millivolts):
            return [Notice("overflow", "skipped a block in which V or I is unavailable")]
        soc = math.nan if math.isnan(per_mille := _value(fields.get(b"SOC", b""))) else per_mille / 1000
        return [Reading(None, milliamps / 1000, millivolts / 1000, celsius, device_soc=soc)]


def _value(text: bytes) -> float:
    return float(text) if _WHOLE_NUMBER.fullmatch(text) else math.nan
