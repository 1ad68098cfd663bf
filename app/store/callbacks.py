"""The calls that are owed for jobs that have ended. A call falls due in the transaction that ends its job."""

from typing import Any

import orjson
from sqlalchemy import select, update

from app.store import records as stored
from app.store.database import Database
from app.store.records import Record
from app.store.tables import Now, jobs

_DUE = select(jobs.c.id).where(jobs.c.callback_due <= Now()).order_by(jobs.c.callback_due)


def take(database: Database, most: int, seconds: float) -> list[Record]:
    """Jobs whose calls are due. Each falls due again after `seconds`, in case the taker dies."""
    with database.read() as connection:  # with nothing due, take no write lock
        if connection.scalar(_DUE.limit(1)) is None:
            return []
    with database.write() as connection:
        ids = connection.scalars(_DUE.limit(most).with_for_update(skip_locked=True)).all()
        connection.execute(update(jobs).where(jobs.c.id.in_(ids)).values(callback_due=Now() + seconds))
        return [stored.by_id(connection, id) for id in ids]


def settle(database: Database, record: Record, state: dict[str, Any], again_in: float | None) -> None:
    """Record how a call went, and when to try again, if at all."""
    values = {"callback": orjson.dumps(state).decode(), "callback_due": None if again_in is None else Now() + again_in}
    with database.write() as connection:
        connection.execute(update(jobs).where(jobs.c.id == record.id, jobs.c.callback_due.is_not(None)).values(values))
