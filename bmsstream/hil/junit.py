"""A verdict as JUnit XML, which CI servers read."""

from __future__ import annotations

import re
from collections.abc import Mapping
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from bmsstream.hil.verdict import Check

_NOT_XML = re.compile("[^\t\n\r\x20-\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")


def to_junit(checks: list[Check], seconds: float, properties: Mapping[str, object]) -> bytes:
    totals = {
        "name": "bmsstream hil",
        "tests": str(len(checks)),
        "failures": str(sum(check.passed is False for check in checks)),
        "errors": "0",
        "time": f"{seconds:.3f}",
    }
    root = Element("testsuites", totals)
    suite = SubElement(root, "testsuite", totals, skipped=str(sum(check.passed is None for check in checks)))
    listing = SubElement(suite, "properties")
    for name, value in properties.items():
        SubElement(listing, "property", name=name, value=_text(value))
    for check in checks:
        case = SubElement(suite, "testcase", classname="bmsstream.hil", name=check.name)
        if not check.passed:
            SubElement(case, "skipped" if check.passed is None else "failure", message=_text(check.detail))
        SubElement(case, "system-out").text = _text(check.detail)
    indent(root)
    return bytes(tostring(root, "utf-8", xml_declaration=True)) + b"\n"


def _text(value: object) -> str:
    return _NOT_XML.sub("\ufffd", str(value))
