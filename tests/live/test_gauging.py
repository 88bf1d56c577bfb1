import io
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from rich.console import Console

from bmsstream import Estimator, read_log
from bmsstream.live.columns import GAUGE_FIELDS
from bmsstream.live.gauging import Gauging
from bmsstream.live.tally import Tally
from bmsstream.live.tracker import Tracker
from bmsstream.live.view import View
from bmsstream.sources import Batch, LogSource
from firmware_sim import Cell, String, drive_cycle

GAUGE = ("--gauge", "--min-voltage", 3.0, "--max-voltage", 4.15)
KEEP = ("-o", "out.csv", "--state", "state.json")
RELEASED = Path(__file__).parents[1] / "released" / "v1"


def write(cells):
    """Four samples a second, of which the first and a few more are rejected."""
    log = drive_cycle(String(cells, soc=0.8) if cells > 1 else Cell(soc=0.8), 100, seed=2, dt_s=0.25).log
    table = np.column_stack(
        [log.time_s, log.current_a, log.temperature_c, log.cell_voltage_v if cells > 1 else log.voltage_v]
    )
    table[[0, 79, 80, 201], 1] = np.nan
    names = [f"V{n + 1}" for n in range(cells)] if cells > 1 else ["voltage_v"]
    np.savetxt("log.csv", table, "%.10g", ",", header=",".join(["time_s,current_a,temperature_c", *names]), comments="")
    return "log.csv"


def test_the_columns_are_the_estimators_answers(bench, nmc_model, drive):
    assert bench.run(bench.write("log.csv", drive.log), *GAUGE, "-o", "out.csv") == 0
    estimator, log = Estimator(nmc_model), drive.log
    for sample in zip(log.time_s, log.current_a, log.voltage_v, log.temperature_c, strict=True):
        estimator.step(*sample)
        shown = estimator.display_soc(3.0, 4.15)
    limits, left, health = estimator.limits(3.0, 4.15), estimator.forecast(3.0, 4.15), estimator.health()
    expected = shown, left.usable_soc, *left[:3], left.time_sigma_s, 0, *limits[:4], *health[:5:2]
    assert bench.table("out.csv")[list(GAUGE_FIELDS)][-1].tolist() == expected


@pytest.mark.parametrize("cells", [1, 3])
def test_they_follow_the_usual_columns_are_held_for_a_second_and_replay(bench, cells):
    plain = bench.replayed(write(cells)).splitlines()
    assert bench.run("log.csv", *GAUGE, "-o", "out.csv") == 0
    lines, table = Path("out.csv").read_bytes().splitlines(), bench.table("out.csv")
    assert all(line.startswith(start + b",") for start, line in zip(plain, lines, strict=True))
    assert lines[0] == ",".join([plain[0].decode(), *GAUGE_FIELDS, *["binding_cell"] * (cells > 1)]).encode()
    assert np.isnan(table["time_left_s"][0]) and np.isfinite(table["time_left_s"][1:]).all()
    assert 90 < len(set(table["charge_limit_a"][1:])) <= 101
    assert bench.replayed("out.csv").splitlines() == plain
    assert bench.run("out.csv", *GAUGE) == 0 and bench.out.encode().splitlines() == lines


@pytest.mark.parametrize("cells", [1, 3])
def test_the_rows_are_the_same_however_the_run_is_split_or_killed(bench, cells):
    assert bench.run(write(cells), *GAUGE) == 0
    whole = bench.out.encode()
    for count in (1, 2, 75, 3):
        assert bench.run("log.csv", *GAUGE, *KEEP, "--count", count) == 0
    Path("out.csv").write_bytes(whole[: whole.index(b"\n60.5,") + 30])
    assert bench.run("log.csv", *GAUGE, *KEEP) == 0 and "took up" in bench.err
    assert Path("out.csv").read_bytes() == whole


