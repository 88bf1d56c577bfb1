"""The model file: JSON that mirrors the dataclasses in `parts`, checked as it is read."""

from __future__ import annotations

import dataclasses
import json
import re
import typing
from typing import Any

import numpy as np

from bmsstream.arrays import Floats
from bmsstream.errors import InputError
from bmsstream.files import StrPath, checksum, read_document
from bmsstream.model.checks import check, check_agreement, check_cell
from bmsstream.model.migration import FormerModel, migrate
from bmsstream.model.parts import ModelData

FORMAT = "bmsstream-model"
FORMAT_VERSION = 2
_AnyModel = typing.TypeVar("_AnyModel", bound=ModelData)
_NUMBER_LIST = re.compile(r"\[\n[-+.e\d,\s]+\]")
_REMEDY = (
    "the file is damaged or was edited, so restore it or train the model again. "
    "For a cell of another capacity, give --capacity (in Python, capacity_ah=)"
)


def to_plain(value: Any) -> Any:
    """Dataclasses and arrays as the dicts and lists that JSON holds."""
    if dataclasses.is_dataclass(value):
        return {name: to_plain(getattr(value, name)) for name in _saved_fields(value)}
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value


def _saved_fields(kind: Any) -> list[str]:
    return [field.name for field in dataclasses.fields(kind) if field.metadata.get("saved", True)]


def dumps(model: ModelData) -> str:
    document = {"format": FORMAT, "format_version": FORMAT_VERSION, "method": model.method, **to_plain(model)}
    text = json.dumps(document | {"checksum": _checksum(document)}, indent=1, allow_nan=False)
    return _NUMBER_LIST.sub(lambda row: json.dumps(json.loads(row[0])), text) + "\n"


def _checksum(document: dict[str, Any]) -> str:
    """Of all that the estimates depend on. It outlasts a tool that lays the JSON out anew, or writes 1.0 as 1."""
    content = {name: value for name, value in document.items() if name not in ("training", "checksum")}
    return checksum(json.loads(json.dumps(content), parse_int=float))


def load(kind: type[_AnyModel], path: StrPath) -> _AnyModel:
    document = read_document(path, FORMAT, FORMAT_VERSION, "a model", "`bmsstream train` makes one")
    try:
        if document["format_version"] == 1:
            former = _from_plain(FormerModel, document, "")
            check_cell(former)
            model = kind(**migrate(former, to_plain(former)))
        else:
            model = _from_plain(kind, document, "")
        check(model)
        check_agreement(model)
        if "checksum" in document and document["checksum"] != _checksum(document):
            raise InputError("its values do not match its checksum")
    except InputError as error:
        raise InputError(f"{path}: {error}; {_REMEDY}") from None
    return model


def _from_plain(kind: Any, value: Any, place: str) -> Any:
    if type(None) in typing.get_args(kind):
        return None if value is None else _from_plain(typing.get_args(kind)[0], value, place)
    if kind in (Floats, float, int):
        return _numbers(kind, value, place)
    if not isinstance(value, dict):
        raise InputError(f"{place} should be a section in braces")
    if not (isinstance(kind, type) and dataclasses.is_dataclass(kind)):
        return value
    fields, kinds = {}, typing.get_type_hints(kind)
    for name in _saved_fields(kind):
        inner = f"{place}.{name}".lstrip(".")
        if name not in value:
            raise InputError(f"{inner} is missing")
        fields[name] = _from_plain(kinds[name], value[name], inner)
    return kind(**fields)


def _numbers(kind: Any, value: Any, place: str) -> Any:
    try:
        numbers = np.array(value)
    except ValueError:
        raise InputError(f"{place} has rows of different lengths") from None
    if numbers.dtype.kind not in "if" or not (np.abs(numbers) < 1e12).all():
        raise InputError(f"{place} holds something other than ordinary numbers")
    if (numbers.ndim > 0) != (kind == Floats):
        raise InputError(f"{place} should be {'a list' if kind == Floats else 'one number'}")
    return numbers.astype(np.float64) if kind == Floats else kind(numbers)
