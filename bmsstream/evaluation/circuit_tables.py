"""A model's circuit as a reader wants it: only the temperatures that it uses, and one OCV curve."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bmsstream.arrays import Floats
from bmsstream.model import Model


@dataclass(frozen=True, eq=False)
class CircuitTables:
    """The OCV and the hysteresis hold at the model's default temperature."""

    fine_soc: Floats
    fine_ocv_v: Floats
    soc: Floats
    ocv_v: Floats
    hysteresis_v: Floats
    columns: list[str]
    resistance_ohm: dict[str, Floats]
    """By title, and indexed [SOC, column]."""


def circuit_tables(model: Model) -> CircuitTables:
    circuit = model.circuit

    def at_default(table: Floats) -> Floats:
        default_c = model.ranges.default_temperature_c
        return np.array([np.interp(default_c, circuit.table_temperature_c, row) for row in table])

    tables, columns = list(circuit.resistance_ohm), [f"{round(c)} °C" for c in circuit.table_temperature_c]
    if not model.uses_temperature:
        tables, columns = [np.exp(at_default(np.log(table)))[:, None] for table in tables], ["any temperature"]
    titles = [
        "R0",
        *(f"R{n}, time constant {tau:.{int(tau < 100)}f} s" for n, tau in enumerate(circuit.time_constant_s, 1)),
    ]
    fine_v = circuit.ocv_v + np.interp(circuit.ocv_soc, circuit.table_soc, at_default(circuit.ocv_shift_v))
    return CircuitTables(
        fine_soc=circuit.ocv_soc,
        fine_ocv_v=fine_v,
        soc=circuit.table_soc,
        ocv_v=np.interp(circuit.table_soc, circuit.ocv_soc, fine_v),
        hysteresis_v=at_default(circuit.hysteresis_v),
        columns=columns,
        resistance_ohm=dict(zip(titles, tables, strict=True)),
    )
