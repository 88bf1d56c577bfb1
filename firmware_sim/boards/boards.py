"""The C estimator on a board: built for a model, and run under QEMU or on this computer.

firmware = Firmware(model, "cortex-m4f", folder)
with firmware.boot() as port: ...       # a device for `bmsstream hil --device`
firmware.replay(trial)                  # a whole log at once, with the cost of each step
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

from bmsstream.cexport.export import library_files, write_files
from bmsstream.cexport.trials import Trial
from bmsstream.errors import InputError
from bmsstream.model import Model
from bmsstream.runtime import Estimates
from bmsstream.windows import IS_WINDOWS

SOURCES = Path(__file__).parent / "firmware"
STRICT = ("-std=c99", "-Wall", "-Wextra", "-Werror", "-pedantic", "-Wconversion", "-Wdouble-promotion")
_QEMU = "qemu-system-arm"
_INSTRUCTION_SHIFT = 7
"""An instruction takes 2^7 ns of emulated time, which is over two ticks of either timer: counts come out exact."""
_RESULT = np.dtype([("values", "<f4", 8), ("flags", "<u4"), ("timer_ticks", "<u4"), ("stack_bytes", "<u4")])
_API = ("bms_soc_init", "bms_soc_step", "bms_soc_mark_gap", "bms_soc_save", "bms_soc_restore", "bms_soc_model_id")


class Board(NamedTuple):
    compiler: str
    flags: tuple[str, ...]
    sources: tuple[str, ...]
    machine: str = ""
    """QEMU's name for it; none for the host."""
    timer_hz: float = 0.0


BOARDS = {
    "host": Board("gcc" if IS_WINDOWS else "cc", ("-O2",), ("host.c",)),
    "cortex-m4f": Board(
        "arm-none-eabi-gcc",
        ("-O2", "-mthumb", "-mcpu=cortex-m4", "-mfpu=fpv4-sp-d16", "-mfloat-abi=hard"),
        ("cortex_m.c", "mps2.c"),
        "mps2-an386",
        25e6,
    ),
    "cortex-m0": Board(
        "arm-none-eabi-gcc",
        ("-O2", "-mthumb", "-mcpu=cortex-m0", "-mfloat-abi=soft"),
        ("cortex_m.c", "microbit.c"),
        "microbit",
        16e6,
    ),
}


class Replay(NamedTuple):
    """Each array has one value for each sample. The host measures no costs, and gives zeros."""

    estimates: Estimates
    instructions: NDArray[Any]
    """Infinite past five million or so, where the timer runs out."""
    stack_bytes: NDArray[Any]
    state_bytes: int


@functools.cache
def missing_tools(board_name: str) -> str | None:
    """What to install before this board can be used, if anything."""
    board = BOARDS[board_name]
    if not board.machine:
        where = "on Windows, MinGW's gcc on the PATH" if IS_WINDOWS else "on Debian: apt install gcc libc6-dev"
        return None if shutil.which(board.compiler) else f"a C compiler is needed; {where}"
    if shutil.which(board.compiler) and shutil.which(_QEMU):
        found = _call([board.compiler, "-print-file-name=nano.specs"])
        if Path(found.strip()).is_absolute():
            return None
    return (
        f"{board_name} needs {board.compiler} with newlib, and {_QEMU}, on the PATH; on Debian: "
        "apt install gcc-arm-none-eabi libnewlib-arm-none-eabi qemu-system-arm"
    )


