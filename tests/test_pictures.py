import numpy as np

from bmsstream.pictures import outline


def test_a_long_trace_is_thinned_but_keeps_every_spike():
    values = np.zeros(100_003)
    spikes = [0, 41_234, 77_777, 100_002]
    values[spikes], values[41_233] = [1, -1, 1, -1], np.nan
    rows = outline(values)
    assert len(rows) < 7000 and set(spikes) <= set(rows) and (np.diff(rows) > 0).all()
