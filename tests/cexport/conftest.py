import ctypes
import functools
import subprocess

import numpy as np
import pytest

import bmsstream
from bmsstream.cexport import calls, export_c, sources, twin
from bmsstream.cexport.trials import Trial, make_samples
from bmsstream.cexport.vectors import with_faults
from firmware_sim import Cell, Sensors, charge, constant_current, drive_cycle, rest
from firmware_sim.boards.boards import Firmware
from firmware_sim.boards.budget import SOC_FIELDS, SOC_TOLERANCE


@pytest.fixture(scope="session")
def firmware(nmc_model, need, tmp_path_factory):
    """One build for each board."""

    @functools.cache
    def build(board):
        need(board)
        return Firmware(nmc_model, board, tmp_path_factory.mktemp(board), ["-fPIC"] if board == "host" else [])

    return build


@pytest.fixture(scope="session")
def call():
    """Runs a command, which must end with `status`, and gives all that it printed."""

    def run(*command, folder=None, status=0, text=None):
        done = subprocess.run(command, cwd=folder, input=text, capture_output=True, text=True)
        assert done.returncode == status, done.stdout + done.stderr
        return done.stdout + done.stderr

    return run


@pytest.fixture(scope="session")
def exported(nmc_model, tmp_path_factory):
    folder = tmp_path_factory.mktemp("exported") / "with space"
    export_c(nmc_model, folder)
    return folder


@pytest.fixture(scope="session")
def plain_model():
    cell = Cell(seed=3)
    log = drive_cycle(cell, seed=1, mean_c_rate=0.2, until_soc=0.1).log
    return bmsstream.train([log], cell.rated_capacity_ah, 1.0, method="plain")


@pytest.fixture(scope="session")
def day():
    """An aged simulated cell with a poor sensor: a drive, a rest, a full charge and an overload."""
    cell = Cell(soc=0.9, capacity_ah=2.7, ambient_c=12, sensors=Sensors(current_offset_a=0.03), seed=4)
    parts = drive_cycle(cell, seed=5, until_soc=0.15) + rest(cell, 7200, dt_s=30) + charge(cell, dt_s=2)
    log = (parts + drive_cycle(cell, 300, seed=6, dt_s=0.1) + constant_current(cell, -15, 200)).log
    return make_samples(log.time_s, log.current_a, log.voltage_v, log.temperature_c, first_ms=2**32 - 3_000_000)


@pytest.fixture(scope="session")
def day_trials(day):
    return [
        Trial("unknown start", day),
        Trial("faults", with_faults(day), {"initial_soc": 0.9}),
        Trial("wrong start", day, {"initial_soc": 0.3, "capacity_ah": 2.75}),
    ]


@pytest.fixture(scope="session")
def assert_parity():
    def check(model, built, trial, tolerance=SOC_TOLERANCE):
        replay = built.replay(trial)
        answers = twin.answers(model, replay.script)
        wanted, misses = (
            calls.estimates(replay.script, answers),
            calls.misses(model, replay.script, replay.results, answers),
        )
        assert not {name: share for name, share in misses.items() if share > 1}, trial.name
        np.testing.assert_array_equal(replay.estimates.flags, wanted.flags, err_msg=trial.name)
        for name in wanted._fields[:-1]:
            got, allowed = getattr(replay.estimates, name), tolerance * (1 if name in SOC_FIELDS else 10)
            np.testing.assert_allclose(got, getattr(wanted, name), 0, allowed, False, f"{name}: {trial.name}")
        return replay

    return check


@pytest.fixture(scope="session")
def new_cell(firmware):
    """Makes a bms_soc_state_t, with the C functions as its methods."""

    @functools.cache
    def library(built):
        objects = built.objects(sources.CORE + sources.OPTIONAL)
        subprocess.run(["cc", "-shared", *objects, "-lm", "-o", "cell.so"], cwd=built.folder, check=True)
        return ctypes.CDLL(str(built.folder / "cell.so"))

    return lambda built=None, **options: CellInC(library(built or firmware("host")), **options)


class CellInC:
    def __init__(self, library, **options):
        self.library, self.state = library, (ctypes.c_uint64 * 384)()
        assert self.init(**options) == 0

    def init(self, **options):
        *numbers, calibrated = Trial("", None, options).option_values()
        packed = np.array(numbers, np.float32).tobytes() + bytes([int(calibrated), 0, 0, 0])
        model = ctypes.c_char.in_dll(self.library, "bms_soc_model")
        return self.library.bms_soc_init(self.state, ctypes.byref(model), packed)

    def run(self, samples):
        estimate, results = (ctypes.c_float * 9)(), []
        for tick_ms, *values, after_gap in samples.tolist():
            if after_gap:
                self.library.bms_soc_mark_gap(self.state)
            self.library.bms_soc_step(self.state, ctypes.c_uint32(tick_ms), *map(ctypes.c_float, values), estimate)
            results.append(bytes(estimate))
        return results

    def save(self, room=4096):
        saved = ctypes.create_string_buffer(room)
        length = self.library.bms_soc_save(self.state, saved, ctypes.c_size_t(room))
        return saved.raw[:length]

    def carry_over(self, saved):
        return self.library.bms_soc_carry_over(self.state, None, bytes(saved), ctypes.c_size_t(len(saved)))

    def save_brief(self):
        saved = ctypes.create_string_buffer(88)
        self.library.bms_soc_save_brief(self.state, None, saved)
        return saved.raw

    def restore(self, saved):
        return self.library.bms_soc_restore(self.state, bytes(saved), ctypes.c_size_t(len(saved)))
