"""The estimator's state as plain data, by field name, so that a later layout can take it over."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from bmsstream.errors import InputError
from bmsstream.files import check_format, checksum
from bmsstream.jit import Struct
from bmsstream.model.parts import MAX_TEMPERATURES, PERIOD_S
from bmsstream.runtime.carrying import carry_over_state, learned_in
from bmsstream.runtime.doubts import COARSE_V
from bmsstream.runtime.filters import TURNS
from bmsstream.runtime.migration import take_over_state, translate

FORMAT = "bmsstream-state"
FORMAT_VERSION = 2
_SCRATCH = "work"
_NO_STATE = "this is not a saved state; give what `get_state` gave"
_DAMAGED = "the state is damaged: it does not match its checksum or its model; start without it"


def take(state: Struct, model_identity: int) -> dict[str, Any]:
    fields = to_plain(state[0])
    return {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "model": f"{model_identity:08x}",
        "checksum": checksum(fields),
        "fields": fields,
    }


def restore(document: Any, like: Struct, constants: Struct, model_identity: int) -> Struct:
    """A new state with the layout of `like`, for the model whose packed `constants` these are."""
    check_format(document, FORMAT, FORMAT_VERSION, _NO_STATE, "the state")
    if document.get("model") != f"{model_identity:08x}":
        raise InputError(
            f"the state belongs to model {document.get('model')}, not to {model_identity:08x}; "
            "use that model, carry over what it learned (--carry-over, or `carry_over`), or start without it"
        )
    state, is_former = np.zeros_like(like), document["format_version"] == 1
    try:
        intact = document["checksum"] == checksum(document["fields"])
        if is_former:
            state["doubts"]["resolution_v"] = COARSE_V
        fill(state[0], translate(document["fields"]) if is_former else document["fields"], whole=not is_former)
    except (KeyError, TypeError, ValueError, IndexError, OverflowError):
        intact = False
    if not (intact and _indices_fit(state[0])):
        raise InputError(_DAMAGED)
    if is_former:
        take_over_state(constants, state)
    return state


def carry(document: Any, fresh: Struct, constants: Struct, model_identity: int) -> Struct:
    """A copy of `fresh` with what the saved state had learned, under whichever model."""
    check_format(document, FORMAT, FORMAT_VERSION, _NO_STATE, "the state")
    if fresh["clock"]["started"][0]:
        raise InputError("this estimator has taken samples already; carry a state over into a new one")
    state = fresh.copy()
    try:
        fields = translate(document["fields"]) if document["format_version"] == 1 else document["fields"]
        learned, intact = learned_in(fields), document["checksum"] == checksum(document["fields"])
        for name in ("steps", "stop_rate", "tail_h", "shown_soc", "lowest_v") if "usage" in fields else ():
            state["usage"][name] = fields["usage"][name]
    except (KeyError, TypeError, ValueError, IndexError, OverflowError):
        intact = False
    if not intact:
        raise InputError(_DAMAGED)
    if not carry_over_state(constants, state, learned, document.get("model") == f"{model_identity:08x}"):
        raise InputError("the state's capacity is far from this model's, so it is of another cell; start without it")
    return state


def to_plain(value: Any) -> Any:
    if value.dtype.names:
        return {name: to_plain(value[name]) for name in value.dtype.names if name != _SCRATCH}
    return None if value.ndim == 0 and math.isnan(value) else value.tolist()


def fill(target: Struct, fields: dict[str, Any], whole: bool = True) -> None:
    for name in target.dtype.names if whole else fields:
        if name == _SCRATCH:
            continue
        if target[name].dtype.names:
            fill(target[name], fields[name], whole)
        else:
            target[name] = np.array(fields[name], target[name].dtype).reshape(target[name].shape)


def _indices_fit(state: Struct) -> bool:
    """Compiled code checks no index."""
    size, clock = len(state["ring"]), state["clock"]
    return bool(
        0 <= state["head"] < size
        and 0 <= state["filled"] < size
        and all(
            0 <= place["column"] <= MAX_TEMPERATURES - 2
            for place in (state["lags"], state["reading"]["lags"], state["lifting"])
        )
        and 0 <= state["filter"]["turn"] < TURNS
        and 0 <= clock["phase"] < PERIOD_S
        and 0 <= clock["owed_s"] < PERIOD_S
        and 0 <= clock["second_us"] < 1_000_000
    )
