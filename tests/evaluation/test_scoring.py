import dataclasses
import warnings

import numpy as np
import pytest

import bmsstream
from bmsstream import EstimateWarning, InputError, evaluate
from bmsstream.evaluation.course import prepare
from bmsstream.evaluation.scenarios import trials
from bmsstream.evaluation.scoring import _score
from firmware_sim import Cell, drive_cycle, hppc, rest


def notes_of(evaluation):
    return "\n".join(evaluation.logs[0].notes)


def test_counting_errs_by_exactly_what_each_scenario_spoils(scored, drive):
    log, scores = drive.log, scored.scores
    hours = (log.time_s - log.time_s[0])[61:] / 3600
    assert list(scores) == ["known", "blind", "join", "wrong", "offset", "noisy", "faded", "sensors", "no-probe"]
    assert scores["known"].rmse_soc_coulomb < 1e-3
    assert scores["wrong"].rmse_soc_coulomb == pytest.approx(0.3, abs=1e-3)
    assert scores["offset"].rmse_soc_coulomb == pytest.approx(np.sqrt(np.mean((hours / 30) ** 2)), rel=0.1)
    drawn = -log.charge_ah[61:] / scored.reference_capacity_ah
    assert scores["faded"].rmse_soc_coulomb == pytest.approx(0.15 * np.sqrt(np.mean(drawn**2)), rel=0.1)


def test_figures_are_those_of_the_estimator_weighted_by_time(nmc_model, drive, rows):
    log = rows(drive.log, np.r_[0:2000, 2000 : len(drive.log) : 5])
    found = evaluate(nmc_model, log, initial_soc=1.0)
    columns = (log.time_s, log.current_a, log.voltage_v, log.temperature_c)
    result = bmsstream.Estimator(nmc_model).run(*columns)
    error = result.soc - (1 + (log.charge_ah - log.charge_ah[0]) / nmc_model.capacity_ah)
    weight = np.diff(log.time_s, prepend=log.time_s[0])
    weight[: np.argmax(np.abs(log.current_a) > nmc_model.capacity_ah / 50) + 1] = 0
    blind = found.scores["blind"]
    assert blind.rmse_soc == pytest.approx(np.sqrt(np.average(error**2, weights=weight)))
    assert blind.coverage == pytest.approx(np.average(np.abs(error) <= 2 * result.soc_sigma, weights=weight))
    assert blind.mean_sigma == pytest.approx(np.average(result.soc_sigma, weights=weight))
    assert (blind.capacity_ah, blind.current_offset_a) == (result.capacity_ah[-1], result.current_offset_a[-1])
    miss_v = nmc_model.simulate(log.time_s, log.current_a, 1.0, log.temperature_c) - log.voltage_v
    assert found.voltage_rmse_v == pytest.approx(np.sqrt(np.average(miss_v**2, weights=weight)))


@pytest.mark.parametrize(("error", "sigma", "misleads"), [(-0.025, 0.008, 1), (0.019, 0.001, 0), (0.05, 0.017, 0)])
def test_misleading_is_the_time_beyond_both_three_sigma_and_two_points(nmc_model, drive, rows, error, sigma, misleads):
    """The error lasts for the sparse second half, which has half of the time and a sixth of the rows."""
    log = rows(drive.log, np.r_[0:2060, 2060:4061:5])
    course = prepare(log, nmc_model, nmc_model.capacity_ah, 1.0, [])
    result = bmsstream.Estimator(nmc_model).run(log.time_s, log.current_a, log.voltage_v, log.temperature_c)
    result = result._replace(soc=course.soc + error * (np.arange(len(log)) > 2060), soc_sigma=np.full(len(log), sigma))
    assert _score(course, next(trials(course, True)), result).misleading == pytest.approx(misleads / 2, abs=0.01)


def test_the_two_offsets_do_not_cancel_in_the_tracked_one(nmc_model):
    cell = Cell("nmc", seed=3)
    day = drive_cycle(cell, seed=4, until_soc=0.4) + rest(cell, 3 * 3600, dt_s=10)  # a rest tells offset from age
    scored = evaluate(nmc_model, day.log, initial_soc=1.0)
    assert scored.scores["offset"].current_offset_a > 0.2 * scored.reference_capacity_ah / 30


def test_the_reference_capacity_is_kept_from_the_estimator(nmc_model, drive, scored):
    other = evaluate(nmc_model, drive.log, initial_soc=1.0, capacity_ah=0.9 * nmc_model.capacity_ah)
    assert other.scores["blind"].capacity_ah == scored.scores["blind"].capacity_ah
    assert other.scores["blind"].rmse_soc_coulomb > scored.scores["blind"].rmse_soc_coulomb + 0.02
    assert "not told" in str(other)


