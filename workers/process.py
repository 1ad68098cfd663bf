"""The process in which a worker's jobs run.

It serves one job after another, so that none pays for a fork, a connection, or loading a kernel or a book that the
last one used. It is replaced when it dies or is killed, and when a job has left it large.
"""

import multiprocessing
import os
import resource
import signal
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from multiprocessing.connection import wait
from typing import Generic, TypeVar

from app.store.database import Database

T = TypeVar("T")

FORK = multiprocessing.get_context("fork")
_MOST_GROWTH_BYTES = 512 * 2**20


def _peak_bytes() -> int:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def _die_with_worker() -> None:
    worker = multiprocessing.parent_process()
    assert worker is not None
    wait([worker.sentinel])
    os._exit(1)


class JobProcess(Generic[T]):
    def __init__(self, database: Database, work: Callable[[T], object]) -> None:
        self._line, theirs = FORK.Pipe()

        def serve() -> None:
            for number in (signal.SIGINT, signal.SIGTERM):  # sent to the whole group at shutdown; the worker decides
                signal.signal(number, signal.SIG_IGN)
            database.after_fork()
            threading.Thread(target=_die_with_worker, daemon=True).start()
            most = _peak_bytes() + _MOST_GROWTH_BYTES
            while True:
                work(theirs.recv())
                theirs.send(_peak_bytes() > most)

        database.before_fork()
        self._process = FORK.Process(target=serve, daemon=True)
        self._process.start()
        theirs.close()
        self.pid = self._process.pid or 0
        self.large = False  # and so worth replacing
        self._fit = True

    @property
    def usable(self) -> bool:
        return self._fit and self._process.is_alive()

    def begin(self, task: T) -> None:
        self._fit = False
        with suppress(OSError):  # it has just died, as `outcome` will say
            self._line.send(task)

    def outcome(self, seconds: float | None) -> int | None:
        """Zero once the task is done, the exit code if the process died of it, and None while it runs."""
        if not self._line.poll(seconds):
            return None
        try:
            self.large, self._fit = self._line.recv(), True
        except (EOFError, OSError):
            self._process.join()
            return self._process.exitcode or 1
        return 0

    def close(self) -> None:
        self._fit = False
        self._process.kill()
        self._process.join()
        self._line.close()
