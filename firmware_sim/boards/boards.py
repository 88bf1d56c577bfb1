"""The C estimator on a board: built for a model, and run under QEMU or on this computer.

firmware = Firmware(model, "cortex-m4f", folder)
with firmware.boot() as port: ...       # a device for `bmsstream hil --device`
firmware.replay(trial)                  # a whole log at once, with the cost of each call
"""

from __future__ import annotations

import contextlib
import functools
import re
import shutil
import subprocess
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bmsstream.cexport import calls, modal, sources
from bmsstream.cexport.export import library_files, write_files
from bmsstream.cexport.trials import Trial
from bmsstream.errors import InputError
from bmsstream.model import Model
from bmsstream.runtime import Estimates
from bmsstream.windows import IS_WINDOWS

SOURCES = Path(__file__).parent / "firmware"
STRICT = ("-std=c99", "-Wall", "-Wextra", "-Werror", "-pedantic", "-Wconversion", "-Wdouble-promotion")
_INSTRUCTION_SHIFT = 7
"""An instruction takes 2^7 ns of emulated time, which is over two ticks of any timer: counts come out exact."""
_RESULT = np.dtype([("words", "<u4", calls.MOST_RESULTS), ("timer_ticks", "<u4"), ("stack_bytes", "<u4")])
_REPLAY_RAM_BYTES = 32768
MOST_CELLS = 160
"""Of a string on a booted board, which has 16 KB of RAM."""


class Family(NamedTuple):
    """The tools for one instruction set, and where its boards have their flash and their RAM."""

    prefix: str
    specs: str
    """Of the C library."""
    qemu: str
    packages: str
    origins: tuple[int, int]


class Board(NamedTuple):
    flags: tuple[str, ...]
    sources: tuple[str, ...]
    family: Family | None = None
    """None for the host."""
    machine: tuple[str, ...] = ()
    """QEMU's name for it, and its options."""
    timer_hz: float = 0.0

    @property
    def compiler(self) -> str:
        return f"{self.family.prefix}gcc" if self.family else "gcc" if IS_WINDOWS else "cc"


_ARM_PACKAGES = "gcc-arm-none-eabi libnewlib-arm-none-eabi qemu-system-arm"
_RISCV_PACKAGES = "gcc-riscv64-unknown-elf picolibc-riscv64-unknown-elf qemu-system-misc"
_ARM = Family("arm-none-eabi-", "nano.specs", "qemu-system-arm", _ARM_PACKAGES, (0, 0x20000000))
_RISCV = Family("riscv64-unknown-elf-", "picolibc.specs", "qemu-system-riscv32", _RISCV_PACKAGES, (2**31, 0x80100000))
BOARDS = {
    "host": Board((), ("host.c",)),
    "cortex-m4f": Board(
        ("-mthumb", "-mcpu=cortex-m4", "-mfpu=fpv4-sp-d16", "-mfloat-abi=hard"),
        ("emulated.c", "cortex_m.c", "mps2.c"),
        _ARM,
        ("mps2-an386",),
        25e6,
    ),
    "cortex-m0": Board(
        ("-mthumb", "-mcpu=cortex-m0", "-mfloat-abi=soft"),
        ("emulated.c", "cortex_m.c", "microbit.c"),
        _ARM,
        ("microbit", "-global", f"nrf51-soc.sram-size={_REPLAY_RAM_BYTES}"),
        16e6,
    ),
    "rv32imc": Board(
        ("-march=rv32imc", "-mabi=ilp32"), ("emulated.c", "riscv.c"), _RISCV, ("virt", "-bios", "none"), 1e9
    ),
}


class Replay(NamedTuple):
    """Each array has a row for each record of the script. The host measures no costs, and gives zeros."""

    script: NDArray[Any]
    results: NDArray[Any]
    call_instructions: NDArray[Any]
    """Infinite past five million or so, where the timer runs out."""
    call_stack_bytes: NDArray[Any]
    state_bytes: int
    gauge_bytes: int

    @property
    def estimates(self) -> Estimates:
        return calls.estimates(self.script, self.results)

    @property
    def instructions(self) -> NDArray[Any]:
        """Of each step."""
        return self.call_instructions[self.script["call"] == calls.STEP]

    def worst(self) -> dict[str, tuple[float, int]]:
        """The most instructions and the most stack of each kind of call that was made."""
        made = {calls.NAMES[index]: self.script["call"] == index for index in np.unique(self.script["call"])}
        return {name: (self.call_instructions[at].max(), self.call_stack_bytes[at].max()) for name, at in made.items()}


