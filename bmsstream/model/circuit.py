"""The equivalent circuit's equations. A "rate" is a current over the model's capacity, in 1/h."""

from __future__ import annotations

import math
from typing import NamedTuple

from bmsstream.jit import inlined, kernel, quick
from bmsstream.jit.memory import floats
from bmsstream.jit.structs import Array, Int16, Struct, Summed, array, table
from bmsstream.model.lifting import Columns, branch, place_temperature
from bmsstream.model.parts import MAX_KNOTS, MAX_TABLE_ROWS, MAX_TEMPERATURES
from bmsstream.model.tables import Place, between, clamp, locate

LAG_R1, LAG_R2, LAG_NEAR, LAG_DEEP, LAG_DEPLETION = range(5)
"""The circuit's memory is the rate through five low-pass filters."""
LAG_COUNT = 5

LOG_R0, LOG_R1, LOG_R2, LOG_CHARGE, OCV_SHIFT, HYSTERESIS, LOG_DEPLETION = range(7)
"""The layers of the table over SOC and temperature."""
DISCHARGED_ERROR, CHARGED_ERROR, ERROR_FACTOR = range(7, 10)
"""After those come the sizes of the circuit's errors."""
CIRCUIT_LAYERS, LAYERS = 7, 10


class Circuit(Struct):
    """The circuit's constants. Resistances are in volts for each C."""

    knots: int  # of the OCV curve
    rows: int  # the table's SOCs
    columns: Columns
    origin_v: float  # `ocv_v` is taken about this, which leaves more bits for its slope
    ocv_soc: Array[float] = table(MAX_KNOTS)
    ocv_v: Array[float] = table(MAX_KNOTS)
    table_soc: Array[float] = table(MAX_KNOTS)
    layers: Array[Int16] = table(MAX_TABLE_ROWS * MAX_TEMPERATURES, LAYERS)  # row by row, in units of `layer_step`
    layer_step: Array[float] = array(LAYERS)
    log_diffusion: Array[float] = table(MAX_TEMPERATURES, 2)
    saturation_v: Array[float] = array(3)
    lag_time_s: Array[float] = array(LAG_COUNT)
    lag_gain: Array[float] = array(LAG_COUNT)  # the share of the way that each lag goes in a second
    hysteresis_per_rate_s: float


class Lags(Struct):
    """The circuit's memory."""

    rate: Array[float] = array(LAG_COUNT)
    unknown: Array[float] = array(LAG_COUNT)  # the share of each lag that dates from before the start
    hysteresis_low: Summed
    hysteresis_high: Summed
    across: float  # this and the next two depend on the temperature alone
    diffusion: Array[float] = array(2)
    column: int


class Response(NamedTuple):
    """The terminal voltage at an operating point, and how it would change."""

    voltage_v: float
    above_origin_v: float  # the same less `origin_v`, for small differences
    fast_v: float  # the overpotential of R0 and R1
    slow_v: float  # the overpotential of R2 and depletion
    lead_soc: float  # how far diffusion puts the surface ahead
    per_log_slow_v: float  # the derivative by the logarithm of a factor on the current through R2 and depletion
    per_step_v: float  # the change that a sudden 1C brings
    per_rate_v: float  # the change that a steady 1C brings
    per_history_v: float  # what would be left in R1 and R2 of a steady 1C before the start
    hysteresis_v: float  # half the distance between the two branches
    ocv_slope_v: float


@inlined
def interpolate(c: Circuit, layer: int, corner: int, down: float, across: float) -> float:
    below = corner + c.columns.count
    cold = between(c.layers[corner, layer], c.layers[below, layer], down)
    warm = between(c.layers[corner + 1, layer], c.layers[below + 1, layer], down)
    return c.layer_step[layer] * between(cold, warm, across)


@kernel
def look_up(c: Circuit, layer: int, row: Place, column: int, across: float) -> float:
    """One layer of the table. Beyond the trained SOCs it stays level."""
    return interpolate(c, layer, row.knot * c.columns.count + column, clamp(row.share, 0.0, 1.0), across)


@kernel
def set_temperature(c: Circuit, lags: Lags, temperature_c: float) -> None:
    """Work out what depends on temperature alone. It holds until the next call."""
    place = place_temperature(c.columns, temperature_c)
    lags.column, lags.across = place.knot, place.share
    for k in range(2):
        cold, warm = c.log_diffusion[place.knot, k], c.log_diffusion[place.knot + 1, k]
        lags.diffusion[k] = math.exp(between(cold, warm, place.share))


@inlined
def hysteresis_of(lags: Lags) -> float:
    """From −1 after a discharge to 1 after a charge."""
    return 0.5 * (lags.hysteresis_low + lags.hysteresis_high)


@inlined
def recall(lags: Lags, lag: int, offset_rate: float, history: float) -> float:
    return lags.rate[lag] - offset_rate + lags.unknown[lag] * history


