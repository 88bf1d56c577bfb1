"""The C files of this package, joined into those that are exported."""

from __future__ import annotations

import re
from pathlib import Path

from bmsstream import __version__

FOLDER = Path(__file__).parent
CORE = ("bms_soc", "bms_soc_model")
OPTIONAL = ("bms_soc_gauge", "bms_soc_life", "bms_soc_string", "bms_soc_survey")
"""Each is a header and a source file in c/, which cost nothing unless they are linked."""
NEEDS = {"bms_soc_survey": ("bms_soc_gauge", "bms_soc_string")}
SOURCES = tuple(f"{name}.c" for name in CORE + OPTIONAL)
LIBRARY = ("bms_soc.c", *(f"{name}.{ending}" for name in OPTIONAL for ending in "hc"))
"""The files that are the same for every model."""
_PART = re.compile(r'^#include "(?!bms_soc\w*\.h)([\w/]+\.[ch])"\n', re.MULTILINE)


def joined(name: str, folder: str = "c") -> str:
    """`folder`/`name`, with the parts that it includes written in place."""
    return _PART.sub(lambda part: joined(part[1], folder), (FOLDER / folder / name).read_text(encoding="utf-8"))


def header(ring_floats: int) -> str:
    """bms_soc.h, with room for `ring_floats` in a state."""
    return re.sub(r"(?<=#define BMS_SOC_RING_FLOATS )\d+", str(ring_floats), joined("bms_soc.h"))


def extras(model_name: str) -> dict[str, str]:
    """The example, the check, the build files and the manifests, by their exported paths."""
    folder, files = FOLDER / "extras", {}
    for path in sorted([*folder.glob("bms_soc*.[ch]"), *folder.rglob("*.in")]):
        name = path.relative_to(folder).as_posix()
        text = re.sub(r"&bms_soc_model\b", f"&{model_name}", joined(name, "extras"))
        files[name.removesuffix(".in")] = text.replace("@SOURCES@", " ".join(SOURCES)).replace("@VERSION@", __version__)
    return files
