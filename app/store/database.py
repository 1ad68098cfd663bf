"""Transactions on SQLite or Postgres, and what their failures mean."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from sqlalchemy import Connection, Table, exc
from sqlalchemy.dialects.postgresql import insert as postgres_insert
from sqlalchemy.dialects.sqlite import insert as sqlite_insert

from app.errors import Refusal
from app.settings import MIB, Settings
from app.store import sqlite

_PATIENCE_SECONDS = 40.0  # longer than a frozen client can hold a lock
_SLOW_FAILURE_SECONDS, _TRIAL_WAIT_SECONDS = 2.0, 0.5
# Read-only, as during a failover; idle in a transaction for too long; rights that an operator took away.
_PASSING_STATES = ("25006", "25P03", "42501")
_FULL_STATES = ("53100", "SQLITE_FULL", "SQLITE_IOERR_WRITE", "SQLITE_IOERR_SHMSIZE")
_LARGEST_VALUE_BYTES = 999_000_000  # both databases stop at about a gigabyte


def cause_of(error: BaseException) -> str:
    """The driver's own words, on one line."""
    return " ".join(str(getattr(error, "orig", error)).split("\nLINE ")[0].split())


class DatabaseDown(Refusal):
    def __init__(
        self,
        cause: BaseException | str,
        detail: str = "The database cannot be reached or written to. Try again shortly.",
    ) -> None:
        super().__init__("unavailable", detail, retry_after=5)
        self.cause = cause if isinstance(cause, str) else cause_of(cause)


class StoreFull(DatabaseDown):
    """The database answers, and has no room. Trying again is of no use until an operator acts."""

    def __init__(self, cause: BaseException | str) -> None:
        super().__init__(
            cause,
            "The store's disk is full, or too full for this. Its operator can free space, or run `curvestress prune`.",
        )


def state_of(error: BaseException | None) -> str | None:
    """The database's own code for an error."""
    driver = getattr(error, "orig", None)
    return getattr(driver, "sqlstate", None) or getattr(driver, "sqlite_errorname", None)


def is_full(error: BaseException) -> bool:
    return state_of(error) in _FULL_STATES


def _failure(error: exc.SQLAlchemyError) -> DatabaseDown | None:
    """What an error says of the database, if it is not the statement's own fault."""
    if is_full(error):
        return StoreFull(error)
    down = isinstance(error, exc.OperationalError | exc.InterfaceError | exc.TimeoutError)
    down |= state_of(error) in _PASSING_STATES
    return DatabaseDown(error) if down or getattr(error, "connection_invalidated", False) else None


class Database:
    def __init__(self, settings: Settings) -> None:
        self.file = sqlite.file_of(settings)  # of the embedded store
        self.embedded = settings.database_url is None
        if settings.database_url is None:
            self.engine = sqlite.open_engine(self.file)
        else:
            from app.store import postgres  # its driver is slow to load

            self.engine = postgres.open_engine(settings.database_url)
        self._silent = False
        self._trial = threading.Lock()

    def _connect(self) -> Connection:
        """While the server is silent one thread at a time tries it, so that it cannot come to hold them all."""
        on_trial = self._silent
        if on_trial and not self._trial.acquire(timeout=_TRIAL_WAIT_SECONDS):
            raise DatabaseDown("the server is not answering")
        began = time.monotonic()
        try:
            connection = self.engine.connect()
            self._silent = False
            return connection
        except exc.OperationalError:
            self._silent = time.monotonic() - began > _SLOW_FAILURE_SECONDS
            raise
        finally:
            if on_trial:
                self._trial.release()

    @contextmanager
    def _bearing_silence(self, connection: Connection, seconds: float) -> Iterator[None]:
        if self.embedded:
            yield
            return
        driver: Any = connection.connection.driver_connection
        driver.patience = seconds
        try:
            yield
        finally:
            del driver.patience

    @contextmanager
    def read(self, patience: float = _PATIENCE_SECONDS) -> Iterator[Connection]:
        """`patience` is how many seconds Postgres may say nothing before it counts as down."""
        try:
            with self._connect() as connection, self._bearing_silence(connection, patience):
                yield connection
        except exc.SQLAlchemyError as error:
            if failure := _failure(error):
                raise failure from error
            raise

    @contextmanager
    def write(self, patience: float = _PATIENCE_SECONDS) -> Iterator[Connection]:
        """A transaction that commits if its block ends without an error."""
        with self.read(patience) as connection:
            if self.embedded:
                # A transaction that read first could not wait for the write lock, only fail.
                connection.exec_driver_sql("BEGIN IMMEDIATE")
            else:
                # A process that freezes inside a transaction must not hold a job's row for ever.
                connection.exec_driver_sql("SET LOCAL idle_in_transaction_session_timeout = '30s'")
            yield connection
            connection.commit()

    def before_fork(self) -> None:
        """An open SQLite database must never cross a fork: the child would believe it held the parent's locks."""
        if self.embedded:
            self.engine.dispose()

    def after_fork(self) -> None:
        """In the child: leave the parent's sockets to the parent."""
        self.engine.dispose(close=False)
        self._trial = threading.Lock()

    def close(self) -> None:
        self.engine.dispose()


def require_room(connection: Connection, *contents: bytes) -> None:
    """Call before storing large contents, with all that the transaction will store."""
    sizes = list(map(len, contents))
    if max(sizes, default=0) > _LARGEST_VALUE_BYTES:
        raise Refusal(
            "too_large",
            f"It would take {max(sizes):,} bytes to store, and the database holds {_LARGEST_VALUE_BYTES:,} in one "
            "piece. Split the work.",
        )
    if connection.dialect.name == "sqlite" and (lack := sqlite.shortfall(connection, sum(sizes))):
        raise StoreFull(f"the disk lacks {lack / MIB:,.1f} MiB to store {sum(sizes) / MIB:,.1f} MiB")


def upsert(connection: Connection, table: Table, values: dict[str, Any], on_conflict: dict[str, Any]) -> None:
    statement = (sqlite_insert if connection.dialect.name == "sqlite" else postgres_insert)(table).values(values)
    connection.execute(statement.on_conflict_do_update(index_elements=list(table.primary_key), set_=on_conflict))
