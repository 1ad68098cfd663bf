"""The work that a worker could start now, and the lane that each task waits in.

A task is a job, or one part of a job. Each workspace has three lanes for each sort of work: for jobs, for the parts of
short jobs, and for those of long ones. Workers share their time among the lanes, so a backlog in one holds up no other.
"""

from dataclasses import dataclass
from functools import cache
from typing import Any, Literal, NamedTuple, TypeAlias, get_args

from sqlalchemy import ColumnElement, Select, bindparam, case, exists, func, literal, or_, select, union_all

from app.store.database import Database
from app.store.records import UNFINISHED, Record
from app.store.tables import inputs, job_parts, jobs, records

Sort: TypeAlias = Literal["runs", "analyses", "fits"]
SORTS: tuple[Sort, ...] = get_args(Sort)  # usually the quickest first
_SORT_OF: dict[str, Sort] = {"runs": "runs", "scenario-sets": "runs", "analyses": "analyses", "fits": "fits"}

Holds: TypeAlias = Literal["jobs", "parts", "long-parts"]
HOLDS: tuple[Holds, ...] = get_args(Holds)
MOST_SHORT_PARTS = 50  # about twenty seconds of work, which must not wait behind a job that takes hours


class Lane(NamedTuple):
    workspace: str
    sort: Sort
    holds: Holds = "jobs"


@dataclass(frozen=True)
class Task:
    id: str
    lane: Lane
    begun: bool = False  # a job that has been taken up before, and so keeps its place at the head of its lane


def lane_of(record: Record, *, parts: bool = False) -> Lane:
    long = record.job is not None and record.job.parts > MOST_SHORT_PARTS
    holds: Holds = "jobs" if not parts else "long-parts" if long else "parts"
    return Lane(record.workspace, _SORT_OF[record.resource], holds)


_input = jobs.alias("input")
_BLOCKED = exists().where(
    inputs.c.record_id == jobs.c.id,
    inputs.c.input_id == _input.c.id,
    or_(*(_input.c.status == status for status in UNFINISHED)),
)
# A split job is running, but held by nobody, until its last part is in. It is then taken up again, to be finished.
JOB_READY: ColumnElement[bool] = ((jobs.c.status == "queued") & ~_BLOCKED) | (
    (jobs.c.status == "running") & jobs.c.lease.is_(None) & (jobs.c.parts_left == 0)
)


@cache
def _query(scope: Literal["all", "heads", "after"]) -> Select[*tuple[Any, ...]]:
    where, job = (records.c.workspace, records.c.resource, records.c.seq), bindparam("job", type_=jobs.c.id.type)
    start, holds = literal(-1).label("start"), literal("jobs").label("holds")
    whole = select(jobs.c.id, *where, start, jobs.c.attempts, holds)
    whole = whole.join_from(jobs, records, records.c.id == jobs.c.id).where(JOB_READY)
    owner = jobs.alias("owner")
    length = case((owner.c.parts > MOST_SHORT_PARTS, "long-parts"), else_="parts")
    parts = select(job_parts.c.id, *where, job_parts.c.start, job_parts.c.crashes, length)
    parts = parts.join_from(job_parts, records, records.c.id == job_parts.c.job_id)
    parts = parts.join(owner, owner.c.id == job_parts.c.job_id)
    if scope == "after":
        users = select(inputs.c.record_id).where(inputs.c.input_id == job)
        whole = whole.where(jobs.c.id.in_(union_all(users, select(job))))
        parts = parts.where(job_parts.c.job_id == job, job_parts.c.id.like(bindparam("part")))
    if scope == "heads":  # each split job's first, found by the index however many parts are waiting
        own = job_parts.alias("own")
        first = select(own.c.id).where(own.c.job_id == jobs.c.id, own.c.status == "queued").order_by(own.c.start)
        firsts = select(first.limit(1).scalar_subquery()).where(jobs.c.status == "running", jobs.c.parts_left > 0)
        parts = parts.where(job_parts.c.id.in_(firsts))
    else:
        parts = parts.where(job_parts.c.status == "queued")
    tasks = union_all(whole, parts).subquery()
    if scope == "heads":
        place = func.row_number().over(
            partition_by=(tasks.c.workspace, tasks.c.resource, tasks.c.holds),
            order_by=(tasks.c.seq, tasks.c.start),
        )
        tasks = select(tasks, place.label("place")).subquery()
        return select(tasks).where(tasks.c.place == 1).order_by(tasks.c.seq, tasks.c.start)
    return select(tasks).order_by(tasks.c.seq, tasks.c.start)


def _tasks(database: Database, query: Select[*tuple[Any, ...]], **values: str) -> list[Task]:
    with database.read() as connection:
        return [
            Task(row.id, Lane(row.workspace, _SORT_OF[row.resource], row.holds), row.attempts > 0)
            for row in connection.execute(query, values)
        ]


def ready(database: Database) -> list[Task]:
    """All of them, oldest first."""
    return _tasks(database, _query("all"))


def heads(database: Database) -> list[Task]:
    """The oldest few, among which is the first of each lane."""
    return _tasks(database, _query("heads"))


def ready_after(database: Database, job_id: str, part_id: str | None = None) -> list[Task]:
    """Those that a change in this job may have made ready: itself, the jobs that wait for it, and its parts.

    Of the parts, only `part_id` is considered if that is given.
    """
    return _tasks(database, _query("after"), job=job_id, part=part_id or "%")
