import numpy as np
import pytest

from bmsstream import InputError
from firmware_sim import Sensors, String, VirtualCycler, charge, constant_current


def test_one_charge_passes_through_every_cell_and_the_first_at_a_limit_stops_the_string():
    string = String(4, soc=0.9, soc_spread=0.12, capacity_spread=0.1, sensors=Sensors.ideal())
    start = np.array([cell.soc for cell in string.cells])
    down = constant_current(string, -3.0)
    both = down + charge(string)
    assert np.ptp(start) == pytest.approx(0.12) and np.ptp(both.capacity_ah[0]) == pytest.approx(0.3)
    assert (both.soc - start) * both.capacity_ah == pytest.approx(np.tile(both.log.charge_ah[:, None], 4), abs=1e-6)
    for end_v, limit_v in ((np.sort(down.log.cell_voltage_v[-1]), 2.5), (-np.sort(-both.log.cell_voltage_v[-1]), 4.2)):
        assert end_v[0] == pytest.approx(limit_v, abs=1e-3) and abs(end_v[1] - limit_v) > 5e-3
    assert 2.499 < both.log.cell_voltage_v.min() < both.log.cell_voltage_v.max() < 4.201


def test_a_wire_format_with_one_voltage_cannot_serve_a_string():
    with pytest.raises(InputError, match="csv, json or can"):
        VirtualCycler(String(2), wire="binary")
