"""Going on from a checkpoint, and taking the next ones."""

from __future__ import annotations

import dataclasses
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from bmsstream.errors import InputError
from bmsstream.live.checkpoint import Checkpoint, Progress, StateFile
from bmsstream.live.output import Output
from bmsstream.live.probation import Probation
from bmsstream.live.rows import TIME, Rows
from bmsstream.live.tally import cell_count
from bmsstream.live.tracker import Tracker, cell_states
from bmsstream.runtime import Flag
from bmsstream.sources import Batch, Source, seams
from bmsstream.sources.bookmark import Bookmark
from bmsstream.sources.breaks import RESTARTED, RestartBatch, part
from bmsstream.sources.replay import FileSource
from bmsstream.sources.timeline import CLOCK_SLACK_S

_MOST_PENDING = 256
_OPTION_FLAGS = {"capacity_ah": "--capacity", "calibrated": "--calibrated", "temperature_c": "--temperature"}
_OPTION_FLAGS |= {"series": "--series", "parallel": "--parallel", "string": "--string", "modal": "--modal"}


class Resumption:
    """Restores `tracker` from `file` if that exists, joins the new samples to the old, and keeps `file` up to date.

    `is_link` says that the source is a port, whose device has run on meanwhile, and not a log or a pipe.
    With `may_carry`, a state of another model gives what it has learned, where it would else be refused.
    """

    def __init__(
        self, file: StateFile, tracker: Tracker, tell: Callable[[str], None], is_link: bool, may_carry: bool = False
    ) -> None:
        self._file, self.tracker, self.tell, self._is_link = file, tracker, tell, is_link
        saved = file.load()
        self._progress = saved.progress if saved else _no_progress(tracker)
        self._pending: list[Rows] = []
        self.written = saved.output if saved else None
        self.was_saved = saved is not None
        self._output: Output | None = None
        self._has_begun = self._is_joined = self._is_unsaved = self._is_failing = False
        self._doubtful_shift_s = 0.0
        self._probation: Probation | None = None
        if saved:
            self._restore(saved, may_carry)

    @property
    def progress(self) -> Progress:
        if self._pending:
            self._progress.add(np.concatenate(self._pending))
            self._pending.clear()
        return self._progress

    def adopt(self, tracker: Tracker, source_name: str) -> None:
        """Go on with a tracker for another number of cells, before any sample is taken."""
        if self.was_saved:
            raise InputError(
                f"{self._file.path}: is of {cell_count(self.tracker.cells)}, but {source_name} has "
                f"{cell_count(tracker.cells)}; check --cell-columns, or start without the state"
            )
        self.tracker, self._progress = tracker, _no_progress(tracker)

    def catch_up(self, output: Output | None) -> None:
        """After a kill the output is ahead of the checkpoint. It holds the samples, so they are taken again from it."""
        self._output, count = output, 0
        if output is None:
            return
        for rows in output.leftover():
            for batch in self.tracker.batches_of(rows):
                self.add(self.tracker.estimate(batch))
            self.progress.unix_time_s = Path(output.name).stat().st_mtime
            count += len(rows)
        if count:
            self.tell(f"{output.name}: took up the {count:,} rows that were written after the last checkpoint")

    def join(self, batch: Batch, source: Source) -> Iterator[Batch]:
        """`batch` as the tracker must take it. Each part must be estimated before the next is asked for."""
        if not self._has_begun:
            self._begin(source)
        if self._is_joined:
            batch = self._shifted(batch) if self._is_link else batch
            yield self._tested(batch) if self._probation else batch
            return
        if start := self.tracker.first_possible(batch):
            yield part(batch, 0, start)
        if start < len(batch):
            batch, self._is_joined = self._first(part(batch, start)), True
            self.save(wait=True)  # with the clock's shift
            yield batch

    def add(self, rows: Rows) -> None:
        """Lone samples are gathered, since the book-keeping for one would cost more than its estimate."""
        rows = self.tracker.without_gauge(rows)
        if len(rows) + len(self._pending) < _MOST_PENDING:
            self._pending.append(rows)
        else:
            self.progress.add(rows)
        self._progress.unix_time_s, self._is_unsaved = time.time(), True

    def save_if_due(self) -> None:
        """A run is worth more than its checkpoints, so one that cannot be written is only reported."""
        if self._is_unsaved and self._file.is_due:
            try:
                self._file.wait()
                self._is_failing = False
            except InputError as error:
                if not self._is_failing:
                    self.tell(f"{error}; the run goes on")
                self._is_failing = True
            self.save()

    def save(self, wait: bool = False) -> None:
        extent = self._output.extent if self._output else None
        progress = dataclasses.replace(self.progress)
        tracker = self.tracker
        kind = tracker.cells, tracker.sensed, dataclasses.asdict(tracker.gauging) if tracker.gauging else None
        checkpoint = Checkpoint(tracker.get_state(), tracker.options, progress, extent, *kind)
        self._file.save(checkpoint, self._output)
        self._is_unsaved = False
        if wait:
            self._file.wait()

    def finish(self) -> None:
        if self._has_begun or self._is_unsaved:
            self.save(wait=True)

    def _restore(self, saved: Checkpoint, may_carry: bool) -> None:
        self.tracker = self.tracker.for_cells(saved.cells, saved.sensed)
        path, given = self._file.path, self.tracker.options
        was_of = cell_states(saved.estimator)[0].get("model")
        carries = may_carry and was_of != f"{self.tracker.model.identity:08x}"
        if self.tracker.gauging and not carries:
            self.tracker.gauging = self.tracker.gauging.resumed(saved.gauge)
        try:
            self.tracker.set_state(saved.estimator, saved.options, carries)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
        for name, value in given.items():
            if value != saved.options.get(name):
                was = "without it" if name not in saved.options else f"with {saved.options[name]:g}"
                raise InputError(
                    f"{path}: was started {was}, so {_OPTION_FLAGS[name]} cannot apply; "
                    "leave it out, or start without the state"
                )
        if carries:
            self.tell(f"{path}: is of model {was_of}, so only its SOC, capacity, offset and health are carried over")

    def _begin(self, source: Source) -> None:
        self._has_begun = True
        self.progress.bookmark = source.start if isinstance(source, FileSource) else Bookmark()
        if self.progress.bookmark.rows:
            self.tell(f"{source.name}: going on after row {self.progress.bookmark.rows:,}")
        self._is_joined = self.progress.bookmark.rows > 0 or not len(self.progress.recent)
        self.save(wait=True)  # so that rows never come before the checkpoint that names their file and source

    def _first(self, batch: Batch) -> Batch:
        progress = self.progress
        recent_s = progress.recent[:, TIME]
        if isinstance(batch, RestartBatch):
            return batch
        if self._is_link:
            time_s = batch.time_s[0] + progress.clock_shift_s
            continues = seams.link_continues(recent_s, time_s)
            shift_s = (
                0.0 if continues else seams.clock_shift_s(time_s - recent_s[-1], time.time() - progress.unix_time_s)
            )
            progress.clock_shift_s += shift_s
            if progress.clock_shift_s:
                cause = "has restarted since the last run" if shift_s else "restarted between earlier runs"
                self.tell(
                    f"{self._file.path}: the device's clock {cause}, so its times are shifted by "
                    f"{progress.clock_shift_s:+.3f} s to follow on"
                )
            batch = self._shifted(batch)
            self._doubtful_shift_s = shift_s if len(batch) == 1 else 0.0
        else:
            continues = seams.log_continues(recent_s[-1], progress.longest_step_s, batch.time_s)
        if not continues:
            batch = part(batch, 0, flags=Flag.LINK_LOST)
        if not self.tracker.options.get("modal"):  # the small estimator leaves a count that does not fit by itself
            self._probation = self.tracker.probation(progress.recent)
            batch = self._tested(batch)
        if not isinstance(batch, RestartBatch):
            how = "after a gap" if batch.after_gap else "with no sample missing"
            self.tell(f"{self._file.path}: going on from the sample at {recent_s[-1]:.10g} s, {how}")
        return batch

    def _tested(self, batch: Batch) -> Batch:
        assert self._probation
        cause = None if isinstance(batch, RestartBatch) else self._probation.misfit(batch)
        if cause or self._probation.is_over or isinstance(batch, RestartBatch):
            self._probation = None
        if cause:
            self.tell(f"{self._file.path}: the state does not fit the cell's voltage: {cause}; starting afresh")
        return part(batch, 0, flags=RESTARTED) if cause else batch

    def _shifted(self, batch: Batch) -> Batch:
        progress, doubtful_s, self._doubtful_shift_s = self._progress, self._doubtful_shift_s, 0.0
        # A first line that lacked its first digits looks like a restart; the second then leaps to the true time.
        if doubtful_s and batch.after_gap:
            unshifted_s = batch.time_s[0] + progress.clock_shift_s - doubtful_s
            if unshifted_s >= self.progress.recent[-1, TIME] - CLOCK_SLACK_S:
                progress.clock_shift_s -= doubtful_s
                self.tell(
                    f"{self._file.path}: the first line was cut short, and the clock had not restarted; "
                    f"from here its times are shifted by {progress.clock_shift_s:+.3f} s"
                )
        if not progress.clock_shift_s:
            return batch
        return dataclasses.replace(batch, time_s=batch.time_s + progress.clock_shift_s)


def _no_progress(tracker: Tracker) -> Progress:
    return Progress(tracker.without_gauge(np.empty((0, len(tracker.columns)))))
