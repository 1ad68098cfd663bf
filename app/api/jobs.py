"""Fits, scenario sets, runs and analyses as jobs, and /v1/jobs, which lists them all."""

import codecs
import re
import time
from typing import Annotated

import anyio
import orjson
from anyio import to_thread
from fastapi import APIRouter, Query, Request, Response
from pydantic import Field

from app import logs
from app.api import examples, openapi
from app.api.bodies import done_with_body, idempotency_of, parse, read_body
from app.api.envelope import Job, envelope, envelope_type, job_fields
from app.api.openapi import IDEMPOTENCY_KEY, PREFER, json_of, operation
from app.api.paging import Listing, listing, page_of
from app.api.service import answer, resolver_of, service_of, workspace_of
from app.api.stored import add_delete, created_headers, reference, slug
from app.engine import execution
from app.store import jobs, lanes
from app.store.database import DatabaseDown
from app.store.lanes import Task, lane_of
from app.store.records import JOB_RESOURCES, NOUNS, JobResource, Record, Status

_WAIT = re.compile(r'(?:^|[,;\s])wait\s*=\s*"?(\d{1,9}(?:\.\d+)?)', re.IGNORECASE)


class JobListing(Listing):
    status: Status | None = None
    kind: str | None = Field(default=None, pattern=r"^\w{1,50}$")


def example_name(resource: JobResource) -> str:
    """What the first example of its POST stores."""
    return next(iter(examples.jobs(resource).values()))["name"]


def _submit(request: Request, resource: JobResource, body: bytes) -> tuple[Record, bool]:
    """The job, and whether an earlier request with the same key had made it."""
    resolver, idempotency = resolver_of(request), idempotency_of(request, body)
    if first := resolver.workspace.replay(idempotency):
        return first, True
    draft = execution.accept(resource, parse(execution.request_adapter(resource), body, resolver), resolver)
    record = resolver.workspace.create(draft, idempotency, logs.request_id.get())
    logs.log("job accepted", job_id=record.id, kind=record.kind)
    request.app.state.wake_workers()
    if queue := service_of(request).queue:
        if any(one.unfinished for one in resolver.records):  # it must wait, perhaps for an example just queued
            queue.send(queue.missing(lanes.ready(resolver.workspace.database)))
        elif record.id == draft.id:
            queue.send([Task(record.id, lane_of(record))])
    return record, record.id != draft.id


async def _wait(request: Request, record: Record) -> tuple[Record, bool]:
    """The job once `Prefer: wait` is served, and whether there was such a wish."""
    wish = _WAIT.search(", ".join(request.headers.getlist("prefer")))
    if wish is None:
        return record, False
    began, seconds = time.monotonic(), min(float(wish[1]), service_of(request).settings.max_wait_seconds)
    with request.app.state.endings.watch(record.id) as ended:
        while record.unfinished and (waited := time.monotonic() - began) < seconds:
            if request.app.state.stopping() or await request.is_disconnected():
                break
            with anyio.move_on_after(min(0.05 + waited / 10, 0.25, seconds - waited)):
                await ended.wait()
            ended.clear()
            record = await to_thread.run_sync(workspace_of(request).job, record.id)
    return record, True


def _show(request: Request, record: Record, status: int = 200, headers: dict[str, str] | None = None) -> Response:
    return answer(envelope(workspace_of(request), record), status, headers)


def resource_routes(resource: JobResource) -> APIRouter:
    routes, noun, example = openapi.router(resource), NOUNS[resource], example_name(resource)
    shown = json_of(envelope_type(resource))
    answers = {
        202: ("Accepted. Poll its `Location`.", shown),
        201: ("It ended within `Prefer: wait`; see `status`.", shown),
    }
    body = json_of(execution.request_type(resource), examples.jobs(resource))

    @routes.post(
        f"/v1/{resource}",
        **operation(f"create_{slug(resource)}", f"Start one {noun}", {**answers}, body, (PREFER, IDEMPOTENCY_KEY)),
    )
    async def create(request: Request) -> Response:
        """Checked at once, then queued. It may refer to a job that has not ended, and waits for it."""
        content = await read_body(request, cure="Store its portfolio first, and refer to that.")
        record, replayed = await to_thread.run_sync(_submit, request, resource, content)
        done_with_body(request)
        headers = created_headers(record, replayed=replayed)
        try:
            record, waited = await _wait(request, record)
            return await to_thread.run_sync(
                _show, request, record, 201 if waited and not record.unfinished else 202, headers
            )
        except DatabaseDown:  # the job is safe, so a 503 would invite a second one
            return answer(
                job_fields(record)
                | {
                    "result": None,
                    "warnings": [],
                    "tables": [],
                    "request": orjson.Fragment(content.removeprefix(codecs.BOM_UTF8)),
                },
                202,
                headers,
            )

    @routes.get(
        f"/v1/{resource}",
        **operation(f"list_{resource.replace('-', '_')}", f"List {resource.replace('-', ' ')}", page_of(Job, "Job")),
    )
    def list_some(request: Request, query: Annotated[JobListing, Query()]) -> Response:
        return listing(request, (resource,), query, job_fields)

    @routes.get(
        f"/v1/{resource}/{{id}}",
        **operation(
            f"get_{slug(resource)}",
            f"Get one {noun}, with its result",
            {200: (f"The {noun}.", shown)},
            headers=(PREFER,),
        ),
    )
    async def get(request: Request, id: Annotated[str, reference(example)]) -> Response:
        record, _ = await _wait(request, await to_thread.run_sync(workspace_of(request).get, resource, id))
        return await to_thread.run_sync(_show, request, record)

    add_delete(routes, resource, example)
    return routes


routes = openapi.router("jobs")
Id = Annotated[str, reference(example_name("runs"))]


@routes.get("/v1/jobs", **operation("list_jobs", "List all queued work", page_of(Job, "Job")))
def list_jobs(request: Request, query: Annotated[JobListing, Query()]) -> Response:
    return listing(request, JOB_RESOURCES, query, job_fields)


@routes.get(
    "/v1/jobs/{id}", **operation("get_job", "Get a job's state", {200: ("The job.", json_of(Job))}, headers=(PREFER,))
)
async def get_job(request: Request, id: Id) -> Response:
    record, _ = await _wait(request, await to_thread.run_sync(workspace_of(request).job, id))
    return answer(job_fields(record))


@routes.post("/v1/jobs/{id}/cancel", **operation("cancel_job", "Cancel a job", {200: ("Cancelled.", json_of(Job))}))
def cancel(request: Request, id: Id) -> Response:
    """A queued or running job ends at once, with no result. One that has succeeded or failed answers 409."""
    workspace = workspace_of(request)
    record = jobs.cancel(workspace.database, workspace.job(id))
    request.app.state.endings.announce(record.id)
    if queue := service_of(request).queue:
        queue.withdraw(Task(record.id, lane_of(record)))
    return answer(job_fields(record))
