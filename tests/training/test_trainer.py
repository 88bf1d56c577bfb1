import dataclasses

import numpy as np
import pytest
from threadpoolctl import threadpool_limits

import bmsstream
from bmsstream import Estimator, InputError, Log
from bmsstream.model.packing import pack_circuit, responses
from bmsstream.training import fitness
from bmsstream.training.circuit_fit import CircuitFit
from bmsstream.training.circuit_terms import Rows, Terms
from bmsstream.training.correction import modal_soc
from bmsstream.training.grid import Segment
from bmsstream.training.holdout import leave_out
from bmsstream.training.trainer import prepare
from bmsstream.training.windows import BLOCK_EDGES, make_periods
from firmware_sim import Cell, constant_current, drive_cycle, hppc, rest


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


def test_the_exported_vector_is_the_left_eigenvector_of_the_exported_operator(nmc_model):
    operator, widths = nmc_model.operator, np.diff(BLOCK_EDGES)
    a, *inputs = np.repeat(operator.coefficients / widths, widths, axis=1)
    shift = np.kron(np.eye(3), np.eye(len(a), k=-1))
    shift[0] = np.concatenate([a, *(np.append(b[1:], 0) for b in inputs)])
    values, vectors = np.linalg.eig(shift.T)
    mode = np.argmin(np.abs(values - 1))
    left = np.add.reduceat(vectors[:, mode].real.reshape(3, -1), BLOCK_EDGES[:-1], axis=1)
    assert values[mode] == pytest.approx(operator.soc_eigenvalue, abs=1e-10)
    np.testing.assert_allclose(operator.left_eigenvector, left / left[0].sum(), atol=1e-7)


@pytest.mark.filterwarnings("ignore::bmsstream.EstimateWarning")
def test_the_runtime_computes_the_modal_soc_that_was_trained(nmc_model, log):
    random = np.random.default_rng(0)
    time = np.cumsum(random.choice([0.0, 0.25, 0.5, 1.0, 3.0], 1200)) + 0.125
    uneven = Log(time, log.current_a[1500:2700] * 2, log.voltage_v[1500:2700], np.full(1200, 20.0))
    segment = prepare([uneven, log], 3.0, [0.7, 1.0], [])[1][0]
    periods = make_periods([segment], pack_circuit(nmc_model.circuit, 3.0))
    trained, _ = modal_soc(nmc_model.operator, nmc_model.correction, periods, np.arange(len(periods.soc)))
    streamed = Estimator(nmc_model).run(time, uneven.current_a, uneven.voltage_v, 20).soc_modal
    period = ((time - time[0]) // 8).astype(int) - 1
    np.testing.assert_allclose(streamed[period >= 0], np.clip(trained, 0, 1)[period[period >= 0]], atol=1e-8)


def test_no_delay_window_spans_two_logs(nmc_model, log):
    packed, (first, second) = pack_circuit(nmc_model.circuit, 3.0), segments_of(log, hppc(Cell("nmc"), rest_s=60).log)
    together, alone, rows = make_periods([first, second], packed), make_periods([second], packed), np.arange(100)
    shifted = rows + len(first) // 8
    np.testing.assert_allclose(
        together.blocks(shifted, together.age[shifted]), alone.blocks(rows, alone.age[rows]), atol=1e-9
    )


def test_the_fit_recovers_a_known_2rc_circuit():
    rate = np.tile(np.repeat([-2.0, 0, 1.0, 0, -1.0, 0], [10, 40, 10, 40, 300, 900]), 10)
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
        (["hppc.csv"], {}, "read_log"),
        ([], {}, "one or more"),
    ]:
        with pytest.raises(InputError, match=message):
            bmsstream.train(logs, **options)
