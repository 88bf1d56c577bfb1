"""The processes behind `--jobs`."""

from __future__ import annotations

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from queue import SimpleQueue
from typing import Any


class Workers(ThreadPoolExecutor):
    """Runs tasks in processes, of which one may die at the cost of its own task alone.

    One ProcessPoolExecutor fails every waiting task when a process is killed, as one is for a log that takes too much
    memory. So each process is a pool of its own, fed by a thread, and is replaced when it breaks.
    """

    def __init__(self, count: int) -> None:
        super().__init__(count)
        self._idle: SimpleQueue[ProcessPoolExecutor] = SimpleQueue()
        for _ in range(count):
            self._idle.put(_one_process())

    def submit(self, function: Callable[..., Any], /, *arguments: Any, **keywords: Any) -> Future[Any]:
        return super().submit(self._run, function, arguments, keywords)

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        super().shutdown(wait, cancel_futures=cancel_futures)
        while not self._idle.empty():
            self._idle.get().shutdown(wait)

    def _run(self, function: Callable[..., Any], arguments: tuple[Any, ...], keywords: dict[str, Any]) -> Any:
        pool = self._idle.get()
        try:
            return pool.submit(function, *arguments, **keywords).result()
        except BrokenExecutor:
            pool.shutdown()
            pool = _one_process()
            raise
        finally:
            self._idle.put(pool)


def _one_process() -> ProcessPoolExecutor:
    return ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), _end_with_parent)


def _end_with_parent() -> None:
    """End without a traceback at Ctrl-C, and do not outlive a parent that is killed."""

    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_DFL)
    threading.Thread(target=watch, daemon=True).start()
