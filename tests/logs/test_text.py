import numpy as np
import pytest

from bmsstream import InputError

HEADER = "Time (s),Current (A),Voltage (V),Temperature (°C)"


@pytest.fixture
def text(table, cell):
    return table(HEADER, cell.t, cell.i, [f"{volts:.4f}" for volts in cell.v], [f"{c:.2f}" for c in cell.c])


@pytest.mark.parametrize(
    "encoding",
    ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "cp437", "mac-roman", "gbk", "cp932"],
)
def test_any_encoding_reads_the_same(read, text, cell, is_cell, encoding):
    np.testing.assert_allclose(is_cell(read(text.encode(encoding))).temperature_c, cell.c)


CHANGES = {
    "CRLF": lambda text: text.replace("\n", "\r\n"),
    "CR": lambda text: text.replace("\n", "\r"),
    "no last newline": str.rstrip,
    "empty rows": lambda text: text.replace("\n", "\n\n,,,\n"),
    "trailing separators": lambda text: text.replace("\n", ",,\n"),
    "decimal commas": lambda text: text.replace(",", ";").replace(".", ","),
    "decimal commas and tabs": lambda text: text.replace(",", "\t").replace(".", ","),
    "quoted decimal commas": lambda text: '"' + text.replace(",", '","').replace(".", ",").replace("\n", '"\n"')[:-1],
    "padding": lambda text: text.replace(",", "  ,  "),
    "spaces": lambda text: text.replace(",", "   "),
    "preamble": lambda text: f'Cell,7\nTime,Current,Voltage limits\n"open quote\n1,2,3\n\0\0\n{text}',
    "long preamble": lambda text: "Loop 1 from point number 0 to 9\n" * 4000 + text,
    "index column": lambda text: "".join(f"{n or ''},{line}\n" for n, line in enumerate(text.splitlines())),
    "header on two lines": lambda text: text.replace("Time (s)", '"Time\n(s)"'),
    "minus sign": lambda text: text.replace("-", "−"),
}


@pytest.mark.parametrize("change", CHANGES)
def test_the_way_a_table_is_saved_changes_nothing(read, text, is_cell, change):
    assert is_cell(read(CHANGES[change](text))).notes == ()


@pytest.mark.parametrize(
    "line",
    [
        HEADER,
        "s,A,V,°C",
        "Test paused by the operator",
        "Total,12.5,3.7,25",
        "Step 2 summary,200,3.7",
        "5,1,3.7,256,1,3.7,25",
    ],
)
def test_a_line_that_is_no_record_is_left_out_with_a_note(read, text, is_cell, line):
    lines = text.splitlines(keepends=True)
    log = is_cell(read("".join([*lines[:50], f"{line}\n", *lines[50:]])))
    assert log.notes[0].startswith("line 51 is left out")


def test_a_row_of_totals_is_no_record(read, table, cell, is_cell):
    text = table("Exclude,t/s,I/A,U/V", ["No"] * 160, cell.t, cell.i, cell.v)
    assert "summary line" in is_cell(read(f"{text}Total,128800,-50,600\n")).notes[0]


def test_joined_exports_may_order_their_columns_differently(read, table, cell, is_cell):
    first = table("t/s,I/A,U/V", cell.t[:70], cell.i[:70], cell.v[:70])
    is_cell(read(first + table("U/V,t/s,I/A", cell.v[70:], cell.t[70:], cell.i[70:])))
    with pytest.raises(InputError, match="line 72 starts a table with other columns"):
        read(first + table("t/s,I/mA,U/V", cell.t[70:], cell.i[70:], cell.v[70:]))


@pytest.mark.parametrize("cell_text", ["N/A", "", "#N/A", "--", "nan", "OVERLOAD"])
def test_a_missing_cell_is_nan_and_its_row_is_kept(read, text, cell, cell_text):
    log = read(text.replace("\n300.0,-2.5,", f"\n300.0,{cell_text},"))
    assert len(log) == 160 and np.flatnonzero(np.isnan(log.current_a)).tolist() == [29]
    assert "row 30 has no current" in log.notes[-1]


