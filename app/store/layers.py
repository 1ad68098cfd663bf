"""Contents kept as layers, so that versions share what they have in common.

A layer has the id of the record that made it, and lies on the layer of the version that it was made from. It stays
until its record is gone and nothing lies on it, so versions can be deleted in any order.
"""

from dataclasses import dataclass

from sqlalchemy import (
    BigInteger,
    Column,
    Connection,
    ForeignKey,
    LargeBinary,
    Table,
    Text,
    delete,
    exists,
    insert,
    literal,
    select,
)

from app.store.database import require_room
from app.store.tables import metadata, records

layers = Table(
    "layers",
    metadata,
    Column("id", Text, primary_key=True),
    Column("base_id", Text, ForeignKey("layers.id"), index=True),
    Column("weight", BigInteger, nullable=False),
    Column("data", LargeBinary, nullable=False),
)


@dataclass(frozen=True)
class Layer:
    data: bytes
    weight: int  # the work of reading it and all below it, in a unit of its maker's choice
    base: str | None = None


def add(connection: Connection, id: str, layer: Layer) -> None:
    require_room(connection, layer.data)
    connection.execute(insert(layers), {"id": id, "base_id": layer.base, "weight": layer.weight, "data": layer.data})


def weight(connection: Connection, id: str) -> int | None:
    """None if the record has no layer."""
    return connection.scalar(select(layers.c.weight).where(layers.c.id == id))


def stack(connection: Connection, id: str) -> list[bytes]:
    """From the bottom up. It is one statement, so a deletion meanwhile leaves it whole or empty."""
    chain = (
        select(layers.c.id, layers.c.base_id, literal(0).label("depth")).where(layers.c.id == id).cte(recursive=True)
    )
    chain = chain.union_all(
        select(layers.c.id, layers.c.base_id, chain.c.depth + 1).where(layers.c.id == chain.c.base_id)
    )
    rows = connection.execute(select(chain.c.depth, layers.c.data).join(layers, layers.c.id == chain.c.id)).all()
    return [data for _, data in sorted(rows, reverse=True)]  # the database would sort the contents on disk


def release(connection: Connection, id: str | None) -> None:
    """After a record's deletion, in its transaction: drop the layers that only it needed."""
    while id is not None:
        # With the lock, the later of two deletions that both bear on a layer sees the earlier one.
        row = connection.execute(select(layers.c.base_id).where(layers.c.id == id).with_for_update()).first()
        needed = exists().where(records.c.id == id) | exists().where(layers.c.base_id == id)
        if row is None or connection.scalar(select(needed)):
            return
        connection.execute(delete(layers).where(layers.c.id == id))
        id = row.base_id
