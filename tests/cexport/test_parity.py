"""The C on this computer against the Python kernel. If one of these fails after a change to either, mirror it."""

import dataclasses
import importlib
import re

import numpy as np
import pytest

from bmsstream import Flag
from bmsstream.cexport import calls, constants, sources, uses, vectors
from bmsstream.cexport.trials import Trial, expected, make_samples
from bmsstream.runtime.string.settings import Settings
from firmware_sim import Cell, Recording, charge, drive_cycle, rest
from firmware_sim.boards.boards import Firmware
from firmware_sim.boards.budget import costly_trials

MODULES = ["model.circuit"] + [
    f"runtime.{name.removeprefix('life/').replace('/', '.')}"
    for file in sources.LIBRARY
    for name in re.findall(r'#include "([\w/]+)\.c"', (sources.FOLDER / "c" / file).read_text())
    if name not in ("numeric", "circuit", "estimator", "snapshot", "life/brief", "string/calls")
]
C_TEXT = "".join(map(sources.joined, ["bms_soc.h", *sources.LIBRARY]))
# C has no loops over arrays of samples, and counts milliseconds.
ONLY_IN_PYTHON = {"move_sums", "lift_all", "step", "run", "take_over_state", "spread_of"}
ONLY_IN_PYTHON |= {"SECOND_US", "SPARSE_US", "MICROSECOND_S", "MICROSECOND_H", "FORMER_FADE", "FORMER_OFFSET"}
# These only hand a state to a kernel, or do what C does by assigning a struct.
ONLY_IN_PYTHON |= {"ask_limits", "ask_forecast", "ask_health", "ask_show", "tell_slept", "tell_soc", "carry_over_state"}
ONLY_IN_PYTHON |= {"set_peak", "at", "start_deltas", "select_each", "caught_up", "describe", "DOUBTS"}
TIGHT = 2e-5
"""A fifth of what is promised, so that a small drift shows too."""


def c_constants():
    text, found = C_TEXT, {}
    for members in re.findall(r"enum \{([A-Z0-9_,\s]+)\}", text):
        found |= {name.strip(): number for number, name in enumerate(members.split(","))}
    for name, value in re.findall(r"^#define (\w+) +([^\n]+?) *(?:/\*.*)?$", text, re.MULTILINE):
        value = re.sub(r"(?<=\d)[fu]\b", "", value)
        if set(re.findall(r"\b[A-Za-z_]\w*", value)) <= found.keys() and not value.startswith("0x"):
            found[name] = eval(value, {}, found)
    return {re.sub("^BMS_SOC_(CELL_(?=WEAK|LEAKING))?", "", name): value for name, value in found.items()}


@pytest.mark.parametrize("module_name", MODULES)
def test_every_kernel_and_constant_has_its_twin_in_c(module_name):
    module = importlib.import_module(f"bmsstream.{module_name}")
    text, in_c = C_TEXT, c_constants()
    for name, value in vars(module).items():
        if name in ONLY_IN_PYTHON or name.startswith("_"):
            continue
        if hasattr(value, "py_func"):
            assert re.search(rf"^(static|INLINE|APART|SMALL|QUICK|SHARED\w*) .*\b{name}\(", text, re.MULTILINE), name
        elif name.isupper():
            twin = (in_c[f"{name}_LOW"], in_c[f"{name}_HIGH"]) if isinstance(value, tuple) else in_c[name]
            assert twin == pytest.approx(value, rel=1e-12, abs=0), name


def test_the_string_has_the_same_settings_in_c():
    in_c = c_constants()
    assert Settings._make(in_c[name.upper()] for name in Settings._fields) == Settings()


def test_the_header_agrees_with_python_on_flags_and_sizes():
    in_c = c_constants()
    assert all(in_c[flag.name] == flag.value for flag in Flag if flag.value != 32768)
    assert in_c["MODEL_LAYOUT"] == constants.MODEL_LAYOUT


def test_the_model_leaves_no_member_of_its_struct_at_zero(nmc_model):
    """The compiler refuses a field that C lacks. This is the other way round."""
    declared = sources.joined("layout.h").split("/* A compensated sum")[0]
    members = set(
        re.findall(r"(?<![}\w] )(?<!\w)(\w+)(?:\[\w+\])*[,;]", re.sub(r"/\*.*?\*/", "", declared, flags=re.S))
    )
    members |= set(re.findall(r"(?:float|_t) (\w+)(?:\[\w+\])*[,;]", declared))
    assert members - {"delay_weights"} == set(re.findall(r"\.(\w+) =", constants.model_source(nmc_model, "a_model")))


def test_c_follows_python_through_a_day_and_the_vectors(nmc_model, firmware, day_trials, assert_parity):
    seen = 0
    for trial in day_trials + vectors.trials(nmc_model):
        seen |= np.bitwise_or.reduce(assert_parity(nmc_model, firmware("host"), trial, TIGHT).estimates.flags)
    assert seen == sum(Flag) & ~32768


def test_the_table_of_calls_is_the_same_in_c_and_holds_every_public_call():
    text = sources.joined("bms_soc_calls.h", "extras")
    table = [(name, calls.kinds(call.given), calls.kinds(call.results)) for name, call in calls.CALLS.items()]
    assert re.findall(r'\{"(\w+)", "(\w*)", "(\w*)", call_\1\}', text) == table
    headers = "".join(sources.joined(name) for name in ("bms_soc.h", *sources.LIBRARY) if name.endswith(".h"))
    public = set(re.findall(r"^\w+ (bms_soc_\w+)\(", headers, re.MULTILINE))
    assert public - set(re.findall(r"(bms_soc_\w+)\(", text)) == {"bms_soc_model_id"}


