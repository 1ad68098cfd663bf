"""One real API process: work that outlasts its caller or its time, idle connections, and memory over many requests."""

import http.client
import json
import time

import psutil
import pytest

from tests.operations.soak import soak
from tests.processes import Deployment, until

MARKET = {"dataset": "example-curves"}
SHORT = {"market": MARKET, "shocks": [{"kind": "historical", "dataset": "example-curves", "horizon": 1, "step": 500}]}
LONG = {"market": MARKET, "shocks": [{"kind": "representative", "dataset": "example-curves", "horizon": 1}] * 500}


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    with Deployment(tmp_path_factory.mktemp("served")) as deployment:
        deployment.api = deployment.serve("--workers", "0", "--root-path", "/risk", max_stress_seconds=600)
        deployment.process = psutil.Process(deployment.api.popen.pid)
        yield deployment


def test_long_calls_let_others_by_and_stop_when_their_callers_leave(served):
    idle = http.client.HTTPConnection("127.0.0.1", served.port)
    idle.request("GET", "/risk/healthz")
    assert idle.getresponse().read()
    idle_since = time.monotonic()
    served.post("/v1/stress", json=SHORT)

    def call():
        connection = http.client.HTTPConnection("127.0.0.1", served.port)
        connection.request("POST", "/v1/stress", json.dumps(LONG))
        return connection

    def ended():
        return [one for one in served.api.logged("request") if one["status"] == 400]

    callers, used = [call()], served.process.cpu_times().user
    until(lambda: served.process.cpu_times().user > used + 0.5, what="the long call to begin")
    served.post("/v1/stress", json=SHORT)
    callers += [call() for _ in range(3)]  # one runs beside it, and two wait
    time.sleep(0.5)
    assert not ended()
    for caller in callers:
        caller.close()
    until(lambda: len(ended()) == 4, what="the abandoned calls to end")
    served.post("/v1/stress", json=SHORT)

    time.sleep(max(idle_since + 5.5 - time.monotonic(), 0))  # uvicorn's own default would close it at five
    idle.request("GET", "/healthz")
    assert idle.getresponse().status == 200


def test_memory_stays_flat_through_mixed_requests(served):
    found = soak(served, served.process, rounds=40, curves=16)
    assert found.growth < 5 * found.dataset_bytes  # a leak of each version would be thirty times
    assert found.stored_per_round < found.dataset_bytes / 50


def test_a_call_past_its_time_is_refused_and_takes_nothing_from_the_next(new_api):
    api = new_api(max_stress_seconds=1.5)
    assert "1.5 seconds of computing (CURVESTRESS_MAX_STRESS_SECONDS)" in api.refusal("/v1/stress", LONG, 413)
    assert api.post("/v1/stress", json=SHORT).status_code == 200
