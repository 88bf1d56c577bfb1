from pathlib import Path

import pytest

from bmsstream.live.bookmark import Bookmark
from bmsstream.live.follow import FollowSource


@pytest.fixture
def follow(bench):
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


def test_a_row_comes_only_once_its_line_is_complete(bench, drive, follow):
    text, seen = bench.text(drive.log, slice(40)), []
    for start in range(0, len(text), 17):
        append(text[start : start + 17])
        seen += follow()
        assert len(seen) == max(text[: start + 17].count("\n") - 1, 0)
    assert seen == drive.log.time_s[:40].tolist()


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
def test_a_new_file_in_its_place_loses_and_repeats_no_row(bench, drive, follow, how, rows, expected):
    append(bench.text(drive.log, slice(50)))
    assert len(follow()) == 50
    Path("log.csv").rename("old.csv") if how == "renamed" else Path("log.csv").write_text("")
    assert follow() == []
    text, seen = bench.text(drive.log, rows), []
    for start in range(0, len(text), 70):
        append(text[start : start + 70])
        seen += follow()
    assert seen == expected


def test_the_last_rows_of_a_rotated_file_are_not_lost(bench, drive, follow):
    append(bench.text(drive.log, slice(50)))
    follow()
    Path("log.csv").rename("old.csv")
    append(bench.text(drive.log, slice(50, 52), header=False), "old.csv")
    bench.write("log.csv", drive.log, slice(52, 54))
    assert follow() == [51, 52, 53, 54]


def test_another_test_written_over_the_file_begins_with_a_gap(bench, drive, follow):
    append(bench.text(drive.log, slice(50)))
    follow()
    bench.write("log.csv", drive.log, slice(300, 400), shift_s=-300)
    assert follow() == ["gap", *range(1, 101)]


def test_following_resumes_after_the_last_row_done(bench, drive):
    words = ("log.csv", "--follow", "-o", "out.csv", "--state", "state.json", "--count")
    bench.write("log.csv", drive.log, slice(300))
    assert bench.run(*words, 250) == 0
    bench.write("log.csv", drive.log)
    assert bench.run(*words, 650) == 0
    assert Path("out.csv").read_bytes() == bench.replayed("log.csv")