def test_the_gauge_and_the_other_calls_follow_python(nmc_model, firmware, day, assert_parity):
    asked = Trial("a day", day, {}, {row: uses.questions(nmc_model) for row in range(1, len(day), 37)})
    replays = [assert_parity(nmc_model, firmware("host"), trial) for trial in [asked, *uses.trials(nmc_model)]]
    names = np.array(calls.NAMES)[np.concatenate([replay.script["call"] for replay in replays])]
    results = np.concatenate([replay.results for replay in replays])
    assert set(results[names == "carry_over", 0]) == set(range(6)) - {calls.NO_ROOM}
    assert {0, 1} <= set(results[names == "display", 0]) and set(results[names == "forecast", 7]) == {0, 1}


def test_a_years_sleep_moves_no_count(nmc_model, firmware, day, assert_parity):
    trial = Trial("a year", day[:3001], {}, {3000: [("slept", 3e7, 0), uses.FOLLOW]})
    got = assert_parity(nmc_model, firmware("host"), trial).estimates
    assert abs(np.diff([got.soc[-2:], got.soc_ekf[-2:], got.soc_coulomb[-2:]])).max() < 0.002


def test_parity_fails_for_a_slightly_different_filter(nmc_model, firmware, day_trials, assert_parity):
    tuning = dataclasses.replace(nmc_model.tuning, passing_v=1.02 * nmc_model.tuning.passing_v)
    with pytest.raises(AssertionError):
        assert_parity(dataclasses.replace(nmc_model, tuning=tuning), firmware("host"), day_trials[0], TIGHT)


def test_a_plain_model_agrees_too(plain_model, need, day_trials, assert_parity, tmp_path):
    need("host")
    built = Firmware(plain_model, "host", tmp_path, ["-O1"])
    for trial in [*day_trials[:2], *uses.trials(plain_model)]:
        assert_parity(plain_model, built, trial)


def test_readings_on_the_very_limits_get_pythons_flags(nmc_model, firmware):
    """Each float32 around each limit, as the first sample that is taken or as a later one."""
    limits, rows = constants.model_fields(nmc_model)["limits"], []
    usual = [0.0, 3.7, nmc_model.ranges.default_temperature_c]
    current_a = limits["rate"] * np.float32(nmc_model.capacity_ah)
    for column, pair in [
        (0, current_a),
        (1, limits["voltage_v"]),
        (1, limits["possible_v"]),
        (2, limits["temperature_c"]),
    ]:
        for limit in pair:
            # Neighbouring currents can round to one rate, so those are a few bits apart.
            for bits in (-3, 3) if column == 0 else (-1, 0, 1):
                rows.append([*usual[:column], limit + bits * np.spacing(limit), *usual[column + 1 :]])
    trial = Trial("limits", make_samples(np.arange(len(rows)) / 100, *np.transpose(rows)), {"initial_soc": 0.5})
    wanted = expected(nmc_model, trial).flags
    assert 0 < np.count_nonzero(wanted & Flag.OUT_OF_RANGE) < len(rows)
    np.testing.assert_array_equal(firmware("host").replay(trial).estimates.flags, wanted)


@pytest.mark.parametrize("gap_ms", [0, 30_000, 30_001])
def test_a_declared_gap_of_just_the_limit_is_taken_alike(nmc_model, firmware, day, assert_parity, gap_ms):
    samples = day[:2000].copy()
    steps_ms = np.full(len(samples), 703)
    steps_ms[100::100], samples["after_gap"][100::100] = gap_ms, 1
    samples["tick_ms"] = np.cumsum(steps_ms)
    assert_parity(nmc_model, firmware("host"), Trial("gaps", samples))


def test_a_milliampere_counts_on_a_hundred_ampere_hours_at_100_hz(nmc_model, firmware):
    time_s = np.arange(360_001) / 100
    voltage_v = nmc_model.simulate([0.0], [0.0], 0.9, 25.0)[0]
    options = {"initial_soc": 0.9, "capacity_ah": 100.0, "calibrated": True}
    trial = Trial("trickle", make_samples(time_s, -0.001, voltage_v, 25.0), options)
    got, wanted = firmware("host").replay(trial).estimates, expected(nmc_model, trial)
    assert got.soc_coulomb[0] - got.soc_coulomb[-1] == pytest.approx(1e-5, rel=0.01)
    for name in ("soc", "soc_ekf"):  # the steady voltage holds these back a little
        assert 0.9 - getattr(got, name)[-1] == pytest.approx(0.9 - getattr(wanted, name)[-1], rel=0.02)
        assert 0.9 - getattr(got, name)[-1] > 5e-6


def test_weeks_of_uptime_cost_no_precision(nmc_model, firmware, assert_parity):
    """tools/bench_c.py runs a year."""
    cell, parts = Cell(seed=8), []
    for week in range(3):
        parts += [drive_cycle(cell, seed=week, until_soc=0.4), rest(cell, 500_000, dt_s=600), charge(cell, dt_s=10)]
    log = Recording.join(parts).log
    samples = make_samples(log.time_s, log.current_a, log.voltage_v, log.temperature_c, first_ms=2**32 - 10**9)
    assert_parity(nmc_model, firmware("host"), Trial("weeks", samples))


def test_a_load_that_ties_with_its_own_peak_gives_pythons_limits(nmc_model, firmware, assert_parity):
    """In a long nap under one current the lags settle, so only rounding could tell two such moments apart."""
    assert_parity(nmc_model, firmware("host"), costly_trials(nmc_model)[0])
