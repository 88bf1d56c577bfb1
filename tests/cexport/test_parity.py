"""The C on this computer against the Python kernel."""

import dataclasses
import re

import numpy as np
import pytest

from bmsstream import Flag
from bmsstream.cexport import calls, constants, sources, uses, vectors
from bmsstream.cexport.trials import Trial, expected, make_samples
from firmware_sim import Cell, Recording, charge, drive_cycle, rest
from firmware_sim.boards.boards import Firmware
from firmware_sim.boards.budget import costly_trials

TIGHT = 2e-5
"""A fifth of what is promised, so that a small drift shows too."""


def test_the_header_agrees_with_python_on_flags():
    in_c = dict(re.findall(r"(?m)^#define BMS_SOC_(\w+) +(\d+)u", sources.library()["bms_soc.h"]))
    assert all(int(in_c[flag.name]) == flag.value for flag in Flag if flag.value != 32768)


def test_c_follows_python_through_a_day_and_the_vectors(nmc_model, firmware, day_trials, assert_parity):
    seen = 0
    for trial in day_trials + vectors.trials(nmc_model):
        seen |= np.bitwise_or.reduce(assert_parity(nmc_model, firmware("host"), trial, TIGHT).estimates.flags)
    assert seen == sum(Flag) & ~32768


def test_the_table_of_calls_is_the_same_in_c_and_holds_every_public_call():
    text = sources.joined("bms_soc_calls.h", "extras")
    table = [(name, calls.kinds(call.given), calls.kinds(call.results)) for name, call in calls.CALLS.items()]
    assert re.findall(r'\{"(\w+)", "(\w*)", "(\w*)", call_\1\}', text) == table
    headers = "".join(text for name, text in sources.library().items() if name.endswith(".h"))
    public = set(re.findall(r"^\w+ (bms_soc_\w+)\(", headers, re.MULTILINE))
    assert public - set(re.findall(r"(bms_soc_\w+)\(", text)) == {"bms_soc_model_id"}


def test_the_gauge_and_the_other_calls_follow_python(nmc_model, firmware, day, assert_parity):
    asked = Trial("a day", day, {}, {row: uses.questions(nmc_model) for row in range(1, len(day), 37)})
    replays = [assert_parity(nmc_model, firmware("host"), trial) for trial in [asked, *uses.trials(nmc_model)]]
    names = np.array(calls.NAMES)[np.concatenate([replay.script["call"] for replay in replays])]
    results = np.concatenate([replay.results for replay in replays])
    assert set(results[names == "carry_over", 0]) == set(range(6)) - {calls.NO_ROOM}
    assert {0, 1} <= set(results[names == "display", 0]) and set(results[names == "forecast", 7]) == {0, 1}


def test_one_image_serves_a_battery_of_another_size(nmc_model, firmware, day, assert_parity):
    large, asked = day[:3000].copy(), {row: uses.questions(nmc_model) for row in (500, 2500)}
    large["current_a"] *= 50
    replay = assert_parity(nmc_model, firmware("host"), Trial("large", large, {"capacity_ah": 150.0}, asked), 1e-3)
    np.testing.assert_allclose(replay.estimates.soc, expected(nmc_model, Trial("cell", day[:3000])).soc, atol=1e-4)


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
    limits, rows = constants.model_fields(nmc_model)["edges"], []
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
