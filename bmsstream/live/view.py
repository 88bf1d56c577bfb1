"""The live view in the terminal. It draws from a thread of its own, so a slow screen holds nothing up."""

from __future__ import annotations

import contextlib
import math
import threading
import time
from collections import deque
from collections.abc import Sequence

import numpy as np
from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.panel import Panel
from rich.table import Table
from rich.text import Text

from bmsstream.live.columns import by_cell
from bmsstream.live.rows import FLAG_NAMES, TIME, Rows, accepted
from bmsstream.live.tally import Tally, counts
from bmsstream.runtime import Flag
from bmsstream.sources import Source

_FRAME_S = 0.25
_RATE_FRAMES = 20
_POINTS = 120
_WIDEST = 100
_IN_ASCII = str.maketrans({"±": "+/-", "σ": " sigma", "°": ""})
_TRACES = {"soc": ("SOC", 100, "%", 1), "current_a": ("current", 1, "A", 3), "voltage_v": ("voltage", 1, "V", 3)}
_ESTIMATES = {"soc_modal": "modal", "soc_coulomb": "counted"}
_STRING_FIGURES = {"soc_min": "lowest", "soc_mean": "mean", "soc_max": "highest"}
_CELL_LINE = "capacity {capacity_ah:.3f} Ah   sensor offset {offset_ma:+.1f} mA"
_STRING_LINE = "usable capacity {capacity_ah:.3f} Ah   imbalance {points:.1f} points"
_MOST_LISTED = 8


