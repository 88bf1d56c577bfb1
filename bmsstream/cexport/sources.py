"""The C files of this package, joined into those that are exported."""

from __future__ import annotations

import re
from pathlib import Path

FOLDER = Path(__file__).parent
LIBRARY = ("bms_soc.c", *(f"bms_soc_{part}.{kind}" for part in ("gauge", "life", "string") for kind in "hc"))
"""The files that are the same for every model."""
_PART = re.compile(r'^#include "(?!bms_soc\w*\.h)([\w/]+\.[ch])"\n', re.MULTILINE)


def joined(name: str) -> str:
    """c/`name`, with the parts that it includes written in place."""
    return _PART.sub(lambda part: joined(part[1]), (FOLDER / "c" / name).read_text(encoding="utf-8"))


def header(ring_floats: int) -> str:
    """bms_soc.h, with room for `ring_floats` in a state."""
    return re.sub(r"(?<=#define BMS_SOC_RING_FLOATS )\d+", str(ring_floats), joined("bms_soc.h"))


def extras(model_name: str) -> dict[str, str]:
    """The example, the check and the build files, by their exported names."""
    return {
        path.name.removesuffix(".in"): re.sub(r"&bms_soc_model\b", f"&{model_name}", path.read_text(encoding="utf-8"))
        for path in sorted((FOLDER / "extras").iterdir())
        if path.suffix in (".c", ".in")
    }
