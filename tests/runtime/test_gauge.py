"""The gauge's answers against what the simulated cell then does."""

import copy
import math
import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bmsstream import EstimateWarning, Estimator, InputError, PackEstimator
from firmware_sim import Cell, String, charge, constant_current, drive_cycle, rest

MIN_V, MAX_V = 3.0, 4.2


def signals(recording, rows=slice(None)):
    log = recording.log
    voltage_v = log.voltage_v if log.cell_voltage_v is None else log.cell_voltage_v
    return [column[rows] for column in (log.time_s, log.current_a, voltage_v, log.temperature_c)]


def fed(estimator, recording):
    estimator.run(*signals(recording))
    return estimator


def driven(model, soc=0.7, **options):
    cell = Cell("nmc", soc=soc, seed=4, **options)
    return cell, fed(Estimator(model), rest(cell, 20) + drive_cycle(cell, 600, seed=4) + rest(cell, 60))


def left_in(recording, now=0):
    """The charge, energy and time from after row `now` until any voltage first falls to MIN_V."""
    time_s, current_a, voltage_v, _ = signals(recording)
    voltage_v = voltage_v.reshape(len(time_s), -1)
    end = np.flatnonzero(voltage_v.min(axis=1) <= MIN_V)[0]
    drawn_ah = -current_a[now + 1 : end + 1] * np.diff(time_s[now : end + 1]) / 3600
    return drawn_ah.sum(), drawn_ah @ voltage_v[now + 1 : end + 1].sum(axis=1), time_s[end] - time_s[now]


def screen(estimator, recording, every=5):
    shown = []
    for start in range(0, len(recording), every):
        estimator.run(*signals(recording, slice(start, start + every)))
        shown.append(estimator.display_soc(MIN_V, MAX_V))
    return np.array(shown)


def until_cut_off(recording):
    return int(np.argmax(signals(recording)[2].reshape(len(recording), -1).min(axis=1) <= MIN_V))


@pytest.mark.parametrize("horizon_s", [2, 10, 30])
@pytest.mark.parametrize(("soc", "ambient_c"), [(0.7, 25), (0.45, 10)])
def test_the_best_guess_reaches_the_voltage_and_the_default_stays_inside(nmc_model, soc, ambient_c, horizon_s):
    cell, estimator = driven(nmc_model, soc, ambient_c=ambient_c)
    now_v = rest(copy.deepcopy(cell), 1).log.voltage_v[0]
    low_v, high_v = now_v - 0.3, now_v + 0.15

    def end_v(current_a):
        return copy.deepcopy(cell).apply([current_a] * horizon_s).log.voltage_v[-1]

    guess, safe = (estimator.limits(low_v, high_v, horizon_s, sigmas) for sigmas in (0, 2))
    assert end_v(guess.discharge_a) == pytest.approx(low_v, abs=0.03)
    assert end_v(guess.charge_a) == pytest.approx(high_v, abs=0.015)
    assert low_v < end_v(safe.discharge_a) < now_v - 0.2 and now_v + 0.1 < end_v(safe.charge_a) < high_v
    assert guess.discharge_w == pytest.approx(guess.discharge_a * low_v, rel=0.01)
    assert guess.charge_w == pytest.approx(guess.charge_a * high_v, rel=0.01)


@pytest.mark.parametrize("chemistry", ["nmc", "lfp"])
def test_more_sigmas_or_a_longer_horizon_never_give_more(models, chemistry):
    cell, estimator = Cell(chemistry, soc=0.98, seed=2), Estimator(models[chemistry])
    drive = drive_cycle(cell, seed=5)
    for start in range(0, len(drive), 97):
        estimator.run(*signals(drive, slice(start, start + 97)))
        table = np.abs([[estimator.limits(None, None, s, n)[:4:2] for n in (0, 1, 2, 4)] for s in (0, 2, 10, 30, 600)])
        # Over minutes, an SOC that is moved to the safe side can land on a flatter part of the curve.
        for less, more in ((table[1:], table[:-1]), (table[:-1, 1:], table[:-1, :-1])):
            assert (less <= 1.005 * more + 1e-3).all(), (start, table)


