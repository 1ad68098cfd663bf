"""The job state machine: queued -> running -> succeeded, failed or cancelled, and running -> queued again.

A worker holds a running job by a lease: a random token with an expiry. Every step out of `running` is one UPDATE
that names the token, in the same transaction as the result. So however many workers come to compute a job, it ends
once, and a worker that was presumed dead cannot write late. Each part of a split job is held in the same way.
"""

import secrets
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from sqlalchemy import ColumnElement, Connection, Table, bindparam, case, delete, func, select, update

from app.errors import Problem, Refusal, problem
from app.store import lanes
from app.store import records as stored
from app.store.database import Database, upsert
from app.store.lanes import Task
from app.store.records import UNFINISHED, Caller, Draft, Record, Status
from app.store.tables import Now, job_parts, job_times, jobs, records, workers

MAX_CRASHES = 3
TIME_BUCKETS = (0.1, 0.5, 1.0, 5.0, 15.0, 60.0, 300.0, 1800.0, 1e300)  # the last stands for infinity

_LEASED = {"status": "running", "lease": bindparam("token"), "lease_until": Now() + bindparam("seconds")}
_LONG_GONE = select(workers.c.id).where(workers.c.alive_until < Now() - 3600).with_for_update(skip_locked=True)
_WAITING = (
    select(func.count())
    .join_from(jobs, records, records.c.id == jobs.c.id)
    .where((jobs.c.status == "queued") | (jobs.c.status == "running"), jobs.c.lease.is_(None))
    .where(records.c.workspace == bindparam("workspace"))
)
_FREE = {"lease": None, "lease_until": None}
_TAKE_JOB = (
    update(jobs)
    .where(jobs.c.id == bindparam("task"), lanes.JOB_READY)
    .values(
        attempts=jobs.c.attempts + case((jobs.c.status == "queued", 1), else_=0),
        started_at=func.coalesce(jobs.c.started_at, Now()),
        **_LEASED,
    )
    .returning(jobs.c.id)
)
_TAKE_PART = (
    update(job_parts)
    .where(job_parts.c.id == bindparam("task"), job_parts.c.status == "queued")
    .values(_LEASED)
    .returning(job_parts.c.job_id, job_parts.c.step, job_parts.c.start, job_parts.c.stop)
)


@dataclass(frozen=True)
class Part:
    id: str
    step: int
    pieces: range


@dataclass(frozen=True)
class Lease:
    """On a job, or on one of its parts."""

    record: Record
    token: str
    part: Part | None = None

    @property
    def task_id(self) -> str:
        return self.record.id if self.part is None else self.part.id

    @property
    def caller(self) -> Caller:
        return Caller(self.record.workspace, self.record.created_by)

    @property
    def divided(self) -> bool:
        return self.record.job is not None and self.record.job.parts > 0

    @property
    def table(self) -> Table:
        return jobs if self.part is None else job_parts

    @property
    def held(self) -> ColumnElement[bool]:
        return (self.table.c.id == self.task_id) & (self.table.c.lease == self.token)


def take(database: Database, task_id: str, seconds: float) -> Lease | None:
    """Take this job or part, unless it is not ready or another worker was first."""
    if not task_id.isprintable():  # it comes from Redis, and Postgres refuses some such text
        return None
    token, is_part = secrets.token_hex(12), "-" in task_id
    with database.write() as connection:
        values = {"task": task_id, "token": token, "seconds": seconds}
        row = connection.execute(_TAKE_PART if is_part else _TAKE_JOB, values).first()
        if row is None:
            return None
        part = Part(task_id, row.step, range(row.start, row.stop)) if is_part else None
        return Lease(stored.by_id(connection, row[0]), token, part)


def claim(
    database: Database, seconds: float, choose: Callable[[list[Task]], Task | None] = lambda tasks: tasks[0]
) -> Lease | None:
    """Take the task that `choose` picks from the heads of the lanes; by default, the oldest."""
    while (tasks := lanes.heads(database)) and (task := choose(tasks)):
        if lease := take(database, task.id, seconds):
            return lease
    return None


