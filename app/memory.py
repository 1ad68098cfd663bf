"""Giving memory back to the system in a process that runs for months."""

import ctypes
import gc
import mmap
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

_GROWTH_BYTES = 64 * 2**20
_SHARE_OF_TIME = 0.02  # a sweep stops every request, for longer the more objects are alive
_STATUS = Path("/proc/self/statm")
_malloc_trim = getattr(ctypes.CDLL(None), "malloc_trim", None)


def sweep() -> None:
    """The collector counts objects, not bytes, so a cycle that holds a few large arrays can outlast many requests.

    And glibc keeps what a thread has freed for that thread.
    """
    gc.collect()
    if _malloc_trim:
        _malloc_trim(0)


def _resident_bytes() -> int:
    return int(_STATUS.read_text().split()[1]) * mmap.PAGESIZE


@contextmanager
def swept() -> Iterator[None]:
    """Sweep whenever the process has grown much since it was last at its smallest."""
    stopping = threading.Event()

    def watch() -> None:
        floor, rest = _resident_bytes(), 0.0
        while not stopping.wait(1 + rest):
            floor, rest = min(floor, now := _resident_bytes()), 0.0
            if now > floor + _GROWTH_BYTES:
                began = time.thread_time()
                sweep()
                floor, rest = _resident_bytes(), (time.thread_time() - began) / _SHARE_OF_TIME

    if _STATUS.exists():
        threading.Thread(target=watch, name="sweeper", daemon=True).start()
    try:
        yield
    finally:
        stopping.set()
