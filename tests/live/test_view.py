import io

import pytest
from rich.console import Console

from bmsstream.live.tally import Tally
from bmsstream.live.tracker import Tracker
from bmsstream.live.view import View
from bmsstream.sources import Batch, LogSource


@pytest.mark.parametrize(("width", "encoding"), [(80, "utf-8"), (80, "ascii"), (30, "utf-8")])
def test_the_view_shows_the_last_sound_sample_and_names_stay_text(nmc_model, drive, width, encoding):
    screen = io.TextIOWrapper(io.BytesIO(), encoding)
    tracker, source = Tracker(nmc_model), LogSource(drive.log)
    source.name, tally = "[/bold]", Tally(tracker.columns)
    source.report("a banner", "noise", 3)
    with View(source, tally, "out.csv", Console(file=screen, width=width, force_terminal=True, no_color=True)) as view:
        view.frame()
        rows = tracker.estimate(Batch([0, 1, 2], [-1.5, -1.25, float("nan")], [3.8] * 3, [25] * 3))
        tally.add(rows)
        view.watch(rows)
        view.tell("[red]a message")
    screen.seek(0)
    shown = screen.read()
    expected = [f"SOC {100 * rows[1, 4]:.1f} %", "[/bold]", "[red]a message", "noise 3", "REJECTED"]
    assert all(text in shown for text in expected + ["-1.250 A", "counted"] * (width >= 80))
