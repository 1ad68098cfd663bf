"""The envelope that fits, scenario sets, runs and analyses share."""

from datetime import datetime
from functools import cache
from typing import Any, Literal

import orjson
from pydantic import Field, create_model

from app.api.stored import Stored, location, moment, stored_fields
from app.engine import registry
from app.engine.execution import kinds_of
from app.engine.fields import Result, ResultWarning
from app.engine.runs.results import Input
from app.errors import Problem
from app.store.records import JobResource, Record, Status, Workspace


class TableInfo(Result):
    """A long series, served in pages at `tables/{name}`."""

    name: str
    rows: int
    columns: list[str]


class JobParts(Result):
    """The shares of a job that was split over workers."""

    total: int
    done: int


class Callback(Result):
    """The call to the job's `callback_url`."""

    url: str
    status: Literal["pending", "delivered", "failed"] = Field(description="`failed` once it is tried no more.")
    attempts: int
    last_attempt_at: datetime | None
    error: str | None = Field(description="Why the last attempt was not delivered.")


_NOT_CALLED = {"status": "pending", "attempts": 0, "last_attempt_at": None, "error": None}


class Job(Stored):
    """The state of a job. Its request and result are at `location`."""

    resource: JobResource
    kind: str
    location: str
    status: Status
    progress: float = Field(description="From 0 to 1.")
    attempts: int = Field(description="How many times a worker has taken it up, or a lost part of it.")
    started_at: datetime | None
    finished_at: datetime | None
    inputs: list[Input]
    seed: int | None = Field(description="If the request takes one. A shock's is in the result's `shocks`.")
    error: Problem | None = Field(description="Why it failed.")
    parts: JobParts | None = Field(description="Null unless it was split.")
    callback: Callback | None


class _Envelope(Job):
    warnings: list[ResultWarning]
    tables: list[TableInfo]


def _kind_envelope(tag: str, request: Any, result: Any) -> type[_Envelope]:
    fields: dict[str, Any] = {
        "kind": Literal[tag],
        "request": (request, Field(description="As given, with ids in place of names.")),
        "result": (result | None, Field(description="Null until it has succeeded.")),
    }
    name = request.__name__.removesuffix("Request") + "Job"
    return create_model(name, __base__=_Envelope, __doc__=f"A `{tag}` job.", **fields)


@cache
def envelope_type(resource: JobResource) -> Any:
    """For the OpenAPI document: each kind's envelope, with its own request and result."""
    return registry.one_of([_kind_envelope(tag, one.request, one.result) for tag, one in kinds_of(resource).items()])


def job_fields(record: Record) -> dict[str, Any]:
    """A `Job`."""
    job = record.job
    assert job is not None
    url = record.summary.get("callback_url")
    return stored_fields(record) | {
        "resource": record.resource,
        "kind": record.kind,
        "location": location(record),
        "status": job.status,
        "progress": round(job.progress, 4),
        "attempts": job.attempts,
        "started_at": moment(job.started_at),
        "finished_at": moment(job.finished_at),
        "inputs": record.summary["inputs"],
        "seed": record.summary["seed"],
        "error": job.error,
        "parts": {"total": job.parts, "done": job.parts - job.parts_left} if job.parts else None,
        "callback": {"url": url, **(job.callback or _NOT_CALLED)} if url else None,
    }


def envelope(workspace: Workspace, record: Record) -> dict[str, Any]:
    fields = job_fields(record)
    outcome = orjson.loads(workspace.part(record, "outcome")) if fields["status"] == "succeeded" else {}
    return fields | {
        "result": outcome.get("result"),
        "warnings": outcome.get("warnings", []),
        "tables": outcome.get("tables", []),
        "request": orjson.Fragment(workspace.part(record, "request")),
    }
