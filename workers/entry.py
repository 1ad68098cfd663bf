"""The one function that RQ runs, and a job class that can run no other."""

from collections.abc import Callable
from contextvars import ContextVar
from typing import Any

from rq.job import Job, JobStatus

from app.store.queue import ENTRY_POINT, KEEP_SECONDS

# The attempt at a task that `curvestress worker` has taken already.
TAKEN: ContextVar[Callable[[], object] | None] = ContextVar("taken", default=None)
_SHOWN = (b"origin", b"status", b"worker_name", b"created_at", b"enqueued_at", b"started_at", b"ended_at")


def perform(task_id: str) -> object:
    """Run a job, or one of its parts."""
    if (attempt := TAKEN.get()) is None:
        raise RuntimeError(f"Start `curvestress worker`, not `rq worker`. {task_id} will be queued again for it.")
    return attempt()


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
