import bz2
import gzip
import io
import lzma
import zipfile
from datetime import datetime, timedelta

import numpy as np
import pytest
from arro3.core import Array, Table
from arro3.io import write_parquet
from scipy.io import savemat

from bmsstream import InputError, read_log
from bmsstream.logs.table.numerals import cell_text

LABELS = ["Test Time (s)", "Current (A)", "Voltage (V)"]


def archive(members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as file:
        for name, content in members.items():
            file.writestr(name, content)
    return buffer.getvalue()


def workbook(sheets, dimension="A1:C9"):
    def cell(value):
        return f'<c t="inlineStr"><is><t>{value}</t></is></c>' if isinstance(value, str) else f"<c><v>{value}</v></c>"

    kind = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"
    names = "".join(f'<sheet name="{name}" sheetId="{n + 1}" r:id="r{n}"/>' for n, name in enumerate(sheets))
    links = "".join(f'<Relationship Id="r{n}" Type="{kind}/worksheet" Target="worksheets/{n}.xml"/>' for n in range(9))
    members = {
        "_rels/.rels": f'<Relationships><Relationship Id="r" Type="{kind}/officeDocument" Target="xl/workbook.xml"/>'
        "</Relationships>",
        "xl/workbook.xml": f'<workbook xmlns:r="{kind}"><sheets>{names}</sheets></workbook>',
        "xl/_rels/workbook.xml.rels": f"<Relationships>{links}</Relationships>",
    }
    for n, rows in enumerate(sheets.values()):
        data = "".join(f"<row>{''.join(map(cell, row))}</row>" for row in rows)
        members[f"xl/worksheets/{n}.xml"] = (
            f'<worksheet><dimension ref="{dimension}"/><sheetData>{data}</sheetData></worksheet>'
        )
    return archive(members)


def matlab(variables):
    buffer = io.BytesIO()
    savemat(buffer, variables, do_compression=True)
    return buffer.getvalue()


@pytest.fixture
def rows(cell):
    return np.array([cell.t, cell.i, cell.v]).T.tolist()


@pytest.fixture
def text(table, cell):
    return table(",".join(LABELS), cell.t, cell.i, cell.v).encode()


@pytest.mark.parametrize(
    "pack", [bytes, gzip.compress, bz2.compress, lzma.compress, lambda data: archive({"a.txt": data})]
)
def test_the_kind_of_file_is_told_by_content(save, text, is_cell, pack):
    is_cell(read_log(save(pack(text), "misnamed.xls")))


def test_a_cut_off_gzip_is_read_as_far_as_it_goes(read, text, cell):
    log = read(gzip.compress(text)[:-200])
    assert 50 < len(log) < 160 and "compressed file is cut off" in log.notes[0]
    np.testing.assert_array_equal(log.current_a, cell.i[: len(log)])


def test_the_sheet_of_records_is_found_and_continued(read, rows, is_cell):
    sheets = {
        "Info": [["Channel", 8]],
        "Empty": [],
        "Statistics": [["Cycle_Index", *LABELS], [1, *rows[79]], [2, *rows[159]]],
        "Channel_1": [["A title"], LABELS, *rows[:60]],
        "Channel_2": [LABELS, *rows[60:120]],
        "Channel_3": rows[120:],
    }
    assert "'Channel_1', 'Channel_2', 'Channel_3'" in is_cell(read(workbook(sheets))).notes[0]


def test_temperatures_on_a_sheet_of_their_own_are_matched_by_record_number(read, rows, cell, is_cell):
    records = [["DataPoint", *LABELS], *([n, *row] for n, row in enumerate(rows))]
    side = [["Auxiliary channels"], ["DataPoint", "T1"], *([n, cell.c[n]] for n in range(1, 160))]
    log = is_cell(read(workbook({"record": records, "auxTemp": side})))
    np.testing.assert_array_equal(log.temperature_c, [np.nan, *cell.c[1:]])


def test_sheets_of_separate_tests_need_the_option(read, rows, is_cell):
    book = workbook({"Cell A": [LABELS, *rows[:50]], "Cell B": [LABELS, *rows]})
    with pytest.raises(InputError, match=r"separate tests.*--sheet"):
        read(book)
    is_cell(read(book, sheet="cell b"))
    assert len(read(book, sheet="Cell A,Cell B")) == 210


@pytest.mark.parametrize("value", [timedelta(hours=36, seconds=1.5), datetime(1900, 1, 1, 12, 0, 1, 500000)])
def test_a_spreadsheets_duration_keeps_its_days(read, value):
    assert read(f"Time,I/A,U/V\n{cell_text(value)},0,3.7\n").time_s[0] == 129601.5


def test_parquet_is_read_with_its_nulls(save, cell, is_cell):
    columns = {"test_time_second": cell.t.astype(int), "current_ampere": cell.i, "voltage_volt": cell.v}
    arrays = {name: Array.from_numpy(values) for name, values in columns.items()}
    arrays["surface_temperature_celsius"] = Array([None, *cell.c[1:].tolist()], arrays["voltage_volt"].type)
    path = save(b"", "misnamed.csv")
    write_parquet(Table.from_pydict(arrays), path, compression="snappy")
    np.testing.assert_array_equal(is_cell(read_log(path)).temperature_c, [np.nan, *cell.c[1:]])


def test_matlab_vectors_are_found_wherever_they_are(read, cell, rows, is_cell):
    vectors = {"time": cell.t, "current": cell.i, "voltage": cell.v, "note": "x", "limits": [2.5, 4.2]}
    halves = [{"data": {"Time": cell.t[:80], "I": cell.i[n : n + 80], "V": cell.v[n : n + 80]}} for n in (0, 80)]
    for variables in (vectors, {"a": {"b": vectors}}, {"cycle": halves}, {"matrix": rows}):
        is_cell(read(matlab(variables)))
    with pytest.raises(InputError, match=r"several logs.*--sheet"):
        read(matlab({"one": vectors, "two": vectors}))
    is_cell(read(matlab({"one": vectors, "two": vectors}), sheet="two"))


@pytest.mark.parametrize(
    ("content", "name", "message"),
    [
        (b"NEWARE2023\0\0", "a.csv", "BTSDA"),
        (archive({"data.ndc": "x", "Step.xml": "x"}), "a.ndax", "BTSDA"),
        (b"BIO-LOGIC MODULAR FILE\x1a", "a.txt", "EC-Lab"),
        (b"\0\1\0\0Standard Jet DB\0", "a.res", "MITS"),
        (bytes(range(256)), "a.cex", "LAND"),
        (bytes(range(256)), "a.017", "Maccor"),
        (b"MATLAB 7.3".ljust(126) + b"IM", "a.mat", "-v7"),
        (b"MATLAB 5.0".ljust(124) + b"\0\1IM" + b"\xff" * 20, "a.mat", "cannot be read"),
        (b"PAR1 and no more", "a.parquet", "cannot be read"),
        (b"PK\3\4 and no more", "a.xlsx", "cannot be opened"),
        (b"\xd0\xcf\x11\xe0 and no more", "a.xls", "cannot be opened"),
        (b"\x1f\x8b and no more than this", "a.gz", "damaged"),
        (b"<html><table>", "a.xls", "save it as CSV"),
        (b"", "a.csv", "empty"),
        (b"Time,Current,Voltage\n", "a.csv", "no records"),
        (b"Dear reader,\nhello.\n", "a.txt", "no table"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_cannot_be_read_gets_a_remedy(save, content, name, message):
    with pytest.raises(InputError, match=f"{name}: .*{message}"):
        read_log(save(content, name))


def test_a_missing_file_or_a_folder_is_bad_input(tmp_path):
    for path in (tmp_path, tmp_path / "none.csv"):
        with pytest.raises(InputError, match="cannot be read"):
            read_log(path)


OVERSIZED = {
    "line": lambda text: text + b"1" * (2 << 20),
    "columns": lambda text: text.replace(b"\n", b",1" * 5000 + b"\n"),
    "columns later": lambda text: text + b"1," * 5000 + b"\n",
    "columns without a header": lambda text: (b"1," * 5000 + b"\n") * 3,
    "stray lines": lambda text: text + b"a\n" * 22000,
    "gzip": lambda text: gzip.compress(text + bytes(40 << 20)),
    "zip": lambda text: archive({"a.csv": text + bytes(40 << 20)}),
    "sheet": lambda text: workbook({"a": [LABELS]}, "A1:ZZ1000000"),
    "matlab": lambda text: matlab({"time": np.zeros(5 << 20)}),
}


@pytest.mark.parametrize("kind", OVERSIZED)
def test_input_past_a_limit_is_refused(read, text, kind):
    with pytest.raises(InputError, match="limit"):
        read(OVERSIZED[kind](text))


@pytest.mark.parametrize(
    "dates",
    [
        ([2008, 4, 2, 23, 0, 0.0], [2008, 4, 3, 1, 0, 0.0]),
        ("2008-04-02 23:00:00", "03-Apr-2008 01:00:00"),
        (733_500.5, 733_500.5 + 1 / 12),
    ],
)
def test_the_dates_of_matlab_cycles_give_the_pause_between_them(read, cell, dates):
    data = {"Time": cell.t - cell.t[0], "Current": cell.i, "Voltage": cell.v}
    buffer = io.BytesIO()
    savemat(buffer, {"cycle": [{"time": date, "data": data} for date in dates]})
    assert read(buffer.getvalue()).time_s[160] == pytest.approx(7200, abs=1e-3)
