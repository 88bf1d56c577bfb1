"""A state before its first sample."""

from __future__ import annotations

import math

from bmsstream.jit import kernel
from bmsstream.model.tables import between, clamp, locate
from bmsstream.runtime.constants import Constants
from bmsstream.runtime.conventions import battery_size
from bmsstream.runtime.ekf.belief import new_ah
from bmsstream.runtime.ekf.hypotheses import START_SIGMA_SOC
from bmsstream.runtime.ekf.prediction import BLIND_PERIODS
from bmsstream.runtime.sampling.plausibility import COARSE_V
from bmsstream.runtime.state import Cell


@kernel
def set_options(
    model: Constants, cell: Cell, initial_soc: float, capacity_ah: float, temperature_c: float, calibrated: bool
) -> None:
    """Put the options into a state of zeros. NaN stands for one that is not known."""
    options, circuit, stated = cell.options, model.circuit, not math.isnan(temperature_c)
    options.initial_soc, options.calibrated, options.stated_temperature = initial_soc, calibrated, stated
    options.size = battery_size(model.capacity_ah, capacity_ah)
    options.nominal_ah = new_ah(model, cell)
    options.count_scale = 1.0 if math.isnan(capacity_ah) else options.nominal_ah / capacity_ah
    cell.temperature_c = temperature_c if model.uses_temperature and stated else model.default_temperature_c
    cell.doubts.blind_periods = BLIND_PERIODS + 1 if model.uses_temperature and not stated else 0
    cell.doubts.resolution_v = COARSE_V

    # What is reported if the first samples are rejected.
    soc = 0.5 if math.isnan(initial_soc) else initial_soc
    cell.modal.soc = cell.soc_coulomb = cell.belief.soc = soc
    cell.belief.variance = START_SIGMA_SOC**2
    ocv = locate(circuit.ocv_soc, circuit.knots, soc)
    above_v = between(circuit.ocv_v[ocv.knot], circuit.ocv_v[ocv.knot + 1], clamp(ocv.share, 0.0, 1.0))
    cell.voltage_model_v = circuit.origin_v + above_v
