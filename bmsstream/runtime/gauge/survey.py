"""The gauge for cells in series. They are asked one by one, and the cell that binds sets each figure."""

from __future__ import annotations

from bmsstream.jit import kernel
from bmsstream.jit.structs import Array, Struct, array
from bmsstream.runtime.constants import Constants
from bmsstream.runtime.gauge.answers import CellLimits, Outlook


class Voltages(Struct):
    """Over the cells."""

    lowest_v: float
    highest_v: float
    total_v: float


class Tally(Struct):
    """What binds among the cells that have been asked."""

    cells: Array[int] = array(2)  # that bind a discharge, and a charge or the time
    discharge_a: float
    charge_a: float
    charge_ah: float  # this and the next four are of the first of those cells
    energy_wh: float
    charge_sigma_ah: float
    energy_sigma_wh: float
    voltage_v: float
    time_s: float  # this and the next two are of the second
    time_sigma_s: float
    charging: bool
    room_ah: float  # these are the least of any cell
    room_soc: float


@kernel
def add_voltage(voltages: Voltages, k: int, voltage_v: float) -> None:
    known_v = max(voltage_v, 1e-3)
    voltages.lowest_v = known_v if k == 0 else min(voltages.lowest_v, known_v)
    voltages.highest_v = max(voltages.highest_v, known_v)
    voltages.total_v += known_v


@kernel
def power_share(voltages: Voltages, power_w: float) -> float:
    """The cell that binds takes its voltage's share of the power."""
    return power_w * ((voltages.lowest_v if power_w < 0 else voltages.highest_v) / voltages.total_v)


@kernel
def add_limits(tally: Tally, k: int, own: CellLimits) -> None:
    if k == 0 or own.discharge_a > tally.discharge_a:
        tally.cells[0], tally.discharge_a = k, own.discharge_a
    if k == 0 or own.charge_a < tally.charge_a:
        tally.cells[1], tally.charge_a = k, own.charge_a


@kernel
def add_outlook(tally: Tally, k: int, own: Outlook, voltage_v: float) -> None:
    """The time is that of the cell which is full first, if any is charging."""
    binds = k == 0 or own.charge_ah < tally.charge_ah
    sooner = not tally.charging or own.time_s < tally.time_s
    if k == 0 or (sooner if own.charging else binds and not tally.charging):
        tally.cells[1], tally.time_s, tally.time_sigma_s, tally.charging = k, own.time_s, own.time_sigma_s, own.charging
    if binds:
        tally.cells[0], tally.charge_ah, tally.energy_wh = k, own.charge_ah, own.energy_wh
        tally.charge_sigma_ah, tally.energy_sigma_wh = own.charge_sigma_ah, own.energy_sigma_wh
        tally.voltage_v = max(voltage_v, 1e-3)
    tally.room_ah = own.room_ah if k == 0 else min(tally.room_ah, own.room_ah)
    tally.room_soc = own.room_soc if k == 0 else min(tally.room_soc, own.room_soc)


@kernel
def whole_outlook(model: Constants, tally: Tally, voltages: Voltages, cells: int) -> Outlook:
    """The other cells stay above the one that binds, by about as much as they are now."""
    above_v = max(voltages.total_v - cells * tally.voltage_v, 0.0)
    return Outlook(
        tally.charge_ah,
        cells * tally.energy_wh + tally.charge_ah * model.series * above_v,
        tally.time_s,
        tally.charge_ah / max(tally.charge_ah + tally.room_ah, 1e-9),
        tally.charge_sigma_ah,
        cells * tally.energy_sigma_wh,
        tally.time_sigma_s,
        tally.charging,
        tally.room_ah,
        tally.room_soc,
    )
