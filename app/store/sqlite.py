"""The embedded store's file: its connections, and the room that it has on its disk."""

import os
import shutil
import sqlite3
from contextlib import suppress
from pathlib import Path

from sqlalchemy import URL, Connection, Engine, create_engine, event

from app.settings import MIB, Settings

BUSY_SECONDS = 30
RESERVE_BYTES = 6 * MIB  # more than the log holds between checkpoints
HEADROOM_BYTES = 2 * MIB  # contents never take this, so that jobs can still change state
_PRAGMAS = (
    "journal_mode = WAL",
    "synchronous = FULL",
    "foreign_keys = ON",
    f"journal_size_limit = {RESERVE_BYTES}",  # or the log keeps the size of the largest write
    "secure_delete = FAST",  # or deleting takes as much room in the log as the thing had
)


def file_of(settings: Settings) -> Path:
    return settings.home.expanduser() / "curvestress.db"


def open_engine(file: Path) -> Engine:
    file.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    url = URL.create("sqlite", database=str(file))
    engine = create_engine(url, connect_args={"timeout": BUSY_SECONDS}, max_overflow=50, hide_parameters=True)

    @event.listens_for(engine, "connect")
    def configure(connection: sqlite3.Connection, _: object) -> None:
        connection.isolation_level = None  # `Database.write` begins transactions itself
        if not connection.execute("PRAGMA page_count").fetchone()[0]:
            connection.execute("PRAGMA auto_vacuum = INCREMENTAL")  # only a new file can choose
        for pragma in _PRAGMAS:
            connection.execute(f"PRAGMA {pragma}")

    return engine


def free_bytes(file: Path) -> int:
    return shutil.disk_usage(file.parent).free


def pages_bytes(connection: Connection, count: str) -> int:
    """The size of the pages that a pragma counts: `page_count` for all, `freelist_count` for the unused."""
    query = f"SELECT {count} * page_size FROM pragma_{count}, pragma_page_size"
    return connection.exec_driver_sql(query).scalar_one()


def shortfall(connection: Connection, size: int) -> int:
    """How much more disk it would take to store this many bytes, which go to the log and then to the file.

    A write that fits in the log alone could never leave it, and nothing could be deleted behind it.
    """
    free = free_bytes(Path(connection.engine.url.database or "")) - HEADROOM_BYTES
    if free >= 2 * size:
        return 0
    return max(size + max(size - pages_bytes(connection, "freelist_count"), 0) - free, 0)


def keep_reserve(file: Path) -> None:
    """Hold a little of the disk in a file, if it can be spared: deleting needs room too."""
    reserve = file.with_name("reserve")
    if not reserve.exists() and free_bytes(file) > 2 * RESERVE_BYTES:
        with suppress(OSError):
            reserve.write_bytes(os.urandom(RESERVE_BYTES))  # a disk that compresses would give zeros no room


def spend_reserve(file: Path) -> None:
    file.with_name("reserve").unlink(missing_ok=True)