@quick
def respond(
    c: Circuit, lags: Lags, soc: float, rate: float, offset_rate: float, history: float, fast: float, slow: float
) -> Response:
    """The circuit's answer when the true rate, now and in its memory, is the measured one less `offset_rate`.

        v = OCV(z + lead) + shift + M·h + fast·(f(R0·i) + f(R1·x1)) + f(R2·slow·x2) + E·min(slow·x5, 0)³
        lead = D1·x3 + D2·x4

    The factors `fast` and `slow` are 1 for the cell that was trained on. `history` is the rate before the start.
    """
    lead_soc = lags.diffusion[0] * recall(lags, LAG_NEAR, offset_rate, history)
    lead_soc += lags.diffusion[1] * recall(lags, LAG_DEEP, offset_rate, history)
    ocv = locate(c.ocv_soc, c.knots, soc + lead_soc)
    rise_v = c.ocv_v[ocv.knot + 1] - c.ocv_v[ocv.knot]
    slope_v = rise_v / (c.ocv_soc[ocv.knot + 1] - c.ocv_soc[ocv.knot])

    # Only the resistances go on beyond the trained temperatures.
    row = locate(c.table_soc, c.rows, soc + lead_soc)
    corner, down = row.knot * c.columns.count + lags.column, clamp(row.share, 0.0, 1.0)
    inside, here = clamp(lags.across, 0.0, 1.0), floats(CIRCUIT_LAYERS)
    for layer in range(CIRCUIT_LAYERS):
        here[layer] = interpolate(c, layer, corner, down, inside if LOG_CHARGE <= layer <= HYSTERESIS else lags.across)

    now = rate - offset_rate
    through_r1 = recall(lags, LAG_R1, offset_rate, history)
    through_r2 = recall(lags, LAG_R2, offset_rate, history) * slow
    log_r0 = here[LOG_R0] + (here[LOG_CHARGE] if now > 0 else 0.0)
    log_r1 = here[LOG_R1] + (here[LOG_CHARGE] if through_r1 > 0 else 0.0)
    b0 = branch(math.exp(log_r0), c.saturation_v[0], now)
    b1 = branch(math.exp(log_r1), c.saturation_v[1], through_r1)
    b2 = branch(math.exp(here[LOG_R2]), c.saturation_v[2], through_r2)
    drawn = min((lags.rate[LAG_DEPLETION] - offset_rate) * slow, 0.0)
    depleted_v = math.exp(here[LOG_DEPLETION]) * drawn * drawn * drawn

    # The small terms are summed first, so that the volts round only once.
    fast_v, slow_v = fast * (b0.v + b1.v), b2.v + depleted_v
    shift_v = here[OCV_SHIFT] + here[HYSTERESIS] * hysteresis_of(lags)
    above_origin_v = c.ocv_v[ocv.knot] + (ocv.share * rise_v + shift_v + fast_v + slow_v)
    return Response(
        c.origin_v + above_origin_v,
        above_origin_v,
        fast_v,
        slow_v,
        lead_soc,
        b2.r * through_r2 + 3 * depleted_v,
        fast * b0.r,
        fast * (b0.r + b1.r) + slow * b2.r + slope_v * (lags.diffusion[0] + lags.diffusion[1]),
        fast * b1.r * lags.unknown[LAG_R1] + slow * b2.r * lags.unknown[LAG_R2],
        here[HYSTERESIS],
        slope_v,
    )


@quick
def advance(c: Circuit, lags: Lags, rate: float, offset_rate: float, dt_s: float) -> None:
    """Hold `rate` for `dt_s`."""
    for lag in range(LAG_COUNT):
        gain = c.lag_gain[lag] if dt_s == 1.0 else -math.expm1(-dt_s / c.lag_time_s[lag])
        lagged = between(lags.rate[lag], rate, gain)
        # The floors keep a long rest from running into denormal numbers, which are slow.
        lags.rate[lag] = 0.0 if abs(lagged) < 1e-12 else lagged
        lags.unknown[lag] = max(lags.unknown[lag] - gain * lags.unknown[lag], 1e-9)
    # Hysteresis is a play operator. Its two bounds meet once enough charge has passed to make the past irrelevant.
    travel = (rate - offset_rate) * dt_s * c.hysteresis_per_rate_s
    lags.hysteresis_low += travel
    lags.hysteresis_high += travel
    if abs(lags.hysteresis_low) > 1.0:
        lags.hysteresis_low = clamp(lags.hysteresis_low, -1.0, 1.0)
    if abs(lags.hysteresis_high) > 1.0:
        lags.hysteresis_high = clamp(lags.hysteresis_high, -1.0, 1.0)


@kernel
def forget(lags: Lags) -> None:
    """Know nothing of the current before now."""
    for lag in range(LAG_COUNT):
        lags.rate[lag], lags.unknown[lag] = 0.0, 1.0
    lags.hysteresis_low, lags.hysteresis_high = -1.0, 1.0


@kernel
def start_rested(c: Circuit, lags: Lags, soc: float) -> None:
    """Start from rest. A cell that is nearly full has been charged; of any other, the branch is unknown."""
    forget(lags)
    lags.hysteresis_low = clamp(1.0 - (1.0 - soc) * 3600.0 * c.hysteresis_per_rate_s, -1.0, 1.0)
