"""Write the simulated logs that the walk-throughs use, into the current folder.

Each is of the simulated 3 Ah NMC cell. The headers are those of a typical cycler's export.
"""

import sys
from pathlib import Path

import numpy as np

from firmware_sim import Cell, Recording, String, drive_cycle, hppc, rest


def save(name: str, recording: Recording, more: dict[str, np.ndarray] | None = None) -> None:
    log = recording.log
    columns = {"Test_Time(s)": log.time_s, "Current(A)": log.current_a}
    if log.cell_voltage_v is None:
        columns["Voltage(V)"] = log.voltage_v
    else:
        columns |= {f"Cell {k} Voltage (V)": cell_v for k, cell_v in enumerate(log.cell_voltage_v.T, 1)}
    columns |= {"Temperature(C)": log.temperature_c} | (more or {})
    if Path(name).exists():
        sys.exit(f"{name}: already exists, and may be a log of your own; run this in an empty folder")
    with Path(name).open("w", encoding="utf-8") as file:
        np.savetxt(file, np.column_stack(list(columns.values())), "%.4f", ",", header=",".join(columns), comments="")
    print(f"{name}: {len(log):,} rows")


save("hppc_25C.csv", hppc(Cell("nmc", seed=1)))

cell = Cell("nmc", seed=2)
save("drive_25C.csv", rest(cell, 60) + drive_cycle(cell, seed=2, until_soc=0.1))

# A BMS that counts charge and reports tenths of a per cent: first set up for a cell of 3.5 Ah, and then mended.
bench = drive_cycle(Cell("nmc", soc=0.9, seed=3), 3600, seed=3)
for name, assumed_ah in (("bench.csv", 3.5), ("bench_mended.csv", 2.9)):
    save(name, bench, {"BMS SOC (%)": np.round(100 * (0.9 + bench.log.charge_ah / assumed_ah), 1)})

save("pack.csv", drive_cycle(String(6, soc=0.9, soc_spread=0.08, seed=4), 2400, seed=4))
