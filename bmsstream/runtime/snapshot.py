"""The estimator's state as plain data, by field name, so that a later layout can take it over."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from bmsstream.errors import InputError
from bmsstream.files import check_format, checksum
from bmsstream.jit import Struct
from bmsstream.model.parts import MAX_TEMPERATURES, PERIOD_S
from bmsstream.runtime.doubts import COARSE_V
from bmsstream.runtime.filters import TURNS
from bmsstream.runtime.migration import take_over_state, translate

FORMAT = "bmsstream-state"
FORMAT_VERSION = 2
_SCRATCH = "work"


def take(state: Struct, model_identity: int) -> dict[str, Any]:
    fields = _to_plain(state[0])
    return {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "model": f"{model_identity:08x}",
        "checksum": checksum(fields),
        "fields": fields,
    }


def restore(document: Any, like: Struct, constants: Struct, model_identity: int) -> Struct:
    """A new state with the layout of `like`, for the model whose packed `constants` these are."""
    check_format(document, FORMAT, FORMAT_VERSION, "this is not a saved state; give what `get_state` gave", "the state")
    if document.get("model") != f"{model_identity:08x}":
        raise InputError(
            f"the state belongs to model {document.get('model')}, not to {model_identity:08x}; "
            "use that model, or start without the state"
        )
    state, is_former = np.zeros_like(like), document["format_version"] == 1
    try:
        intact = document["checksum"] == checksum(document["fields"])
        if is_former:
            state["doubts"]["resolution_v"] = COARSE_V
        _fill(state[0], translate(document["fields"]) if is_former else document["fields"], whole=not is_former)
    except (KeyError, TypeError, ValueError, IndexError, OverflowError):
        intact = False
    if not (intact and _indices_fit(state[0])):
        raise InputError("the state is damaged: it does not match its checksum or its model; start without it")
    if is_former:
        take_over_state(constants, state)
    return state


def _to_plain(value: Any) -> Any:
    if value.dtype.names:
        return {name: _to_plain(value[name]) for name in value.dtype.names if name != _SCRATCH}
    return None if value.ndim == 0 and math.isnan(value) else value.tolist()


def _fill(target: Struct, fields: dict[str, Any], whole: bool) -> None:
    for name in target.dtype.names if whole else fields:
        if name == _SCRATCH:
            continue
        if target[name].dtype.names:
            _fill(target[name], fields[name], whole)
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
        and 0 <= clock["second_us"] < 1_000_000
    )