class Firmware:
    """The estimator compiled for one model and one of BOARDS, in `folder`. `flags` are added to the compiler's."""

    def __init__(self, model: Model, board_name: str, folder: Path, flags: Sequence[str] = ()) -> None:
        if board_name not in BOARDS:
            raise InputError(f"there is no board {board_name!r}; choose one of {', '.join(BOARDS)}")
        if complaint := missing_tools(board_name):
            raise InputError(complaint)
        self.board, self.folder = BOARDS[board_name], folder.absolute()
        self._compiler = [self.board.compiler, *STRICT, *self.board.flags, *flags, "-I."]
        self._objects = ["bms_soc.o", "bms_soc_model.o"]
        write_files(library_files(model), self.folder)
        _call([*self._compiler, "-c", "bms_soc.c", "bms_soc_model.c"], self.folder)

    @contextlib.contextmanager
    def boot(
        self, capacity_ah: float | None = None, temperature_c: float | None = None, calibrated: bool = False
    ) -> Iterator[str]:
        """Run the device with these options built in. Gives the socket:// URL of its serial port, on 127.0.0.1."""
        numbers = {"CAPACITY_AH": capacity_ah, "TEMPERATURE_C": temperature_c}
        defines = [f"-DDEVICE_{name}={float(value)!r}f" for name, value in numbers.items() if value is not None]
        image = self._link("device", *defines, f"-DDEVICE_CALIBRATED={int(calibrated)}")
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
        # Files, because semihosting may read or write only a part of what it is asked to on a pipe.
        with tempfile.TemporaryFile() as given, tempfile.TemporaryFile() as got:
            given.write(np.array(trial.option_values(), "<f4").tobytes() + trial.samples.tobytes())
            given.seek(0)
            subprocess.run(command, stdin=given, stdout=got, check=True)
            got.seek(0)
            state_bytes, idle_ticks = np.frombuffer(got.read(8), "<u4").tolist()
            results = np.frombuffer(got.read(), _RESULT)
        ticks = np.where(results["timer_ticks"] == 2**32 - 1, np.inf, results["timer_ticks"]) - idle_ticks
        ticks_each = self.board.timer_hz * 2**_INSTRUCTION_SHIFT / 1e9
        # The idle call's own return is one instruction.
        instructions = np.rint(ticks / ticks_each) + 1 if ticks_each else ticks
        estimates = Estimates._make([*results["values"].T.astype(float), results["flags"].astype(np.int64)])
        return Replay(estimates, instructions, results["stack_bytes"], state_bytes)

    def flash_bytes(self) -> int:
        """Of the whole API, the model, and all that they draw from the C library. Not for the host."""
        keep = [f"-Wl,--undefined={name}" for name in (*_API, "bms_soc_model")]
        options = ["-nostartfiles", "--specs=nano.specs", "-Wl,--entry=bms_soc_step", "-Wl,--gc-sections", *keep]
        _call([*self._compiler, *options, *self._objects, "-lm", "-o", "library.elf"], self.folder)
        text, data = _call(["arm-none-eabi-size", "library.elf"], self.folder).splitlines()[1].split()[:2]
        return int(text) + int(data)

    @functools.cached_property
    def _replayer(self) -> Path:
        return self._link("replay")

    def _link(self, program: str, *options: str) -> Path:
        image = self.folder / f"{program}.elf"
        if self.board.machine:
            options += ("-nostartfiles", "--specs=nano.specs", "-T", str(SOURCES / "cortex_m.ld"))
        libraries = ["-lm", "-lws2_32"] if IS_WINDOWS and not self.board.machine else ["-lm"]
        sources = [str(SOURCES / name) for name in (f"{program}.c", *self.board.sources)]
        _call([*self._compiler, *options, *sources, *self._objects, *libraries, "-o", str(image)], self.folder)
        return image

    def _command(self, image: Path, *qemu_options: str) -> list[str]:
        if not self.board.machine:
            return [str(image)]
        quiet = ["-display", "none", "-monitor", "none", "-semihosting"]
        return [_QEMU, "-M", self.board.machine, *quiet, *qemu_options, "-kernel", str(image)]


def _announced_port(process: subprocess.Popen[bytes]) -> str:
    assert process.stderr
    said = ""
    for line in process.stderr:
        said += line.decode(errors="replace")
        if found := re.search(r"waiting for connection on.*127\.0\.0\.1:(\d+)", said):
            return found[1]
    raise InputError(f"the board did not start; it says:\n{said.strip()[-3000:]}")


def _call(command: list[str], folder: Path | None = None) -> str:
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, errors="replace")
    if done.returncode:
        raise InputError(f"the firmware could not be built; {command[0]} says:\n{done.stderr.strip()[-3000:]}")
    return done.stdout
