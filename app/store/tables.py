"""The schema. Times are seconds since 1970 by the database's clock, so that hosts need not agree on the time."""

from typing import Any

from sqlalchemy import (
    BigInteger,
    Boolean,
    Column,
    Double,
    ForeignKey,
    Index,
    Integer,
    LargeBinary,
    MetaData,
    Table,
    Text,
    UniqueConstraint,
)
from sqlalchemy.ext.compiler import compiles
from sqlalchemy.sql.functions import FunctionElement

metadata = MetaData(
    naming_convention={
        "pk": "pk_%(table_name)s",
        "fk": "fk_%(table_name)s_%(column_0_name)s",
        "uq": "uq_%(table_name)s_%(column_0_N_name)s",
        "ix": "ix_%(table_name)s_%(column_0_N_name)s",
    }
)


class Now(FunctionElement[float]):
    type = Double()
    inherit_cache = True


@compiles(Now, "postgresql")
def _postgres_now(*_: Any, **__: Any) -> str:
    return "CAST(EXTRACT(EPOCH FROM clock_timestamp()) AS DOUBLE PRECISION)"


@compiles(Now)
def _sqlite_now(*_: Any, **__: Any) -> str:
    return "((julianday('now') - 2440587.5) * 86400.0)"


# Everything that users store: datasets, portfolios, fits, scenario sets, runs and analyses. Rows never change.
records = Table(
    "records",
    metadata,
    Column("seq", BigInteger().with_variant(Integer, "sqlite"), primary_key=True),
    Column("id", Text, nullable=False, unique=True),
    Column("workspace", Text, nullable=False),
    Column("resource", Text, nullable=False),
    Column("kind", Text, nullable=False),
    Column("name", Text),
    Column("version", Integer, nullable=False),
    Column("created_at", Double, nullable=False),
    Column("created_by", Text, nullable=False),
    Column("service_version", Text, nullable=False),
    Column("summary", Text, nullable=False),  # JSON
    Column("idempotency_key", Text),
    Column("fingerprint", Text),
    UniqueConstraint("workspace", "resource", "name", "version"),
    UniqueConstraint("workspace", "idempotency_key"),
    Index(None, "workspace", "resource", "seq"),
    sqlite_autoincrement=True,
)

# A record's large contents: JSON, or arrays in the format of codec.py.
parts = Table(
    "parts",
    metadata,
    Column("record_id", Text, ForeignKey("records.id", ondelete="CASCADE"), primary_key=True),
    Column("part", Text, primary_key=True),
    Column("data", LargeBinary, nullable=False),
)

# What each record was made from. The second foreign key is what stops an input from being deleted.
inputs = Table(
    "inputs",
    metadata,
    Column("record_id", Text, ForeignKey("records.id", ondelete="CASCADE"), primary_key=True),
    Column("input_id", Text, ForeignKey("records.id"), primary_key=True, index=True),
)

jobs = Table(
    "jobs",
    metadata,
    Column("id", Text, ForeignKey("records.id", ondelete="CASCADE"), primary_key=True),
    Column("status", Text, nullable=False, index=True),
    Column("progress", Double, nullable=False),
    Column("attempts", Integer, nullable=False),
    Column("crashes", Integer, nullable=False),
    Column("lease", Text),
    Column("lease_until", Double),
    Column("started_at", Double),
    Column("finished_at", Double),
    Column("request_id", Text),
    Column("error", Text),  # JSON
    Column("parts", Integer, nullable=False, server_default="0"),
    Column("parts_left", Integer, nullable=False, server_default="0"),
    Column("spent", Double, nullable=False, server_default="0"),  # seconds of its time-out that a split job has used
    Column("callback", Text),  # JSON: how the last call went
    Column("callback_due", Double, index=True),
)

# The shares of a split job's work, each held by a lease as a job is. They are deleted when the job ends.
job_parts = Table(
    "job_parts",
    metadata,
    Column("id", Text, primary_key=True),
    Column("job_id", Text, ForeignKey("jobs.id", ondelete="CASCADE"), nullable=False),
    Column("step", Integer, nullable=False),
    Column("start", Integer, nullable=False),
    Column("stop", Integer, nullable=False),
    Column("share", Double, nullable=False),  # of the job's progress
    Column("status", Text, nullable=False, index=True),  # queued, running or done
    Column("crashes", Integer, nullable=False),
    Column("lease", Text),
    Column("lease_until", Double),
    Column("result", LargeBinary),
    Index(None, "job_id", "status", "start"),
)

# A histogram of job times that outlives the jobs, so that metrics never run backwards.
job_times = Table(
    "job_times",
    metadata,
    Column("kind", Text, primary_key=True),
    Column("status", Text, primary_key=True),
    Column("up_to", Double, primary_key=True),
    Column("jobs", BigInteger, nullable=False),
    Column("seconds", Double, nullable=False),
)

workers = Table(
    "workers",
    metadata,
    Column("id", Text, primary_key=True),
    Column("alive_until", Double, nullable=False),
)

api_keys = Table(
    "api_keys",
    metadata,
    Column("id", Text, primary_key=True),
    Column("digest", Text, nullable=False, unique=True),
    Column("name", Text, nullable=False),
    Column("workspace", Text, nullable=False),
    Column("can_write", Boolean, nullable=False),
    Column("created_at", Double, nullable=False),
    Column("revoked_at", Double),
)
