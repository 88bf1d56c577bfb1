"""Sharing a call's cells among threads.

The threads last for one call. A standing pool, numba's among them, would hang or abort a child process after `fork`.
"""

from __future__ import annotations

import contextlib
import os
import threading
from collections import deque
from collections.abc import Callable
from itertools import pairwise

_SAMPLES_A_THREAD = 1000
"""Half a millisecond of work, which repays starting a thread."""
_PARTS_A_THREAD = 12
"""So that a core which is busy with other work takes fewer."""


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def share(work: Callable[[int, int], None], cells: int, samples: int, most_threads: int | None) -> None:
    """Call `work(first_cell, end_cell)` on ranges that cover the cells once. It must release the GIL."""
    threads = min(cells, cells * samples // _SAMPLES_A_THREAD)
    if threads < 2 or (threads := min(threads, most_threads or usable_cores())) < 2:
        work(0, cells)
        return
    count = min(cells, threads * _PARTS_A_THREAD)
    parts = deque(pairwise(cells * k // count for k in range(count + 1)))

    def take_parts() -> None:
        with contextlib.suppress(IndexError):
            while True:
                work(*parts.popleft())

    started = []
    try:
        with contextlib.suppress(RuntimeError):  # the system has no thread to spare
            for _ in range(threads - 1):
                helper = threading.Thread(target=take_parts, name="pack")
                helper.start()
                started.append(helper)
        take_parts()
    finally:
        take_parts()  # after Ctrl-C, so that no cell is left behind the others
        for helper in started:
            helper.join()
