"""One attempt at a job or at one of its parts: run it, and store how it ended."""

import logging
import time
from collections import OrderedDict
from collections.abc import Callable
from functools import partial

from rq.timeouts import JobTimeoutException

from app import logs
from app.engine.context import Context
from app.engine.execution import execute
from app.engine.parts import Divided, Division, Sharing
from app.errors import Problem, Refusal, explain, problem
from app.settings import Settings
from app.store import job_parts, jobs
from app.store.codec import CorruptData
from app.store.database import Database, DatabaseDown, StoreFull
from app.store.jobs import Lease
from app.store.records import Record, Workspace
from models.arrays import Progress, no_progress
from models.errors import InputError

# What this process built to reach the parts of its last few split jobs, by job and step.
_divisions: OrderedDict[tuple[str, int], Division] = OrderedDict()
_MOST_DIVISIONS = 3


def time_limit(record: Record, settings: Settings) -> float:
    return float(record.summary["timeout_seconds"] or settings.job_timeout_seconds)


def timed_out(record: Record, settings: Settings) -> Problem:
    limit = time_limit(record, settings)
    detail = f"The job ran past its time-out of {limit:g} seconds. Make it smaller, or raise the time-out."
    return problem("job_timed_out", detail)


def _compute(
    database: Database, settings: Settings, lease: Lease, progress: Progress
) -> tuple[str, Callable[[], bool]]:
    """What came of the work, and how to store that."""
    began, id, part = time.monotonic(), lease.record.id, lease.part
    if part is None:
        for key in [key for key in _divisions if key[0] == id]:
            del _divisions[key]
    if part is None or (id, part.step) not in _divisions:
        sharing = Sharing(database, lease, settings.split_seconds, progress)
        context = Context(Workspace(database, lease.caller), settings, sharing.progress)
        try:
            with sharing.active():
                contents = execute(lease.record, context)
        except Divided as divided:
            _divisions[id, divided.step] = divided.division
            if len(_divisions) > _MOST_DIVISIONS:
                _divisions.popitem(last=False)
            if divided.plan is not None:
                return "job split", partial(job_parts.split, database, lease, divided.plan, time.monotonic() - began)
        else:
            assert part is None, "the job did not divide as it did before"
            return "job succeeded", partial(jobs.succeed, database, lease, contents, context.created)
    assert part is not None
    _divisions.move_to_end((id, part.step))
    result = _divisions[id, part.step].part(part.pieces)
    return "part done", partial(job_parts.finish, database, lease, result, time.monotonic() - began)


def _explained(error: Exception) -> Problem:
    if isinstance(error, InputError | Refusal):
        return explain(error)
    if isinstance(error, MemoryError):
        return problem("too_large", "The job ran out of memory. Make it smaller.")
    logs.log("the job failed unexpectedly", logging.ERROR, exc_info=True)
    cause = str(error) if isinstance(error, CorruptData) else "The worker's log has the cause, under the job's id."
    return problem("internal_error", f"The job failed ({type(error).__name__}). {cause}")


def _when_possible(store: Callable[[], bool], *, however_full: bool = False) -> bool:
    while True:
        try:
            return store()
        except DatabaseDown as error:
            if isinstance(error, StoreFull) and not however_full:
                raise
            time.sleep(0.5)


def attempt(database: Database, settings: Settings, lease: Lease, progress: Progress = no_progress) -> str:
    """Says what happened. Raises `DatabaseDown` only if the inputs cannot be read; a result waits for the database."""
    began = time.monotonic()
    try:
        outcome, store = _compute(database, settings, lease, progress)
    except (DatabaseDown, JobTimeoutException):
        raise
    except Exception as error:
        outcome, store = "job failed", partial(jobs.fail, database, lease, _explained(error))
    try:
        stored = _when_possible(store)
    except Refusal as error:  # there is no room for it
        logs.log("the result cannot be stored", logging.ERROR, cause=getattr(error, "cause", str(error)))
        outcome = "job failed"
        stored = _when_possible(partial(jobs.fail, database, lease, explain(error)), however_full=True)
    outcome = outcome if stored else "job result discarded: its lease had ended"
    seconds = round(time.monotonic() - began, 3)
    logs.log(outcome, kind=lease.record.kind, part=lease.part and lease.part.id, seconds=seconds)
    return outcome