@pytest.mark.parametrize("horizon_s", [1, 2, 10])
@pytest.mark.parametrize(("chemistry", "low_v"), [("nmc", 2.6), ("lfp", 2.1)])
def test_far_beyond_the_trained_currents_the_default_limit_is_still_safe(models, chemistry, low_v, horizon_s):
    cell, model = Cell(chemistry, soc=0.9), models[chemistry]
    current_a = fed(Estimator(model, 0.9), rest(cell, 30)).limits(low_v, horizon_s=horizon_s).discharge_a
    assert current_a < 2 * model.ranges.current_a[0]
    pulse = cell.apply([current_a] * horizon_s)
    assert len(pulse) == horizon_s and pulse.log.voltage_v.min() > low_v


def test_limits_keep_to_stated_currents_and_are_zero_until_a_sample_comes(nmc_model):
    limits = driven(nmc_model)[1].limits(max_discharge_a=-2, max_charge_a=1)
    assert (limits.discharge_a, limits.charge_a) == pytest.approx((-2, 1))
    assert Estimator(nmc_model, 0.5).limits()[:4] == (0, 0, 0, 0)


def test_a_cell_that_rests_beyond_a_voltage_limit_may_go_no_further(nmc_model):
    estimator = driven(nmc_model)[1]
    assert estimator.limits(4.0, 4.2).discharge_a == 0 and estimator.limits(3.0, 3.4).charge_a == 0
    assert estimator.forecast(4.0).charge_ah < 0.02


@pytest.mark.parametrize("cells", [1, 3])
def test_questions_change_no_state_and_the_screen_changes_no_estimate(nmc_model, cells):
    drive = drive_cycle(String(cells, soc=0.8) if cells > 1 else Cell(soc=0.8), 400, seed=1)
    asked, alone = (PackEstimator(nmc_model, cells) if cells > 1 else Estimator(nmc_model) for _ in range(2))
    for start in range(0, 400, 37):
        samples = signals(drive, slice(start, start + 37))
        np.testing.assert_array_equal(asked.run(*samples), alone.run(*samples))
        before = asked.get_state()
        asked.limits(), asked.forecast(), asked.forecast(current_a=1), asked.forecast(power_w=-5), asked.health()
        assert asked.get_state() == before
        asked.display_soc()


@pytest.mark.parametrize(("current_a", "ambient_c"), [(-1.0, 25), (-6.0, 25), (-3.0, 5)])
def test_a_stated_current_lasts_as_forecast(nmc_model, current_a, ambient_c):
    cell, estimator = driven(nmc_model, ambient_c=ambient_c)
    forecast = estimator.forecast(MIN_V, current_a=current_a)
    charge_ah, energy_wh, time_s = left_in(constant_current(cell, current_a))
    assert forecast.charge_ah == pytest.approx(charge_ah, abs=2 * forecast.charge_sigma_ah)
    assert forecast.energy_wh == pytest.approx(energy_wh, abs=2 * forecast.energy_sigma_wh)
    assert forecast.charge_sigma_ah < 0.05 * cell.capacity_ah
    assert forecast.time_s == pytest.approx(time_s, abs=2 * forecast.time_sigma_s)
    assert forecast.time_s * -current_a / 3600 == pytest.approx(forecast.charge_ah) and not forecast.charging


def test_a_power_draws_more_as_the_voltage_falls_whether_stated_or_seen(nmc_model):
    cell, estimator = driven(nmc_model, 0.95)
    stated, parts, voltage_v = estimator.forecast(MIN_V, power_w=-10), [], 4.0
    while voltage_v > MIN_V:
        parts.append(cell.apply([-10 / voltage_v] * 5))
        voltage_v = parts[-1].log.voltage_v[-1]
    run = type(parts[0]).join(parts)
    assert stated.time_s == pytest.approx(left_in(run)[2], rel=0.03)
    assert stated.energy_wh == pytest.approx(10 * stated.time_s / 3600, rel=0.01)
    estimator = Estimator(nmc_model)
    estimator.run(*signals(run, slice(1200)))
    assert estimator.forecast(MIN_V).time_s == pytest.approx(left_in(run, 1199)[2], rel=0.04)


