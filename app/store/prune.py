"""Deleting old things that nothing refers to, and giving their room back."""

from collections import Counter
from dataclasses import dataclass

from sqlalchemy import Connection, exc, exists, select

from app.store import sqlite
from app.store.database import Database, is_full
from app.store.records import UNFINISHED, remove
from app.store.tables import Now, inputs, jobs, records

_PAGES_AT_ONCE = 256  # few enough for the log of a full disk, and for other writers to get their turn


def prune(database: Database, days: float, workspace: str | None = None, *, dry_run: bool = False) -> Counter[str]:
    """Delete what is older than `days`, and count it by resource.

    Kept are each name's versions from its newest good one on, unfinished jobs, and the inputs of anything kept.
    """
    newer = records.alias("newer")
    superseded = exists().where(
        newer.c.workspace == records.c.workspace,
        newer.c.resource == records.c.resource,
        newer.c.name == records.c.name,
        newer.c.version > records.c.version,
        ~exists().where(jobs.c.id == newer.c.id, jobs.c.status != "succeeded"),
    )
    conditions = [
        records.c.created_at < Now() - days * 86_400,
        records.c.name.is_(None) | superseded,
        ~exists().where(jobs.c.id == records.c.id, jobs.c.status.in_(UNFINISHED)),
    ]
    if workspace is not None:
        conditions.append(records.c.workspace == workspace)
    with database.read() as connection:
        # A thing is always newer than its inputs, so going from the newest frees them in time.
        old = connection.execute(
            select(records.c.id, records.c.resource).where(*conditions).order_by(records.c.seq.desc())
        ).all()
    gone: set[str] = set()
    counts: Counter[str] = Counter()
    for id, resource in old:
        with database.write() as connection:  # one at a time, so that the service is never locked out for long
            connection.execute(select(records.c.id).where(records.c.id == id).with_for_update())
            if set(connection.scalars(select(inputs.c.record_id).where(inputs.c.input_id == id))) <= gone:
                gone.add(id)
                counts[resource] += 1
                if not dry_run:
                    remove(connection, id)
        if database.embedded and sqlite.free_bytes(database.file) < sqlite.RESERVE_BYTES:
            with database.read() as connection:
                _empty_log(connection)
    return counts


@dataclass(frozen=True)
class Shrinkage:
    """In bytes."""

    before: int
    after: int
    needs: int = 0  # the free disk that it would take to shrink, if it could not


def shrink(database: Database) -> Shrinkage:
    """Give the embedded store's unused pages back to the disk."""
    with database.read() as connection:
        before, unused = sqlite.pages_bytes(connection, "page_count"), sqlite.pages_bytes(connection, "freelist_count")
        _empty_log(connection)
        if connection.exec_driver_sql("PRAGMA auto_vacuum").scalar():
            _shrink_in_place(connection)
        elif unused:
            # 1.0.0's files must be rewritten once, through a temporary copy and the log, before they can do that.
            if sqlite.free_bytes(database.file) < (needs := 2 * (before - unused) + sqlite.HEADROOM_BYTES):
                return Shrinkage(before, before, needs)
            connection.exec_driver_sql("PRAGMA auto_vacuum = INCREMENTAL")
            connection.exec_driver_sql("VACUUM")
            _empty_log(connection)
        return Shrinkage(before, sqlite.pages_bytes(connection, "page_count"))


def _shrink_in_place(connection: Connection) -> None:
    steps = -(-connection.exec_driver_sql("PRAGMA freelist_count").scalar_one() // _PAGES_AT_ONCE)
    for _ in range(steps):
        connection.exec_driver_sql("BEGIN IMMEDIATE")
        for _ in range(_PAGES_AT_ONCE):  # Python's driver runs this pragma for one page, whatever number it is given
            connection.exec_driver_sql("PRAGMA incremental_vacuum(1)").close()
        connection.commit()
        _empty_log(connection)


def _empty_log(connection: Connection) -> None:
    """It waits only briefly for a reader, such as a backup, since writers wait behind it."""
    connection.exec_driver_sql("PRAGMA busy_timeout = 200")
    try:
        connection.exec_driver_sql("PRAGMA wal_checkpoint(TRUNCATE)").close()
    except exc.OperationalError as error:
        if not is_full(error):  # the log may hold pages that the file has no room for until it has shrunk
            raise
    finally:
        connection.exec_driver_sql(f"PRAGMA busy_timeout = {1000 * sqlite.BUSY_SECONDS}")