def at_least(progress: float) -> ColumnElement[float]:
    """A job's progress, which does not fall back while a split job is run again to be finished."""
    return case((jobs.c.progress > progress, jobs.c.progress), else_=progress)


def renew(database: Database, lease: Lease, seconds: float, progress: float) -> bool:
    """The heartbeat. False if the task is no longer this worker's: ended, cancelled or given to another."""
    renewed = update(lease.table).where(lease.held).values(lease_until=Now() + seconds)
    with database.write() as connection:
        return connection.execute(renewed if lease.part else renewed.values(progress=at_least(progress))).rowcount == 1


def lock(connection: Connection, job_id: str) -> None:
    """Whatever changes both a job and its parts locks the job first, so that no two can deadlock."""
    connection.execute(select(jobs.c.id).where(jobs.c.id == job_id).with_for_update())


def _end(connection: Connection, which: ColumnElement[bool], record: Record, status: Status, **values: Any) -> bool:
    values |= _FREE | ({"callback_due": Now()} if record.summary.get("callback_url") else {})
    ending = update(jobs).where(which).values(status=status, finished_at=Now(), **values)
    ended = connection.execute(ending.returning(jobs.c.finished_at - jobs.c.started_at, jobs.c.parts)).first()
    if ended is None:
        return False
    if ended.parts:
        connection.execute(delete(job_parts).where(job_parts.c.job_id == record.id))
    seconds = max(ended[0] or 0.0, 0.0)
    key = {"kind": record.kind, "status": status, "up_to": next(bound for bound in TIME_BUCKETS if seconds <= bound)}
    more = {"jobs": job_times.c.jobs + 1, "seconds": job_times.c.seconds + seconds}
    upsert(connection, job_times, key | {"jobs": 1, "seconds": seconds}, more)
    return True


def succeed(database: Database, lease: Lease, parts: dict[str, bytes], created: Sequence[Draft] = ()) -> bool:
    """Store the result, and whatever else the job made, if the lease still holds."""
    with database.write() as connection:
        if not _end(connection, lease.held, lease.record, "succeeded", progress=1.0):
            return False
        stored.add_parts(connection, lease.record.id, parts)
        for draft in created:
            stored.add(connection, lease.caller, draft)
        return True


def _fail(connection: Connection, record: Record, error: Problem) -> bool:
    return _end(connection, jobs.c.id == record.id, record, "failed", error=error.model_dump_json(exclude_none=True))


def fail(database: Database, lease: Lease, error: Problem) -> bool:
    """A part that fails takes its job with it."""
    with database.write() as connection:
        lock(connection, lease.record.id)
        held = connection.scalar(select(lease.table.c.id).where(lease.held)) is not None
        return held and _fail(connection, lease.record, error)


def _requeue(connection: Connection, table: Table, which: ColumnElement[bool]) -> None:
    """A job whose parts are in keeps them, and so its start and its progress."""
    fresh: dict[str, Any] = {"status": "queued", **_FREE}
    if table is jobs:
        divided = jobs.c.parts > 0
        fresh |= {
            "started_at": case((divided, jobs.c.started_at)),
            "progress": case((divided, jobs.c.progress), else_=0.0),
        }
    connection.execute(update(table).where(which).values(fresh))


def release(database: Database, lease: Lease) -> None:
    """Hand a task back through no fault of its own."""
    with database.write() as connection:
        _requeue(connection, lease.table, lease.held)


