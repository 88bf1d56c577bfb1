import dataclasses

import numpy as np
import pytest
from threadpoolctl import threadpool_limits

import bmsstream
from bmsstream import Estimator, InputError, Log
from bmsstream.model.linearised import BLOCK_EDGES
from bmsstream.model.packing import pack_circuit, responses
from bmsstream.model.parts import BLOCKS, KNOTS_PER_NODE
from bmsstream.model.verdict import verdict
from bmsstream.training import fitness, koopman
from bmsstream.training.circuit_fit import CircuitFit
from bmsstream.training.circuit_terms import Rows, Terms
from bmsstream.training.grid import Segment
from bmsstream.training.holdout import leave_out
from bmsstream.training.trainer import prepare
from bmsstream.training.windows import make_periods
from firmware_sim import Cell, charge, constant_current, drive_cycle, hppc, rest


@pytest.fixture(scope="module")
def log():
    return drive_cycle(Cell("nmc", seed=1), seed=1).log


def segments_of(*logs):
    return prepare(logs, 3.0, 1.0, [])[1]


def test_training_is_deterministic_and_needs_no_temperature(log, tmp_path):
    bare = dataclasses.replace(log, temperature_c=None)
    for name, threads in (("a", 1), ("b", 2)):
        with threadpool_limits(threads):
            model = bmsstream.train([bare])
        model.save(tmp_path / name)
    assert (tmp_path / "a").read_bytes() == (tmp_path / "b").read_bytes()
    assert not model.uses_temperature
    columns = (log.time_s, log.current_a, log.voltage_v)
    np.testing.assert_array_equal(Estimator(model).run(*columns), Estimator(model).run(*columns, -20))


def test_the_model_records_its_inputs_ranges_and_validation(nmc_model):
    assert len(nmc_model.training["logs"]) == 2
    assert 0 < nmc_model.training["validation"]["rmse_soc"] < 0.01
    assert nmc_model.ranges.temperature_c[0] == pytest.approx(5, abs=0.5)
    assert nmc_model.ranges.full_voltage_v == pytest.approx(4.2, abs=0.005)
    assert nmc_model.soc_eigenvalue == pytest.approx(1, abs=1e-4)
    assert (np.diff(nmc_model.operator.calibration_soc) >= 0).all()


def test_each_local_operator_holds_charge_in_the_mode_of_its_eigenvector(nmc_model):
    widths = np.diff(BLOCK_EDGES)
    for left in nmc_model.operator.left_eigenvector[::3, 0, :BLOCKS]:
        weights, operator = np.repeat(left / widths, widths), np.eye(BLOCK_EDGES[-1], k=-1)
        operator[0] = koopman.operator_row(weights, nmc_model.soc_eigenvalue)
        np.testing.assert_allclose(weights @ operator, weights, atol=1e-10)
        assert left.sum() == pytest.approx(1)


def test_the_eigenvector_carries_the_modal_estimate(nmc_model):
    drive = drive_cycle(Cell("nmc", soc=0.9, ambient_c=15), seed=4, mean_c_rate=1, until_soc=0.15)
    newest = np.zeros_like(nmc_model.operator.left_eigenvector)
    newest[..., 0] = 1
    errors = []
    for operator in (nmc_model.operator, dataclasses.replace(nmc_model.operator, left_eigenvector=newest)):
        estimator, log = Estimator(dataclasses.replace(nmc_model, operator=operator)), drive.log
        soc_modal = estimator.run(log.time_s, log.current_a, log.voltage_v, log.temperature_c).soc_modal
        errors.append(np.sqrt(np.mean((soc_modal - drive.soc)[300:] ** 2)))
    assert errors[0] < 0.015 and errors[1] > 8 * errors[0]


