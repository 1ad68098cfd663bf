"""Version numbers. A name never has the same one twice, since a report may quote it long after its deletion."""

from sqlalchemy import Column, Connection, Integer, Table, Text, case, func, select

from app.store.database import upsert
from app.store.tables import metadata, records

# The highest version that has been deleted under each name.
spent_versions = Table(
    "spent_versions",
    metadata,
    Column("workspace", Text, primary_key=True),
    Column("resource", Text, primary_key=True),
    Column("name", Text, primary_key=True),
    Column("version", Integer, nullable=False),
)


def last(connection: Connection, workspace: str, resource: str, name: str) -> tuple[int, int]:
    """A name's newest stored version, and the highest that it ever had. No other writer adds one until the commit."""
    if connection.dialect.name == "postgresql":  # SQLite's one writer needs no lock
        key = f"{workspace}/{resource}/{name}"
        connection.execute(select(func.pg_advisory_xact_lock(func.hashtextextended(key, 0))))
    highest = (
        select(func.coalesce(func.max(table.c.version), 0))
        .where(table.c.workspace == workspace, table.c.resource == resource, table.c.name == name)
        .scalar_subquery()
        for table in (records, spent_versions)
    )
    stored, spent = connection.execute(select(*highest)).one()
    return stored, max(stored, spent)


def spend(connection: Connection, workspace: str, resource: str, name: str, version: int) -> None:
    higher = case((spent_versions.c.version > version, spent_versions.c.version), else_=version)
    row = {"workspace": workspace, "resource": resource, "name": name, "version": version}
    upsert(connection, spent_versions, row, {"version": higher})