def replay_with(command: list[str], trial: Trial, ticks_each: float = 0.0) -> Replay:
    """Have `command` run firmware/replay.c on the trial. An instruction takes `ticks_each` of its timer."""
    script = trial.script()
    # Files, because semihosting may read or write only a part of what it is asked to on a pipe.
    with tempfile.TemporaryFile() as given, tempfile.TemporaryFile() as got:
        given.write(calls.as_words(script))
        given.seek(0)
        subprocess.run(command, stdin=given, stdout=got, check=True)
        got.seek(0)
        state_bytes, gauge_bytes, idle_ticks = np.frombuffer(got.read(12), "<u4").tolist()
        results = np.frombuffer(got.read(), _RESULT)
    ticks = np.where(results["timer_ticks"] == 2**32 - 1, np.inf, results["timer_ticks"]) - idle_ticks
    # The idle call's own return is one instruction.
    instructions = np.rint(ticks / ticks_each) + 1 if ticks_each else ticks
    values = calls.from_words(script, results["words"])
    return Replay(script, values, instructions, results["stack_bytes"], state_bytes, gauge_bytes)


def write_library(model: Model, folder: Path, is_modal: bool = False) -> None:
    """All that firmware/replay.c needs of an export."""
    calls_h = {"bms_soc_calls.h": sources.joined("bms_soc_calls.h", "extras")}
    write_files(modal.library_files(model) if is_modal else library_files(model) | calls_h, folder)


@functools.cache
def missing_tools(board_name: str) -> str | None:
    """What to install before this board can be used, if anything."""
    board = BOARDS[board_name]
    if not board.family:
        where = "on Windows, MinGW's gcc on the PATH" if IS_WINDOWS else "on Debian: apt install gcc libc6-dev"
        return None if shutil.which(board.compiler) else f"a C compiler is needed; {where}"
    if shutil.which(board.compiler) and shutil.which(board.family.qemu):
        found = run_tool([board.compiler, f"-print-file-name={board.family.specs}"])
        if Path(found.strip()).is_absolute():
            return None
    return (
        f"{board_name} needs {board.compiler} with its C library, and {board.family.qemu}, on the PATH; on Debian: "
        f"apt install {board.family.packages}"
    )


