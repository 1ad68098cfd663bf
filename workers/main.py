"""Running a worker as a process: start-up, signals and shutdown."""

import os
import signal
import sys
from collections.abc import Collection
from types import FrameType

from threadpoolctl import threadpool_limits

from app import logs
from app.settings import Settings
from app.store.database import Database
from app.store.lanes import SORTS, Sort
from workers.deployed import DeployedWorker
from workers.line import Line
from workers.warmup import warm_up
from workers.worker import Worker


def run_worker(
    settings: Settings, database: Database, sorts: Collection[Sort] = SORTS, *, embedded: bool = False
) -> None:
    """An embedded worker stops when its line closes, which is how it learns that `serve` has died."""
    line = Line() if embedded else None
    worker = (DeployedWorker if settings.redis_url else Worker)(settings, database, sorts, line)
    ready = False

    def on_signal(number: int, frame: FrameType | None) -> None:
        if not ready:
            sys.exit(0)
        worker.stop(0 if worker.stopping and not embedded else settings.shutdown_grace_seconds)

    def on_orphaned() -> None:
        if not ready:
            os._exit(0)
        worker.stop(0)

    signal.signal(signal.SIGTERM, on_signal)
    signal.signal(signal.SIGINT, on_signal)
    if line is not None:
        line.listen(on_orphaned)
    logs.log("worker starting")
    warm_up()
    threadpool_limits(settings.job_threads)
    ready = True
    worker.run()
