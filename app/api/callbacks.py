"""Calling back when a job ends, as Standard Webhooks (standardwebhooks.com) describes."""

import asyncio
import base64
import hmac
import logging
import time
from datetime import UTC, datetime
from typing import Any

import httpx
import orjson
from anyio import to_thread

from app import VERSION, logs
from app.api import proxy
from app.api.envelope import job_fields
from app.engine.callbacks import refusal_of
from app.settings import Settings
from app.store import callbacks
from app.store.database import Database, DatabaseDown
from app.store.records import Record

# Between one try and the next; about a day in all.
BACKOFF_SECONDS = (1, 2, 5, 10, 30, 60, 300, 900, 3_600, 7_200, 18_000, 28_800, 28_800)
_CALL_SECONDS = 10
_MOST_AT_ONCE = 32
_POLL_SECONDS = 0.2


def signature(secret: str, id: str, timestamp: int, body: bytes) -> str:
    key = base64.b64decode(secret.removeprefix("whsec_"))
    return "v1," + base64.b64encode(hmac.digest(key, f"{id}.{timestamp}.".encode() + body, "sha256")).decode()


def _body(record: Record) -> bytes:
    """The same at every try."""
    job = job_fields(record)
    del job["callback"]
    event = {"type": f"job.{job['status']}", "timestamp": job["finished_at"], "data": job}
    return orjson.dumps(event, option=orjson.OPT_UTC_Z)


async def _call(client: httpx.AsyncClient, settings: Settings, record: Record) -> str | None:
    """Why it was not delivered, or None if it was."""
    url = record.summary["callback_url"]
    if refusal := refusal_of(url, settings):  # the settings may have changed since the job was accepted
        return refusal
    assert settings.callback_secret is not None
    id, now, body = f"msg_{record.id}", int(time.time()), _body(record)
    headers = {
        "content-type": "application/json",
        "user-agent": f"curvestress/{VERSION}",
        "webhook-id": id,
        "webhook-timestamp": str(now),
        "webhook-signature": signature(settings.callback_secret.get_secret_value(), id, now, body),
    }
    try:
        async with asyncio.timeout(_CALL_SECONDS), client.stream("POST", url, content=body, headers=headers) as answer:
            redirect = " Redirects are not followed." if 300 <= answer.status_code < 400 else ""
            return None if answer.is_success else f"It answered {answer.status_code}.{redirect}"
    except TimeoutError:
        return f"It did not answer within {_CALL_SECONDS} seconds."
    except (httpx.HTTPError, httpx.InvalidURL) as error:
        return f"It could not be reached ({type(error).__name__})."


async def deliver(client: httpx.AsyncClient, settings: Settings, database: Database, record: Record) -> None:
    """One try, and its record."""
    assert record.job is not None
    tries = (record.job.callback or {}).get("attempts", 0) + 1
    error = await _call(client, settings, record)
    again_in = BACKOFF_SECONDS[tries - 1] if error and tries <= len(BACKOFF_SECONDS) else None
    status = "delivered" if error is None else "pending" if again_in else "failed"
    state: dict[str, Any] = {"status": status, "attempts": tries, "error": error}
    state["last_attempt_at"] = datetime.now(UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")
    logs.log(f"callback {status}", logging.WARNING if error else logging.INFO, job_id=record.id, cause=error)
    try:
        await to_thread.run_sync(callbacks.settle, database, record, state, again_in)
    except DatabaseDown:
        logs.log("a callback could not be recorded, and will be sent again", logging.WARNING, job_id=record.id)


def new_client() -> httpx.AsyncClient:
    """No redirect, and no proxy or credentials from the environment: a call goes to the listed host alone."""
    transport = httpx.AsyncHTTPTransport()  # it still trusts the certificates that SSL_CERT_FILE names
    return httpx.AsyncClient(transport=transport, trust_env=False, follow_redirects=False, timeout=None)


async def deliver_forever(settings: Settings, database: Database) -> None:
    """Any number of API processes may run this side by side."""
    proxy.prefix.set((settings.root_path or "").rstrip("/"))
    calls: set[asyncio.Task[None]] = set()
    async with await to_thread.run_sync(new_client) as client:
        try:
            while True:
                due: list[Record] = []
                try:
                    if free := _MOST_AT_ONCE - len(calls):
                        due = await to_thread.run_sync(callbacks.take, database, free, _CALL_SECONDS + 5)
                except DatabaseDown:
                    await asyncio.sleep(1)
                for record in due:
                    calls.add(call := asyncio.create_task(deliver(client, settings, database, record)))
                    call.add_done_callback(calls.discard)
                await asyncio.sleep(_POLL_SECONDS if settings.callback_hosts else 30)
        finally:
            if calls:
                await asyncio.wait(calls, timeout=1)
            for call in calls:
                call.cancel()
