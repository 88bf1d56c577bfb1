"""The interface of every source of samples."""

from __future__ import annotations

import threading
import time
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Iterator
from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from bmsstream.arrays import Floats, as_cell_table, as_cell_temperatures, as_column

if TYPE_CHECKING:
    from bmsstream.logs import Log

_COLUMNS = ("time_s", "current_a", "voltage_v", "temperature_c", "cell_voltage_v", "cell_temperature_c", "device_soc")
_REPEAT_AFTER_S = 60.0
_MOST_MESSAGES = 100
_AnySource = TypeVar("_AnySource", bound="Source")


@dataclass(frozen=True, eq=False)
class Batch:
    """Successive samples with no gap among them, as the arguments of `Estimator.run`. Lists are made into arrays."""

    time_s: Floats
    current_a: Floats
    """Positive current charges."""
    voltage_v: Floats
    temperature_c: Floats | None = None
    """None if no sample has one; otherwise NaN in those that have none."""
    _: KW_ONLY
    after_gap: bool = False
    """The link was lost before the first sample, so the charge moved since the sample before it is unknown."""
    cell_voltage_v: Floats | None = None
    """For cells in series, indexed [sample, cell]. `voltage_v` is then their mean."""
    cell_temperature_c: Floats | None = None
    """Likewise, where a string's cells have their own temperatures. `temperature_c` is then their mean."""
    device_soc: Floats | None = None
    """The SOC that a device under test reported, or NaN in the samples that came without one."""

    def __post_init__(self) -> None:
        for name in ("time_s", "current_a", "voltage_v", "temperature_c", "device_soc"):
            if name not in ("temperature_c", "device_soc") or getattr(self, name) is not None:
                length = None if name == "time_s" else len(self)
                object.__setattr__(self, name, as_column(getattr(self, name), name, length))
        if self.cell_voltage_v is not None:
            object.__setattr__(self, "cell_voltage_v", as_cell_table(self.cell_voltage_v, "cell_voltage_v", len(self)))
        if self.cell_temperature_c is not None:
            table = as_cell_temperatures(self.cell_temperature_c, "cell_temperature_c", self.cell_voltage_v)
            object.__setattr__(self, "cell_temperature_c", table)

    @property
    def cells(self) -> int:
        return 1 if self.cell_voltage_v is None else self.cell_voltage_v.shape[1]

    @classmethod
    def empty(cls) -> Batch:
        return cls(np.empty(0), np.empty(0), np.empty(0))

    def __len__(self) -> int:
        return len(self.time_s)


def columns_of(samples: Batch | Log, rows: slice = slice(None)) -> dict[str, Any]:
    """Some rows of a batch or a log, as the keywords of `Batch`."""
    return {name: values[rows] for name in _COLUMNS if (values := getattr(samples, name)) is not None}


class Source(ABC):
    """A stream of samples. To write one, call `super().__init__(name)` and define `read`.

    Iterating gives the batches that hold samples, until the source ends. As a context manager it closes itself.
    """

    def __init__(self, name: str) -> None:
        self.name = name
        self.connected = True
        """False while the link is down."""
        self._report_lock = threading.Lock()
        self._faults: dict[str, int] = {}
        self._told_s: dict[str, float] = {}
        self._messages: deque[str] = deque(maxlen=_MOST_MESSAGES)

    @abstractmethod
    def read(self, timeout_s: float = 0.1) -> Batch | None:
        """The samples that have come. If none has, wait for one; give an empty batch on timeout, None at the end."""

    def close(self) -> None:  # noqa: B027 (a source that holds nothing need not define it)
        """Release what the source holds. It may be called twice."""

    @property
    def faults(self) -> dict[str, int]:
        """How often each kind of fault has occurred; kinds that never have are left out."""
        with self._report_lock:
            return dict(self._faults)

    def messages(self) -> list[str]:
        """What there is to tell the user since the last call. A kind of fault is told at most once a minute."""
        with self._report_lock:
            messages = list(self._messages)
            self._messages.clear()
        return messages

    def report(self, message: str, fault: str | None = None, times: int = 1) -> None:
        """For a source's own use, from any thread: leave a message, and count a fault of the kind named."""
        now_s, topic = time.monotonic(), fault or message
        with self._report_lock:
            if fault:
                self._faults[fault] = self._faults.get(fault, 0) + times
            if topic in self._told_s and now_s - self._told_s[topic] < _REPEAT_AFTER_S:
                return
            if len(self._told_s) >= _MOST_MESSAGES:
                self._told_s.clear()
            self._told_s[topic] = now_s
            so_far = f" ({self._faults[fault]:,} so far)" if fault and self._faults[fault] > times else ""
            self._messages.append(f"{self.name}: {message}{so_far}")

    def __iter__(self) -> Iterator[Batch]:
        while (batch := self.read()) is not None:
            if len(batch):
                yield batch

    def __enter__(self: _AnySource) -> _AnySource:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()
