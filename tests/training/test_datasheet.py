"""A model from an OCV table alone."""

import numpy as np
import pytest

import bmsstream
from bmsstream import InputError, Model
from bmsstream.cli import main
from bmsstream.training.ocv_table import read_ocv_table

SOC = np.linspace(0, 1, 6)
OCV_V = np.array([3.0, 3.5, 3.65, 3.8, 4.0, 4.2])


def table(row, header="", order=slice(None)):
    rows = [
        row.format(soc=s, percent=100 * s, dod=100 - 100 * s, v=v, mv=1000 * v) for s, v in zip(SOC, OCV_V, strict=True)
    ]
    return header + "\n".join(rows[order]) + "\n"


PLAIN = table("{percent:g},{v:g}", "SOC (%),OCV (V)\n")


@pytest.fixture(autouse=True)
def workplace(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "ocv.csv").write_text(PLAIN)


def made(*options):
    assert main(["train", "--ocv", "ocv.csv", "-o", "cell.json", *options]) == 0
    return Model.load("cell.json")


@pytest.fixture
def panasonic(shared, tmp_path):
    slow = bmsstream.read_log(shared / "cells/panasonic-slow/25degC_C20.bdf.csv.gz")
    rows = np.flatnonzero(slow.current_a[: np.argmin(slow.charge_ah) + 1] < 0)[::-1]
    percent = np.linspace(0, 100, 11)
    ocv_v = np.interp(percent, 100 * (1 + slow.charge_ah[rows] / 2.9), slow.voltage_v[rows])
    np.savetxt(
        tmp_path / "ocv.csv", np.column_stack([percent, ocv_v]), "%.3f", ",", header="SOC (%),OCV (V)", comments=""
    )
    return made("--capacity", "2.9")


def test_eleven_points_of_a_measured_curve_join_its_drives_within_five_points(shared, panasonic):
    found = bmsstream.evaluate(panasonic, sorted(shared.glob("data/panasonic/t*/25degC_*")), initial_soc=1.0)
    assert len(found.logs) == 6 and found.scores["join"].rmse_soc < 0.05
    assert found.scores["join"].mean_sigma < 0.05  # merely wide does not count
    for join in (log.scores["join"] for log in found.logs):
        assert join.coverage >= 0.9 and join.misleading <= 0.03


def test_the_band_stays_honest_in_the_cold(shared, panasonic):
    found = bmsstream.evaluate(panasonic, sorted(shared.glob("data/panasonic/test/[01]*US06*")), initial_soc=1.0)
    assert len(found.logs) == 2 and all(log.scores["join"].misleading <= 0.03 for log in found.logs)


@pytest.mark.parametrize("true_ohm", [0.008, 0.05])
def test_half_an_hour_of_pulses_teaches_much_of_the_resistance(true_ohm):
    time_s = np.arange(1.0, 1801)
    current_a = -3.0 * (time_s // 10 % 2)
    voltage_v = made("--capacity", "3", "--resistance", str(true_ohm)).simulate(time_s, current_a, 0.8, 25.0)
    result = bmsstream.Estimator(made("--capacity", "3")).run(time_s, current_a, voltage_v, 25.0)
    miss_v = np.abs(result.voltage_model_v - voltage_v)[np.flatnonzero(np.diff(current_a)) + 1]
    assert miss_v[-20:].mean() < 0.6 * miss_v[0]


def test_the_model_says_what_it_is_and_exports_like_any_other(tmp_path, capsys):
    made("--capacity", "3")
    assert main(["inspect", "cell.json"]) == 0
    shown = " ".join(capsys.readouterr().out.split())
    assert "ocv.csv, 6 points" in shown and "has seen no log" in shown and "Nothing has validated this" in shown
    assert main(["export-c", "cell.json", "-o", "soc", "--series", "4"]) == 0
    assert "4S1P battery" in (tmp_path / "soc/bms_soc_model.c").read_text()


def test_a_battery_s_table_gives_its_cell_s_model(tmp_path, capsys):
    cell = made("--capacity", "3", "--resistance", "0.03")
    np.savetxt("ocv.csv", np.column_stack([[0, 20, 40, 60, 80, 100], 4 * OCV_V]))
    assert main(["train", "--ocv", "ocv.csv", "--capacity", "6", "-o", "cell.json"]) == 2
    assert "4 of NMC" in capsys.readouterr().err
    assert made("--capacity", "6", "--resistance", "0.06", "--series", "4", "--parallel", "2").identity == cell.identity


@pytest.mark.parametrize(
    "text",
    [
        PLAIN,
        table("{soc:g},{v:g}", order=slice(None, None, -1)),
        table("{v:g}\t{soc:g}"),
        table("{mv:g} {percent:g}", "OCV (mV) SOC (%)\n"),
        table("{percent:g} % {v:g} V", "# from the datasheet\n"),
        table('"{percent:g}%","{v:.3f}V",', "Cell X, at 25 °C\n\nState of charge,Voltage,\n"),
        table("{soc:g};{v:g}", "SoC;U / V\r\n").replace(".", ","),
        table("{dod:g},{v:g}", "\ufeffDOD (%),Voltage\n"),
        table("| {percent:g} | {v:g} | measured |", "| SOC | OCV | Remark |\n|---|---|---|\n"),
        table("25,{v:g},{percent:g}", "T,ocv_v,soc\n"),
    ],
)
def test_a_table_is_read_however_it_was_copied(tmp_path, text):
    (tmp_path / "ocv.csv").write_text(text, encoding="utf-8")
    found = read_ocv_table("ocv.csv")
    np.testing.assert_allclose([found.soc, found.ocv_v], [SOC, OCV_V], atol=1e-12)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "has 0 rows"),
        ("PK\3\4\0\0", "is not text"),
        (PLAIN.replace("3.65", "3.56.5"), "line 4 is not a row"),
        (PLAIN.replace("0,3\n", "0,3.o\n"), "line 2 is not a row"),
        (PLAIN.replace("0,3\n", "#N/A,3\n"), "line 2 is not a row"),
        (PLAIN.replace("3.65", "3,65"), "line 4 is not a row"),
        (PLAIN.replace("3.8", "3.08"), "line 5 has less voltage"),
        (PLAIN + "40,3.75\n", "line 8 gives a second voltage"),
        (table("{dod:g},{v:g}"), "head it `DOD`"),
        (table("{percent:g},{v:g}", "Capacity (Ah),V\n"), "is not an SOC"),
        (table("{percent:g},{v:g},{v:g}", "SOC,OCV 25C,OCV 0C\n"), "not clear which curve"),
        (table("{percent:g}0,{v:g}"), "between 0 and 100"),
    ],
)
def test_a_bad_table_is_refused_with_its_place(tmp_path, text, words):
    (tmp_path / "ocv.csv").write_text(text)
    with pytest.raises(InputError, match=f"ocv.csv: .*{words}"):
        read_ocv_table("ocv.csv")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("", "--ocv TABLE"),
        ("--ocv ocv.csv", "--capacity"),
        ("--ocv ocv.csv --capacity 3 --resistance 30", "30 mΩ is 0.03"),
        ("--ocv ocv.csv --capacity 3 --series 4", "--series"),
        ("--ocv ocv.csv --capacity 3 log.csv", "takes no log"),
        ("log.csv --resistance 0.03", "goes with --ocv"),
    ],
)
def test_options_that_do_not_fit_are_refused(capsys, options, words):
    assert main(["train", *options.split(), "-o", "cell.json"]) == 2
    assert words in capsys.readouterr().err
