"""Frames that go in and come out, and what Jupyter shows."""

import dataclasses
import sys

import numpy as np
import pytest

import bmsstream
from bmsstream.training import trainer
from firmware_sim import Cell, drive_cycle

MARKUP = "<script>alert(1)</script>\udcff"


@pytest.fixture(scope="module")
def log():
    return drive_cycle(Cell("nmc"), until_soc=0.6).log


@pytest.fixture(scope="module")
def estimates(nmc_model, log):
    return bmsstream.Estimator(nmc_model).run(log.time_s, log.current_a, log.voltage_v, log.temperature_c)


@pytest.mark.parametrize("library", ["pandas", "polars"])
def test_a_frame_has_a_row_for_each_sample(nmc_model, log, estimates, library):
    kind = pytest.importorskip(library).DataFrame
    frame = estimates.to_frame(library)
    assert isinstance(frame, kind) and tuple(frame.columns) == estimates._fields
    np.testing.assert_array_equal(frame.to_numpy().T, estimates)
    assert frame["flags"].to_numpy().dtype == np.int64

    cells_v = log.voltage_v[:50, None] + [0, -0.1]
    pack = bmsstream.PackEstimator(nmc_model, 2).run(log.time_s[:50], log.current_a[:50], cells_v, 25.0)
    frame = pack.to_frame(library)
    np.testing.assert_array_equal(frame["soc"], pack.soc[frame["sample"].to_numpy(), frame["cell"].to_numpy()])
    assert len(frame) == 100 and pack.string.to_frame(library).shape == (50, 9)


def test_neither_library_is_required(estimates, monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    monkeypatch.setitem(sys.modules, "polars", None)
    with pytest.raises(bmsstream.InputError, match="needs pandas or polars"):
        estimates.to_frame()


@pytest.mark.parametrize("library", ["pandas", "polars"])
def test_a_frame_goes_whole_to_the_reader(nmc_model, log, monkeypatch, library):
    frame = pytest.importorskip(library).DataFrame({"time_s": log.time_s, "current_a": log.current_a})
    given = []
    monkeypatch.setattr(trainer, "read_log", lambda one: given.append(one) or dataclasses.replace(log, name="frame"))
    with pytest.raises(bmsstream.InputError, match=r"^frame: .*SOC would run"):
        bmsstream.train(frame, 0.1, 1.0)
    assert [one.name for one in bmsstream.evaluate(nmc_model, [frame, frame]).logs] == ["frame 1", "frame 2"]
    assert len(given) == 3 and all(one is frame for one in given)


def test_a_model_and_an_evaluation_show_themselves_and_keep_names_as_text(nmc_model, log):
    model = dataclasses.replace(nmc_model, training=nmc_model.training | {"notes": [MARKUP]})
    evaluation = bmsstream.evaluate(model, dataclasses.replace(log, name=MARKUP))
    for shown, words in ((model, f"{model.identity:08x}"), (model, "Record next"), (evaluation, "This model can")):
        page = shown._repr_html_().encode().decode()
        assert words in page and "<table" in page and "&lt;script&gt;" in page and "<script" not in page