def test_peaks_end_a_drive_sooner_than_its_mean_current_would(nmc_model):
    drive = drive_cycle(Cell(ambient_c=5, seed=1), seed=3, mean_c_rate=0.8)
    estimator, now = Estimator(nmc_model), until_cut_off(drive) // 2
    estimator.run(*signals(drive, slice(now + 1)))
    forecast = estimator.forecast(MIN_V)
    assert forecast.charge_ah == pytest.approx(left_in(drive, now)[0], abs=2 * forecast.charge_sigma_ah)
    assert forecast.charge_ah < estimator.forecast(MIN_V, current_a=drive.log.current_a[:now].mean()).charge_ah - 0.03


def test_the_time_of_an_unsteady_load_is_doubted_until_its_mean_is_known(nmc_model):
    """The drive's first minute is half as hard again as the rest."""
    current_a = -np.resize(np.repeat([0.3, 2.7, 0.3, 0.3], 5), 14000) * np.where(np.arange(14000) < 60, 1.5, 1)
    drive, estimator, shares = Cell(seed=1).apply(current_a), Estimator(nmc_model), []
    for rows in (slice(0, 60), slice(60, 1800)):
        estimator.run(*signals(drive, rows))
        forecast = estimator.forecast(MIN_V)
        assert forecast.time_s == pytest.approx(left_in(drive, rows.stop - 1)[2], abs=2 * forecast.time_sigma_s)
        shares.append(forecast.time_sigma_s / forecast.time_s)
    assert shares[1] < 0.2
    steady = fed(Estimator(nmc_model), constant_current(Cell(), -2.0, 60)).forecast(MIN_V)
    assert steady.time_sigma_s < 0.15 * steady.time_s


def test_a_discharge_beyond_the_trained_ones_adds_no_slow_lead_until_twice_as_hard(nmc_model):
    def left_ah(trained_rate, current_a):
        estimator._constants["deep_rate_range"][0, 0] = trained_rate
        return estimator.forecast(MIN_V, current_a=current_a).charge_ah

    estimator = driven(nmc_model, 0.9)[1]
    assert left_ah(-0.5, -1.0) == left_ah(-3.0, -1.0)
    assert left_ah(-0.5, -3.0) > left_ah(-3.0, -3.0) + 0.01
    assert left_ah(-0.03, -3.0) == pytest.approx(left_ah(-3.0, -3.0), abs=0.005)


def test_at_rest_the_load_is_the_last_one_or_a_fifth_of_the_capacity(nmc_model):
    def load_a():
        forecast = estimator.forecast()
        return 3600 * forecast.charge_ah / forecast.time_s

    cell = Cell(soc=0.8)
    estimator = fed(Estimator(nmc_model), rest(cell, 60))
    assert load_a() == pytest.approx(0.6)
    fed(estimator, constant_current(cell, -2, 600) + rest(cell, 7200, dt_s=10))
    assert load_a() == pytest.approx(2, rel=0.03)


def test_a_short_pause_is_part_of_the_load(nmc_model):
    estimator = fed(Estimator(nmc_model), Cell(soc=0.9).apply(([-3] * 30 + [0] * 60) * 20 + [-3] * 15))
    forecast = estimator.forecast()
    assert 3600 * forecast.charge_ah / forecast.time_s == pytest.approx(1, rel=0.1)


@pytest.mark.parametrize(("c_rate", "is_known", "eighths"), [(0.5, False, 7), (0.5, True, 7), (1.0, True, 4)])
def test_the_time_to_full_includes_the_tail(nmc_model, c_rate, is_known, eighths):
    """A charger that is not the training log's is known once it has been seen to finish.

    The simulated cell's long tail after 1C falls off sooner than measured ones, so that is asked before it begins.
    """
    cell, estimator = Cell(soc=0.2), Estimator(nmc_model)
    if is_known:
        fed(estimator, charge(cell, c_rate=c_rate) + rest(cell, 60) + constant_current(cell, -3, until_soc=0.2))
    estimator, run = fed(estimator, rest(cell, 60)), charge(cell, c_rate=c_rate)
    step = len(run) // 8
    for start in range(0, eighths * step, step):
        estimator.run(*signals(run, slice(start, start + step)))
        forecast = estimator.forecast(MIN_V, MAX_V)
        assert forecast.charging
        assert forecast.time_s == pytest.approx(len(run) - start - step, abs=0.08 * len(run))