def test_what_the_logs_did_not_excite_gets_a_wide_error_and_is_named(nmc_model, log):
    cell = Cell("nmc", seed=1)
    slow = constant_current(cell, -0.15, dt_s=60) + rest(cell, 3600, dt_s=60) + constant_current(cell, 0.15, dt_s=60)
    gentle, driven = bmsstream.train([slow.log], 3.0, 1.0), bmsstream.train([log], 3.0, 1.0)
    assert gentle.errors.step_share > 4 * driven.errors.step_share
    assert gentle.training["expected"]["drive_sigma"] > 1.25 * nmc_model.training["expected"]["drive_sigma"]
    assert np.median(driven.errors.known_v[1]) > 2 * np.median(driven.errors.known_v[0])
    assert "pulse test" in verdict(gentle)["Record next"] and "CC-CV charge" in verdict(driven)["Record next"]
    assert "sustained discharge up to 0.05" in verdict(gentle)["Supports"]

    drive = drive_cycle(Cell("nmc", soc=0.8, seed=2), seed=2, until_soc=0.2)
    samples = drive.log.time_s, drive.log.current_a, drive.log.voltage_v, drive.log.temperature_c
    assert np.abs(Estimator(gentle, 0.8).run(*samples).soc - drive.soc).max() < 0.02
    joined = Estimator(gentle).run(*samples)
    assert np.mean(np.abs(joined.soc - drive.soc) < 2 * joined.soc_sigma) > 0.9


