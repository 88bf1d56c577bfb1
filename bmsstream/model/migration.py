"""Opening a model of format 1, which had one operator and a network to correct it.

Its circuit, ranges, record and identity carry over. It gets the local operators that its circuit implies, and since
it does not say what its logs could identify, errors as wide as such logs usually leave.
"""

from __future__ import annotations

import dataclasses
import json
import zlib
from dataclasses import dataclass
from typing import Any

import numpy as np

from bmsstream.arrays import Floats
from bmsstream.errors import InputError
from bmsstream.model.linearised import linearised_operator
from bmsstream.model.parts import Circuit, Errors, Operator, Ranges

GENTLE_RATE = 0.3
UNIDENTIFIED = {False: (0.005, 0.12, 0.08), True: (0.008, 0.6, 0.6)}
"""At rest in volts, and the shares of a steady and a sudden load; by whether every load was gentle."""
CHARGED_V = {True: 0.01, False: 0.03}
"""At rest after a charge; by whether the logs held one."""


@dataclass(frozen=True, eq=False)
class FormerOperator:
    step_s: int
    block_edges: Floats
    coefficients: Floats
    soc_eigenvalue: float
    left_eigenvector: Floats
    calibration_v: Floats
    calibration_soc: Floats


@dataclass(frozen=True, eq=False)
class FormerErrors:
    rest_v: float
    ocv_soc: float
    fast_share: float
    slow_share: float
    table_factor: Floats
    resistance_share: float
    modal_factor: float
    modal_soc: float


@dataclass(frozen=True, eq=False)
class FormerModel:
    """The file's sections in their order, on which the identity depends."""

    capacity_ah: float
    ranges: Ranges
    operator: FormerOperator
    correction: dict[str, Any] | None
    circuit: Circuit
    errors: FormerErrors
    tuning: dict[str, Any]
    training: dict[str, Any]


def migrate(former: FormerModel, plain: dict[str, Any]) -> dict[str, Any]:
    """The fields of a Model. `plain` is `former` as JSON's data; its circuit and ranges have been checked."""
    ranges, missed, old = former.ranges, former.errors, former.operator
    if missed.table_factor.shape != former.circuit.ocv_shift_v.shape:
        raise InputError("errors.table_factor should have the shape of the circuit's tables")
    if former.correction is None:
        operator = Operator(1, old.soc_eigenvalue, old.left_eigenvector[None], old.calibration_v, old.calibration_soc)
    else:
        operator = linearised_operator(former.circuit, former.capacity_ah, ranges.soc)
        operator = dataclasses.replace(operator, soc_eigenvalue=old.soc_eigenvalue)

    rest_v, steady_share, step_share = UNIDENTIFIED[
        bool(np.abs(ranges.current_a).max() < GENTLE_RATE * former.capacity_ah)
    ]
    charged_v = CHARGED_V[bool(ranges.sustained_a[1, 1] > 0.01 * former.capacity_ah)]
    known_v = np.hypot(missed.rest_v * missed.table_factor, np.array([rest_v, charged_v])[:, None, None])
    misses = missed.fast_share, missed.slow_share, missed.table_factor, missed.ocv_soc
    errors = Errors(np.zeros(2), known_v, steady_share, step_share, *misses)
    identity = zlib.crc32(json.dumps(plain | {"training": {}}).encode())
    kept = {name: getattr(former, name) for name in ("capacity_ah", "ranges", "circuit", "training")}
    return kept | {"operator": operator, "errors": errors, "former_identity": identity}
