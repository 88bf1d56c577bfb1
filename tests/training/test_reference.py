"""From a log's rows to its reference SOC on the grid."""

import dataclasses

import numpy as np
import pytest

import bmsstream
from bmsstream import InputError, Log
from bmsstream.training.trainer import prepare
from firmware_sim import Cell, charge, constant_current, drive_cycle, hppc, rest


@pytest.fixture(scope="module")
def pulse_test():
    return hppc(Cell("nmc", seed=1), rest_s=600)


def rows(log, kept, counter=True):
    columns = (log.time_s, log.current_a, log.voltage_v, log.temperature_c, log.charge_ah if counter else None)
    return Log(*(None if column is None else column[kept] for column in columns))


def reference_of(log, capacity_ah=None, initial_soc=None):
    notes = []
    reference, segments, _ = prepare([log], capacity_ah, initial_soc, notes)
    return reference, segments, "\n".join(notes)


@pytest.mark.parametrize("chemistry", ["nmc", "lfp"])
def test_capacity_and_start_are_inferred_from_a_charge_and_a_cut_off(chemistry):
    cell = Cell(chemistry, soc=0.3)
    truth = charge(cell) + rest(cell, 600) + constant_current(cell, -0.2 * cell.rated_capacity_ah)
    reference, _, notes = reference_of(truth.log)
    assert reference.capacity_ah == pytest.approx(cell.rated_capacity_ah, rel=0.02)
    assert np.abs(reference.soc[0] - truth.soc).max() < 0.02
    assert "inferred a capacity" in notes and "as the initial SOC" in notes


def test_a_log_that_shows_neither_end_needs_both_options():
    log = drive_cycle(Cell("nmc", soc=0.8), until_soc=0.3).log
    with pytest.raises(InputError, match="--capacity"):
        reference_of(log)
    with pytest.raises(InputError, match="--initial-soc"):
        reference_of(log, 3.0)
    assert reference_of(log, 3.0, 0.8)[0].soc[0][-1] == pytest.approx(0.3, abs=0.01)


def test_a_half_empty_nmc_cell_is_not_taken_for_a_full_lfp_cell():
    cell = Cell("nmc", soc=0.5)
    truth = rest(cell, 60) + drive_cycle(cell, until_soc=0.1) + constant_current(cell, -0.6)
    assert reference_of(truth.log, 3.0)[0].soc[0][0] == pytest.approx(0.5, abs=0.02)


def test_the_counter_carries_the_soc_across_rows_that_were_left_out(pulse_test):
    kept = np.r_[:3000, 5000 : len(pulse_test.soc)]
    reference, segments, _ = reference_of(rows(pulse_test.log, kept), 3.0, 1.0)
    np.testing.assert_allclose(reference.soc[0], pulse_test.soc[kept], atol=1e-3)
    assert [len(segment) for segment in segments] == [2999, int(np.ptp(pulse_test.log.time_s[5000:]))]


def test_without_a_counter_the_soc_after_a_gap_comes_from_the_next_full_charge(pulse_test):
    kept = np.r_[:3000, 5000 : len(pulse_test.soc)]
    reference, _, notes = reference_of(rows(pulse_test.log, kept, counter=False), 3.0, 1.0)
    np.testing.assert_allclose(np.concatenate(reference.soc), pulse_test.soc[kept], atol=0.01)
    assert "SOC after the gap" in notes


def test_a_counter_in_the_wrong_unit_is_set_aside(pulse_test):
    log = dataclasses.replace(pulse_test.log, charge_ah=1000 * pulse_test.log.charge_ah)
    reference, _, notes = reference_of(log, 3.0, 1.0)
    np.testing.assert_allclose(reference.soc[0], pulse_test.soc, atol=0.002)
    assert "does not agree" in notes


def test_bad_rows_are_left_out_and_said(pulse_test):
    log = rows(pulse_test.log, np.arange(len(pulse_test.soc)))
    log.voltage_v[100], log.voltage_v[150], log.current_a[200], log.time_s[300], log.time_s[400] = (
        np.nan,
        0,
        9.9e37,
        1e9,
        395,
    )
    log.temperature_c[500] = -273.0
    _, segments, notes = reference_of(log, 3.0, 1.0)
    assert [len(segment) for segment in segments] == [int(np.ptp(pulse_test.log.time_s))]
    assert "left out 5 rows, the first being data row 101" in notes
    assert segments[0].temperature_c.min() > 20