@pytest.mark.parametrize("cells", [1, 3])
@pytest.mark.parametrize("load", ["steady", "drive"])
def test_the_screen_falls_smoothly_to_zero_and_rises_smoothly_to_one(nmc_model, load, cells):
    cell = String(cells, soc=0.9, ambient_c=10) if cells > 1 else Cell(soc=0.9, ambient_c=10)
    estimator = PackEstimator(nmc_model, cells) if cells > 1 else Estimator(nmc_model)
    fed(estimator, rest(cell, 30))
    run = constant_current(cell, -3) if load == "steady" else drive_cycle(cell, seed=6)
    falling, end = screen(estimator, run), until_cut_off(run) // 5
    assert (np.diff(falling) <= 0).all() and falling[end - 1] > 0 and falling[end] == 0
    assert np.diff(falling[:end]).min() > -0.02 and falling[end - 1] < 0.1
    screen(estimator, rest(cell, 600))
    rising = screen(estimator, charge(cell))
    assert 0 <= np.diff(rising).min() <= np.diff(rising).max() < 0.02 and 0.95 < rising[-1] < 1
    assert screen(estimator, rest(cell, 10))[-1] == pytest.approx(1, abs=1e-5)  # less what the noise has drawn


def test_the_screen_does_not_jump_with_the_estimate(nmc_model):
    cell = Cell(soc=0.8)
    estimator = Estimator(nmc_model, 0.4)
    estimator.set_soc(0.4)
    shown = screen(estimator, constant_current(cell, -1, 1200), every=1)
    assert -0.002 < np.diff(shown).min() <= np.diff(shown).max() <= 0


def test_health_finds_a_smaller_cell_and_counts_its_cycles(nmc_model):
    estimator, cell = Estimator(nmc_model), Cell(capacity_ah=2.55)
    before = estimator.health()
    assert (before.capacity, before.resistance, before.cycles) == (1, 1, 0)
    run = drive_cycle(cell, until_soc=0.1) + charge(cell) + rest(cell, 900) + drive_cycle(cell, seed=1, until_soc=0.1)
    health = fed(estimator, run).health()
    assert health.capacity == pytest.approx(0.85, abs=0.02) and health.capacity_sigma < before.capacity_sigma / 2
    assert health.resistance == pytest.approx(1 / 0.85, abs=0.1)
    # Braking that gives back too little to tell from noise is not counted.
    assert np.abs(np.diff(run.soc[::300])).sum() * 0.85 / 2 < health.cycles < np.abs(np.diff(run.soc)).sum() * 0.85 / 2
    assert fed(estimator, rest(cell, 86400, dt_s=10)).health().cycles == pytest.approx(health.cycles, abs=0.002)


def test_the_weakest_cell_binds_a_string(nmc_model):
    string = String(4, soc=0.8, soc_spread=0.2, capacity_spread=0)
    estimator = fed(PackEstimator(nmc_model, 4), start := constant_current(string, -3, 300))
    voltage_v = start.log.cell_voltage_v[-1]
    limits, forecast = estimator.limits(3.3, 4.1, sigmas=0), estimator.forecast(MIN_V)
    assert limits.discharge_cell == forecast.cell == voltage_v.argmin() and limits.charge_cell == voltage_v.argmax()
    end_v = copy.deepcopy(string).apply([limits.discharge_a] * 10).log.cell_voltage_v[-1]
    assert end_v.min() == pytest.approx(3.3, abs=0.03)
    assert limits.discharge_w == pytest.approx(limits.discharge_a * end_v.sum(), rel=0.01)
    assert forecast[:3] == pytest.approx(left_in(constant_current(string, -3)), rel=0.05)
    assert estimator.forecast(MIN_V, current_a=1.5).time_cell == voltage_v.argmax()
    by_power = estimator.forecast(MIN_V, power_w=-40)
    assert by_power.energy_wh == pytest.approx(40 * by_power.time_s / 3600, rel=0.02)


