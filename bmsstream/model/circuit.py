"""The circuit's equations, compiled. `c` is a CIRCUIT struct and `lags` a LAGS struct, both from `packing`."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from bmsstream.arrays import Floats
from bmsstream.jit import Struct, entry, inlined, kernel

# The circuit's memory is the rate through five low-pass filters.
LAG_R1, LAG_R2, LAG_NEAR, LAG_DEEP, LAG_DEPLETION = range(5)
LAG_COUNT = 5

# The layers of the table over SOC and temperature.
LOG_R0, LOG_R1, LOG_R2, LOG_CHARGE, OCV_SHIFT, HYSTERESIS, LOG_DEPLETION = range(7)
# Then the sizes of the circuit's errors.
DISCHARGED_ERROR, CHARGED_ERROR, ERROR_FACTOR = range(7, 10)

REACH = 2.5
"""Resistances follow their trend for this many table steps beyond the trained temperatures."""


class Response(NamedTuple):
    """The terminal voltage at an operating point, and how it would change."""

    voltage_v: float
    fast_v: float
    """The overpotential of R0 and R1."""
    slow_v: float
    """The overpotential of R2 and depletion."""
    lead_soc: float
    """How far diffusion puts the surface ahead."""
    per_log_slow_v: float
    """The derivative by the logarithm of a factor on the current through R2 and depletion."""
    per_step_v: float
    """The change that a sudden 1C brings."""
    per_rate_v: float
    """The change that a steady 1C brings."""
    per_history_v: float
    """What would be left in R1 and R2 of a steady 1C before the start."""
    hysteresis_v: float
    """Half the distance between the two branches."""
    ocv_slope_v: float


@inlined
def locate(knots: Floats, x: float, guess: int) -> tuple[int, float]:
    """The interval of `knots` for `x` and the share of the way along it, which is outside 0 to 1 beyond the ends.

    It walks from `guess`, the last answer, which is nearly always right.
    """
    low = min(max(guess, 0), len(knots) - 2)
    while low > 0 and x < knots[low]:
        low -= 1
    while low < len(knots) - 2 and x >= knots[low + 1]:
        low += 1
    return low, (x - knots[low]) / (knots[low + 1] - knots[low])


@kernel
def clamp(x: float, low: float, high: float) -> float:
    return min(max(x, low), high)


@inlined
def look_up(c: Struct, layer: int, row: int, down: float, column: int, across: float) -> float:
    cold = c.table[row, column, layer] + down * (c.table[row + 1, column, layer] - c.table[row, column, layer])
    warm = c.table[row, column + 1, layer] + down * (
        c.table[row + 1, column + 1, layer] - c.table[row, column + 1, layer]
    )
    return cold + across * (warm - cold)


@kernel
def place_temperature(c: Struct, temperature_c: float) -> tuple[int, float]:
    """The tables' column below this temperature, and the share of the way to the next."""
    steps = clamp((temperature_c - c.first_temperature_c) / c.temperature_step_c, -REACH, c.temperatures - 1 + REACH)
    column = min(max(int(steps), 0), c.temperatures - 2)
    return column, steps - column


@kernel
def set_temperature(c: Struct, lags: Struct, temperature_c: float) -> None:
    """Work out what depends on temperature alone. It holds until the next call."""
    column, across = place_temperature(c, temperature_c)
    lags.column, lags.across = column, across
    for k in range(2):
        cold, warm = c.log_diffusion[k, column], c.log_diffusion[k, column + 1]
        lags.diffusion[k] = math.exp(cold + across * (warm - cold))


@inlined
def branch(resistance: float, saturation_v: float, rate: float) -> tuple[float, float]:
    """One branch's overpotential K·asinh(R·i/K), and its derivative by the rate."""
    drive = resistance * (rate / saturation_v)
    root = math.sqrt(1.0 + drive * drive)
    return math.copysign(saturation_v * math.log(abs(drive) + root), rate), resistance / root


@inlined
def recall(lags: Struct, lag: int, offset_rate: float, history: float) -> float:
    return lags.rate[lag] - offset_rate + lags.unknown[lag] * history


@kernel
def respond(
    c: Struct, lags: Struct, soc: float, rate: float, offset_rate: float, history: float, fast: float, slow: float
) -> Response:
    """The circuit's answer when the true rate, now and in its memory, is the measured one less `offset_rate`.

        v = OCV(z + lead) + shift + M·h + fast·(f(R0·i) + f(R1·x1)) + f(R2·slow·x2) + E·min(slow·x5, 0)³
        lead = D1·x3 + D2·x4

    The factors `fast` and `slow` are 1 for the cell that was trained on. `history` is the rate before the start.
    """
    now = rate - offset_rate
    through_r1 = recall(lags, LAG_R1, offset_rate, history)
    through_r2 = recall(lags, LAG_R2, offset_rate, history) * slow
    column, across, inside = lags.column, lags.across, clamp(lags.across, 0.0, 1.0)

    near, deep = lags.diffusion[0], lags.diffusion[1]
    lead_soc = near * recall(lags, LAG_NEAR, offset_rate, history) + deep * recall(lags, LAG_DEEP, offset_rate, history)
    knot, along = locate(c.ocv_soc, soc + lead_soc, lags.knot)
    rise_v = c.ocv_v[knot + 1] - c.ocv_v[knot]
    slope_v = rise_v / (c.ocv_soc[knot + 1] - c.ocv_soc[knot])

    row, down = locate(c.table_soc, soc + lead_soc, lags.row)
    lags.knot, lags.row = knot, row
    down = clamp(down, 0.0, 1.0)
    charging = look_up(c, LOG_CHARGE, row, down, column, inside)
    log_r0 = look_up(c, LOG_R0, row, down, column, across) + (charging if now > 0 else 0.0)
    log_r1 = look_up(c, LOG_R1, row, down, column, across) + (charging if through_r1 > 0 else 0.0)
    v0, r0 = branch(math.exp(log_r0), c.saturation_v[0], now)
    v1, r1 = branch(math.exp(log_r1), c.saturation_v[1], through_r1)
    v2, r2 = branch(math.exp(look_up(c, LOG_R2, row, down, column, across)), c.saturation_v[2], through_r2)
    drawn = min((lags.rate[LAG_DEPLETION] - offset_rate) * slow, 0.0)
    depleted_v = math.exp(look_up(c, LOG_DEPLETION, row, down, column, across)) * drawn * drawn * drawn
    hysteresis_v = look_up(c, HYSTERESIS, row, down, column, inside)
    rest_v = c.ocv_v[knot] + along * rise_v + look_up(c, OCV_SHIFT, row, down, column, inside)
    rest_v += hysteresis_v * 0.5 * (lags.hysteresis_low + lags.hysteresis_high)

    return Response(
        rest_v + fast * (v0 + v1) + v2 + depleted_v,
        fast * (v0 + v1),
        v2 + depleted_v,
        lead_soc,
        r2 * through_r2 + 3 * depleted_v,
        fast * r0,
        fast * (r0 + r1) + slow * r2 + slope_v * (near + deep),
        fast * r1 * lags.unknown[LAG_R1] + slow * r2 * lags.unknown[LAG_R2],
        hysteresis_v,
        slope_v,
    )


