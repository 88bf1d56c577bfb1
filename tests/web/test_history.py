import math
import tracemalloc

import numpy as np
import pytest

from bmsstream.web import history
from bmsstream.web.history import History


@pytest.fixture(autouse=True)
def small(monkeypatch):
    monkeypatch.setattr(history, "MOST_VALUES", 600)


def test_every_span_holds_the_extremes_and_events_of_its_samples_however_they_came():
    chance, count = np.random.default_rng(1), 200_000
    values = np.column_stack([np.arange(count), chance.normal(size=count)])
    values[chance.random(count) < 0.1, 1] = np.nan
    events = np.where(chance.random(count) < 1e-4, 1 << chance.integers(0, 62, count), 0)
    kept, edges = History(2), np.unique(chance.integers(1, count, 900))
    for some, bits in zip(np.split(values, edges), np.split(events, edges), strict=True):
        kept.add(some, bits)
    spans = kept.outline(-math.inf, math.inf, 100)
    assert 90 <= len(spans.first) <= 102 and spans.first[0] == 0
    assert np.array_equal(spans.low, np.fmin.reduceat(values, spans.first), equal_nan=True)
    assert np.array_equal(spans.high, np.fmax.reduceat(values, spans.first), equal_nan=True)
    assert np.array_equal(spans.events, np.bitwise_or.reduceat(events, spans.first))
    latest = kept.outline(count - 50, count - 10, 100)
    assert np.array_equal(latest.low, values[-51:-8], equal_nan=True)
    early = kept.outline(10_000, 30_000, 100)
    assert early.low[0, 0] < 10_000 < 30_000 < early.high[-1, 0] and 15 < len(early.first) < 40


def test_memory_stays_flat():
    kept, held = History(2), []
    tracemalloc.start()
    for start in range(0, 100_000, 1000):
        kept.add(np.arange(start, start + 1000.0)[:, None].repeat(2, 1), np.zeros(1000, int))
        held.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert max(held[50:]) < 1.5 * max(held[:10])