def test_the_runtime_computes_the_modal_soc_that_was_trained(nmc_model, log):
    random = np.random.default_rng(0)
    time = np.cumsum(random.choice([0.0, 0.25, 0.5, 1.0, 3.0], 1200)) + 0.125
    current = 2 * log.current_a[1500:2700]
    uneven = Log(time, current, nmc_model.simulate(time, current, 0.7, 20.0), np.full(1200, 20.0))
    segment = prepare([uneven, log], 3.0, [0.7, 1.0], [])[1][0]
    periods = make_periods([segment], pack_circuit(nmc_model.circuit, 3.0))
    operator, rows = nmc_model.operator, np.arange(len(periods.soc))
    at_20_c = [
        np.interp(20, nmc_model.circuit.table_temperature_c, hot) for hot in np.eye(operator.left_eigenvector.shape[1])
    ]
    knots, trained = operator.calibration_soc, []
    for node_v in np.einsum("rf,ntf,t->rn", periods.terms(rows, periods.age), operator.left_eigenvector, at_20_c):
        fine = np.linspace(knots[0], knots[-1], 20_001)
        miss_v = np.interp(fine, knots[::KNOTS_PER_NODE], node_v) - np.interp(fine, knots, operator.calibration_v)
        trained.append(knots[0] + np.ptp(knots) * np.mean([miss_v > level for level in (-0.007, 0, 0, 0, 0, 0.007)]))
    streamed = Estimator(nmc_model).run(time, uneven.current_a, uneven.voltage_v, 20).soc_modal
    period = ((time - time[0]) // 8).astype(int) - 1
    np.testing.assert_allclose(streamed[period >= 0], np.clip(trained, 0, 1)[period[period >= 0]], atol=3e-4)


def test_no_delay_window_spans_two_logs(nmc_model, log):
    packed, (first, second) = pack_circuit(nmc_model.circuit, 3.0), segments_of(log, hppc(Cell("nmc"), rest_s=60).log)
    together, alone, rows = make_periods([first, second], packed), make_periods([second], packed), np.arange(100)
    shifted = rows + len(first) // 8
    np.testing.assert_allclose(
        together.terms(shifted, together.age[shifted]), alone.terms(rows, alone.age[rows]), atol=1e-9
    )


def test_the_fit_recovers_a_known_2rc_circuit():
    pulses = np.tile(np.repeat([-2.0, 0, 1.0, 0], [10, 40, 10, 40]), 6)
    rate = np.tile(np.r_[pulses, np.repeat([-1.0, 0], [250, 900])], 10)
    soc = 1 + np.cumsum(rate) / 3600
    voltage = 3.3 + 0.9 * soc + 0.05 * rate
    for resistance, time_constant in ((0.015, 6.0), (0.025, 150.0)):
        voltage += resistance * np.convolve(rate, -np.diff(np.exp(-np.arange(3000) / time_constant)))[: len(rate)]
    ones = np.ones(len(rate))
    segments = [Segment(0, rate, voltage, 25 * ones, soc, np.ones(1), ones, ones > 0)]
    circuit = CircuitFit(segments, 1.0).fit(segments, 25)
    np.testing.assert_allclose(circuit.resistance_ohm[:2, 8].mean(axis=1), [0.05, 0.015], rtol=0.15)
    np.testing.assert_allclose(circuit.time_constant_s, [6, 150], rtol=0.25)
    assert np.abs(responses(pack_circuit(circuit, 1.0), ones, rate, soc, 25 * ones).voltage_v - voltage).max() < 0.002


def test_the_fitted_equations_are_the_runtime_s_and_their_derivatives_are_right(log):
    (segment,) = segments_of(log)
    fit, random = CircuitFit([segment], 3.0), np.random.default_rng(0)
    p = fit._in_volts(fit.p) + random.normal(0, 0.003, fit.layout.size)
    rows, memory = Rows([segment], [np.arange(len(segment))]), fit.layout.at["log_memory"]
    inputs = {field: rows.column(field) for field in ("soc", "rate", "temperature_c")}

    def terms(p):
        return Terms(fit.layout, p, inputs, rows.memories(p[memory]))

    packed = pack_circuit(fit.layout.circuit(p, 3.0), 3.0)
    compiled = responses(packed, np.ones(len(segment)), segment.rate, segment.soc, segment.temperature_c)
    np.testing.assert_allclose(terms(p).voltage_v, compiled.voltage_v, atol=1e-4)
    index, per = terms(p).jacobian((rows.memories(p[memory] + 1e-7) - terms(p).memories) / 1e-7)
    direction = random.normal(size=len(p))
    measured = (terms(p + 1e-8 * direction).voltage_v - terms(p).voltage_v) / 1e-8
    np.testing.assert_allclose((per * direction[index]).sum(axis=0), measured, atol=1e-4)


def test_a_whole_log_is_left_out_only_where_others_cover_it(log):
    assert len(leave_out(segments_of(log, log, log, log))[1]) == 1
    cold = dataclasses.replace(log, temperature_c=log.temperature_c - 30)
    split, spared = leave_out(segments_of(log, log, cold))
    assert spared == []
    assert all(0.15 < np.mean(~segment.used) < 0.35 for segment in split)


REFUSED = {
    "only rests": lambda log: rest(Cell("nmc", soc=0.5), 5000).log,
    "too short": lambda log: drive_cycle(Cell("nmc"), 600).log,
    "too little SOC range": lambda log: drive_cycle(Cell("nmc"), until_soc=0.8).log,
    "current never changes": lambda log: (
        (rest(cell := Cell("nmc"), 60) + constant_current(cell, -1.0) + rest(cell, 600)).log
    ),
    "no integrator mode": lambda log: dataclasses.replace(log, voltage_v=3.7 + 0.03 * log.current_a),
}


@pytest.mark.parametrize("cause", REFUSED)
def test_a_log_that_cannot_support_a_model_is_refused_with_what_to_record(log, cause):
    bad = dataclasses.replace(REFUSED[cause](log), name="bad.csv")
    with pytest.raises(InputError, match=rf"bad\.csv: .*{cause}.*record a pulse test"):
        bmsstream.train([bad], 3.0, 1.0)
    assert fitness(bad) is not None


def test_mistakes_in_sign_capacity_and_arguments_are_named(log):
    assert fitness(log) is None
    for logs, options, message in [
        ([dataclasses.replace(log, current_a=-log.current_a, charge_ah=None)], {}, "--discharge-positive"),
        ([log], {"capacity_ah": 1.5}, "check the capacity"),
        ([log], {"capacity_ah": 3000}, "check the capacity"),
        ([log], {"initial_soc": 100}, "fraction"),
        ([log], {"initial_soc": [1, 1]}, "one for each"),
        ([log], {"method": "neural"}, "reduced, plain"),
        (["missing.csv"], {}, "missing.csv: cannot be read"),
        ([], {}, "one or more"),
    ]:
        with pytest.raises(InputError, match=message):
            bmsstream.train(logs, **options)


def test_logs_that_keep_from_the_ends_leave_the_hysteresis_in_more_doubt_on_a_slope():
    def error_at_the_step_v(soc, low, high):
        cell = Cell("lfp", soc=soc, seed=2)
        made = rest(cell, 600)
        for _ in range(2):
            made += drive_cycle(cell, seed=1, until_soc=low) + rest(cell, 600) + charge(cell, until_soc=high)
        model = bmsstream.train([made.log], cell.rated_capacity_ah, soc)
        rows = (model.circuit.table_soc > 0.3) & (model.circuit.table_soc < 0.75)
        return model.errors.known_v[:, rows].max()

    assert error_at_the_step_v(0.8, 0.25, 0.8) > 2 * error_at_the_step_v(0.99, 0.03, 0.99)
