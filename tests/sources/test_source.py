import time

import numpy as np
import pytest

from bmsstream import InputError, Log
from bmsstream.sources import Batch, LogSource, Source, open_source


class Mine(Source):
    def __init__(self):
        super().__init__("mine")
        self.batches = [Batch([0, 1], [1, 1], [3, 3]), Batch.empty(), Batch([9], [1], [3], after_gap=True), None]

    def read(self, timeout_s=0.1):
        self.report("it hiccuped", "hiccup")
        return self.batches.pop(0)


def test_a_source_needs_only_read_and_each_fault_is_counted_but_told_once():
    with Mine() as source:
        assert [(batch.time_s.tolist(), batch.after_gap) for batch in source] == [([0, 1], False), ([9], True)]
    assert source.faults == {"hiccup": 4}
    assert source.messages() == ["mine: it hiccuped"]
    assert source.messages() == []


def test_a_batch_needs_one_value_per_sample():
    with pytest.raises(InputError, match="voltage_v has 1 values"):
        Batch([0, 1], [1, 1], [3])


def test_a_paced_log_gives_every_row_and_none_early():
    time_s = np.array([np.nan, 100, 101, 101, 99, np.inf, 104])
    due_s = np.array([0, 0, 1, 1, 1, 1, 4]) / 40
    started_s, rows = time.monotonic(), 0
    for batch in LogSource(Log(time_s, np.zeros(7), np.ones(7)), speed=40):
        rows += len(batch)
        assert time.monotonic() - started_s >= due_s[rows - 1]
    assert rows == 7


def test_a_file_is_a_log_unless_a_wire_format_is_named(tmp_path):
    path = tmp_path / "cell.csv"
    path.write_text("Test Time / s,Current / A,Voltage / V\n0,-1,3.7\n1,-1,3.6")
    for options, is_log in (({}, True), ({"wire": "text"}, False)):
        with open_source(path, **options) as source:
            assert isinstance(source, LogSource) == is_log
            assert np.concatenate([batch.voltage_v for batch in source]).tolist() == [3.7, 3.6]


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("/dev/no-such-port", {}, "no such port.*Ports present"),
        ("nonsense://x", {}, "Ports present"),
        ("socket://127.0.0.1", {}, "needs a host and a port"),
        ("socket://127.0.0.1:99999", {}, "needs a host and a port"),
        ("loop://", {"speed": 2}, "--speed does not apply"),
        ("loop://", {"wire": "morse"}, "no wire format"),
        ("loop://", {"wire": "binary", "units": "mA"}, "--units does not apply"),
        ("loop://", {"wire": "scpi"}, "choose --instrument"),
        ("loop://", {"queries": ["FETC?"]}, "--columns voltage,current"),
        ("loop://", {"reconnect_s": -1}, "--reconnect"),
        ("-", {"instrument": "bk-8600"}, "cannot be polled"),
    ],
)
def test_what_cannot_be_opened_is_refused_with_the_remedy(name, options, message):
    with pytest.raises(InputError, match=message):
        open_source(name, **options)
