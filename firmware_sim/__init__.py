"""What stands in for hardware: a simulated cell, a virtual cycler and emulated boards.

A `Cell` keeps its state and its clock. Each profile runs it on and returns a `Recording`:

    from firmware_sim import Cell, Recording, Sensors, charge, constant_current, drive_cycle, hppc, rest

    training = hppc(Cell("nmc", seed=1)).log              # a bmsstream.Log, with the true charge counter
    cell = Cell("nmc", soc=0.9, ambient_c=10, sensors=Sensors(current_offset_a=0.006), fade_per_cycle=4e-4)
    day = drive_cycle(cell, seed=2, until_soc=0.3) + rest(cell, 3600, dt_s=10) + charge(cell, until_soc=0.8)
    day.log.voltage_v, day.soc, day.capacity_ah           # as measured; the true SOC; the true capacity

`cell.apply(current_a, dt_s)` takes any currents and time steps, and `Recording.join(parts)` joins many recordings.
A `String` of cells in series goes wherever a `Cell` does.

A `VirtualCycler` serves a cell, a recording or a log on a port, with `Faults` if asked. See docs/simulator.md.

    with VirtualCycler(day, wire="binary", speed=60, faults=Faults(noise=0.01)) as cycler:
        source = bmsstream.sources.open_source(cycler.port, wire="binary")
"""

from firmware_sim.cell.cell import Cell, Recording, Sensors
from firmware_sim.cell.profiles import charge, constant_current, drive_cycle, hppc, rest
from firmware_sim.cell.series import String
from firmware_sim.cycler.cycler import VirtualCycler
from firmware_sim.cycler.faults import Faults

__all__ = [
    "Cell",
    "Faults",
    "Recording",
    "Sensors",
    "String",
    "VirtualCycler",
    "charge",
    "constant_current",
    "drive_cycle",
    "hppc",
    "rest",
]
