"""A consistent copy of the store in one file, made while the service runs."""

import os
import shutil
import sqlite3
import subprocess
import tempfile
from contextlib import closing
from pathlib import Path

from app.addresses import postgres_url
from app.settings import Settings
from app.store import sqlite


class BackupFailed(Exception):
    pass


def back_up(settings: Settings, target: Path) -> None:
    """The file appears only once it is whole. The store is not migrated, so this can come before an upgrade."""
    if target.exists():
        raise BackupFailed(f"{target} exists, and a backup overwrites nothing. Name a new file.")
    if not target.parent.is_dir():
        raise BackupFailed(f"there is no folder {target.parent} to hold the backup.")
    with tempfile.NamedTemporaryFile(dir=target.parent, prefix=f".{target.name}.", delete=False) as file:
        partial = Path(file.name)
        try:
            if settings.database_url is None:
                _copy_sqlite(sqlite.file_of(settings), partial)
            else:
                _dump_postgres(settings.database_url, partial)
            os.fsync(file.fileno())
            partial.rename(target)
        finally:
            partial.unlink(missing_ok=True)


def _copy_sqlite(source: Path, target: Path) -> None:
    """It reads one snapshot. SQLite's `.backup` starts again at every write, and workers write all the time."""
    if not source.exists():
        raise BackupFailed(f"there is no store at {source}. Set CURVESTRESS_HOME or CURVESTRESS_DATABASE_URL.")
    try:
        with closing(sqlite3.connect(source, timeout=sqlite.BUSY_SECONDS)) as connection:
            connection.execute("VACUUM INTO ?", [str(target)])
    except sqlite3.Error as error:
        raise BackupFailed(f"the backup failed, and no file was left: {error}.") from error


def _dump_postgres(address: str, target: Path) -> None:
    from psycopg.conninfo import make_conninfo

    program = shutil.which("pg_dump")
    if program is None:
        raise BackupFailed("Postgres is backed up by pg_dump, which is not on PATH. Install Postgres's client.")
    url = postgres_url(address)
    options = {"connect_timeout": 10, **url.get_dialect()().create_connect_args(url)[1]}
    options.pop("context", None)
    password = options.pop("password", None)  # other users can read a command's arguments
    done = subprocess.run(
        [program, "--format=custom", "--no-password", f"--file={target}", f"--dbname={make_conninfo(**options)}"],
        env=os.environ | ({"PGPASSWORD": password} if password else {}),
        capture_output=True,
        text=True,
    )
    if done.returncode:
        raise BackupFailed(f"the backup failed, and no file was left: {' '.join(done.stderr.split())}")
