"""Finding the table among the first rows of a file or sheet: its header, its row of units and its first record."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

from bmsstream.errors import InputError
from bmsstream.logs.notes import quoted
from bmsstream.logs.table.cells import clear_cells, named_cells
from bmsstream.logs.table.names import meaning, squash
from bmsstream.logs.table.numerals import is_missing, is_numeric
from bmsstream.logs.table.options import Options
from bmsstream.logs.table.times import is_date, is_duration
from bmsstream.logs.table.units import find_unit

Row = Sequence[str]
TIME_ROLES = ("time", "step_time", "date")
SAMPLE_ROWS = 1000
ROWS_ABOVE = 12
"""How far above a header its units may stand."""
_TELLING_RUN = 3
"""A header with this many records straight after it is the table's, not a line of the preamble."""
_SUMMARY_NAMES = re.compile("cycle|step|循环|工步")


@dataclass
class Table:
    labels: list[str]
    """Empty for a table without a header."""
    start: int
    """The index of the first row after the header and its units."""
    units: list[str] = field(default_factory=list)
    indent: int = 0
    """In a nested export, records begin with this many empty cells, and summaries of steps with fewer."""
    run: int = 0
    """How many records follow the header without a break, counted up to a few dozen."""
    usual_decimal: str | None = None
    """The decimal mark to take if no cell shows it."""

    def unit_cell(self, index: int) -> str:
        return self.units[index].strip() if index < len(self.units) else ""


def is_value(cell: str) -> bool:
    return is_numeric(cell) or (len(cell) < 60 and (is_duration(cell) or is_date(cell)))


def is_record(row: Row) -> bool:
    values = 0
    for cell in row:
        values += bool(cell) and is_value(cell)
        if values == 2:
            return True
    return False


def is_bare_record(row: Row) -> bool:
    """With no header to go by, it takes more to tell a record from a sentence that holds numbers."""
    cells = [cell for cell in row[:50] if cell.strip()]
    return is_record(row) and 2 * sum(map(is_value, cells)) >= len(cells) and not cells[0].lstrip().startswith("#")


def width(row: Row) -> int:
    """The number of cells up to the last that holds something."""
    count = len(row)
    while count and not row[count - 1].strip():
        count -= 1
    return count


def indent(row: Row) -> int:
    return next((index for index, cell in enumerate(row) if cell.strip()), len(row))


def clean(label: str) -> str:
    return " ".join(label.replace("\ufeff", "").split())


def find_label(labels: Row, wanted: str) -> int | None:
    for same in (clean, squash):
        matches = [index for index, label in enumerate(labels) if same(label) == same(wanted)]
        if matches:
            return matches[0]
    return None


def lacking(row: Row, options: Options) -> list[str]:
    """Which of time, current and voltage a row would not name, were it the header."""
    roles = {found.role for cell in row if (found := meaning(cell))}
    for role, source in options.columns.items():
        roles.discard(role)
        if isinstance(source, int) or (source and find_label(row, source) is not None):
            roles.add(role)
    if options.cells:
        roles = roles | {"voltage"} if named_cells(row, options.cells) else roles - {"voltage"}
    elif "voltage" not in roles and "current" in roles and options.finds_cells and clear_cells(row):
        roles.add("voltage")
    roles |= {"time"} if options.on_wire or roles.intersection(TIME_ROLES) else set()
    return [role for role in ("time", "current", "voltage") if role not in roles]


def is_summary_header(row: Row) -> bool:
    """Whether a row heads the summaries of cycles or steps that some exports put between their records."""
    named = [cell for cell in row if cell.strip()]
    return len(named) >= 3 and bool(_SUMMARY_NAMES.search(named[0].lower())) and not any(map(is_value, named))


def find_table(rows: Sequence[Row], options: Options) -> Table | None:
    """The table under a header that names time, current and voltage."""
    best = None
    options = Options() if by_position(options) else options
    for index, row in enumerate(rows):
        if len(row) < 3 or is_record(row) or lacking(row, options):
            continue
        if any(indent(inner) > indent(row) and not lacking(inner, options) for inner in rows[index + 1 : index + 2]):
            continue  # It heads the summaries of a nested export.
        table = table_under(rows, index)
        if table.run >= _TELLING_RUN:
            return table
        best = table if best is None or table.run >= best.run else best
    return best


def by_position(options: Options) -> bool:
    numbered = {role for role, source in options.columns.items() if isinstance(source, int)}
    if options.cells and all(isinstance(item, int) for item in options.cells):
        numbered.add("voltage")
    return numbered >= {"current", "voltage"} and bool(numbered.intersection(TIME_ROLES))


