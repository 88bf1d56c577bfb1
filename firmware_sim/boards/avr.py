"""The C on an 8-bit AVR under simavr, where `int` has 16 bits and constants are copied to RAM."""

from __future__ import annotations

import shutil
from pathlib import Path

from bmsstream.cexport import modal, sources
from bmsstream.cexport.trials import Trial
from bmsstream.errors import InputError
from bmsstream.model import Model
from firmware_sim.boards.boards import SOURCES, STRICT, Replay, replay_with, run_tool, write_library

PART, MODAL_PART = "atmega1284p", "atmega2560"
"""The first's 16 KB of RAM hold a model, a state and a slot of saved bytes. The second is the Arduino Mega's."""


class AvrFirmware:
    """As `Firmware`, but only for replays, whose instructions are clock cycles."""

    def __init__(self, model: Model, folder: Path, is_modal: bool = False) -> None:
        if not shutil.which("avr-gcc") or not shutil.which("cc"):
            raise InputError("avr needs avr-gcc and simavr; on Debian: apt install gcc gcc-avr avr-libc libsimavr-dev")
        self.folder = folder.absolute()
        write_library(model, self.folder, is_modal)
        self.part, self.core = (MODAL_PART, modal.CORE) if is_modal else (PART, sources.CORE)
        files = [f"{name}.c" for name in self.core + (() if is_modal else sources.OPTIONAL)]
        compiler = ["avr-gcc", *STRICT, "-Os", f"-mmcu={self.part}", "-I.", *["-DDEVICE_MODAL"] * is_modal]
        run_tool([*compiler, "-c", *files], self.folder)
        self._compiler, objects = compiler, [name.replace(".c", ".o") for name in files]
        programs = [str(SOURCES / name) for name in ("replay.c", "avr.c")]
        run_tool(
            [*compiler, "-DBATCH=1", "-DMOST_CELLS=4u", *programs, *objects, "-lm", "-o", "replay.elf"], self.folder
        )
        run_tool(["cc", "-O2", str(SOURCES / "simavr.c"), "-lsimavr", "-o", "simavr"], self.folder)

    def replay(self, trial: Trial) -> Replay:
        return replay_with([str(self.folder / "simavr"), self.part, str(self.folder / "replay.elf")], trial, 1.0)

    def flash_bytes(self, *optional: str) -> int:
        """Of the core, the model and these optional files, with start-up code and software floats."""
        return sum(self._sections(optional)[:2])

    def constant_bytes(self) -> int:
        """Of RAM, for the model and the core's constants."""
        return self._sections(())[1]

    def _sections(self, optional: tuple[str, ...]) -> list[int]:
        objects = [f"{name}.o" for name in (*self.core, *optional)]
        run_tool([*self._compiler, "-Wl,--defsym=main=0", *objects, "-lm", "-o", "library.elf"], self.folder)
        return list(map(int, run_tool(["avr-size", "library.elf"], self.folder).splitlines()[1].split()[:3]))
