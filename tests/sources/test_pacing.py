import math

import numpy as np

from bmsstream.sources import pacing


def test_lateness_does_not_add_up_and_no_timestamp_stalls_the_pace(monkeypatch):
    monkeypatch.setattr(pacing.time, "monotonic", lambda: 100.0)
    pacer = pacing.Pacer(2.0)
    assert pacer.schedule(np.array([10.0, 12.0])).tolist() == [100, 101]
    monkeypatch.setattr(pacing.time, "monotonic", lambda: 500.0)
    assert pacer.schedule(np.array([14.0, math.nan, 16.0, 1e9, 18.0])).tolist() == [102, 102, 103, 113, 113]