def _crash(connection: Connection, job_id: str, table: Table, which: ColumnElement[bool], cause: str) -> bool:
    lock(connection, job_id)
    counted = update(table).where(which).values(crashes=table.c.crashes + 1).returning(table.c.id, table.c.crashes)
    crashed = connection.execute(counted).first()
    if crashed is None:
        return False
    if crashed.crashes < MAX_CRASHES:
        _requeue(connection, table, table.c.id == crashed.id)
        if table is job_parts:
            connection.execute(update(jobs).where(jobs.c.id == job_id).values(attempts=jobs.c.attempts + 1))
        return True
    detail = (
        f"{'The job' if table is jobs else 'A part of the job'} lost its worker {crashed.crashes} times; the last "
        f"time {cause}. It probably needs more memory than a worker has: make it smaller, or give the workers more."
    )
    return _fail(connection, stored.by_id(connection, job_id), problem("job_crashed", detail))


def crash(database: Database, lease: Lease, cause: str) -> None:
    """The task's process died: queue it again, or fail its job if that keeps happening."""
    with database.write() as connection:
        _crash(connection, lease.record.id, lease.table, lease.held, cause)


def recover(database: Database) -> list[str]:
    """Treat each task whose lease has run out as crashed. Returns their jobs' ids."""
    recovered = []
    for table, job_id in ((jobs, jobs.c.id), (job_parts, job_parts.c.job_id)):
        expired = (table.c.status == "running") & (table.c.lease_until < Now())
        with database.read() as connection:
            lost = connection.execute(select(table.c.id, job_id.label("job")).where(expired)).all()
        for id, job in lost:
            with database.write() as connection:
                # A frozen worker may hold the row. It is then left for a later round.
                free = connection.scalar(select(jobs.c.id).where(jobs.c.id == job).with_for_update(skip_locked=True))
                which = expired & (table.c.id == id)
                if free and _crash(connection, job, table, which, "its worker stopped sending heartbeats"):
                    recovered.append(job)
    return recovered


def stop(database: Database, record: Record) -> None:
    """Cancel a job, unless it has ended. Each of its workers finds its lease gone at the next heartbeat."""
    with database.write() as connection:
        _end(connection, (jobs.c.id == record.id) & jobs.c.status.in_(UNFINISHED), record, "cancelled")


def cancel(database: Database, record: Record) -> Record:
    """As `stop`, but refuses a job that has succeeded or failed."""
    stop(database, record)
    record = stored.Workspace(database, Caller(record.workspace)).job(record.id)
    if record.job is not None and record.job.status != "cancelled":
        raise Refusal("conflict", f"The {record} has already {record.job.status}, so it cannot be cancelled.")
    return record


def queued(database: Database, workspace: str) -> int:
    """The jobs that wait, or whose parts do."""
    with database.read() as connection:
        return connection.execute(_WAITING, {"workspace": workspace}).scalar_one()


def announce(database: Database, worker: str, seconds: float) -> None:
    """Say that a worker will be alive for this long; zero as it leaves."""
    with database.write() as connection:
        connection.execute(delete(workers).where(workers.c.id.in_(_LONG_GONE)))
        upsert(connection, workers, {"id": worker, "alive_until": Now() + seconds}, {"alive_until": Now() + seconds})


def live_workers(database: Database) -> int:
    with database.read() as connection:
        return connection.execute(select(func.count()).where(workers.c.alive_until > Now())).scalar_one()


@dataclass(frozen=True)
class Statistics:
    depth: dict[str, int]  # by unfinished status
    oldest_queued_seconds: float
    times: list[tuple[str, str, float, int, float]]  # kind, status, bucket, jobs, seconds


def statistics(database: Database) -> Statistics:
    unfinished = (
        select(jobs.c.status, func.count(), Now() - func.min(records.c.created_at))
        .join(records, records.c.id == jobs.c.id)
        .where(jobs.c.status.in_(UNFINISHED))
        .group_by(jobs.c.status)
    )
    with database.read() as connection:
        rows = {status: (count, age) for status, count, age in connection.execute(unfinished)}
        times = [
            (row.kind, row.status, row.up_to, row.jobs, row.seconds) for row in connection.execute(select(job_times))
        ]
    depth: dict[str, int] = {status: rows.get(status, (0, 0))[0] for status in UNFINISHED}
    return Statistics(depth, rows.get("queued", (0, 0.0))[1], times)