@pytest.mark.parametrize("lost", range(2, 24))
def test_a_cut_off_last_line_never_gives_a_wrong_value(read, text, cell, lost):
    log = read(text[:-lost])
    np.testing.assert_array_equal(log.voltage_v, cell.v[:-1])
    assert "cut off" in log.notes[0]


def test_thousands_separators_are_told_from_decimal_marks(read):
    log = read("t/s;I/mA;U/mV\n999,5;1.500;3.712\n1.000,5;1.500;3.713\n")
    assert (log.time_s[1], log.current_a[1], log.voltage_v[1]) == (1000.5, 1.5, 3.713)
    assert read("t/s;I/A;U/V\n1;1,500;3,712\n").current_a[0] == 1.5
    doubtful = "t/s;I/mA;U/mV\n1;1,500;3712\n"
    with pytest.raises(InputError, match=r"line 2.*'1,500'.*--decimal"):
        read(doubtful)
    assert [read(doubtful, decimal=mark).current_a[0] for mark in ("point", "comma")] == [1.5, 0.0015]


def test_commas_for_both_purposes_are_refused(read, text):
    with pytest.raises(InputError, match="semicolons"):
        read(text.replace(".", ","))


@pytest.mark.parametrize("pad", [False, True])
def test_a_nested_export_gives_its_records_with_the_state_of_their_step(read, cell, is_cell, pad):
    lines = [
        "Cycle ID,Cap_Chg(mAh),Cap_DChg(mAh),Efficiency(%)",
        ",Step ID,Step Type,Step Time,Current(mA),Voltage(V),Cap(mAh)",
        ",,Record ID,Time(H:M:S:ms),Vol(mV),Cur(mA),Temperature(?)",
        "1,138.9,277.8,50",
    ]
    for row in range(160):
        if row % 20 == 0:
            lines.append(f",{row // 20 + 1},{['Rest', 'CC_DChg', 'Rest', 'CC_Chg'][row // 20 % 4]},0:03:20:000,5,3.7,9")
        minutes, seconds = divmod(10 * (row % 20 + 1), 60)
        lines.append(f",,{row + 1},0:{minutes:02}:{seconds:02}:000,{cell.v[row] * 1e3:.1f},{abs(cell.i[row]) * 1e3},25")
    is_cell(read("".join(line + "," * (pad * (6 - line.count(","))) + "\n" for line in lines)))


def test_summaries_under_headers_of_their_own_are_left_out(read, table, cell, is_cell):
    text = ""
    for step in range(1, 9):
        rows = cell.step == step
        text += f"Step\tMode\tPeriod\tCapacity/mAh\n{step}\t3\t200\t12.5\n"
        columns = np.flatnonzero(rows), cell.t[rows], cell.v[rows], cell.i[rows]
        text += table("Record\tTestTime/Sec\tVoltage/V\tCurrent/A", *columns, separator="\t")
    is_cell(read(text))


@pytest.mark.parametrize("end", ["\n", "\r"])
def test_a_last_json_line_is_whole_without_a_line_end(read, end):
    lines = [f'{{"t_s": {row}, "current_a": -1, "voltage_v": {3.7121 if row < 20 else 3.7}}}' for row in range(21)]
    assert read(end.join(lines)).voltage_v.tolist() == [3.7121] * 20 + [3.7]
    assert len(read(end.join(lines)[:-2])) == 20


def test_a_last_line_with_more_cells_than_the_others_is_not_cut_off(read):
    log = read("t/s,I/A,x,U/V\n0,0,0,3.7\n" + "".join(f"{row},0,0\n" for row in range(1, 5)) + "5,0,0,3.6")
    assert log.voltage_v[-1] == 3.6
