import dataclasses
import warnings

import numpy as np
import pytest

from bmsstream import EstimateWarning, Estimator, evaluate
from bmsstream.evaluation.course import prepare
from bmsstream.evaluation.scenarios import trials


@pytest.fixture(scope="module")
def course(nmc_model, drive):
    return prepare(drive.log, nmc_model, nmc_model.capacity_ah, 1.0, [])


def runs(course, scenario, uses_temperature=True):
    return [trial for trial in trials(course, uses_temperature) if trial.scenario == scenario]


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def test_each_sensor_error_has_its_stated_size(course):
    draws, capacity_ah = runs(course, "sensors"), course.capacity_ah

    def fitted(column):
        """Each draw's error as a slope against the current, a constant and noise."""
        errors = np.array([getattr(trial, column) - getattr(course, column) for trial in draws])
        slope, constant = np.polyfit(course.current_a, errors.T, 1)
        return slope, constant, errors - np.outer(slope, course.current_a) - constant[:, None]

    gain, offset_a, noise_a = fitted("current_a")
    contact_ohm, bias_v, noise_v = fitted("voltage_v")
    sizes = [gain, offset_a / capacity_ah, noise_a / capacity_ah, contact_ohm * capacity_ah, bias_v, noise_v]
    assert list(map(rms, sizes)) == pytest.approx([0.01, 1 / 200, 1 / 500, 0.01, 0.003, 0.001], rel=0.06)
    assert rms(fitted("temperature_c")[1]) == pytest.approx(2.5) and (contact_ohm > 0).all()
    assert all(np.allclose(1e3 * trial.voltage_v, np.rint(1e3 * trial.voltage_v), 0, 1e-6) for trial in draws)
    assert [trial.offset_sign for trial in draws] == list(np.sign(offset_a))


def test_sensors_start_at_different_rows_and_half_are_given_an_soc_that_is_off(course):
    draws = runs(course, "sensors")
    slips = [trial.initial_soc - course.soc[trial.first] for trial in draws if trial.initial_soc is not None]
    assert len({trial.first for trial in draws}) == 6 and len(slips) == 3 and rms(slips) == pytest.approx(0.03)
    for trial in draws:
        assert course.active < trial.first < 0.62 * len(course.soc)
        assert trial.scored_after_s == course.elapsed_s[trial.first] + 300


def test_neither_a_name_nor_a_place_in_the_list_changes_the_draws(nmc_model, drive, scored):
    logs = [dataclasses.replace(drive.log, name=name) for name in "ab"]
    assert [log.scores for log in evaluate(nmc_model, logs, initial_soc=1.0).logs] == [scored.scores] * 2


def test_no_probe_is_join_without_the_temperature(course, nmc_model, scored):
    sigmas = []
    for join in runs(course, "join"):
        columns = (column[join.first :] for column in (course.time_s, course.current_a, course.voltage_v))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", EstimateWarning)
            result = Estimator(nmc_model).run(*columns)
        weight_s = course.weight_s * (course.elapsed_s > join.scored_after_s)
        sigmas.append(np.average(result.soc_sigma, weights=weight_s[join.first :]))
    assert scored.scores["no-probe"].mean_sigma == pytest.approx(np.mean(sigmas))
    assert scored.scores["no-probe"] != scored.scores["join"]


def test_the_withheld_temperature_raises_no_warning_and_no_note(scored):
    (log,) = scored.logs
    assert not log.warnings and not any("no-probe" in note or "needs a temp" in note for note in log.notes)
    assert "to withhold" not in str(scored)


def test_no_probe_needs_a_model_that_takes_a_temperature(course):
    assert len(runs(course, "no-probe")) == 2 and not runs(course, "no-probe", uses_temperature=False)


def test_a_log_without_a_temperature_is_left_out_of_no_probe_alone(nmc_model, drive, scored):
    bare = dataclasses.replace(drive.log, temperature_c=None, name="bare")
    with pytest.warns(EstimateWarning, match="^bare: "):
        found = evaluate(nmc_model, [bare, drive.log], initial_soc=1.0)
    assert set(found.scores) - set(found.to_dict()["logs"][0]["scores"]) == {"no-probe"}
    assert found.scores["no-probe"] == scored.scores["no-probe"]
    assert "no temperature to withhold: bare." in str(found)
