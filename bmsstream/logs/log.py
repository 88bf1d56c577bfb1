"""A cycler log in memory."""

from __future__ import annotations

from dataclasses import dataclass

from bmsstream.arrays import Floats, as_cell_table, as_cell_temperatures, as_column


@dataclass(frozen=True)
class Reading:
    """How a file was understood, in words for the user."""

    maker: str
    columns: dict[str, str]
    """The header and unit of the column that was used for each role."""
    sign: str


@dataclass(frozen=True, eq=False)
class Log:
    """The rows of one test on a cell or a string, as logged. A current holds over the interval that ends at it.

    `read_log` makes one from a file or a data frame. `Log(time_s, current_a, voltage_v, temperature_c)` makes one from
    lists, arrays or series of equal length, which must already be in s, A, V and °C: nothing is detected or mended.
    """

    time_s: Floats
    current_a: Floats
    """Positive current charges."""
    voltage_v: Floats
    temperature_c: Floats | None = None
    charge_ah: Floats | None = None
    """The cycler's own count of net charge, where it has one. Training uses it; estimators never see it."""
    name: str = "log"
    notes: tuple[str, ...] = ()
    """What the reader decided or noticed, for the user to check."""
    reading: Reading | None = None
    """Set by the reader."""
    cell_voltage_v: Floats | None = None
    """For cells in series, indexed [sample, cell]. `voltage_v` is then their mean."""
    cell_temperature_c: Floats | None = None
    """Likewise, where a string's cells have their own temperatures. `temperature_c` is then their mean."""
    device_soc: Floats | None = None
    """The SOC that a device under test reported, if `columns` names it. Estimators never see it."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "time_s", as_column(self.time_s, f"{self.name}: time_s"))
        for field in ("current_a", "voltage_v", "temperature_c", "charge_ah", "device_soc"):
            values = getattr(self, field)
            if values is not None or field in ("current_a", "voltage_v"):
                object.__setattr__(self, field, as_column(values, f"{self.name}: {field}", len(self)))
        if self.cell_voltage_v is not None:
            table = as_cell_table(self.cell_voltage_v, f"{self.name}: cell_voltage_v", len(self))
            object.__setattr__(self, "cell_voltage_v", table)
        if (sensed := self.cell_temperature_c) is not None:
            table = as_cell_temperatures(sensed, f"{self.name}: cell_temperature_c", self.cell_voltage_v)
            object.__setattr__(self, "cell_temperature_c", table)

    def __len__(self) -> int:
        return len(self.time_s)
