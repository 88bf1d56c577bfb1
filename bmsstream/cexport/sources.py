"""The C files that are exported: this package's hand-written parts, joined, with the kernel generated into them."""

from __future__ import annotations

import functools
import pkgutil
import re
import zlib
from pathlib import Path

from bmsstream import __version__, runtime
from bmsstream.cexport import former, stages
from bmsstream.cexport.translator import Program
from bmsstream.jit.structs import layout
from bmsstream.runtime.constants import Constants

FOLDER = Path(__file__).parent
CORE = ("bms_soc", "bms_soc_model")
OPTIONAL = ("bms_soc_gauge", "bms_soc_life", "bms_soc_string", "bms_soc_survey")
"""Each is a header and a source file in c/, which cost nothing unless they are linked."""
NEEDS = {"bms_soc_survey": ("bms_soc_gauge", "bms_soc_string")}
SOURCES = tuple(f"{name}.c" for name in CORE + OPTIONAL)
C_NAMES = {"Constants": "model", "Cell": "kept", "Options": "stated", "Usage": "gauge", "String": "laps"}
C_NAMES |= {"CellLimits": "limits", "CellHealth": "health"}
"""In a header, a struct is bms_soc_NAME_t. Any other has its own name there."""
_PART = re.compile(r'^#include "(?!bms_\w*\.[ch])([\w/]+\.[ch])"\n', re.MULTILINE)


def kernel_modules() -> list[str]:
    """Of the full estimator."""
    names = (module.name for module in pkgutil.walk_packages(runtime.__path__, f"{runtime.__name__}."))
    return [
        "bmsstream.model.circuit",
        *(name for name in names if not {"classes", "results", "small"} & {*name.split(".")}),
    ]


def joined(name: str, folder: str = "c") -> str:
    """`folder`/`name`, with the parts that it includes written in place."""
    return _PART.sub(lambda part: joined(part[1], folder), (FOLDER / folder / name).read_text(encoding="utf-8"))


@functools.cache
def library() -> dict[str, str]:
    """The files that are the same for every model, but for the ring's size in bms_soc.h."""
    program, names = Program(kernel_modules(), C_NAMES), ("bms_soc", *OPTIONAL)
    headers = {f"{name}.h": program.header(_filled(joined(f"{name}.h"))) for name in names}
    relies_on = {
        f"{name}.c": [f"{other}.c" for other in ("bms_soc", *NEEDS.get(name, ())) if other != name] for name in names
    }
    return headers | program.sources({name: _filled(joined(name)) for name in relies_on}, relies_on)


def header(ring_floats: int) -> str:
    """bms_soc.h, with room for `ring_floats` in a state."""
    return re.sub(r"(?<=#define BMS_SOC_RING_FLOATS )\d+", str(ring_floats), library()["bms_soc.h"])


def extras(model_name: str) -> dict[str, str]:
    """The example, the check, the build files and the manifests, by their exported paths."""
    folder, files = FOLDER / "extras", {}
    for path in sorted([*folder.glob("bms_soc*.[ch]"), *folder.glob("*.in"), *folder.glob("zephyr/*.in")]):
        name = path.relative_to(folder).as_posix()
        files[name.removesuffix(".in")] = _filled(re.sub(r"&bms_soc_model\b", f"&{model_name}", joined(name, "extras")))
    return files


def layout_number(struct: type) -> int:
    """It changes with a model's struct. Releases before the C was generated had 1 and 2."""
    return zlib.crc32(str(layout(struct)).encode()) % 30_000 + 3


def fill(text: str, values: dict[str, str]) -> str:
    """Put each value in the place of its @NAME@."""
    return re.sub(r"@([A-Z_]+)@", lambda name: (values | {"VERSION": __version__})[name[1]], text)


def _filled(text: str) -> str:
    values = {"SOURCES": " ".join(SOURCES), "MODEL_LAYOUT": str(layout_number(Constants))}
    values |= {"MOVES": former.moves(), "LEARNED": former.learned_places()}
    values |= {"FIELDS": stages.field_table(), "STAGES": stages.stage_table(), "CONSTANTS": stages.constant_table()}
    return fill(text, values)
