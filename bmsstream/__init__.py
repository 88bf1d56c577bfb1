"""Streaming state-of-charge estimation for lithium-ion cells.

Units are seconds, amperes, volts and °C. SOC is a fraction, and positive current charges.
The names in `__all__` are the public interface; they load on first use, so importing the package is quick.
"""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

from bmsstream.errors import EstimateWarning, InputError

if TYPE_CHECKING:
    from bmsstream.evaluation import Evaluation, evaluate
    from bmsstream.logs import Log, read_log
    from bmsstream.model import Model
    from bmsstream.pack import PackEstimates, PackEstimator, StringEstimates, StringEstimator
    from bmsstream.runtime import Estimate, Estimates, Estimator, Flag, ModalEstimator
    from bmsstream.runtime.gauge.results import Forecast, Health, Limits
    from bmsstream.training import train

__version__ = "0.1.0"
__all__ = [
    "Estimate",
    "EstimateWarning",
    "Estimates",
    "Estimator",
    "Evaluation",
    "Flag",
    "Forecast",
    "Health",
    "InputError",
    "Limits",
    "Log",
    "ModalEstimator",
    "Model",
    "PackEstimates",
    "PackEstimator",
    "StringEstimates",
    "StringEstimator",
    "evaluate",
    "read_log",
    "train",
]

_HOMES = {
    "Log": "logs",
    "read_log": "logs",
    "Model": "model",
    "Estimate": "runtime",
    "Estimates": "runtime",
    "Estimator": "runtime",
    "Flag": "runtime",
    "ModalEstimator": "runtime",
    "Forecast": "runtime.gauge.results",
    "Health": "runtime.gauge.results",
    "Limits": "runtime.gauge.results",
    "PackEstimates": "pack",
    "PackEstimator": "pack",
    "StringEstimates": "pack",
    "StringEstimator": "pack",
    "train": "training",
    "Evaluation": "evaluation",
    "evaluate": "evaluation",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    value = globals()[name] = getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
    return value


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
