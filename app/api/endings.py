"""Waking the requests that wait for a job, the moment it ends. They also poll, so a lost notice costs only a moment."""

import asyncio
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from app.store.queue import JobQueue


class Endings:
    def __init__(self, queue: JobQueue | None) -> None:
        self._unheard = queue  # until a request first waits
        self._waiting: dict[str, set[Callable[[], object]]] = {}

    def announce(self, job_id: str) -> None:
        """Safe from any thread."""
        for wake in tuple(self._waiting.get(job_id, ())):
            with suppress(RuntimeError):  # its event loop has closed
                wake()

    @contextmanager
    def watch(self, job_id: str) -> Iterator[asyncio.Event]:
        """An event that is set whenever the job may have ended."""
        if self._unheard is not None:
            self._unheard.listen(self.announce)
            self._unheard = None
        loop, event = asyncio.get_running_loop(), asyncio.Event()

        def wake() -> None:
            loop.call_soon_threadsafe(event.set)

        waiting = self._waiting.setdefault(job_id, set())
        waiting.add(wake)
        try:
            yield event
        finally:
            waiting.discard(wake)
            if not waiting:
                self._waiting.pop(job_id, None)
