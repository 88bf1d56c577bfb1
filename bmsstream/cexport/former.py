"""Where the C's earlier formats kept each word, and so where it goes now. They are released: never edit them."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator

from bmsstream.cexport.translator.kinds import is_struct
from bmsstream.jit.structs import Summed, fields_of
from bmsstream.runtime.classes.formats import LEARNED, present_paths
from bmsstream.runtime.state import Cell

HEADER_BYTES = 16
_SAMPLE = "rate voltage_v temperature_c second_rate+ second_voltage_v+"
_CLOCK = "last_tick stray_tick second_ticks phase{} started link_lost strays stray_rate stray_voltage_v"
_LAGS = "rate*5 unknown*5 hysteresis_low+ hysteresis_high+"
_BELIEF = "soc+ variance fade offset_rate bend fast slow warmer_c history"
LAYOUTS = {
    1: f"""options: initial_soc count_scale calibrated; clock: {_CLOCK.format(" turn")}; : {_SAMPLE} -*9;
        lags: {_LAGS} -*14; sums: observables*3 -*61;
        : head filled -*8 soc_modal soc_coulomb+ voltage_model_v -*12;
        fused: diagonal*10 -*45; fused.belief: soc+ variance resistance fade offset_rate -*77""",
    2: f"""options: initial_soc count_scale calibrated stated_temperature nominal_ah;
        clock: {_CLOCK.format("")} owed_s step_s; : {_SAMPLE} miss_v;
        last: rate model_v residual_v fast_v voltage_v lifted_v per_step_v step_expected_v step_residual_v step_lifted_v
            step_voltage_v measured;
        doubts: rate voltage_v step_v resolution_v frozen_rate overdue_v unsure_soc unanswered unchecked_soc2 repeats
            samples blind_periods flags;
        monitor: step_product_v2 step_square_v2 disagreement apart_soc warmer_c misfit claimed_soc anchor_soc taper_rate
            taper_soc alarm foreign spread flags;
        lags: {_LAGS} across diffusion*2 column -*2; lifting: across resistance*2 column;
        reference: {_BELIEF}; belief: {_BELIEF} -*10;
        sums: observables*3 rate_s seconds throughput_soc doubt_soc2 weight residual_v residual_v2 fast_v
            step_product_v2 step_square_v2 step_residual_v2;
        : soc_modal soc_coulomb+ voltage_model_v has_reading -*3 head filled -*45;
        reading: lowest_soc highest_soc - row*14 -*2 modal_error_v - fast_share -;
        filter: start_soc start_odds drift_soc place_soc granted direction correction_v roughness_v2 surprise turn
            periods mean*15 -*19 diagonal*15 upper*105""",
}
"""The words before the ring. `*` gives an array's length, `+` marks a compensated sum, and `-` is not needed."""


def former_words(version: int) -> Iterator[str]:
    """Each word's path. A compensated sum's second word has `carry` after it."""
    for section in LAYOUTS[version].split(";"):
        prefix, _, names = section.partition(":")
        for name, _, count in (entry.partition("*") for entry in names.split()):
            path = f"{prefix.strip()}.{name.rstrip('+')}".lstrip(".") if name != "-" else ""
            yield from [f"{path}.{k}" for k in range(int(count))] if count else [path]
            yield from [f"{path}.carry"] * name.endswith("+")


def words_of(struct: type, prefix: str = "") -> Iterator[str]:
    """The same for a struct as it is declared now."""
    for name, (kind, shape) in fields_of(struct).items():
        for path in (
            [f"{prefix}{name}.{k}" for k in range(math.prod(shape.lengths))] if shape.lengths else [prefix + name]
        ):
            yield from words_of(kind, f"{path}.") if is_struct(kind) else [path, *[f"{path}.carry"] * (kind == Summed)]


def member(path: str) -> str:
    """As C names it."""
    return "".join(f"[{part}]" if part.isdigit() else f".{part}" for part in path.split(".")).lstrip(".")


@functools.cache
def moves() -> str:
    """The lines of the table in migrations.c: one for each run of words that stays together."""
    words, runs = list(words_of(Cell)), []
    for version in LAYOUTS:
        pairs = [
            (at, words.index(now))
            for at, path in enumerate(former_words(version))
            for now in present_paths(version, path)
        ]
        for at, to in pairs:
            if (at - 1, to - 1) not in pairs:
                length = next(k for k in range(1, 256) if (at + k, to + k) not in pairs)
                runs.append(f"    MOVE({version}, {HEADER_BYTES + 4 * at}, {length}, {member(words[to])}),")
    return "\n".join(runs)


def learned_places() -> str:
    return "\n".join(f"    offsetof(Cell, {member(path)})," for path in LEARNED.values())
