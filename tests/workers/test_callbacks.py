"""Callbacks, against a listener of our own on loopback."""

import asyncio
import base64
import hashlib
import hmac
import json
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
from pydantic import ValidationError
from sqlalchemy import select, update

from app.api import callbacks
from app.engine.callbacks import refusal_of
from app.settings import Settings
from app.store import callbacks as owed
from app.store.tables import Now, jobs
from tests.processes import Deployment, until
from tests.workers.jobs import quick

KEY = bytes(range(32))
SECRET = "whsec_" + base64.b64encode(KEY).decode()


@pytest.fixture
def listener():
    """Answers with each of `statuses` in turn, and then with 204."""

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            body = self.rfile.read(int(self.headers["content-length"]))
            status = server.statuses.pop(0) if server.statuses else 204
            server.calls.append((self.path, self.headers, body))
            self.send_response(status)
            self.send_header("location", "/elsewhere")
            self.end_headers()

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.statuses, server.calls = [], []
        server.url = f"http://127.0.0.1:{server.server_port}/hook"
        server.settings = {"callback_hosts": f"127.0.0.1:{server.server_port}", "callback_secret": SECRET}
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        yield server
        server.shutdown()


def verified(call):
    _, headers, body = call
    signed = f"{headers['webhook-id']}.{headers['webhook-timestamp']}.{body.decode()}".encode()
    assert (
        headers["webhook-signature"]
        == "v1," + base64.b64encode(hmac.new(KEY, signed, hashlib.sha256).digest()).decode()
    )
    assert abs(int(headers["webhook-timestamp"]) - time.time()) < 300
    return json.loads(body)


def deliver_due(api, settings=None):
    """Makes each call that is due, and then skips the wait for the next try. Returns that wait."""

    async def deliver():
        async with callbacks.new_client() as client:
            for record in owed.take(api.database, 10, 60):
                await callbacks.deliver(client, settings or api.settings, api.database, record)

    asyncio.run(deliver())
    with api.database.write() as connection:
        wait = connection.scalar(select(jobs.c.callback_due - Now()).where(jobs.c.callback_due.is_not(None)))
        connection.execute(update(jobs).where(jobs.c.callback_due.is_not(None)).values(callback_due=0))
    return wait


def test_the_signature_is_that_of_the_standards_own_example():
    secret, id, body = "whsec_MfKQ9r8GKYqrTwjUPD8ILPZIo2LaLaSw", "msg_p5jXN8AQM9LWM0D4loKWxJek", b'{"test": 2432232314}'
    assert callbacks.signature(secret, id, 1614265330, body) == "v1,g0hM9SsE+OTPJTGt/tmIKtSyZlE3uFJELVlNIOLJ1OE="


def test_a_call_is_signed_and_retried_until_it_gets_a_2xx(listener, new_api, store_settings):
    api, listener.statuses = new_api(**listener.settings, **store_settings), [500, 307]
    job = api.post("/v1/runs", json=quick(1) | {"callback_url": listener.url}).json()
    assert (deliver_due(api), listener.calls, job["callback"]["status"]) == (None, [], "pending")
    api.work()
    waits, states = [], []
    for _ in range(4):
        waits.append(deliver_due(api))
        states.append(api.checked(api.get(f"/v1/jobs/{job['id']}"), 200, "/v1/jobs/{id}")["callback"])
    assert waits == [pytest.approx(1, abs=0.9), pytest.approx(2, abs=0.9), None, None]
    assert [(state["status"], state["attempts"], state["error"]) for state in states[:3]] == [
        ("pending", 1, "It answered 500."),
        ("pending", 2, "It answered 307. Redirects are not followed."),
        ("delivered", 3, None),
    ]
    assert [(path, headers["webhook-id"]) for path, headers, _ in listener.calls] == [("/hook", f"msg_{job['id']}")] * 3
    for event in map(verified, listener.calls):
        assert (event["type"], event["data"]["location"]) == ("job.succeeded", job["location"])


def test_a_call_is_given_up_in_the_end_and_never_made_to_a_host_that_was_unlisted_meanwhile(listener, new_api):
    api = new_api(**listener.settings)
    job = api.job("runs", quick(1) | {"callback_url": listener.url})
    while deliver_due(api, api.settings.model_copy(update={"callback_hosts": ""})):
        pass
    state = api.get(job["location"]).json()["callback"]
    assert (state["status"], state["attempts"], listener.calls) == ("failed", len(callbacks.BACKOFF_SECONDS) + 1, [])
    assert "CURVESTRESS_CALLBACK_HOSTS" in state["error"]


@pytest.mark.parametrize(
    ("url", "refusal"),
    [
        ("https://Risk.Example/hook?a=1", None),
        ("https://risk.example:8443/", None),
        ("https://one.example/", None),
        ("http://[::1]:9/", None),
        ("http://one.example/", "may not call one.example:80"),
        ("https://risk.example.other.example/", "may not call"),
        ("https://other.example/risk.example", "may not call"),
        ("https://other.example#@risk.example/", "may not call"),
        ("https://risk.example@other.example/", "user or a password"),
        ("ftp://risk.example/", "http or https"),
        ("https://risk.example:99999/", "http or https"),
        ("https://risk.example/\n", "not an address"),
        ("", "http or https"),
    ],
)
def test_only_a_listed_host_passes(url, refusal):
    """Addresses are only parsed here."""
    found = refusal_of(url, Settings(callback_hosts="risk.example, one.example:443,::1", callback_secret=SECRET))
    assert found is None if refusal is None else refusal in found


def test_callbacks_are_refused_until_they_are_set_up(api, new_api, listener):
    request = quick(1) | {"callback_url": listener.url}
    assert "CURVESTRESS_CALLBACK_HOSTS" in api.refusal("/v1/runs", request)
    assert "CURVESTRESS_CALLBACK_SECRET" in new_api(callback_hosts="127.0.0.1").refusal("/v1/runs", request)
    with pytest.raises(ValidationError, match="whsec_"):
        Settings(callback_secret="hunter2")


def test_a_call_survives_a_restart(listener, tmp_path):
    listener.statuses = [503] * 100
    with Deployment(tmp_path, **listener.settings) as deployment:
        server = deployment.serve("--workers", "0")
        job = deployment.post("/v1/runs", json=quick(1) | {"callback_url": listener.url})
        deployment.post(f"/v1/jobs/{job['id']}/cancel")
        until(lambda: deployment.job(job["id"])["callback"]["attempts"], what="a first try")
        server.kill()
        listener.statuses = []
        deployment.serve("--workers", "0")
        until(lambda: deployment.job(job["id"])["callback"]["status"] == "delivered", what="the call")
    assert {verified(call)["type"] for call in listener.calls} == {"job.cancelled"}
