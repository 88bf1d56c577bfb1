"""Either estimator as an FMI 2.0 co-simulation FMU: a zip file of its description, its sources and a binary."""

from __future__ import annotations

import io
import os
import platform
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
import uuid
import zipfile
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

from bmsstream import __version__
from bmsstream.cexport import export, sources
from bmsstream.cexport import modal as small
from bmsstream.files import StrPath, write_atomically
from bmsstream.model import Model
from bmsstream.model.model import for_battery

NO_TEMPERATURE_C = -999.0
"""An input that is left unconnected keeps this, which the estimator takes for no temperature."""
_VARIABLES = {
    "current_a": ("input", "A", 0.0, "It holds over the step. Positive current charges"),
    "voltage_v": ("input", "V", 0.0, "Under that current"),
    "temperature_c": ("input", "degC", NO_TEMPERATURE_C, "The cell's; leave it unconnected if it is not known"),
    "initial_soc": ("parameter", "", -1.0, "From 0 to 1, or negative to take it from the voltage"),
    "stated_capacity_ah": ("parameter", "A.h", 0.0, "The battery's, or 0 for the exported one"),
    "soc": ("output", "", None, "The estimate to use, from 0 to 1"),
    "soc_sigma": ("output", "", None, "Its standard deviation"),
    "soc_modal": ("output", "", None, "From the delay buffer, with no charge counted"),
    "soc_ekf": ("output", "", None, "The same as soc"),
    "soc_coulomb": ("output", "", None, "Plain counting from the first estimate"),
    "voltage_model_v": ("output", "V", None, "The voltage that was predicted for this sample"),
    "capacity_ah": ("output", "A.h", None, "As it has been learned"),
    "current_offset_a": ("output", "A", None, "What the sensor reads when no current flows"),
    "flags": ("output", "", None, "The bits of bmsstream.Flag"),
}
"""In the order of their value references in extras/fmu.c: the causality, the unit, the start and the description."""
_FULL_ONLY = ("soc_ekf", "soc_coulomb", "voltage_model_v")
"""A NaN would stop some simulators, so the small estimator's FMU does not offer these."""
_UNITS = {"A": {"A": "1"}, "V": {"kg": "1", "m": "2", "s": "-3", "A": "-1"}}
_UNITS |= {"degC": {"K": "1", "offset": "273.15"}, "A.h": {"A": "1", "s": "1", "factor": "3600"}}
_SYSTEMS = {"linux": ("linux", "so"), "win32": ("win", "dll"), "darwin": ("darwin", "dylib")}


def export_fmu(model: Model, path: StrPath, *, modal: bool = False, series: int = 1, parallel: int = 1) -> str:
    """Returns why the FMU holds only its sources, or nothing if it holds a binary for this computer too."""
    model = for_battery(model, series, parallel)
    library, names = (small.library_files(model), small.CORE) if modal else (export.library_files(model), sources.CORE)
    files = {name: text for name, text in library.items() if name.partition(".")[0] in names}
    identifier = re.sub(r"^(?=\d|$)|\W", "_", Path(path).stem, flags=re.ASCII)
    guid = f"{{{uuid.uuid5(uuid.NAMESPACE_OID, ''.join(files.values()))}}}"
    wrapper = sources.fill(sources.joined("fmu.c", "extras"), {"GUID": guid, "NO_TEMPERATURE_C": str(NO_TEMPERATURE_C)})
    files["fmu.c"] = small.renamed(wrapper) if modal else wrapper
    binary, lack = _binary(files, identifier)
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("modelDescription.xml", _description(model, modal, identifier, guid))
        for name, data in ({f"sources/{name}": text for name, text in files.items()} | binary).items():
            archive.writestr(name, data)
    write_atomically(path, content.getvalue())
    return lack


def _binary(files: dict[str, str], identifier: str) -> tuple[dict[str, bytes], str]:
    """Its place in the FMU and its bytes, or why there is none."""
    compiler = shlex.split(os.environ.get("CC", "")) or list(filter(shutil.which, ("cc", "gcc", "clang")))[:1]
    if not compiler or not shutil.which(compiler[0]):
        return {}, "no C compiler was found. Install gcc or name one in CC, or let your simulator compile them"
    if sys.platform not in _SYSTEMS:
        return {}, f"FMI 2.0 has no place for a binary of {platform.system()}. Let your simulator compile them"
    system, ending = _SYSTEMS[sys.platform]
    with tempfile.TemporaryDirectory() as name:
        export.write_files(files, Path(name))
        command = [
            *compiler,
            "-std=c99",
            "-O2",
            "-shared",
            "-fPIC",
            "-fvisibility=hidden",
            "fmu.c",
            "-lm",
            "-o",
            "fmu.bin",
        ]
        done = subprocess.run(command, cwd=name, capture_output=True, text=True, errors="replace", check=False)
        if done.returncode:
            return {}, f"{compiler[0]} could not build them, and says: {done.stderr.strip()[-1000:]}"
        place = f"binaries/{system}{64 if sys.maxsize > 2**32 else 32}/{identifier}.{ending}"
        return {place: (Path(name) / "fmu.bin").read_bytes()}, ""


def _description(model: Model, modal: bool, identifier: str, guid: str) -> bytes:
    about = f"The {'small' if modal else 'full'} SOC estimator, for a {model.battery_ah:.4g} Ah {model.battery}"
    root = Element("fmiModelDescription", fmiVersion="2.0", modelName=identifier, guid=guid, description=about)
    root.attrib |= {"version": f"{model.identity:08x}", "generationTool": f"bmsstream {__version__}"}
    able = ("canHandleVariableCommunicationStepSize", "canNotUseMemoryManagementFunctions", "canGetAndSetFMUstate")
    kind = SubElement(root, "CoSimulation", dict.fromkeys(able, "true"), modelIdentifier=identifier)
    SubElement(SubElement(kind, "SourceFiles"), "File", name="fmu.c")
    units = SubElement(root, "UnitDefinitions")
    for unit, base in _UNITS.items():
        SubElement(SubElement(units, "Unit", name=unit), "BaseUnit", base)
    SubElement(SubElement(root, "LogCategories"), "Category", name="logStatusError")
    SubElement(root, "DefaultExperiment", startTime="0", stopTime="3600", stepSize="1")
    variables, structure = SubElement(root, "ModelVariables"), SubElement(root, "ModelStructure")
    outputs, initial = SubElement(structure, "Outputs"), SubElement(structure, "InitialUnknowns")
    for reference, (name, (causality, unit, start, description)) in enumerate(_VARIABLES.items()):
        if modal and name in _FULL_ONLY:
            continue
        variability = {"input": "continuous", "parameter": "fixed", "output": "discrete"}[causality]
        given = {"name": name, "valueReference": str(reference), "causality": causality, "variability": variability}
        facts = ({"unit": unit} if unit else {}) | ({} if start is None else {"start": str(start)})
        variable = SubElement(variables, "ScalarVariable", given, description=description)
        SubElement(variable, "Integer" if name == "flags" else "Real", facts)
        if causality == "output":  # it changes only with a step, so it closes no algebraic loop
            SubElement(outputs, "Unknown", index=str(len(variables)), dependencies="")
            SubElement(initial, "Unknown", index=str(len(variables)), dependencies="4 5")
    ElementTree.indent(root)
    return bytes(ElementTree.tostring(root, "UTF-8", xml_declaration=True))
