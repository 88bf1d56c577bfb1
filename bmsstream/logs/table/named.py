"""Records that name their own values, as JSON objects do. The names are read as a header would be."""

from __future__ import annotations

import json
from typing import Any

from bmsstream.logs.table.numerals import cell_text


def named_values(line: str) -> dict[str, str] | None:
    """The cells of a line by their names, if it is such a record."""
    try:
        return flattened(json.loads(line)) if line.lstrip().startswith("{") else None
    except (ValueError, RecursionError):
        return None


def flattened(record: dict[str, Any]) -> dict[str, str]:
    """A list becomes numbered keys, so `"cells_mv": [...]` reads as a header would. A unit must stay last."""
    flat: dict[str, Any] = {}
    for key, value in record.items():
        flat |= {f"{n} {key}": item for n, item in enumerate(value, 1)} if isinstance(value, list) else {key: value}
    return {key: cell_text(value) for key, value in flat.items()}
