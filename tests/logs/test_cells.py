import numpy as np
import pytest

from bmsstream import InputError, read_log
from bmsstream.logs import LogFeed
from bmsstream.logs.table.options import parse_options
from bmsstream.wire.events import Notice, Reading
from bmsstream.wire.text import TextParser

VOLTS = [3.701, 3.652, 3.803]


def lines(header, values="3.701,3.652,3.803"):
    return "".join(f"{line}\n" for line in [*([header] if header else []), *(f"{k},-1.5,{values}" for k in range(100))])


@pytest.fixture
def both(tmp_path):
    """The last row's cell voltages and the reader's remarks, on which a log and the wire must agree."""

    def read(text, **options):
        (tmp_path / "log.csv").write_text(text)
        log = read_log(tmp_path / "log.csv", **options)
        events = TextParser(parse_options(options, on_wire=True)).feed(text.encode())
        cells = () if log.cell_voltage_v is None else tuple(log.cell_voltage_v[-1])
        assert isinstance(events[-1], Reading) and events[-1].cell_voltage_v == pytest.approx(cells, nan_ok=True)
        assert events[-1].voltage_v == pytest.approx(log.voltage_v[-1])
        return list(cells), [" ".join(log.notes), " ".join(e.message for e in events if isinstance(e, Notice))]

    return read


@pytest.mark.parametrize(
    ("names", "values"),
    [
        ("cell1_v,cell2_v,cell3_v", "3.701,3.652,3.803"),
        ("V1,V2,V3", "3.701,3.652,3.803"),
        ("U0 [V],U1 [V],U2 [V]", "3.701,3.652,3.803"),
        ("Cell 3 Voltage,Cell 1 Voltage,Cell 2 Voltage", "3.803,3.701,3.652"),
        ("Voltage,Cell01 (mV),Cell02 (mV),Cell03 (mV)", "11.156,3701,3652,3803"),
        ("cell_1_mv,cell_2_mv,cell_3_mv", "3701,3652,3803"),
        ("Pack Voltage,V1,V2,V3,T1,T2", "11.156,3.701,3.652,3.803,25,26"),
        ("vcell1,vcell2,vcell3,Cell 1 Temp,Cell 2 Temp", "3.701,3.652,3.803,25,26"),
    ],
)
def test_clear_headers_are_read_as_cells_and_that_is_said(both, names, values):
    cells, remarks = both(lines(f"time_s,current_a,{names}", values))
    assert cells == VOLTS and all("in series" in remark for remark in remarks)


def test_numbered_voltages_beside_a_cells_own_are_left_out_and_that_is_said(both):
    cells, remarks = both(lines("time_s,current_a,Voltage,V1,V2"))
    assert cells == [] and all("--cell-columns" in remark for remark in remarks)


@pytest.mark.parametrize("header", ["time_s,current_a,V1,V2,V4", "time_s,I1,V1,I2,V2"])
def test_a_missing_number_or_several_currents_make_no_string(tmp_path, header):
    (tmp_path / "log.csv").write_text(lines(header))
    with pytest.raises(InputError, match="could be"):
        read_log(tmp_path / "log.csv")
    notice, reading = TextParser().feed(lines(header).encode())[:2]
    assert "not read as a string" in notice.message and reading.cell_voltage_v == ()


@pytest.mark.parametrize(
    ("header", "options"),
    [
        ("time_s,current_a,a [V],b [V],c [V]", {"cell_columns": "3-5"}),
        ("time_s,current_a,a [V],b [V],c [V]", {"cell_columns": "? [v]"}),
        ("time_s,current_a,a,b,c", {"cell_columns": ["a", "B", 5]}),
        ("x,y,a,b,c", {"cell_columns": "3-5", "columns": "time,current"}),
        ("", {"cell_columns": "3-5"}),
        ("", {"cell_columns": "3,4,5", "columns": "time=1,current=2"}),
    ],
)
def test_the_option_names_any_columns_as_cells(both, header, options):
    assert both(lines(header), **options)[0] == VOLTS


def test_one_cell_can_be_picked_from_a_string(both):
    assert both(lines("time_s,current_a,V1,V2,V3"), columns="voltage=V2")[0] == []


def test_a_cell_with_no_value_costs_the_others_nothing(both):
    cells, _ = both(lines("time_s,current_a,V1,V2,V3", ",3.652,3.803"))
    assert np.isnan(cells[0]) and cells[1:] == VOLTS[1:]


@pytest.mark.parametrize("wanted", ["3", "0-4", "5-3", "3-9", "1-100000", "Aux*", "2-5", ""])
def test_a_list_that_names_no_string_is_refused(tmp_path, wanted):
    (tmp_path / "log.csv").write_text(lines("time_s,current_a,a,b,c"))
    with pytest.raises(InputError, match=r"--cell-columns|no column for current"):
        read_log(tmp_path / "log.csv", cell_columns=wanted)


def test_a_growing_log_gives_its_cells_piece_by_piece():
    feed, data = LogFeed(), lines("time_s,current_a,V1,V2,V3").encode()
    chunks = [feed.feed(data[start : start + 100]) for start in range(0, len(data), 100)]
    assert np.concatenate([chunk.cell_voltage_v for chunk in chunks if len(chunk)]).tolist() == [VOLTS] * 100


def test_a_json_list_holds_the_cells():
    reading = TextParser().feed(b'{"time_s": 1, "current_a": -1.5, "cells_mv": [3701, 3652, 3803]}\n')[-1]
    assert list(reading.cell_voltage_v) == VOLTS