def find_bare_table(rows: Sequence[Row], options: Options) -> Table | None:
    """The first run of records, with whatever stands above it as its header."""
    needed = max([3, *(source + 1 for source in options.columns.values() if isinstance(source, int))])
    for index, row in enumerate(rows):
        after = [later for later in rows[index + 1 : index + _TELLING_RUN] if width(later)]
        if len(row) >= needed and is_bare_record(row) and all(map(is_record, after[:1])):
            above = [n for n in range(index) if width(rows[n])][-2:]
            for header in above if above and is_units(rows[above[-1]]) else above[-1:]:
                if width(rows[header]) >= min(needed, width(row)) and not is_record(rows[header]):
                    return table_under(rows, header)
            return Table([], index, run=1 + len(after))
    return None


def no_table_error(rows: Sequence[Row], options: Options) -> InputError:
    """Why no table was found, told by the row that comes nearest to being its header."""
    if not any(map(width, rows)):
        return InputError("it is empty; give a log with time, current and voltage")
    bare_table = find_bare_table(rows, Options())
    if by_position(options):
        found = f"its records have {width(rows[bare_table.start])}" if bare_table else "it has no rows of numbers"
        return InputError(f"--columns asks for more columns than the table has ({found}); check the list")
    candidates = [row for row in rows if width(row) >= 2 and not is_record(row)]
    labels = (
        bare_table.labels if bare_table else min(candidates, key=lambda row: len(lacking(row, options)), default=[])
    )
    if not labels or (not bare_table and len(lacking(labels, options)) == 3):
        return InputError(
            "no table with time, current and voltage was found; export the cycler's records as CSV, "
            "or give --columns, and --encoding if the text is not UTF-8"
        )
    missing = lacking(labels, options) or ["time"]
    if options.cells and "voltage" in missing:
        return no_cells_error(labels)
    names = " or ".join(
        f"{role} ({quoted(str(options.columns[role]))})" if options.columns.get(role) else role for role in missing
    )
    return InputError(
        f"no column for {names} among {listed(labels)}; "
        f"name it with --columns {missing[0]}=NAME, or list all in order, as in --columns time,current,voltage"
    )


def no_cells_error(labels: Row) -> InputError:
    among = listed(labels) or f"the {len(labels)} columns"
    return InputError(
        f"--cell-columns does not name two or more of {among}; give their headers, or numbers such as 3-14"
    )


def listed(labels: Row) -> str:
    named = [quoted(label, 40) for label in labels if label.strip()]
    return ", ".join(named[:30]) + (f" and {len(named) - 30} more" if len(named) > 30 else "")


def records_of(table: Table, rows: Sequence[Row]) -> list[Row]:
    """The first rows of a table that look like records."""
    records: list[Row] = []
    for row in rows[table.start : table.start + 2 * SAMPLE_ROWS]:
        if (not table.indent or indent(row) == table.indent) and is_record(row):
            records.append(row)
            if len(records) == SAMPLE_ROWS:
                break
    return records


def table_under(rows: Sequence[Row], index: int) -> Table:
    table = Table([clean(cell) for cell in rows[index]], index + 1)
    below = next((n for n in range(index + 1, min(index + 4, len(rows))) if width(rows[n])), None)
    if below is not None and is_units(rows[below]):
        table.units, table.start = list(rows[below]), below + 1
    for row in rows[max(index - ROWS_ABOVE, 0) : index]:
        if is_units_above(row):
            table.units = ["", *row[1:]]
    above = [row for row in rows[max(index - 4, 0) : index] if is_summary_header(row)]
    if any(indent(row) < indent(rows[index]) for row in above):
        table.indent = indent(rows[index])
    for row in rows[table.start : table.start + 50]:
        if table.indent and indent(row) != table.indent:
            continue
        if is_record(row) and width(row) * 2 >= min(width(table.labels), 12):
            table.run += 1
        elif width(row) >= 3 and len(lacking(row, Options())) < 3:
            break
    return table


def is_units_above(row: Row) -> bool:
    """LabVIEW states the units in its preamble, as `Volts` and `Amps`, which elsewhere would be a header."""
    return bool(row) and row[0].strip() == "Y_Unit_Label"


def is_units(row: Row) -> bool:
    filled = [cell for cell in row if not is_missing(cell)]
    units = [cell for cell in filled if find_unit(cell.strip(" #~"))]
    is_values = is_record(row) and (len(units) < len(filled) or all(map(is_value, filled)))  # `10mA` may be either
    return bool(units) and not is_values and (len(units) >= 2 or len(filled) == 1)