class Firmware:
    """The estimator compiled for one model and one of BOARDS, in `folder`. `flags` are added to the compiler's.

    With `is_modal` it is the small estimator.
    """

    def __init__(
        self, model: Model, board_name: str, folder: Path, flags: Sequence[str] = (), is_modal: bool = False
    ) -> None:
        if board_name not in BOARDS:
            raise InputError(f"there is no board {board_name!r}; choose one of {', '.join(BOARDS)}")
        if complaint := missing_tools(board_name):
            raise InputError(complaint)
        self.board, self.folder = BOARDS[board_name], folder.absolute()
        self.core = modal.CORE if is_modal else sources.CORE
        self.optional: tuple[str, ...] = () if is_modal else sources.OPTIONAL
        self._prefix = self.board.family.prefix if self.board.family else ""
        self._compiler = [self.board.compiler, *STRICT, "-O2", *self.board.flags, *flags, "-I."]
        self._compiler += ["-DDEVICE_MODAL"] * is_modal
        self._compiler += [f"--specs={self.board.family.specs}"] if self.board.family else []
        self._compiled: set[str] = set()
        write_library(model, self.folder, is_modal)

    @contextlib.contextmanager
    def boot(
        self,
        capacity_ah: float | None = None,
        temperature_c: float | None = None,
        calibrated: bool = False,
        string: bool = False,
    ) -> Iterator[str]:
        """Run the device with these options built in. Gives the socket:// URL of its serial port, on 127.0.0.1."""
        numbers = {"CAPACITY_AH": capacity_ah, "TEMPERATURE_C": temperature_c}
        defines = [f"-DDEVICE_{name}={float(value)!r}f" for name, value in numbers.items() if value is not None]
        defines += [f"-DDEVICE_CELLS={MOST_CELLS}u"] if string else []
        parts = (*self.core, "bms_soc_string") if string else self.core
        image = self._link("device", parts, *defines, f"-DDEVICE_CALIBRATED={int(calibrated)}")
        # The board takes any free port and says which, so there is no race for one.
        uart = "socket,id=uart,host=127.0.0.1,port=0,server=on,wait=on,nodelay=on"
        command = self._command(image, "-chardev", uart, "-serial", "chardev:uart")
        with subprocess.Popen(command, stdin=subprocess.DEVNULL, stderr=subprocess.PIPE) as process:
            try:
                yield f"socket://127.0.0.1:{_announced_port(process)}"
            finally:
                process.kill()

    def replay(self, trial: Trial) -> Replay:
        command = self._command(self._replayer, "-serial", "none", "-icount", f"shift={_INSTRUCTION_SHIFT}")
        return replay_with(command, trial, self.board.timer_hz * 2**_INSTRUCTION_SHIFT / 1e9)

    def objects(self, names: Sequence[str]) -> list[str]:
        """The object files of these parts of the library. Each is compiled when it is first needed."""
        for name in set(names) - self._compiled:
            run_tool([*self._compiler, "-c", f"{name}.c"], self.folder)
            self._compiled.add(name)
        return [f"{name}.o" for name in names]

    def flash_bytes(self, *optional: str) -> int:
        """Of the core, the model, these optional files, and all that they draw from the C library. Not for the host."""
        objects = self.objects([*self.core, *optional])
        options = ["-nostartfiles", f"-Wl,--entry={self.core[0]}_step", "-Wl,--gc-sections"]
        options += ["-Wl,--defsym=__flash_size=1M"]  # picolibc's own layout has only 64 KB
        listing = run_tool([f"{self._prefix}nm", "--extern-only", "--defined-only", *objects], self.folder)
        keep = [f"-Wl,--undefined={name}" for name in re.findall(r" (bms_(?!soc_private)\w+)", listing)]
        run_tool([*self._compiler, *options, *keep, *objects, "-lm", "-o", "library.elf"], self.folder)
        text, data = run_tool([f"{self._prefix}size", "library.elf"], self.folder).splitlines()[1].split()[:2]
        return int(text) + int(data)

    def sizes(self, *types: str) -> list[int]:
        """Of the library's types, in bytes. Not for the host."""
        lines = [f'#include "{name}.h"' for name in sources.OPTIONAL] + [f"{name} a_{name};" for name in types]
        (self.folder / "sizes.c").write_text("\n".join([*lines, ""]))
        listing = run_tool([f"{self._prefix}nm", "--print-size", *self.objects(["sizes"])], self.folder)
        self._compiled.remove("sizes")
        found = {name: int(size, 16) for _, size, _, name in map(str.split, listing.splitlines())}
        return [found[f"a_{name}"] for name in types]

    @functools.cached_property
    def _replayer(self) -> Path:
        more_ram = [f"-Wl,--defsym=ram_bytes={_REPLAY_RAM_BYTES}"] if self.board.machine else []
        return self._link("replay", self.core + self.optional, *more_ram)

    def _link(self, program: str, parts: Sequence[str], *options: str) -> Path:
        image = self.folder / f"{program}.elf"
        if family := self.board.family:
            options += ("-Wl,--defsym=flash_origin={},--defsym=ram_origin={}".format(*family.origins),)
            options += ("-nostartfiles", "-T", str(SOURCES / "emulated.ld"))
        libraries = ["-lm", "-lws2_32"] if IS_WINDOWS and not self.board.machine else ["-lm"]
        files = [str(SOURCES / name) for name in (f"{program}.c", *self.board.sources)]
        run_tool([*self._compiler, *options, *files, *self.objects(parts), *libraries, "-o", str(image)], self.folder)
        return image

    def _command(self, image: Path, *qemu_options: str) -> list[str]:
        if not self.board.family:
            return [str(image)]
        quiet = ["-display", "none", "-monitor", "none", "-semihosting"]
        return [self.board.family.qemu, "-M", *self.board.machine, *quiet, *qemu_options, "-kernel", str(image)]


def _announced_port(process: subprocess.Popen[bytes]) -> str:
    assert process.stderr
    said = ""
    for line in process.stderr:
        said += line.decode(errors="replace")
        if found := re.search(r"waiting for connection on.*127\.0\.0\.1:(\d+)", said):
            return found[1]
    raise InputError(f"the board did not start; it says:\n{said.strip()[-3000:]}")


def run_tool(command: list[str], folder: Path | None = None) -> str:
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, errors="replace")
    if done.returncode:
        raise InputError(f"the firmware could not be built; {command[0]} says:\n{done.stderr.strip()[-3000:]}")
    return done.stdout
