"""Stored things: immutable, versioned by name, and seen only from their own workspace."""

import secrets
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, Literal, TypeAlias

import orjson
from sqlalchemy import ColumnElement, Connection, Row, delete, exc, insert, select

from app import VERSION
from app.errors import Refusal
from app.store import layers, versions
from app.store.database import Database, require_room
from app.store.tables import Now, inputs, jobs, parts, records

JobResource: TypeAlias = Literal["fits", "scenario-sets", "runs", "analyses"]
Resource: TypeAlias = Literal["datasets", "portfolios", "fits", "scenario-sets", "runs", "analyses"]
Status: TypeAlias = Literal["queued", "running", "succeeded", "failed", "cancelled"]

NOUNS: dict[Resource, str] = {
    "datasets": "dataset",
    "portfolios": "portfolio",
    "fits": "fit",
    "scenario-sets": "scenario set",
    "runs": "run",
    "analyses": "analysis",
}
JOB_RESOURCES: tuple[JobResource, ...] = ("fits", "scenario-sets", "runs", "analyses")
UNFINISHED: tuple[Status, ...] = ("queued", "running")
_PREFIXES = {
    "datasets": "ds",
    "portfolios": "pf",
    "fits": "fit",
    "scenario-sets": "set",
    "runs": "run",
    "analyses": "an",
}


@dataclass(frozen=True)
class Caller:
    workspace: str = "default"
    name: str = "local"
    can_write: bool = True


@dataclass(frozen=True)
class Idempotency:
    key: str
    fingerprint: str  # of the request that the key was first sent with


@dataclass(frozen=True)
class JobState:
    status: Status
    progress: float
    attempts: int
    started_at: float | None
    finished_at: float | None
    request_id: str | None
    error: dict[str, Any] | None
    parts: int  # none unless it was split
    parts_left: int
    spent: float
    callback: dict[str, Any] | None


@dataclass(frozen=True)
class Record:
    seq: int
    id: str
    workspace: str
    resource: Resource
    kind: str
    name: str | None
    version: int
    created_at: float
    created_by: str
    service_version: str
    summary: dict[str, Any]
    fingerprint: str | None
    job: JobState | None

    @property
    def unfinished(self) -> bool:
        return self.job is not None and self.job.status in UNFINISHED

    def __str__(self) -> str:
        return f"{NOUNS[self.resource]} {self.id}" + (f" ({self.name})" if self.name else "")


@dataclass(frozen=True)
class Draft:
    """A record that is not stored yet."""

    resource: Resource
    kind: str
    name: str | None
    summary: dict[str, Any]
    parts: dict[str, bytes]
    inputs: tuple[str, ...] = ()
    version: int | None = None  # if set, storing fails with `Superseded` unless the newest stored is the one before
    layer: layers.Layer | None = None
    token: str = field(default_factory=lambda: secrets.token_hex(12))

    @property
    def id(self) -> str:
        return f"{_PREFIXES[self.resource]}_{self.token}"


class Superseded(Exception):
    """Another version of the name was stored first."""


_JOB_COLUMNS = tuple(JobState.__annotations__)
_SELECT = select(records, *(jobs.c[name] for name in _JOB_COLUMNS)).outerjoin(jobs, jobs.c.id == records.c.id)


def _record(row: Row[*tuple[Any, ...]]) -> Record:
    values = row._asdict()
    del values["idempotency_key"]
    state = {name: values.pop(name) for name in _JOB_COLUMNS}
    state |= {name: orjson.loads(state[name]) for name in ("error", "callback") if state[name]}
    job = JobState(**state) if state["status"] else None
    return Record(**values | {"summary": orjson.loads(values["summary"])}, job=job)


def _select(connection: Connection, *conditions: ColumnElement[bool], limit: int = 1) -> list[Record]:
    """Newest first."""
    query = _SELECT.where(*conditions).order_by(records.c.seq.desc()).limit(limit)
    return [_record(row) for row in connection.execute(query)]


def by_id(connection: Connection, id: str) -> Record:
    return _select(connection, records.c.id == id)[0]


def add(connection: Connection, caller: Caller, draft: Draft, idempotency: Idempotency | None = None) -> None:
    """Insert a draft as the next version of its name, inside the caller's transaction."""
    version = draft.version or 1
    if draft.name is not None:
        newest, highest = versions.last(connection, caller.workspace, draft.resource, draft.name)
        if draft.version not in (None, newest + 1):
            raise Superseded
        version = highest + 1
    connection.execute(
        insert(records).values(
            id=draft.id,
            workspace=caller.workspace,
            resource=draft.resource,
            kind=draft.kind,
            name=draft.name,
            version=version,
            created_at=Now(),
            created_by=caller.name,
            service_version=VERSION,
            summary=orjson.dumps(draft.summary).decode(),
            idempotency_key=idempotency and idempotency.key,
            fingerprint=idempotency and idempotency.fingerprint,
        )
    )
    add_parts(connection, draft.id, draft.parts)
    if draft.layer:
        layers.add(connection, draft.id, draft.layer)
    if draft.inputs:
        connection.execute(insert(inputs), [{"record_id": draft.id, "input_id": id} for id in draft.inputs])


