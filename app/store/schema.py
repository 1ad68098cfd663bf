"""Bringing a database to this release's schema, and refusing one that is not at it."""

import logging
import math
from importlib.resources import files

from alembic import command
from alembic.config import Config
from alembic.migration import MigrationContext
from alembic.script import ScriptDirectory
from sqlalchemy import Connection, func, select, text

from app.logs import log
from app.store.database import Database
from app.store.tables import metadata

_MIGRATION_LOCK = 0x63757276  # any number that other programs on the server are unlikely to use
_OUT_OF_REACH = text(
    """
    SELECT relname FROM pg_class WHERE relkind = 'r' AND relname = ANY(:tables) AND pg_table_is_visible(oid)
    AND EXISTS (
        SELECT FROM unnest(ARRAY['SELECT', 'INSERT', 'UPDATE', 'DELETE']) AS needed
        WHERE NOT has_table_privilege(oid, needed)
    ) ORDER BY relname
    """
)


class MissingRights(Exception):
    pass


class SchemaMismatch(Exception):
    pass


def _config() -> Config:
    config = Config()
    config.set_main_option("script_location", str(files("migrations")).replace("%", "%%"))
    return config


def _revisions(connection: Connection) -> tuple[str | None, str]:
    """The database's revision and this release's."""
    scripts = ScriptDirectory.from_config(_config())
    known = [script.revision for script in scripts.walk_revisions()]
    current = MigrationContext.configure(connection).get_current_revision()
    if current is not None and current not in known:
        raise SchemaMismatch(
            f"The database has schema {current}, which is newer than this release's {known[0]}. "
            "Upgrade curvestress, or restore the backup taken before the migration."
        )
    return current, known[0]


def migrate(database: Database, target: str | None = None) -> tuple[str | None, str]:
    """Upgrade in one transaction, one process at a time. Returns the revisions before and after."""
    with database.write(patience=math.inf) as connection:
        if not database.embedded:
            connection.execute(select(func.pg_advisory_xact_lock(_MIGRATION_LOCK)))
        before, head = _revisions(connection)
        if before != (after := target or head):
            config = _config()
            config.attributes["connection"] = connection
            command.upgrade(config, after)
    return before, after


def prepare(database: Database) -> None:
    """The embedded database migrates itself. A shared one is migrated by its operator, so it is only checked."""
    if database.embedded:
        migrate(database)
        return
    with database.read() as connection:
        if connection.scalar(select(func.current_schema())) is None:
            raise MissingRights("The database has no schema on its search path that this user may use.")
        current, head = _revisions(connection)
        barred = connection.scalars(_OUT_OF_REACH, {"tables": list(metadata.tables)}).all()
    if current != head:
        state = "has not been migrated" if current is None else f"has schema {current}, and this release needs {head}"
        raise SchemaMismatch(f"The database {state}. Run `curvestress migrate`.")
    if barred:  # not a refusal: it may have all that its share of the work needs
        log("the database's user lacks SELECT, INSERT, UPDATE or DELETE on tables", logging.WARNING, tables=barred)
