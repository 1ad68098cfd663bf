"""One attempt at a job: run its kind and store how it ended."""

import logging
import time
from collections.abc import Callable
from functools import partial

from app import logs
from app.engine.context import Context
from app.engine.execution import execute
from app.errors import Refusal, explain, problem
from app.settings import Settings
from app.store import jobs
from app.store.codec import CorruptData
from app.store.database import Database, DatabaseDown
from app.store.jobs import Lease
from app.store.records import Workspace
from models.arrays import Progress, no_progress
from models.errors import InputError


def attempt(database: Database, settings: Settings, lease: Lease, progress: Progress = no_progress) -> None:
    """Raises `DatabaseDown` only if the inputs cannot be read; a finished result waits for the database."""
    context = Context(Workspace(database, lease.caller), settings, progress)
    began, status = time.monotonic(), "failed"
    end: Callable[[], bool]
    try:
        end, status = (
            partial(jobs.succeed, database, lease, execute(lease.record, context), context.created),
            "succeeded",
        )
    except DatabaseDown:
        raise
    except (InputError, Refusal) as error:
        end = partial(jobs.fail, database, lease, explain(error))
    except MemoryError:
        end = partial(jobs.fail, database, lease, problem("too_large", "The job ran out of memory. Make it smaller."))
    except Exception as error:
        logs.log("the job failed unexpectedly", logging.ERROR, exc_info=True)
        cause = str(error) if isinstance(error, CorruptData) else "The worker's log has the cause, under the job's id."
        end = partial(
            jobs.fail, database, lease, problem("internal_error", f"The job failed ({type(error).__name__}). {cause}")
        )
    while True:
        try:
            stored = end()
            break
        except DatabaseDown:
            time.sleep(0.5)
    seconds = round(time.monotonic() - began, 3)
    logs.log(
        f"job {status}" if stored else "job result discarded: its lease had ended",
        kind=lease.record.kind,
        seconds=seconds,
    )
