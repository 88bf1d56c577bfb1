import dataclasses
import json
import re

import numpy as np
import pytest

from bmsstream import InputError, Log, read_log
from bmsstream.analysis.figures import draw
from bmsstream.analysis.report import summarise, tabulate
from bmsstream.analysis.study import min_max, study_log

DELAYS = 60


def rows_of(log, rows):
    return Log(log.time_s[rows], log.current_a[rows], log.voltage_v[rows], charge_ah=log.charge_ah[rows])


def rmse(study, estimate, field, part):
    return np.sqrt(np.mean((estimate - study.column(field))[study.parts[part]] ** 2))


@pytest.fixture(scope="module")
def study(pulse_log):
    return study_log(pulse_log, DELAYS, capacity_ah=np.ptp(pulse_log.charge_ah), initial_soc=1.0)


def test_the_leaf_pulse_test_gives_the_published_eigenvalue(shared):
    leaf = study_log(read_log(shared / "data/leaf/train/25degC_HPPC.bdf.csv.gz"), capacity_ah=30.6, initial_soc=1.0)
    assert round(leaf.mode.eigenvalue, 6) == 1.000001
    simulated = [rmse(leaf, leaf.voltage_v["dmdc_simulated"], "voltage_v", part) for part in leaf.parts]
    assert simulated == pytest.approx([0.029, 0.129], abs=0.001)
    assert rmse(leaf, leaf.soc["dmdc_propagated"], "soc", "training") < 0.01
    assert rmse(leaf, leaf.soc["dmdc_projected"], "soc", "training") > 0.1


def test_nothing_causal_or_fitted_sees_the_held_out_part(pulse_log, study):
    training = study.column("used")
    assert training.mean() == pytest.approx(0.75, abs=0.001)
    later = np.arange(len(pulse_log)) > training.sum() + 1
    changed = dataclasses.replace(pulse_log, voltage_v=pulse_log.voltage_v + 0.3 * later)
    other = study_log(changed, DELAYS, capacity_ah=study.split.capacity_ah, initial_soc=1.0)
    for name, errors in summarise(study)["soc"].items():
        same = np.allclose(other.soc[name][training], study.soc[name][training], atol=1e-8, equal_nan=True)
        assert same or not errors["causal"]
    assert not np.allclose(other.soc["dmdc_projected"][training], study.soc["dmdc_projected"][training], equal_nan=True)
    np.testing.assert_allclose(other.voltage_v["dmdc_simulated"], study.voltage_v["dmdc_simulated"], atol=1e-6)


def test_the_report_holds_each_part_apart(study):
    summary = summarise(study)
    assert sum(summary["scored_s"].values()) == len(study.scored) - DELAYS
    for part, seconds in study.parts.items():
        miss = (study.soc["ekf"] - study.column("soc"))[seconds]
        expected = {"rmse": np.sqrt(np.mean(miss**2)), "mae": np.abs(miss).mean()}
        assert summary["soc"]["ekf"][part] == pytest.approx(expected)
        assert summary["soc"]["coulomb"][part]["rmse"] < 0.002
    assert summary["eigenvalues"][0] == pytest.approx([summary["soc_eigenvalue"], 0], abs=1e-9)


def test_min_max_scaling_spans_the_reference_whatever_the_sign():
    soc = np.array([1.0, 0.9, 0.5, 0.2])
    for scale in (3.0, -3.0):
        np.testing.assert_allclose(min_max(scale * soc * [np.nan, 1, 1, 1], soc), [np.nan, 0.9, 0.5, 0.2])


def test_no_window_spans_a_gap(pulse_log):
    gapped = study_log(rows_of(pulse_log, np.r_[:2000, 3000 : len(pulse_log)]), DELAYS)
    first, second = gapped.split.segments
    assert np.array_equal(np.flatnonzero(~gapped.scored), np.r_[:DELAYS, len(first) : len(first) + DELAYS])
    assert gapped.voltage_v["dmdc_simulated"][len(first) + DELAYS] == pytest.approx(second.voltage_v[DELAYS], abs=0.01)
    assert gapped.split.time_s[-1] == pytest.approx(np.ptp(pulse_log.time_s), abs=1)


@pytest.mark.parametrize(
    ("options", "meaning"),
    [({}, "Ah that the log spans"), ({"initial_soc": 0.8}, "Ah that the log spans"), ({"capacity_ah": 5}, "highest")],
)
def test_a_log_with_no_full_or_empty_point_says_what_soc_is_relative_to(pulse_log, options, meaning):
    middle = study_log(rows_of(pulse_log, slice(1500, 3500)), DELAYS, **options)
    assert meaning in tabulate(summarise(middle))
    assert middle.column("soc").max() == pytest.approx(1.0, abs=0.01)
    assert rmse(middle, middle.voltage_v["ekf"], "voltage_v", "training") < 0.005


def test_a_capacity_that_the_log_contradicts_is_refused(pulse_log):
    with pytest.raises(InputError, match="check the capacity"):
        study_log(pulse_log, DELAYS, capacity_ah=0.5)


def test_a_short_log_is_told_a_number_of_delays_that_works(pulse_log):
    short = rows_of(pulse_log, slice(1500))
    with pytest.raises(InputError, match="too short for 2000 delays") as refusal:
        study_log(short)
    assert study_log(short, int(re.search(r"--delays (\d+)", str(refusal.value))[1])).mode is not None


def test_a_log_that_rests_through_the_training_part_is_refused():
    current_a = -1.0 * (np.arange(4000) > 3500)
    with pytest.raises(InputError, match="hardly moves"):
        study_log(Log(np.arange(4000.0), current_a, 3.8 + 0.05 * current_a), DELAYS)


def test_a_diverging_operator_with_no_mode_is_still_reported_and_drawn(study):
    unknown = np.full(len(study.scored), np.nan)
    blown = np.where(study.column("used"), 1e100, np.inf)
    voltage_v, soc = {**study.voltage_v, "dmdc_simulated": blown}, {**study.soc, "dmdc_projected": unknown}
    broken = dataclasses.replace(study, mode=None, voltage_v=voltage_v, soc=soc)
    summary = json.loads(json.dumps(summarise(broken), allow_nan=False))
    assert summary["soc_eigenvalue"] is None and summary["voltage_v"]["dmdc_simulated"]["held_out"]["rmse"] is None
    assert "diverges" in tabulate(summary)
    assert next(axis for axis in draw(broken).axes if axis.get_title() == "Voltage").get_ylim()[1] < 5


def test_the_figures_show_the_whole_spectrum_and_every_estimate(study):
    axes = {axis.get_title(): axis for axis in draw(study).axes}
    assert len(axes["Eigenvalues"].collections[0].get_offsets()) == DELAYS
    assert [len(axes[title].lines) for title in ("SOC", "SOC, zoom", "SOC error")] == [6, 6, 5]
    assert [len(axes[title].lines) for title in ("Voltage", "Voltage, zoom", "Voltage error")] == [3, 3, 2]
    assert sum("non-causal" in text.get_text() for text in axes["SOC"].get_legend().texts) == 2


def test_no_legend_lies_on_any_axes(study):
    figure = draw(study)
    figure.draw_without_rendering()
    legends = [axis.get_legend().get_window_extent() for axis in figure.axes if axis.get_legend()]
    assert len(legends) == 3
    assert not any(legend.overlaps(axis.bbox) for legend in legends for axis in figure.axes)