def add_parts(connection: Connection, id: str, contents: dict[str, bytes]) -> None:
    require_room(connection, *contents.values())
    for part, data in contents.items():
        connection.execute(insert(parts), {"record_id": id, "part": part, "data": data})


def remove(connection: Connection, id: str) -> None:
    """Delete a record, inside the caller's transaction."""
    named = records.c.workspace, records.c.resource, records.c.name, records.c.version
    gone = connection.execute(delete(records).where(records.c.id == id).returning(*named)).first()
    if gone and gone.name is not None:
        versions.spend(connection, *gone)
    layers.release(connection, id)


class Workspace:
    """One caller's view of the store."""

    def __init__(self, database: Database, caller: Caller) -> None:
        self.database = database
        self.caller = caller

    def _select(self, *conditions: ColumnElement[bool], limit: int = 1) -> list[Record]:
        with self.database.read() as connection:
            return _select(connection, records.c.workspace == self.caller.workspace, *conditions, limit=limit)

    def find(self, resource: Resource, reference: str) -> Record | None:
        """By id, or else the newest version of a name."""
        if "\0" in reference:  # Postgres refuses it, and no name has it
            return None
        ours = records.c.resource == resource
        found = self._select(ours, records.c.id == reference) or self._select(ours, records.c.name == reference)
        return found[0] if found else None

    def get(self, resource: Resource, reference: str) -> Record:
        record = self.find(resource, reference)
        if record is None:
            raise Refusal("not_found", missing(resource, reference))
        return record

    def job(self, reference: str) -> Record:
        """A job of any resource, by id, or else the newest with that name."""
        for column in (records.c.id, records.c.name):
            if "\0" not in reference and (found := self._select(column == reference, jobs.c.id.is_not(None))):
                return found[0]
        raise Refusal("not_found", f"There is no job {reference!r}. GET /v1/jobs lists them.")

    def page(self, resources: Iterable[Resource], limit: int, before: int | None, **equal: str | None) -> list[Record]:
        """Newest first, from before a sequence number; `equal` filters on name, kind or status."""
        conditions: list[ColumnElement[bool]] = [records.c.resource.in_(list(resources))]
        conditions += [
            _SELECT.selected_columns[column] == value for column, value in equal.items() if value is not None
        ]
        if before is not None:
            conditions.append(records.c.seq < before)
        return self._select(*conditions, limit=limit)

    def part(self, record: Record, part: str) -> bytes:
        with self.database.read() as connection:
            data = connection.scalar(select(parts.c.data).where(parts.c.record_id == record.id, parts.c.part == part))
        if data is None:
            raise Refusal("not_found", f"The {record} has just been deleted.")
        return data

    def replay(self, idempotency: Idempotency | None) -> Record | None:
        """What an earlier request with this key created, if anything."""
        found = self._select(records.c.idempotency_key == idempotency.key) if idempotency else []
        if idempotency and found and found[0].fingerprint != idempotency.fingerprint:
            raise Refusal(
                "invalid_input",
                f"The Idempotency-Key {idempotency.key!r} was first sent with another request, which created the "
                f"{found[0]}. Use a new key for a new request.",
            )
        return found[0] if found else None

    def create(self, draft: Draft, idempotency: Idempotency | None = None, request_id: str | None = None) -> Record:
        """Store a draft, queued if it is a job. If a request with the same key wins a race, return its record."""
        try:
            with self.database.write() as connection:
                add(connection, self.caller, draft, idempotency)
                if draft.resource in JOB_RESOURCES:
                    state = {"status": "queued", "progress": 0, "attempts": 0, "crashes": 0, "request_id": request_id}
                    connection.execute(insert(jobs).values(id=draft.id, **state))
                return by_id(connection, draft.id)
        except exc.IntegrityError as error:
            if first := self.replay(idempotency):
                return first
            raise Refusal("conflict", "Something that the request refers to was deleted meanwhile.") from error

    def delete(self, record: Record) -> None:
        if record.unfinished:
            raise Refusal("conflict", f"The {record} has not ended. POST /v1/jobs/{record.id}/cancel first.")
        try:
            with self.database.write() as connection:
                remove(connection, record.id)
        except exc.IntegrityError as error:
            users = self._select(
                records.c.id.in_(select(inputs.c.record_id).where(inputs.c.input_id == record.id)), limit=6
            )
            named = ", ".join(map(str, users[:5])) + (" and more" if len(users) > 5 else "")
            raise Refusal("conflict", f"The {record} is an input of: {named}. Delete those first.") from error


def missing(resource: Resource, reference: str) -> str:
    return f"There is no {NOUNS[resource]} with the id or name {reference!r}. GET /v1/{resource} lists them."
