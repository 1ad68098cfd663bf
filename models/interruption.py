"""Stopping work that shares its process, and so cannot be killed. It stops wherever it reports its progress."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass


class Interrupted(BaseException):
    """Not an `Exception`, so that no calculation takes it for a failure of its own and tries another way."""


@dataclass
class Allowance:
    seconds: float  # of its thread's own CPU time, so that the outcome does not depend on the load
    withdrawn: bool = False  # any thread may set it
    _ends: float = 0.0

    @contextmanager
    def spent(self) -> Iterator[None]:
        self._ends, token = time.thread_time() + self.seconds, _current.set(self)
        try:
            checkpoint()
            yield
        finally:
            _current.reset(token)


_current: ContextVar[Allowance | None] = ContextVar("allowance", default=None)


def checkpoint() -> None:
    if (allowance := _current.get()) and (allowance.withdrawn or time.thread_time() > allowance._ends):
        raise Interrupted


@contextmanager
def uncharged() -> Iterator[None]:
    """For what is done once for all callers, such as compiling."""
    began = time.thread_time()
    try:
        yield
    finally:
        if allowance := _current.get():
            allowance._ends += time.thread_time() - began