class View:
    """A context manager. `watch` takes the rows, and `tell` the messages, which scroll by above the panel."""

    def __init__(self, source: Source, tally: Tally, output_name: str | None, console: Console | None = None) -> None:
        self._source, self._tally, self._output_name = source, tally, output_name
        self._console = console or Console(stderr=True)
        self._is_ascii = self._console.options.ascii_only
        self._history: deque[Rows] = deque(maxlen=_POINTS)
        self._newest: Rows | None = None
        self._counts: deque[tuple[float, int]] = deque(maxlen=_RATE_FRAMES)
        self._arrival_s = time.monotonic()
        self._messages: deque[str] = deque(maxlen=1000)
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._work, name="view", daemon=True)

    def watch(self, rows: Rows) -> None:
        self._newest, self._arrival_s = rows, time.monotonic()

    def tell(self, message: str) -> None:
        self._messages.append(message)

    def __enter__(self) -> View:
        self._thread.start()
        return self

    def __exit__(self, *exception: object) -> None:
        self._closing.set()
        self._thread.join()

    def _work(self) -> None:
        live = Live(console=self._console, auto_refresh=False, redirect_stdout=False, redirect_stderr=False)
        with contextlib.suppress(OSError), live:  # the terminal may go away before the run does
            while True:
                is_last = self._closing.wait(_FRAME_S)
                while self._messages:
                    self._console.print(Text(self._messages.popleft()), soft_wrap=True)
                live.update(self.frame(), refresh=True)
                if is_last:
                    return

    def frame(self) -> RenderableType:
        """The panel as of now. Each call adds a point to the history, if samples have come."""
        newest, self._newest = self._newest, None
        if newest is not None and len(sound := accepted(newest)):
            self._history.append(sound[-1].copy())
        self._counts.append((time.monotonic(), self._tally.rows))
        width = min(self._console.width - 3, _WIDEST)  # room for the echo of Ctrl-C, which would else add a line
        parts = self._readings(width - 4) if self._history else [Text("waiting for the first sample", "dim")]
        saved = f"saving to {self._output_name}" if self._output_name else "not saved: give -o FILE"
        title, subtitle = Text(self._source.name), Text(f"{saved}; Ctrl-C stops")
        return Panel(Group(*parts, self._status()), title=title, subtitle=subtitle, width=width, border_style="dim")

    def _readings(self, width: int) -> list[RenderableType]:
        history = dict(zip(self._tally.columns, np.array(self._history).T, strict=True))
        now = {name: float(values[-1]) for name, values in history.items()}
        headline = Text.assemble(
            (f"SOC {100 * now['soc']:.1f} %", "bold"), self._safe(f" ± {200 * now['soc_sigma']:.1f} (2σ)   ")
        )
        is_string = "soc_min" in now
        others = _STRING_FIGURES if is_string else _ESTIMATES
        headline.append(
            "   ".join(f"{label} {100 * now[name]:.1f} %" for name, label in others.items() if math.isfinite(now[name]))
        )
        tracked = (_STRING_LINE if is_string else _CELL_LINE).format(**now, **_scaled(now))
        if math.isfinite(now["temperature_c"]):
            tracked += self._safe(f"   {now['temperature_c']:.1f} °C")
        traces, points = Table.grid(padding=(0, 1)), max(width - 42, 1)
        for justify in ("left", "right", "left", "left"):
            traces.add_column(justify=justify, no_wrap=True)
        for name, (label, scale, unit, digits) in _TRACES.items():
            values = scale * history[name][-points:]
            span = Text(f"{values.min():.{digits}f} to {values.max():.{digits}f}", "dim")
            traces.add_row(
                label, f"{values[-1]:8.{digits}f} {unit}", Text(self._spark(values).rjust(points), "cyan"), span
            )
        times_s = [row[TIME] for row in self._history][-points:]
        clock = f"time {times_s[-1]:,.1f} s; the traces span {abs(times_s[-1] - times_s[0]):,.0f} s"
        return [
            headline,
            self._gauge(now["soc"], 2 * now["soc_sigma"], width),
            tracked,
            *(["", *map(self._safe, _gauge_lines(now))] if "display_soc" in now else ()),
            *(self._cells(self._history[-1], width) if is_string else ()),
            "",
            traces,
            Text(clock, "dim"),
            "",
        ]

    def _cells(self, row: Rows, width: int) -> list[RenderableType]:
        """A line for each cell of a short string. Of a long one, those that stand out, and a bar for every cell."""
        columns, fields = self._tally.columns, ("soc", "soc_sigma", "voltage_v", "flags")
        soc, sigma, voltage_v, flags = (by_cell(columns, row, field) for field in fields)
        is_rejected = flags.astype(np.int64) & Flag.REJECTED.value != 0
        roles = {"limiting_cell": "empties first", "charge_limiting_cell": "fills first"}
        limits = {role: int(row[columns.index(name)]) - 1 for name, role in roles.items()}
        is_short = len(soc) <= _MOST_LISTED
        notable = {*limits.values(), int(soc.argmin()), int(soc.argmax()), *np.flatnonzero(is_rejected)[:4].tolist()}
        table = Table.grid(padding=(0, 1))
        for cell in range(len(soc)) if is_short else sorted(notable):
            marks = ["REJECTED"] if is_rejected[cell] else [role for role in limits if limits[role] == cell]
            table.add_row(
                f"cell {cell + 1}",
                f"{100 * soc[cell]:5.1f} %",
                self._gauge(soc[cell], 2 * sigma[cell], max(width - 54, 1)),
                f"{voltage_v[cell]:.3f} V",
                Text(", ".join(marks), "yellow"),
            )
        bars = [] if is_short else [Text(f"cells 1 to {len(soc)}, by SOC", "dim"), Text(self._spark(soc), "cyan")]
        return ["", table, *bars]

    def _safe(self, text: str) -> str:
        return text.translate(_IN_ASCII) if self._is_ascii else text

    def _gauge(self, soc: float, band: float, width: int) -> Text:
        low, high = (round(width * min(max(edge, 0.0), 1.0)) for edge in (soc - band, soc + band))
        sure, doubtful, empty = "#+." if self._is_ascii else "█▒·"
        colour = "green" if soc > 0.2 else "red"
        return Text.assemble((sure * low + doubtful * (high - low), colour), (empty * (width - high), "dim"))

    def _spark(self, values: np.ndarray) -> str:
        levels: Sequence[str] = "_.-~^" if self._is_ascii else "▁▂▃▄▅▆▇█"
        heights = (values - values.min()) / (np.ptp(values) or 1.0)
        return "".join(levels[round(height * (len(levels) - 1))] for height in heights.tolist())

    def _status(self) -> Table:
        (from_s, from_rows), (to_s, to_rows) = self._counts[0], self._counts[-1]
        rate, quiet_s = (to_rows - from_rows) / (to_s - from_s or 1.0), to_s - self._arrival_s
        link = Text("up", "green") if self._source.connected else Text("DOWN", "bold red")
        link.append(f", {rate:,.{1 if rate < 100 else 0}f} samples/s, {to_rows:,} in all", "default")
        if quiet_s > 3:
            link.append(f", none for {quiet_s:,.0f} s", "yellow")
        flags = int(self._tally.last.get("flags", 0))
        raised = " ".join(name for flag, name in FLAG_NAMES.items() if flags & flag)
        so_far = {name: self._tally.flags[flag] for flag, name in FLAG_NAMES.items() if flag != Flag.WARMING_UP}
        table = Table.grid(padding=(0, 1))
        table.add_row(
            "flags",
            Text.assemble((raised or "none", "yellow" if raised else ""), (f"   so far: {counts(so_far)}", "dim")),
        )
        table.add_row("link", link)
        faults = self._source.faults
        table.add_row("faults", Text(counts(faults), "yellow" if faults else ""))
        return table


def _gauge_lines(now: dict[str, float]) -> list[str]:
    until = f"{_duration(now['time_left_s'])} ± {_duration(2 * now['time_left_sigma_s'])}"
    lines = (
        "left   {display_soc:.0%} shown, {usable_soc:.0%} usable, {charge_left_ah:.2f} Ah, {energy_left_wh:.1f} Wh",
        "time   " + until + (" until full" if now["charging"] else " until the cut-off"),
        "limits {discharge_limit_a:.1f} A, {discharge_limit_w:.0f} W to {charge_limit_a:+.1f} A, "
        + "{charge_limit_w:+.0f} W"
        + ", set by cell {binding_cell:.0f}" * ("binding_cell" in now),
        "health capacity {health_capacity:.0%}, resistance {health_resistance:.0%}, {cycles:.1f} cycles",
    )
    return [line.format(**now).replace("%", " %") for line in lines]


def _duration(seconds: float) -> str:
    return f"{seconds / 3600:,.1f} h" if seconds > 7200 else f"{seconds / 60:.{int(seconds < 600)}f} min"


def _scaled(now: dict[str, float]) -> dict[str, float]:
    return {"offset_ma": 1000 * now.get("current_offset_a", math.nan), "points": 100 * now.get("imbalance", math.nan)}
