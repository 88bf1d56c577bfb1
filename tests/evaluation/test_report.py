import base64
import dataclasses
import pickle
import re
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np

import bmsstream
from bmsstream.evaluation import fleet
from bmsstream.evaluation.course import prepare
from bmsstream.evaluation.sketch import BINS, Sketch
from bmsstream.training.hankel import Dmdc
from firmware_sim import Cell, hppc


class Page(HTMLParser):
    def __init__(self, evaluation, path):
        super().__init__()
        self.tags, self.addresses, self.text = set(), [], ""
        evaluation.save_report(path)
        self.feed(path.read_text("utf-8"))
        sources = [address.split(",")[1] for address in self.addresses if address.startswith("data:")]
        self.pictures = [" ".join(ElementTree.fromstring(base64.b64decode(svg)).itertext()) for svg in sources]

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.addresses += [value for name, value in attrs if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data + " "


def test_the_report_is_whole_needs_no_network_and_keeps_names_as_text(nmc_model, drive, tmp_path):
    name = '<script src="x.js"></script> & $a_1$ 电池'
    found = bmsstream.evaluate(nmc_model, dataclasses.replace(drive.log, name=name + "\udcff\x1b"))
    page = Page(found, tmp_path / "report.html")
    assert name + "??" in page.text and not page.tags & {"script", "link", "iframe"}
    assert all(address.startswith(("#", "data:")) for address in page.addresses)
    assert not re.search(r"url\(|@import", page.text)
    assert " ".join(f"{100 * score.rmse_soc_ekf:.2f}" for score in found.scores.values()) in page.text
    for title in ("±2σ", "Error", "Voltage", "Spectrum: 64", "Left eigenvector", "Open-circuit", "R0", "R1", "R2"):
        assert title in " ".join(page.pictures)
    assert f"{1e3 * nmc_model.circuit.resistance_ohm[1, 3, 0]:.2f}" in page.text


def test_a_plain_model_without_temperature_has_a_report_of_a_short_log(drive, rows, tmp_path, monkeypatch):
    # The roots of all 2000 coefficients would take seconds.
    monkeypatch.setattr("bmsstream.evaluation.figures.Dmdc", lambda a, *rest: Dmdc(a[:100], *rest))
    cell = Cell("nmc", seed=1)
    log = dataclasses.replace(hppc(cell).log, temperature_c=None)
    model = bmsstream.train(log, cell.rated_capacity_ah, 1.0, method="plain")
    page = Page(bmsstream.evaluate(model, rows(drive.log, slice(400))), tmp_path / "report.html")
    assert "A plain model" in page.text and "temperature is not used" in page.text
    assert "no-probe does not apply" in page.text and "no-probe was not run" in page.pictures[0]
    assert "too short" in page.pictures[0] and "Spectrum: 2000" in page.pictures[1]


def test_a_fleet_lists_every_log_and_draws_only_the_worst(nmc_model, drive, rows, tmp_path, monkeypatch):
    monkeypatch.setattr(fleet, "MAX_SKETCHES", 1)
    logs = [rows(drive.log, slice(1200), name=f"cell-{number:02}") for number in range(30)]
    found = bmsstream.evaluate(nmc_model, logs, initial_soc=[1.0] * 17 + [0.8] + [1.0] * 12)
    page = Page(pickle.loads(pickle.dumps(found)), tmp_path / "report.html")
    assert all(log.name in page.text for log in logs)
    assert [address for address in page.addresses if address.startswith("#log-")] == ["#log-17"]
    assert len(page.pictures) == 3


def test_a_curve_is_small_and_keeps_a_lone_spike(nmc_model, drive):
    course, sketch = prepare(drive.log, nmc_model, nmc_model.capacity_ah, 1.0, []), Sketch()
    sketch.add_log(course, course.voltage_v + (np.arange(len(course.soc)) == 1234))
    (curve,) = sketch.curves["log", "error_v"]
    assert len(curve.hours) <= BINS < len(course.soc) / 10
    assert curve.high.max() > 0.999 and np.count_nonzero(curve.high) == 1
