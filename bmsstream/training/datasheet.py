"""A model from a datasheet's OCV curve. All else is what is usual for lithium-ion cells, with errors to match."""

from __future__ import annotations

import numpy as np
from scipy.interpolate import PchipInterpolator

from bmsstream.arrays import Floats
from bmsstream.errors import InputError
from bmsstream.model import Model
from bmsstream.model.battery import Battery
from bmsstream.model.checks import check
from bmsstream.model.linearised import linearised_operator
from bmsstream.model.parts import Circuit, Errors, Ranges
from bmsstream.training.chemistry import HIGHEST_CELL_V, Voltages, suggest_series
from bmsstream.training.circuit_fit import make_layout, usual_parameters
from bmsstream.training.ocv_table import OcvTable
from bmsstream.training.trainer import ROOM_TEMPERATURE_C, full_voltage_v
from bmsstream.training.validation import expected_sigmas

RESISTANCE_V = 0.045
"""The sudden drop at 1C, where no resistance is given. It lies between a power cell's and an energy cell's."""
POSSIBLE_RESISTANCE_V = (0.003, 1.0)
SLOW_FACTORS = {"log_r2": 2.0, "log_diffusion": 3.0}
"""A fit starts with little slow polarisation and lets the logs add to it. Here these stand in for the logs."""
PEAK_RATE = 5.0
LEAST_SLOPE_V = 0.02
EMPTY_SLOPE_V = 10.0
"""Below 0 % every cell falls steeply, also where its table ends above the knee."""
REST_ERROR_V = (0.015, 0.03)
"""After a discharge, and after a charge: a datasheet's curve is mostly that of a slow discharge."""
OCV_ERROR_SOC = 0.03
STEP_SHARE = {True: 0.3, False: 0.5}
"""The error of the sudden drop, as a share of it; by whether a resistance was given."""
STEADY_SHARE = 1.5
"""No datasheet tells the drop under a steady load, and the filter can hardly tell it from SOC."""
FAST_SHARE, SLOW_SHARE = 0.1, 0.5


def from_ocv(table: OcvTable, capacity_ah: float, resistance_ohm: float | None, battery: Battery) -> Model:
    """The table, the capacity and the resistance are the battery's, and the model is of one of its cells."""
    ocv_v, notes = table.ocv_v / battery.series, [f"{table.name}: {note}" for note in table.notes]
    low_v, high_v = np.interp([0.3, 0.7], table.soc, ocv_v)
    if remedy := suggest_series(Voltages(low_v, high_v, ocv_v[-1])):
        raise InputError(f"{table.name}: {remedy}")
    resistance_v = RESISTANCE_V if resistance_ohm is None else _drop_v(resistance_ohm, capacity_ah, battery.series)
    if not 1.5 < ocv_v[-1] <= HIGHEST_CELL_V:
        raise InputError(f"{table.name}: a full cell would have {ocv_v[-1]:.3g} V; check the unit, and --series")
    capacity_ah /= battery.parallel

    soc_range = table.soc[[0, -1]]
    layout = make_layout(soc_range, np.full(2, ROOM_TEMPERATURE_C))
    parameters = usual_parameters(layout, resistance_v, ROOM_TEMPERATURE_C)
    parameters[layout.at["ocv"]] = _smooth(table.soc, ocv_v, layout.ocv_soc)
    for name, factor in SLOW_FACTORS.items():
        parameters[layout.at[name]] += np.log(factor)
    circuit = layout.circuit(parameters, capacity_ah)
    ranges = Ranges(
        soc=soc_range,
        current_a=np.array([-PEAK_RATE, PEAK_RATE]) * capacity_ah,
        sustained_a=np.zeros((2, 2)),
        voltage_v=ocv_v[[0, -1]],
        temperature_c=np.full(2, ROOM_TEMPERATURE_C),
        default_temperature_c=ROOM_TEMPERATURE_C,
        full_voltage_v=full_voltage_v(circuit, soc_range, ocv_v[-1]),
    )
    errors = _errors(circuit, table.soc, ocv_v, resistance_ohm is not None)
    source = {"name": table.name, "points": len(table.soc), "resistance_ohm": resistance_ohm}
    record = {"ocv_table": source, "notes": notes}
    model = Model(capacity_ah, ranges, linearised_operator(circuit, capacity_ah, soc_range), circuit, errors, record)
    check(model)
    record["expected"] = expected_sigmas(model)
    return model


def _drop_v(resistance_ohm: float, capacity_ah: float, series: int) -> float:
    drop_v = resistance_ohm * capacity_ah / series
    if not POSSIBLE_RESISTANCE_V[0] <= drop_v <= POSSIBLE_RESISTANCE_V[1]:
        raise InputError(
            f"with {resistance_ohm:g} Ω and {capacity_ah:g} Ah, a cell would drop {drop_v:.3g} V at 1C; give "
            "--resistance in ohms, so that 30 mΩ is 0.03, and --capacity in ampere-hours"
        )
    return drop_v


def _smooth(soc: Floats, ocv_v: Floats, knots: Floats) -> Floats:
    """A curve through the points that always rises, and goes on straight beyond them."""
    inside = knots.clip(soc[0], soc[-1])
    curve = PchipInterpolator(soc, ocv_v)
    slopes = np.diff(ocv_v) / np.diff(soc)
    if soc[0] < 0.02:
        slopes[0] = max(slopes[0], EMPTY_SLOPE_V)
    smooth_v = curve(inside) + (knots - inside) * np.where(knots < inside, slopes[0], slopes[-1])
    rising_v = np.cumsum(np.maximum(np.diff(smooth_v, prepend=0.0), LEAST_SLOPE_V * np.diff(knots, prepend=knots[0])))
    return np.asarray(rising_v - np.median(rising_v - smooth_v))


def _errors(circuit: Circuit, soc: Floats, ocv_v: Floats, knows_resistance: bool) -> Errors:
    """Where few points span a bend, the curve is as uncertain as it is far from a straight line between them."""
    middles = (soc[1:] + soc[:-1]) / 2
    bend_v = np.abs(PchipInterpolator(soc, ocv_v)(middles) - np.interp(middles, soc, ocv_v))
    between_v = np.interp(circuit.table_soc, middles, bend_v)[:, None]
    ones = np.ones_like(circuit.ocv_shift_v)
    known_v = np.stack([np.hypot(rest_v * ones, 2 * between_v) for rest_v in REST_ERROR_V])
    step_share = STEP_SHARE[knows_resistance]
    return Errors(np.zeros(2), known_v, STEADY_SHARE, step_share, FAST_SHARE, SLOW_SHARE, ones, OCV_ERROR_SOC)