def test_the_bitrode_export_gives_the_leaf_capacity(shared):
    reference, _, _ = reference_of(bmsstream.read_log(shared / "formats/bitrode_hppc.csv"))
    assert reference.capacity_ah == pytest.approx(30.5, rel=0.02)


def test_cold_drive_cycles_that_start_under_load_are_found_full(shared):
    logs = [bmsstream.read_log(path) for path in sorted(shared.glob("data/panasonic/train/*.gz"))]
    assert [soc[0] for soc in prepare(logs, None, None, [])[0].soc] == [1.0] * 20


def test_no_later_row_of_a_measured_discharge_is_called_full(shared):
    names = ("leaf/train/25degC_HPPC", "panasonic/test/25degC_US06", "panasonic/train/n20degC_Cycle_2", "lfp/test/")
    for name in names:
        log = bmsstream.read_log(next(shared.glob(f"data/{name}*.gz")))
        drawn = log.charge_ah / log.charge_ah.min()
        for share in (0.05, 0.1, 0.2, 0.3, 0.5):
            first = np.argmax(drawn > share)
            rested = first + np.argmax(np.abs(log.current_a[first:]) < 0.02)
            for start in (first, rested):
                with pytest.raises(InputError, match="--initial-soc"):
                    reference_of(rows(log, slice(start, np.argmax(drawn))))


def test_a_charge_that_tapers_off_below_the_usual_limit_is_not_called_full():
    truth = charge(Cell("nmc", soc=0.3))
    with pytest.raises(InputError, match="--initial-soc"):
        reference_of(dataclasses.replace(truth.log, voltage_v=truth.log.voltage_v - 0.1), 3.0)


def redrawn(truth, socs, ocv_v):
    """The simulated test's current, on a cell with this OCV and a plain resistance."""
    return dataclasses.replace(truth.log, voltage_v=np.interp(truth.soc, socs, ocv_v) + 0.01 * truth.log.current_a)


def test_lto_is_known(pulse_test):
    log = rows(
        redrawn(pulse_test, [0, 0.05, 0.5, 0.9, 1], [1.6, 2.1, 2.25, 2.5, 2.7]), slice(np.argmin(pulse_test.soc))
    )
    reference, _, _ = reference_of(log)
    assert reference.soc[0][0] == 1 and reference.capacity_ah == pytest.approx(np.ptp(log.charge_ah))


@pytest.mark.parametrize(("first", "last"), [(1.0, 0.05), (1.0, 0.5), (0.7, 0.3), (0.5, 0.05)])
def test_nothing_is_inferred_of_sodium_ion(pulse_test, first, last):
    whole = redrawn(pulse_test, [0, 0.1, 0.5, 1], [1.5, 2.4, 3.05, 3.95])
    log = rows(whole, slice(np.argmax(pulse_test.soc <= first), np.argmax(pulse_test.soc < last)))
    with pytest.raises(InputError, match=r"sodium-ion is not among|neither a full charge nor a cut-off"):
        reference_of(log, 3.0)
    assert reference_of(log, 3.0, first)[0].soc[0][-1] == pytest.approx(last, abs=0.01)


@pytest.mark.parametrize(("chemistry", "series", "words"), [("nmc", 4, "4 of NMC"), ("lfp", 16, "16 (or 17 )?of LFP")])
def test_a_battery_s_voltage_suggests_the_number_in_series(chemistry, series, words):
    cell = Cell(chemistry, soc=0.7)
    log = drive_cycle(cell, until_soc=0.1).log
    log = dataclasses.replace(log, voltage_v=series * log.voltage_v)
    with pytest.raises(InputError, match=f"{words}.*--series"):
        reference_of(log, cell.rated_capacity_ah)
    assert "--series" in reference_of(log, cell.rated_capacity_ah, 0.7)[2]


@pytest.mark.parametrize("taper_c_rate", [0.02, 0.06])
def test_the_gauge_s_tail_lasts_as_long_as_the_logged_one_for_its_charge(taper_c_rate):
    cell = Cell("nmc", soc=0.6)
    driven, charged = drive_cycle(cell, until_soc=0.2), charge(cell, taper_c_rate=taper_c_rate)
    tail_a = charged.log.current_a[charged.log.voltage_v > charged.log.voltage_v.max() - 0.01]
    stop_a = reference_of((driven + charged).log, 3.0, 0.6)[0].taper_current_a
    assumed_a = np.linspace(tail_a[0] ** -0.25, stop_a**-0.25, len(tail_a)) ** -4
    assert assumed_a.mean() == pytest.approx(tail_a.mean(), rel=0.02)
