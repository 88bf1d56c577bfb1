"""Makers' own files. The Neware file is simulated, in the layout of version 29 that fastnda reads."""

import struct
import sys
from datetime import datetime, timedelta

import numpy as np
import pytest

from bmsstream import InputError


@pytest.fixture
def nda(cell):
    data = bytearray(b"NEWARE".ljust(14, b"\0") + bytes([29]).ljust(2048, b"\0"))
    for row, (time_s, amps, volts, step) in enumerate(zip(cell.t, cell.i, cell.v, cell.step, strict=True)):
        step_s, kind = 10 * (row % 20 + 1), {1: 1, -1: 2, 0: 4}[int(np.sign(amps))]
        counts = [round(max(side * amps, 0) * 1e4 * step_s) for side in (1, -1)]
        date = (datetime(2024, 3, 25) + timedelta(seconds=time_s)).timetuple()[:6]
        head = 0x55, row + 1, 0, step, kind, step, step_s * 1000, round(volts * 1e4), round(amps * 1e4)
        data += struct.pack("<BxIIHBBQii8x2q16xH5Bxi4x", *head, *counts, *date, 6000)
    return bytes(data)


def test_a_neware_file_is_read_through_the_extra(nda, read, cell):
    pytest.importorskip("fastnda")
    log = read(nda)
    assert log.reading.maker == "Neware"
    # The library keeps single precision.
    got = [log.time_s, log.current_a, log.voltage_v, log.charge_ah]
    np.testing.assert_allclose(got, [cell.t, cell.i, cell.v, cell.q], atol=1e-6)
    with pytest.raises(InputError, match=r"cannot be read.*BTSDA"):
        read(nda[:2000])


def test_without_the_extra_the_message_names_it(nda, read, monkeypatch):
    monkeypatch.setitem(sys.modules, "fastnda", None)
    with pytest.raises(InputError, match=r"bmsstream\[neware\]"):
        read(nda)


def test_a_biologic_file_is_refused_with_the_way_to_export_it(read):
    with pytest.raises(InputError, match=r"BioLogic binary file.*\.mpt"):
        read(b"BIO-LOGIC MODULAR FILE\x1a" + bytes(100))
