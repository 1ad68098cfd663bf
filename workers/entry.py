"""The one function that RQ runs, and a job class that can run no other."""

from collections.abc import Callable
from contextvars import ContextVar
from typing import Any

from rq.job import Job, JobStatus

from app.startup import open_database, read_settings
from app.store import jobs
from app.store.queue import ENTRY_POINT, KEEP_SECONDS
from workers.worker import Worker

# The attempt at a task that `curvestress worker` has taken already.
TAKEN: ContextVar[Callable[[], object] | None] = ContextVar("taken", default=None)
_SHOWN = (b"origin", b"status", b"worker_name", b"created_at", b"enqueued_at", b"started_at", b"ended_at")


def perform(task_id: str) -> object:
    """Run a job, or one of its parts, if it is ready and no other worker has it."""
    if attempt := TAKEN.get():
        return attempt()
    settings = read_settings()  # this is a plain `rq worker`
    worker = Worker(settings, open_database(settings))
    if lease := jobs.take(worker.database, task_id, settings.lease_seconds):
        worker.see_through(worker.begin(lease))
    worker.close()
    return None


class OwnJob(Job):
    """Takes only its id and its state from Redis, where a message could name functions, callbacks and webhooks."""

    def restore(self, raw_data: Any) -> None:
        call = {b"data": self.serializer.dumps([ENTRY_POINT, None, [self.id], {}])}
        try:
            super().restore(call | {key: raw_data[key] for key in _SHOWN if key in raw_data})
        except ValueError:
            super().restore(call | {b"status": JobStatus.QUEUED.value.encode()})
        self.description = f"{ENTRY_POINT}({self.id!r})"
        self.result_ttl = self.failure_ttl = KEEP_SECONDS