def test_an_inferred_start_is_said(nmc_model, drive, scored):
    inferred = evaluate(nmc_model, drive.log)
    assert inferred.scores == scored.scores
    assert "inferred 100.0%" in notes_of(inferred) and "inferred" not in notes_of(scored)


def test_a_half_empty_cell_is_not_taken_for_a_full_one_of_another_chemistry(nmc_model):
    log = drive_cycle(Cell("nmc", soc=0.45), 1500, mean_c_rate=0.3).log
    assert 3.39 < log.voltage_v.max() < 3.85
    with pytest.raises(InputError, match="--initial-soc"):
        evaluate(nmc_model, log)
    assert evaluate(nmc_model, log, initial_soc=0.45).scores["known"].rmse_soc < 0.02


def test_a_training_log_is_known_by_its_content(nmc_model, scored):
    log = dataclasses.replace(hppc(Cell("nmc", seed=25, ambient_c=25)).log, name="renamed")
    found = evaluate(nmc_model, log, initial_soc=1.0)
    assert found.logs[0].in_training and "training inputs" in str(found)
    assert not found.logs[0].outside_ranges
    assert not scored.logs[0].in_training and "training inputs" not in str(scored)


def test_a_quantity_outside_its_trained_range_is_named(nmc_model):
    found = evaluate(nmc_model, drive_cycle(Cell("nmc", ambient_c=45), 1500).log, initial_soc=1.0)
    assert found.logs[0].outside_ranges and "its temperature runs from 45" in notes_of(found)


def test_a_warning_of_the_estimator_comes_once_for_all_logs(nmc_model, drive):
    logs = [dataclasses.replace(drive.log, temperature_c=None, name=name) for name in "ab"]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        evaluate(nmc_model, logs, initial_soc=1.0)
    (warning,) = caught
    assert warning.category is EstimateWarning and str(warning.message).startswith("a, b: the model needs a temp")


def test_bad_rows_are_left_out_and_said(nmc_model, drive, rows, scored):
    log = rows(drive.log, slice(None))
    log.voltage_v[500], log.current_a[900], log.time_s[1300], log.voltage_v[1700] = np.nan, 9.9e37, np.nan, 0.0
    found = evaluate(nmc_model, log, initial_soc=1.0)
    assert "left out 4 rows" in notes_of(found)
    assert found.scores["blind"].rmse_soc == pytest.approx(scored.scores["blind"].rmse_soc, abs=2e-3)


def test_a_counter_carries_the_reference_over_a_gap(nmc_model, drive, rows):
    found = evaluate(nmc_model, rows(drive.log, np.r_[0:1500, 2500 : len(drive.log)]), initial_soc=1.0)
    assert "has 1 gap" in notes_of(found)
    known = found.scores["known"]
    assert known.rmse_soc_coulomb > 0.05 > known.rmse_soc
    assert found.voltage_rmse_v < 0.05


def test_without_a_counter_what_follows_a_gap_under_load_is_not_scored(nmc_model, drive, rows):
    gapped = evaluate(nmc_model, rows(drive.log, np.r_[0:1500, 2500:3500], charge_ah=None), initial_soc=1.0)
    assert "left out 1000 rows" in notes_of(gapped)
    assert gapped.scores == evaluate(nmc_model, rows(drive.log, slice(1500), charge_ah=None), initial_soc=1.0).scores


def test_a_clock_that_restarts_gives_no_negative_weight(nmc_model, drive, rows):
    log = rows(drive.log, slice(None))
    log.time_s[2000:] -= 2000
    found = evaluate(nmc_model, log, initial_soc=1.0)
    assert len(found.scores) == 9 and all(0 <= score.coverage <= 1 for score in found.scores.values())
    assert found.scores["known"].rmse_soc_coulomb < 0.01


def test_a_short_log_loses_only_the_scenarios_that_it_is_too_short_for(nmc_model, drive, rows, scored):
    found = evaluate(nmc_model, [rows(drive.log, slice(400)), drive.log], initial_soc=1.0)
    short = found.logs[0].scores
    assert set(scored.scores) - set(short) == {"join", "wrong", "sensors", "no-probe"}
    assert "too short for join" in notes_of(found) and "Too short for sensors" in str(found)
    assert found.scores["join"] == scored.scores["join"]
    assert found.scores["blind"].rmse_soc == (short["blind"].rmse_soc + scored.scores["blind"].rmse_soc) / 2


def test_a_log_with_nothing_to_score_is_refused_with_the_cause(nmc_model, drive, rows):
    reversed_sign = rows(drive.log, slice(None), current_a=-drive.log.current_a, charge_ah=None)
    for log, cause in (
        (rest(Cell("nmc"), 3600).log, "only rests"),
        (rows(drive.log, slice(100)), "too short"),
        (rows(drive.log, slice(0)), "too short"),
        (reversed_sign, "positive current charges"),
    ):
        with pytest.raises(InputError, match=cause):
            evaluate(nmc_model, log, initial_soc=1.0)
