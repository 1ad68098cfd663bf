"""The parts of a split job, which are stored until it ends. See `app.engine.parts` for how a job comes to split."""

from dataclasses import dataclass
from itertools import pairwise

from sqlalchemy import delete, func, insert, select, update

from app.store import jobs as states
from app.store.database import Database, require_room
from app.store.jobs import Lease
from app.store.records import Record
from app.store.tables import job_parts, jobs


@dataclass(frozen=True)
class Plan:
    step: int  # which of the job's divisions this is
    done: bytes  # the pieces before the first bound
    bounds: list[int]  # each part has the pieces from one bound up to the next
    progress: float  # the job's, now
    final_progress: float  # and when the parts are in


def split(database: Database, lease: Lease, plan: Plan, seconds: float) -> bool:
    """Queue a job's parts and let go of it, after `seconds` of work, if the lease still holds."""
    id, count = lease.record.id, len(plan.bounds) - 1
    each = (plan.final_progress - plan.progress) / (plan.bounds[-1] - plan.bounds[0])
    rows = [
        {"id": f"{id}-{plan.step}-{start}", "job_id": id, "step": plan.step, "start": start, "stop": stop}
        | {"share": each * (stop - start), "crashes": 0}
        | ({"status": "queued", "result": None} if start else {"status": "done", "result": plan.done})
        for start, stop in pairwise([0, *plan.bounds])
    ]
    waiting = {"lease": None, "lease_until": None, "parts": jobs.c.parts + count, "parts_left": count}
    waiting |= {"progress": states.at_least(plan.progress), "spent": jobs.c.spent + seconds}
    with database.write() as connection:
        if not connection.execute(update(jobs).where(lease.held).values(waiting)).rowcount:
            return False
        require_room(connection, plan.done)
        connection.execute(delete(job_parts).where(job_parts.c.job_id == id, job_parts.c.step == plan.step))
        connection.execute(insert(job_parts), rows)
        return True


def finish(database: Database, lease: Lease, result: bytes, seconds: float) -> bool:
    """Store a part's result, which took `seconds`, if its lease still holds."""
    id = lease.record.id
    done = update(job_parts).where(lease.held).values(status="done", lease=None, lease_until=None, result=result)
    beside = select(func.count()).where(job_parts.c.job_id == id, job_parts.c.status == "running").scalar_subquery()
    with database.write() as connection:
        require_room(connection, result)
        states.lock(connection, id)
        share = connection.scalar(done.returning(job_parts.c.share))
        if share is None:
            return False
        # Parts that run side by side use up the job's time-out only once.
        counted = {"parts_left": jobs.c.parts_left - 1, "spent": jobs.c.spent + seconds / (beside + 1)}
        connection.execute(update(jobs).where(jobs.c.id == id).values(progress=jobs.c.progress + share, **counted))
        return True


def results(database: Database, record: Record, step: int, count: int) -> list[bytes]:
    """In order; or none, unless all `count` pieces of this step are stored."""
    query = select(job_parts.c.stop, job_parts.c.result).where(
        job_parts.c.job_id == record.id, job_parts.c.step == step
    )
    with database.read() as connection:
        rows = connection.execute(query.order_by(job_parts.c.start)).all()
    whole = rows and rows[-1].stop == count and all(row.result is not None for row in rows)
    return [row.result for row in rows] if whole else []
