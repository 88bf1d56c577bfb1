"""Draw each cell's SOC from pack_soc.csv, which `bmsstream run` wrote for a string, into cells.png."""

import re

import numpy as np
from matplotlib.figure import Figure

rows = np.genfromtxt("pack_soc.csv", delimiter=",", names=True)
minutes, figure = rows["time_s"] / 60, Figure(figsize=(9, 3.6), layout="constrained")
soc, apart = figure.subplots(1, 2)
for name in rows.dtype.names:
    if cell := re.fullmatch(r"cell(\d+)_soc", name):
        soc.plot(minutes, 100 * rows[name], linewidth=1, label=f"cell {cell[1]}")
        apart.plot(minutes, 100 * (rows[name] - rows["soc_mean"]), linewidth=1)
soc.plot(minutes, 100 * rows["soc"], "k--", linewidth=1.2, label="usable")
soc.set(xlabel="Time (min)", ylabel="SOC (%)")
apart.set(xlabel="Time (min)", ylabel="From the mean cell (points)")
figure.legend(loc="outside upper center", ncols=7, frameon=False)
figure.savefig("cells.png", dpi=90)
