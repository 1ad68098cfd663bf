"""What every command does first: read the settings and open the database, or say plainly why it cannot."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager

from pydantic import ValidationError
from sqlalchemy import exc

from app.settings import Settings
from app.store import schema, sqlite
from app.store.backup import BackupFailed
from app.store.database import Database, DatabaseDown, StoreFull, cause_of, state_of

_RIGHTS = (
    "Its user needs CREATE on the schema to migrate; and USAGE on it, with SELECT, INSERT, UPDATE and DELETE on its "
    "tables and USAGE on its sequences, to serve."
)
_LACKS_RIGHTS = ("42501", "3F000")  # the second: no schema on the search path may be used


def _database_fault(error: DatabaseDown | exc.DBAPIError | exc.ArgumentError) -> str:
    if isinstance(error, StoreFull):
        return f"the store's disk is full ({error.cause}). Free a few MiB, for `curvestress prune` to work in."
    cause = error.cause if isinstance(error, DatabaseDown) else cause_of(error)
    if state_of(error.__cause__ if isinstance(error, DatabaseDown) else error) in _LACKS_RIGHTS:
        return f"the database refused: {cause}. {_RIGHTS}"
    return f"the database cannot be {'reached' if isinstance(error, DatabaseDown) else 'used'}: {cause}"


@contextmanager
def plain_failures() -> Iterator[None]:
    """End the process with one line, and no traceback, for what an operator must mend."""
    try:
        yield
    except (DatabaseDown, exc.DBAPIError, exc.ArgumentError) as error:
        sys.exit(f"curvestress: {_database_fault(error)}")
    except schema.MissingRights as error:
        sys.exit(f"curvestress: {error} {_RIGHTS}")
    except (schema.SchemaMismatch, BackupFailed, OSError) as error:
        sys.exit(f"curvestress: {error}")
    except KeyboardInterrupt:
        sys.exit(130)


def read_settings() -> Settings:
    try:
        return Settings()
    except ValidationError as error:
        faults = (
            f"CURVESTRESS_{str(one['loc'][0]).upper()}: {one['msg'].removeprefix('Value error, ')}"
            for one in error.errors()
        )
        sys.exit(f"curvestress: {'; '.join(faults)}")


def open_database(settings: Settings) -> Database:
    database = Database(settings)
    schema.prepare(database)
    if database.embedded:
        sqlite.keep_reserve(database.file)
    return database
