from pathlib import Path

import numpy as np
import pytest

from bmsstream.sources.bookmark import Bookmark
from bmsstream.sources.follow import FollowSource
from firmware_sim import Cell, drive_cycle


@pytest.fixture(scope="module")
def lines():
    """Gives some rows of a drive, one a second from 1 s, as text."""
    log = drive_cycle(Cell("nmc", soc=0.85, seed=3), 900, seed=2).log

    def text(rows, shift_s=0.0, header=True):
        table = np.column_stack([log.time_s + shift_s, log.current_a, log.voltage_v, log.temperature_c])[rows]
        names = ["time_s,current_a,voltage_v,temperature_c"] * header
        return "\n".join(names + [",".join(map(repr, row)) for row in table.tolist()]) + "\n"

    return text


@pytest.fixture
def follow(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("log.csv").touch()
    with FollowSource("log.csv", {}, Bookmark()) as source:

        def news():
            """The times of the new rows, with "gap" where there is one."""
            batches = [source.read(0) for _ in range(6)]
            return [item for batch in batches for item in ["gap"] * batch.after_gap + batch.time_s.tolist()]

        yield news


def append(text, name="log.csv"):
    with Path(name).open("a") as file:
        file.write(text)


def test_a_row_comes_only_once_its_line_is_complete(lines, follow):
    text, seen = lines(slice(40)), []
    for start in range(0, len(text), 17):
        append(text[start : start + 17])
        seen += follow()
        assert len(seen) == max(text[: start + 17].count("\n") - 1, 0)
    assert seen == [*range(1, 41)]


@pytest.mark.parametrize("how", ["renamed", "emptied"])
@pytest.mark.parametrize(
    ("rows", "expected"),
    [
        (slice(50, 120), [*range(51, 121)]),
        (slice(45, 120), [*range(51, 121)]),
        (slice(0, 120), [*range(51, 121)]),
        (slice(200, 203), ["gap", 201, 202, 203]),
    ],
    ids=["continuing", "overlapping", "exported again", "later"],
)
def test_a_new_file_in_its_place_loses_and_repeats_no_row(lines, follow, how, rows, expected):
    append(lines(slice(50)))
    assert len(follow()) == 50
    Path("log.csv").rename("old.csv") if how == "renamed" else Path("log.csv").write_text("")
    assert follow() == []
    text, seen = lines(rows), []
    for start in range(0, len(text), 70):
        append(text[start : start + 70])
        seen += follow()
    assert seen == expected


def test_the_last_rows_of_a_rotated_file_are_not_lost(lines, follow):
    append(lines(slice(50)))
    follow()
    Path("log.csv").rename("old.csv")
    append(lines(slice(50, 52), header=False), "old.csv")
    append(lines(slice(52, 54)))
    assert follow() == [51, 52, 53, 54]


def test_another_test_written_over_the_file_begins_with_a_gap(lines, follow):
    append(lines(slice(50)))
    follow()
    Path("log.csv").write_text(lines(slice(300, 400), shift_s=-300))
    assert follow() == ["gap", *range(1, 101)]


@pytest.mark.parametrize("how", ["replaced", "deleted"])
def test_the_cycler_may_replace_or_delete_the_file(lines, follow, how):
    append(lines(slice(50)))
    follow()
    if how == "deleted":
        Path("log.csv").unlink()
        assert follow() == []
    append(lines(slice(53)), "new.tmp")
    Path("new.tmp").replace("log.csv")
    assert follow() == [51, 52, 53]