@pytest.mark.parametrize(("first", "then"), [((), GAUGE), (GAUGE, ())])
def test_a_state_serves_with_and_without_the_gauge_but_a_file_keeps_its_columns(bench, first, then):
    assert bench.run(write(1), *KEEP, *first, "--count", 50) == 0
    before = Path("out.csv").read_bytes()
    assert bench.run("log.csv", *KEEP, *then) == 2 and "other columns" in bench.err
    assert Path("out.csv").read_bytes() == before
    assert bench.run("log.csv", "-o", "next.csv", "--state", "state.json", *then) == 0
    assert len(bench.table("next.csv")) == 349


def test_the_battery_data_format_takes_the_columns_and_reads_back(bench, drive):
    assert bench.run(bench.write("log.csv", drive.log), *GAUGE, "--bdf", "-o", "out.bdf.csv") == 0
    assert Path("out.bdf.csv").read_text().splitlines()[0].endswith(",".join(["flags", *GAUGE_FIELDS]))
    log = read_log("out.bdf.csv")
    assert np.array_equal(log.current_a, drive.log.current_a) and log.charge_ah is None


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (("--min-voltage", 3), "add --gauge"),
        (("--gauge", "--min-voltage", 3000), "--min-voltage is 3000"),
        (("--gauge", "--series", 3, "--max-voltage", 12.6), "--max-voltage is 12.6"),
        (("--carry-over",), "--state"),
    ],
)
def test_options_that_cannot_apply_are_refused(bench, options, words):
    assert bench.run(write(3), *options, "-o", "out.csv") == 2 and words in bench.err
    assert not Path("out.csv").exists()


@pytest.mark.parametrize("cells", [1, 3])
@pytest.mark.parametrize("source", ["log.csv", "rest.csv"])
def test_a_run_goes_on_under_another_model_only_if_asked(bench, nmc_model, cells, source):
    assert bench.run(write(cells), *KEEP, "--count", 200, "--capacity", 2.7) == 0
    lines = Path("log.csv").read_text().splitlines(keepends=True)
    Path("rest.csv").write_text("".join(lines[:1] + lines[205:]))
    bench.model = "other.json"
    replace(nmc_model, capacity_ah=3.1).save(bench.model)
    assert bench.run(source, *KEEP) == 2 and "--carry-over" in bench.err
    assert bench.run(source, *KEEP, "--carry-over", "--count", 100) == 0
    assert "carried over" in bench.err and "afresh" not in bench.err
    assert bench.run(source, *KEEP, "--carry-over") == 0 and "carried over" not in bench.err
    table = bench.table("out.csv")
    assert len(table) == 400
    for name in ("soc", "capacity_ah"):
        assert table[name][204] == pytest.approx(table[name][203], abs=0.003)


def test_a_released_checkpoint_carries_over(bench):
    Path("state.json").write_bytes((RELEASED / "checkpoint.json").read_bytes())
    assert bench.run(RELEASED / "drive.csv", *KEEP, "--carry-over", "--gauge") == 0, bench.err
    assert "carried over" in bench.err and "going on after row" in bench.err


@pytest.mark.parametrize("cells", [1, 3])
def test_the_view_shows_the_gauge(nmc_model, drive, cells):
    screen, tracker = io.StringIO(), Tracker(nmc_model, cells=cells, gauging=Gauging())
    tally, cells_v = Tally(tracker.columns), [[3.8, 3.7, 3.9]] if cells > 1 else None
    with View(LogSource(drive.log), tally, None, Console(file=screen, width=80, force_terminal=True)) as view:
        tally.add(rows := tracker.estimate(Batch([0], [-1.5], [3.8], [25], cell_voltage_v=cells_v)))
        view.watch(rows)
    expected = [f"{tally.last['energy_left_wh']:.1f} Wh", "until the cut-off", "0.0 cycles"]
    assert all(text in screen.getvalue() for text in expected + ["set by cell 2"] * (cells > 1))