def test_a_battery_scales_its_cell(nmc_model):
    time_s, current_a, voltage_v, temperature_c = samples = signals(drive_cycle(Cell(soc=0.8), 600))
    one, battery = Estimator(nmc_model), Estimator(nmc_model, series=4, parallel=2)
    one.run(*samples), battery.run(time_s, 2 * current_a, 4 * voltage_v, temperature_c)
    for limits_v in ((), (3.0, 4.1)):
        whole_v = [4 * volts for volts in limits_v]
        assert battery.limits(*whole_v)[:4] == pytest.approx(np.multiply(one.limits(*limits_v)[:4], (2, 8, 2, 8)))
        assert battery.display_soc(*whole_v) == pytest.approx(one.display_soc(*limits_v))
        for own, whole in (({}, {}), ({"power_w": -5}, {"power_w": -40}), ({"current_a": 1}, {"current_a": 2})):
            expected = np.multiply(one.forecast(*limits_v, **own)[:7], (2, 8, 1, 1, 2, 8, 1))
            assert battery.forecast(*whole_v, **whole)[:7] == pytest.approx(expected)
    assert battery.health() == pytest.approx(one.health())


@pytest.mark.parametrize(
    ("method", "arguments", "words"),
    [
        ("limits", {"min_voltage_v": 2800}, "min_voltage_v"),
        ("limits", {"min_voltage_v": 4.0, "max_voltage_v": 3.0}, "minimum below"),
        ("limits", {"horizon_s": -1}, "horizon_s"),
        ("limits", {"sigmas": math.nan}, "sigmas"),
        ("limits", {"max_charge_a": "much"}, "max_charge_a"),
        ("limits", {"max_discharge_a": math.nan}, "max_discharge_a"),
        ("forecast", {"current_a": -1, "power_w": -1}, "one of them"),
        ("forecast", {"current_a": math.inf}, "current_a"),
        ("forecast", {"power_w": [1, 2]}, "power_w"),
        ("display_soc", {"max_voltage_v": math.nan}, "max_voltage_v"),
        ("slept", {"duration_s": -1}, "duration_s"),
        ("slept", {"duration_s": 60, "charge_ah": -500}, "charge_ah"),
        ("set_soc", {"soc": 80}, "soc"),
        ("set_soc", {"soc": 0.8, "sigma": -1}, "sigma"),
        ("carry_over", {"state": {}}, "state"),
    ],
)
def test_a_bad_argument_is_named_and_changes_nothing(nmc_model, method, arguments, words):
    for estimator in (Estimator(nmc_model), PackEstimator(nmc_model, 2)):
        before = estimator.get_state()
        with pytest.raises(InputError, match=words):
            getattr(estimator, method)(**arguments)
        assert estimator.get_state() == before


WILD = st.sampled_from([math.nan, math.inf, 0.0, 1e-300, -1e30])
STEPS_S = st.sampled_from([0, 1e-6, 0.1, 1, 8, 60, 600, 1e5, -5])
SAMPLES = st.tuples(STEPS_S, st.floats(-1400, 1400) | st.floats(-9, 9) | WILD, st.floats(0.7, 6.2) | WILD)
EVENTS = st.tuples(SAMPLES, st.floats(-80, 150), st.integers(1, 30), st.sampled_from([*[None] * 5, 0.0, 0.3, 1.0]))


@pytest.mark.parametrize("chemistry", ["nmc", "lfp"])
@given(events=st.lists(EVENTS, max_size=12), load=st.floats(-1e4, 1e4), cells=st.sampled_from([1, 2]))
def test_no_samples_make_an_answer_nan_or_give_it_the_wrong_sign(models, chemistry, events, load, cells):
    model, time_s = models[chemistry], 0.0
    estimator = PackEstimator(model, cells) if cells > 1 else Estimator(model)
    for (step_s, current_a, voltage_v), temperature_c, count, told in [((1, math.nan, 0), 25, 1, None), *events]:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", EstimateWarning)
            for _ in range(count):
                time_s += step_s
                estimator.step(time_s, current_a, [voltage_v, 3.3] if cells > 1 else voltage_v, temperature_c)
        if told is not None:
            estimator.set_soc(told) if count % 2 else estimator.slept(abs(step_s), told - 0.3)
        limits, stated = estimator.limits(), ({}, {"current_a": load}, {"power_w": load})
        forecasts = [estimator.forecast(**one) for one in stated]
        sizes = [-limits[0], -limits[1], *limits[2:], *estimator.health(), *np.ravel(forecasts)]
        assert np.isfinite(sizes).all() and min(sizes) >= 0, (limits, forecasts, estimator.health())
        assert 0 <= estimator.display_soc() <= 1 and forecasts[0].usable_soc <= 1
