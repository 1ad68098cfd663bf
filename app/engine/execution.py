"""A job's life as data: accepting its request, and running it to the parts that are stored."""

from dataclasses import asdict, replace
from functools import cache
from typing import Any

import orjson
from pydantic import TypeAdapter

from app.engine import datasets, registry, suspects, tables
from app.engine.callbacks import refusal_of
from app.engine.context import Context, finished
from app.engine.fields import FitRequest, JobRequest
from app.engine.kind import JobKind
from app.engine.portfolio import spec as portfolio
from app.engine.runs.jobs import RUN, SCENARIO_SET
from app.engine.samples import sample_portfolio
from app.errors import Refusal
from app.settings import Settings
from app.store import codec, jobs
from app.store.dataset import Dataset
from app.store.records import JOB_RESOURCES, Draft, JobResource, Record, Resource, Superseded, Workspace, missing
from models.errors import InputError

EXAMPLE_PREFIX = "example-"

# The example run as it stood a week before, when the book had no hedge: something to compare it with.
_EARLIER_RUN = {
    "name": "example-earlier-run",
    "market": {"dataset": "example-curves", "as_of": "2024-03-08"},
    "shocks": [shock | {"end": "2024-03-08"} for shock in RUN.example["shocks"]],
    "portfolio": {"positions": [one for one in sample_portfolio()["positions"] if "hedges" not in one["tags"]]},
}


def kinds_of(resource: JobResource) -> dict[str, JobKind[Any]]:
    if resource == "fits" or resource == "analyses":
        return registry.estimations(resource)
    return {"run": RUN} if resource == "runs" else {"scenario_set": SCENARIO_SET}


def examples_of(resource: JobResource) -> dict[str, dict[str, Any]]:
    """By title. Other examples may refer to those that have a name."""
    own = {tag: kind.example for tag, kind in kinds_of(resource).items()}
    return own | {"a week earlier, with an inline book": _EARLIER_RUN} if resource == "runs" else own


@cache
def request_type(resource: JobResource) -> Any:
    return registry.one_of(kind.request for kind in kinds_of(resource).values())


@cache
def request_adapter(resource: JobResource) -> TypeAdapter[JobRequest]:
    return TypeAdapter(request_type(resource))


class Resolver:
    """Turns the references of a request into ids while it is validated, and remembers what they named."""

    def __init__(self, workspace: Workspace, settings: Settings) -> None:
        self.workspace = workspace
        self.settings = settings
        self.found: dict[tuple[Resource, str], Record] = {}

    def __call__(self, resource: Resource, reference: str) -> str:
        if (resource, reference) not in self.found:
            record = self.workspace.find(resource, reference) or self._example(resource, reference)
            if record is None:
                raise ValueError(missing(resource, reference))
            self.found[resource, reference] = record
        return self.found[resource, reference].id

    @property
    def records(self) -> list[Record]:
        return list({record.id: record for record in self.found.values()}.values())

    @property
    def inputs(self) -> list[dict[str, Any]]:
        return [
            {"resource": one.resource, "id": one.id, "name": one.name, "version": one.version} for one in self.records
        ]

    def _example(self, resource: Resource, name: str) -> Record | None:
        """Store the sample, or queue the example job, that has this name."""
        if not (name.startswith(EXAMPLE_PREFIX) and self.workspace.caller.can_write):
            return None
        if resource in JOB_RESOURCES:
            examples = [one for one in examples_of(resource).values() if one.get("name") == name]
            if not examples:
                return None
            inner = Resolver(self.workspace, self.settings)
            request = request_adapter(resource).validate_json(orjson.dumps(examples[0]), context=inner)
            draft = accept(resource, request, inner)
        elif (sample := registry.samples().get(name)) and sample.resource == resource:
            made = sample.make()
            if isinstance(made, Dataset):
                draft = datasets.draft(name, made, simulated=True)
            else:
                draft = portfolio.draft(portfolio.PortfolioSpec.model_validate(made | {"name": name}).columns)
        else:
            return None
        try:
            return self.workspace.create(replace(draft, version=1))
        except Superseded:
            return self.workspace.get(resource, name)


def accept(resource: JobResource, request: JobRequest, resolver: Resolver) -> Draft:
    """Check a validated request as far as is quick, and make the record to queue."""
    workspace, settings = resolver.workspace, resolver.settings
    if request.timeout_seconds and request.timeout_seconds > settings.job_timeout_seconds:
        message = f"timeout_seconds may be at most {settings.job_timeout_seconds:g}, the service's own time-out."
        raise InputError(message, pointer="/timeout_seconds")
    if request.callback_url is not None and (refusal := refusal_of(request.callback_url, settings)):
        raise InputError(refusal, pointer="/callback_url")
    if jobs.queued(workspace.database, workspace.caller.workspace) >= settings.max_queued_jobs:
        raise Refusal(
            "too_many_requests",
            f"The workspace has {settings.max_queued_jobs:,} jobs queued, which is the limit "
            "(CURVESTRESS_MAX_QUEUED_JOBS). Wait for some to end, or cancel some.",
            retry_after=10,
        )
    kinds = kinds_of(resource)
    tag = vars(request).get("kind") or next(iter(kinds))
    for record in resolver.records:
        if record.job and not record.unfinished:
            finished(workspace, record)
    # A job may name one that has not ended. It then waits its turn, and is checked when it runs.
    if (check := kinds[tag].check) and not any(record.unfinished for record in resolver.records):
        check(request, Context(workspace, settings))
    summary = {"inputs": resolver.inputs, "seed": vars(request).get("seed"), "timeout_seconds": request.timeout_seconds}
    summary |= {"callback_url": request.callback_url} if request.callback_url else {}
    parts = {"request": request.model_dump_json(exclude_unset=True).encode()}
    return Draft(resource, tag, request.name, summary, parts, tuple(record.id for record in resolver.records))


def execute(record: Record, context: Context) -> dict[str, bytes]:
    """Run a stored request. Returns the parts to store with it."""
    assert record.resource in JOB_RESOURCES
    kind = kinds_of(record.resource)[record.kind]
    request = kind.request.model_validate_json(context.workspace.part(record, "request"))
    outcome = kind.run(request, context)
    if isinstance(request, FitRequest):
        context.warn(*suspects.used_by(request, context))
    result = outcome.result
    document = {
        "result": result if isinstance(result, dict) else orjson.Fragment(result.model_dump_json()),
        "warnings": [asdict(notice) for notice in dict.fromkeys(context.notices)],
        "tables": [
            {"name": name, "rows": tables.length(one), "columns": list(one)} for name, one in outcome.tables.items()
        ],
        "charts": [asdict(chart) for chart in outcome.charts],
    }
    return {
        "outcome": orjson.dumps(document),
        "tables": codec.encode({name: dict(table) for name, table in outcome.tables.items()}),
        "state": codec.encode(outcome.state),
    }
