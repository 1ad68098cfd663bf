"""The latency of /v1/stress."""

import http.client
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import orjson

from benchmarks.harness import Figure
from benchmarks.positions import AS_OF, TENORS, random_bonds
from tests.processes import Deployment, free_port, until

TITLE = "The service"

ROUNDS, CALLS = 100, 30


def stress_body() -> bytes:
    curve = {"tenors": TENORS, "rates": [5.4, 5.3, 5.0, 4.7, 4.5, 4.3, 4.3, 4.3, 4.5, 4.4], "unit": "percent"}
    shocks = [{"kind": "parallel", "shift_bp": shift} for shift in (-200, -100, 100, 200)]
    shocks += [{"kind": "twist", "short_bp": -shift, "long_bp": shift} for shift in (-50, 50)]
    market = {"as_of": AS_OF, "curves": {"USD": curve}}
    return orjson.dumps({"market": market, "shocks": shocks, "portfolio": {"positions": random_bonds(100)}})


def _call(connection: http.client.HTTPConnection, body: bytes) -> tuple[float, bytes]:
    began = time.perf_counter()
    connection.request("POST", "/v1/stress", body, {"Content-Type": "application/json"})
    response = connection.getresponse()
    answer = response.read()
    assert response.status == 200, answer
    return time.perf_counter() - began, answer


def _latency() -> list[Figure]:
    body, port = stress_body(), free_port()
    with tempfile.TemporaryDirectory() as home, Deployment(home) as deployment:
        deployment.serve(ready=True)
        document = Path(home) / "answer.json"
        document.write_bytes(deployment.client.post("/v1/stress", content=body).content)
        peer = subprocess.Popen([sys.executable, "-m", "benchmarks.bare_route", str(port), str(document)])
        deployment.callback(peer.wait)
        deployment.callback(peer.kill)
        until(lambda: deployment.client.get(f"http://127.0.0.1:{port}/docs"), what="the peer to start")
        connections = [http.client.HTTPConnection("127.0.0.1", target) for target in (deployment.port, port)]
        times: list[list[float]] = [[], []]
        for turn in range(ROUNDS + 1):  # in short turns, so that both meet the same noise; the first warms up
            for connection, found in zip(connections, times, strict=True):
                measured = [_call(connection, body)[0] for _ in range(CALLS)]
                found += measured if turn else []
    figures = []
    for percentile, bound in ((50, 2), (99, 5)):
        ours, theirs = (1000 * np.percentile(found, percentile) for found in times)
        work = f"Latency of /v1/stress, 100 bonds and 6 scenarios, p{percentile} of {ROUNDS * CALLS:,} calls"
        peer_text = "a bare FastAPI route that parses the same request and returns the same answer"
        figures.append(Figure(work, peer_text, ours / theirs, f"{ours:.2f} ms against {theirs:.2f} ms", at_most=bound))
    return figures


def run() -> list[Figure]:
    return _latency()
