"""The small estimator's C files."""

from __future__ import annotations

import functools
import re

from bmsstream.cexport import constants, sources
from bmsstream.cexport.former import words_of
from bmsstream.cexport.translator import Program
from bmsstream.model import Model
from bmsstream.model.parts import CHANNELS
from bmsstream.runtime.modal import buffer
from bmsstream.runtime.small import algorithm, keeping, structs
from bmsstream.runtime.small.structs import ModalCell, ModalModel, modal_fields

DEFAULT_NAME = "bms_modal_model"
CORE = ("bms_modal", "bms_modal_model")
RING_FLOATS = structs.SLOTS * CHANNELS
STATE_BYTES = 4 * (1 + len([*words_of(ModalCell)]) - buffer.RING_FLOATS + RING_FLOATS)
"""On a 32-bit target, with the pointer to the model."""
_MODULES = (algorithm.__name__, keeping.__name__, structs.__name__, "bmsstream.runtime.conventions")
_BUILD_FILES = ("CMakeLists.txt", "library.json", "library.properties", "zephyr/CMakeLists.txt", "zephyr/module.yml")


@functools.cache
def library() -> dict[str, str]:
    """The files that are the same for every model."""
    program = Program(
        _MODULES, {"ModalModel": "model", "ModalCell": "cell", "ModalTuning": "tuning"}, "bms_modal", is_small=True
    )
    values = {"MODEL_LAYOUT": str(sources.layout_number(ModalModel)), "RING_FLOATS": str(RING_FLOATS)}
    header = program.header(sources.fill(sources.joined("bms_modal.h"), values))
    source = program.sources({"c": sources.joined("bms_modal.c")}, {"c": []})["c"]
    source = re.sub(r"(?m)^(QUICK|INLINE) ", "SMALL ", _without_unused(source))
    return {"bms_modal.h": renamed(header), "bms_modal.c": renamed(source)}


def model_fields(model: Model) -> constants.Fields:
    fields = modal_fields(model)
    return fields | {"possible_v": constants.round_inwards(fields["possible_v"])}


def library_files(model: Model, name: str = DEFAULT_NAME) -> dict[str, str]:
    """The files that go into firmware."""
    return library() | constants.files_of(model, name, "bms_modal", ModalModel, model_fields(model))


def extras(model_name: str) -> dict[str, str]:
    """The check and the example. Of the full estimator's build files, it takes the parts that make the library."""
    texts = {name: sources.joined(f"{name}.in", "extras").partition("\n# The checks")[0] for name in _BUILD_FILES}
    texts |= {name: sources.joined(name, "extras") for name in ("bms_modal_check.c", "bms_modal_example.c")}
    texts["Makefile"] = sources.joined("modal.mk", "extras")
    values = {"SOURCES": " ".join(f"{name}.c" for name in CORE)}
    return {
        name: re.sub(r"&bms_modal_model\b", f"&{model_name}", renamed(sources.fill(text, values)))
        for name, text in texts.items()
    }


def renamed(text: str) -> str:
    """For the small estimator, what was written for the full one."""
    return re.sub(r"\b(bms[_-])soc", r"\1modal", text).replace("BMS_SOC", "BMS_MODAL")


def _without_unused(source: str) -> str:
    """The hand-written numerics have a paragraph for each function, and the small estimator calls only some."""
    code = re.sub(r"(?s)/\*.*?\*/", "", source)

    def is_unused(paragraph: str) -> bool:
        name = re.search(r"(?m)^(?:INLINE|QUICK|static) \w+ (\w+)\(", paragraph)
        return bool(name and len(re.findall(rf"\b{name[1]}\(", code)) == 1)

    return "\n\n".join(paragraph for paragraph in source.split("\n\n") if not is_unused(paragraph))
