"""The estimator's state as plain data, by field name, so that a later layout can take it over."""

from __future__ import annotations

import functools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from bmsstream.errors import InputError
from bmsstream.files import check_format, checksum
from bmsstream.jit.structs import Records, packed, view
from bmsstream.model.parts import PERIOD_S
from bmsstream.runtime.classes import formats
from bmsstream.runtime.constants import Constants
from bmsstream.runtime.ekf.prediction import TURNS
from bmsstream.runtime.lifecycle.carry_over import Learned, carry_over
from bmsstream.runtime.lifecycle.migration import migrate
from bmsstream.runtime.state import Cell
from bmsstream.runtime.ticks import TICKS_PER_S

FORMAT = "bmsstream-state"
FORMAT_VERSION = 3
CARRIED_USAGE = ("steps", "stop_rate", "tail_h", "shown_soc", "lowest_v")
_NO_STATE = "this is not a saved state; give what `get_state` gave"
DAMAGED = "the state is damaged: it does not match its checksum or its model; start without it"
OTHER_CELL = "the state's capacity is far from this model's, so it is of another cell; start without it"
DAMAGE = (KeyError, TypeError, ValueError, IndexError, OverflowError, AttributeError)


def take(state: Records, model_identity: int) -> dict[str, Any]:
    fields = to_plain(state[0]["cell"]) | {"usage": to_plain(state[0]["usage"])}
    return sealed(FORMAT, FORMAT_VERSION, model_identity, fields)


def sealed(format_name: str, version: int, model_identity: int, fields: dict[str, Any]) -> dict[str, Any]:
    return {
        "format": format_name,
        "format_version": version,
        "model": f"{model_identity:08x}",
        "checksum": checksum(fields),
        "fields": fields,
    }


def check_model(document: dict[str, Any], model_identity: int) -> None:
    if document.get("model") != f"{model_identity:08x}":
        raise InputError(
            f"the state belongs to model {document.get('model')}, not to {model_identity:08x}; "
            "use that model, carry over what it learned (--carry-over, or `carry_over`), or start without it"
        )


def restore(document: Any, like: Records, constants: Records, model_identity: int) -> Records:
    """A new state with the layout of `like`, for the model whose packed `constants` these are."""
    check_format(document, FORMAT, FORMAT_VERSION, _NO_STATE, "the state")
    check_model(document, model_identity)
    state, version, model = np.zeros_like(like), document["format_version"], view(constants[0])
    cell = view(state[0]).cell
    try:
        fields = document["fields"]
        if version == FORMAT_VERSION:
            fill(state[0], {"cell": fields, "usage": fields["usage"]})
        else:
            for path, value in formats.translate(version, fields).items():
                _put(state[0] if path.startswith("usage.") else state[0]["cell"], path, value)
        intact = document["checksum"] == checksum(fields) and _indices_fit(model, cell)
        if intact and version < FORMAT_VERSION:
            former = dict(formats.leaves(fields))
            migrate(model, cell, version, *(float(former.get(path, 0)) for path in formats.ENDED))
    except DAMAGE:
        intact = False
    if not intact:
        raise InputError(DAMAGED)
    return state


def carry(document: Any, fresh: Records, constants: Records, model_identity: int) -> Records:
    """A copy of `fresh` with what the saved state had learned, under whichever model."""
    check_format(document, FORMAT, FORMAT_VERSION, _NO_STATE, "the state")
    if fresh["cell"]["clock"]["started"][0]:
        raise InputError("this estimator has taken samples already; carry a state over into a new one")
    state, version = fresh.copy(), document["format_version"]
    try:
        fields = document["fields"]
        learned, intact = learned_in(fields, version), document["checksum"] == checksum(fields)
        for name in CARRIED_USAGE if "usage" in fields else ():
            state["usage"][name] = fields["usage"][name]
    except DAMAGE:
        intact = False
    if not intact:
        raise InputError(DAMAGED)
    if not take_learned(constants, state, learned, document.get("model") == f"{model_identity:08x}"):
        raise InputError(OTHER_CELL)
    return state


def learned_in(fields: dict[str, Any], version: int = FORMAT_VERSION) -> dict[str, float]:
    """The fields of `Learned`. Format 1 knew no bend, and not its model's capacity."""
    if version == FORMAT_VERSION:
        return {name: float(_at(fields, path.split("."))) for name, path in formats.LEARNED.items()}
    found = {"belief.bend": 0.0, "options.nominal_ah": 0.0} | formats.translate(version, fields)
    return {name: float(found[path]) for name, path in formats.LEARNED.items()}


def take_learned(constants: Records, state: Records, learned: Mapping[str, float], is_same_model: bool) -> bool:
    """It is rare and short, and so runs as plain Python."""
    return carry_over(view(constants[0]), view(state[0]).cell, view(packed(Learned, learned)[0]), is_same_model)


def to_plain(value: Any) -> Any:
    if value.dtype.names:
        return {name: to_plain(value[name]) for name in value.dtype.names}
    return None if value.ndim == 0 and math.isnan(value) else value.tolist()


def fill(target: Any, fields: Any) -> None:
    """The other way. Every field must be there."""
    for name in target.dtype.names:
        if target[name].dtype.names:
            fill(target[name], fields[name])
        else:
            target[name] = np.array(fields[name], target[name].dtype).reshape(target[name].shape)


def _at(section: Any, keys: list[str]) -> Any:
    return functools.reduce(lambda inner, key: inner[int(key) if key.isdigit() else key], keys, section)


def _put(target: Any, path: str, value: Any) -> None:
    *keys, last = path.split(".")
    _at(target, keys)[int(last) if last.isdigit() else last] = math.nan if value is None else value


def _indices_fit(model: Constants, cell: Cell) -> bool:
    """Compiled code checks no index."""
    clock, columns = cell.clock, model.circuit.columns.count - 1
    limits = [
        (cell.buffer.head, model.operators.slots),
        (cell.buffer.filled, model.operators.slots),
        (cell.filter.turn, TURNS),
    ]
    limits += [(cell.lags.column, columns), (cell.lifting.column, columns)]
    limits += [(clock.phase, PERIOD_S), (clock.owed_s, PERIOD_S), (clock.second_ticks, TICKS_PER_S)]
    return all(0 <= index < limit for index, limit in limits)
