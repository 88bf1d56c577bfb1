"""The file that `--state` names: the estimator's state, and how far the source and the output had got."""

from __future__ import annotations

import contextlib
import json
import math
import time
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from bmsstream.errors import InputError
from bmsstream.files import FileInUseError, checksum, read_document, write_atomically
from bmsstream.live.columns import column_names
from bmsstream.live.locks import discard, lock
from bmsstream.live.output import Extent, Output
from bmsstream.live.rows import SAMPLE, TIME, Rows, accepted
from bmsstream.logs.limits import MAX_CELLS
from bmsstream.sources.bookmark import KEPT_ROWS, Bookmark
from bmsstream.sources.seams import longest_step_s

FORMAT = "bmsstream-checkpoint"
FORMAT_VERSION = 1
EVERY_S = 1.0
_CELLS_A_CHECKPOINT = 10
"""A longer string is saved less often in proportion, so that saving takes no more of the time or the disk."""
_REMEDY = "delete it to start afresh, or name another --state"


@dataclass
class Progress:
    """What a later run must know to join its samples to this one's."""

    recent: Rows
    """The last few accepted rows."""
    bookmark: Bookmark = field(default_factory=Bookmark)
    longest_step_s: float = 0.0
    unix_time_s: float = 0.0
    """When the last row was done."""
    clock_shift_s: float = 0.0
    """What is added to a device's time, since its clock restarted between two runs."""

    def add(self, rows: Rows) -> None:
        self.bookmark = self.bookmark.after(rows[:, SAMPLE])
        sound = accepted(rows)
        self.longest_step_s = max(self.longest_step_s, longest_step_s(self.recent[-1:, TIME], sound[:, TIME]))
        self.recent = np.concatenate([self.recent, sound[-KEPT_ROWS:]])[-KEPT_ROWS:]


@dataclass(frozen=True)
class Checkpoint:
    estimator: dict[str, Any]
    options: dict[str, Any]
    progress: Progress
    output: Extent | None
    cells: int = 1
    sensed: bool = False
    """The cells have their own temperatures."""
    gauge: dict[str, Any] | None = None
    """The fields of the run's `Gauging`."""


def dumps(checkpoint: Checkpoint) -> str:
    progress, bookmark = checkpoint.progress, checkpoint.progress.bookmark
    content = {
        "options": checkpoint.options,
        "output": checkpoint.output and checkpoint.output._asdict(),
        "source": {"rows": bookmark.rows, "first": _to_lines(bookmark.first), "last": _to_lines(bookmark.last)},
        "recent": _to_lines(progress.recent),
        "longest_step_s": progress.longest_step_s,
        "unix_time_s": progress.unix_time_s,
        "clock_shift_s": progress.clock_shift_s,
        "estimator": checkpoint.estimator,
        "cells": checkpoint.cells,
    }
    content |= {"cell_temperatures": True} if checkpoint.sensed else {}
    content |= {"gauge": checkpoint.gauge} if checkpoint.gauge else {}
    document = {"format": FORMAT, "format_version": FORMAT_VERSION, "checksum": checksum(content), "content": content}
    return json.dumps(document) + "\n"


def load(path: Path) -> Checkpoint:
    document = read_document(path, FORMAT, FORMAT_VERSION, "a state saved by `bmsstream run`", _REMEDY)
    try:
        content = document["content"]
        if document["checksum"] == checksum(content):
            source, output = content["source"], content["output"]
            bookmark = Bookmark(int(source["rows"]), _from_lines(source["first"], 3), _from_lines(source["last"], 3))
            times_s = [float(content[name]) for name in ("longest_step_s", "unix_time_s", "clock_shift_s")]
            cells, sensed = int(content.get("cells", 1)), bool(content.get("cell_temperatures"))
            if not 1 <= cells <= MAX_CELLS:
                raise ValueError(cells)
            recent = _from_lines(content["recent"], len(column_names(cells, sensed)))
            progress, extent = Progress(recent, bookmark, *times_s), output and Extent(**output)
            options = dict(content["options"])
            return Checkpoint(content["estimator"], options, progress, extent, cells, sensed, content.get("gauge"))
    except (KeyError, TypeError, ValueError, AttributeError):
        pass
    raise InputError(f"{path}: is damaged: it does not match its checksum; {_REMEDY}")


def _to_lines(rows: Rows) -> list[str]:
    """As text, for JSON has no NaN."""
    return [",".join(map(repr, row)) for row in rows.tolist()]


def _from_lines(lines: list[str], width: int) -> Rows:
    return np.array([line.split(",") for line in lines], float).reshape(len(lines), width)


class StateFile:
    """Writes checkpoints in a thread of its own, so that a slow disk delays no result."""

    def __init__(self, path: str) -> None:
        self.path = Path(path)
        self._spare = self.path.with_name(f"{self.path.name}.newer")
        """Takes the checkpoints while another program holds the file, which on Windows then cannot be replaced."""
        # The file itself is replaced by each checkpoint, so the lock needs another.
        self._lock_path = self.path.with_name(f".{self.path.name}.lock")
        try:
            self._lock_file = self._lock_path.open("ab")
        except OSError as error:
            raise InputError(
                f"{path}: cannot be written ({error.strerror}); name a file in a writable folder"
            ) from None
        try:
            lock(self._lock_file, path)
        except InputError:
            self._lock_file.close()
            raise
        self._writer = ThreadPoolExecutor(1, "checkpoints")
        self._writing: Future[None] | None = None
        self._due_s = -math.inf

    def load(self) -> Checkpoint | None:
        if not self.path.exists():
            return None
        is_behind = self._spare.exists() and self._spare.stat().st_mtime_ns >= self.path.stat().st_mtime_ns
        return load(self._spare if is_behind else self.path)

    @property
    def is_due(self) -> bool:
        return time.monotonic() >= self._due_s and (self._writing is None or self._writing.done())

    def save(self, checkpoint: Checkpoint, output: Output | None) -> None:
        """Start writing. `wait` raises what went wrong."""
        self._due_s = time.monotonic() + EVERY_S * max(checkpoint.cells / _CELLS_A_CHECKPOINT, 1)
        self._writing = self._writer.submit(self._write, checkpoint, output)

    def wait(self) -> None:
        writing, self._writing = self._writing, None
        if writing:
            writing.result()

    def close(self) -> None:
        self._writer.shutdown()
        discard(self._lock_file, self._lock_path)

    def _write(self, checkpoint: Checkpoint, output: Output | None) -> None:
        if output:
            output.sync()  # a checkpoint must never be ahead of the rows that it counts
        text = dumps(checkpoint)
        try:
            write_atomically(self.path, text)
        except FileInUseError:
            write_atomically(self._spare, text)
        else:
            with contextlib.suppress(OSError):
                self._spare.unlink()
