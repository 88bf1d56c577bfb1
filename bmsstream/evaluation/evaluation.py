"""What `evaluate` gives back: the figures, and the ways to show them."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from bmsstream.evaluation.results import Results
from bmsstream.evaluation.sketch import Sketch
from bmsstream.evaluation.text import as_text
from bmsstream.files import StrPath, write_atomically
from bmsstream.model import Model

FORMAT, FORMAT_VERSION = "bmsstream-evaluation", 1


@dataclass(frozen=True)
class Evaluation(Results):
    """The result of `evaluate`. Printing it gives the table."""

    _model: Model = field(repr=False, compare=False)
    _sketches: Mapping[int, Sketch] = field(repr=False, compare=False)

    def to_dict(self) -> dict[str, Any]:
        """Plain data for JSON, with a format version."""
        model = self._model
        return {
            "format": FORMAT,
            "format_version": FORMAT_VERSION,
            "model": {"identity": f"{model.identity:08x}", "method": model.method, "capacity_ah": model.capacity_ah},
            "reference_capacity_ah": self.reference_capacity_ah,
            "scores": {scenario: _plain(score) for scenario, score in self.scores.items()},
            "voltage_rmse_v": self.voltage_rmse_v,
            "logs": [{**_plain(log), "warnings": list(log.warnings), "notes": list(log.notes)} for log in self.logs],
            "gauge": dataclasses.asdict(self.gauge),
        }

    def save_report(self, path: StrPath) -> None:
        """Write one HTML file that needs nothing else to be read."""
        from bmsstream.evaluation.report import render  # loads matplotlib

        write_atomically(path, render(self, self._model, self._sketches))

    def _repr_html_(self) -> str:
        """What Jupyter shows."""
        from bmsstream.evaluation.report import render_summary

        return render_summary(self, self._model)

    def __str__(self) -> str:
        return as_text(self, self._model)


def _plain(figures: Any) -> dict[str, Any]:
    """JSON has no NaN."""
    return dataclasses.asdict(figures, dict_factory=lambda pairs: {key: None if x != x else x for key, x in pairs})