@inlined
def advance(c: Struct, lags: Struct, rate: float, offset_rate: float, dt_s: float) -> None:
    """Hold `rate` for `dt_s`."""
    for lag in range(LAG_COUNT):
        gain = c.lag_gain[lag] if dt_s == 1.0 else -math.expm1(-dt_s / c.lag_time_s[lag])
        lags.rate[lag] += gain * (rate - lags.rate[lag])
        # The floors keep a long rest from running into denormal numbers, which are slow.
        lags.rate[lag] = 0.0 if abs(lags.rate[lag]) < 1e-12 else lags.rate[lag]
        lags.unknown[lag] = max(lags.unknown[lag] * (1.0 - gain), 1e-9)
    # Hysteresis is a play operator. Its two bounds meet once enough charge has passed to make the past irrelevant.
    travel = (rate - offset_rate) * dt_s * c.hysteresis_per_rate_s
    lags.hysteresis_low = clamp(lags.hysteresis_low + travel, -1.0, 1.0)
    lags.hysteresis_high = clamp(lags.hysteresis_high + travel, -1.0, 1.0)


@kernel
def copy_lags(source: Struct, target: Struct) -> None:
    for lag in range(LAG_COUNT):
        target.rate[lag], target.unknown[lag] = source.rate[lag], source.unknown[lag]
    target.hysteresis_low, target.hysteresis_high = source.hysteresis_low, source.hysteresis_high
    target.across, target.column, target.knot, target.row = source.across, source.column, source.knot, source.row
    target.diffusion[0], target.diffusion[1] = source.diffusion[0], source.diffusion[1]


@kernel
def forget(lags: Struct) -> None:
    """Know nothing of the current before now."""
    for lag in range(LAG_COUNT):
        lags.rate[lag] = 0.0
        lags.unknown[lag] = 1.0
    lags.hysteresis_low = -1.0
    lags.hysteresis_high = 1.0


@kernel
def start_rested(c: Struct, lags: Struct, soc: float) -> None:
    """Start from rest. A cell that is nearly full has been charged; of any other, the branch is unknown."""
    forget(lags)
    lags.hysteresis_low = clamp(1.0 - (1.0 - soc) * 3600.0 * c.hysteresis_per_rate_s, -1.0, 1.0)


@kernel
def set_lift(c: Struct, lifting: Struct, temperature_c: float) -> None:
    """`lifting` is a LIFTING struct. It holds until the next call."""
    lifting.column, lifting.across = place_temperature(c, temperature_c)
    for k in range(2):
        log_resistance = look_up(c, LOG_R0 + k, len(c.table_soc) // 2, 0.0, lifting.column, lifting.across)
        lifting.resistance[k] = math.exp(log_resistance)


@inlined
def lift(c: Struct, lifting: Struct, rate: float) -> float:
    """The lifted observable: roughly the overpotential of R0 and R1 at this rate and temperature, at middling SOC."""
    return lifting.resistance[0] * rate + branch(lifting.resistance[1], c.saturation_v[1], rate)[0]


@entry
def lift_all(circuit: Struct, lifting: Struct, rate: Floats, temperature_c: Floats) -> Floats:
    lifted_v = np.empty(len(rate))
    for k in range(len(rate)):
        set_lift(circuit[0], lifting[0], temperature_c[k])
        lifted_v[k] = lift(circuit[0], lifting[0], rate[k])
    return lifted_v


@entry
def follow(circuit: Struct, memory: Struct, dt_s: Floats, rate: Floats, soc: Floats, temperature_c: Floats) -> Floats:
    """The response to each sample of a log that starts at rest; one row a sample, in the order of `Response`."""
    c, lags = circuit[0], memory[0]
    responses = np.empty((len(rate), 10))
    for k in range(len(rate)):
        if k == 0:
            start_rested(c, lags, soc[0])
        advance(c, lags, rate[k], 0.0, dt_s[k])
        set_temperature(c, lags, temperature_c[k])
        response = respond(c, lags, soc[k], rate[k], 0.0, 0.0, 1.0, 1.0)
        for field in range(10):
            responses[k, field] = response[field]
    return responses
