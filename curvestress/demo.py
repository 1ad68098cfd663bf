"""`curvestress demo`: from a history of curves to P&L, over HTTP, on a throwaway service."""

import os
import socket
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import httpx

from app.engine.samples import sample_curves, sample_portfolio
from app.reports.wording import plural
from curvestress.serve import start_module
from models.curves.tenors import to_label

_HORIZON = 10


@contextmanager
def _service() -> Iterator[httpx.Client]:
    """Embedded in a temporary folder, whatever database the environment names."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    with (
        tempfile.TemporaryDirectory() as home,
        httpx.Client(base_url=f"http://127.0.0.1:{port}", timeout=300, trust_env=False) as client,
    ):
        env = {name: value for name, value in os.environ.items() if not name.startswith("CURVESTRESS_")}
        env |= {"CURVESTRESS_HOME": home, "CURVESTRESS_LOG_LEVEL": "error", "CURVESTRESS_SHUTDOWN_GRACE_SECONDS": "0"}
        print("Starting the service ...", flush=True)
        process = start_module("curvestress", "serve", "--port", str(port), env=env)
        try:
            while not _ready(client):
                if process.poll() is not None:
                    sys.exit("curvestress: the service did not start.")
                time.sleep(0.2)
            yield client
        finally:
            process.terminate()
            process.wait()


def _ready(client: httpx.Client) -> bool:
    try:
        return client.get("/readyz").is_success
    except httpx.TransportError:
        return False


def _checked(response: httpx.Response) -> Any:
    if not response.is_success:
        sys.exit(f"curvestress: {response.json()['detail']}\n(Give options to the demo as --option NAME=VALUE.)")
    return response.json()


def _show_warnings(document: dict[str, Any]) -> None:
    for warning in document["warnings"]:
        print(f"  warning: {warning['message']}")


def _job(client: httpx.Client, resource: str, request: dict[str, Any]) -> dict[str, Any]:
    job, shown = _checked(client.post(f"/v1/{resource}", json=request)), ""
    while True:
        if (state := f"{job['status']} {job['progress']:.0%}") != shown:
            print(f"  {state}", flush=True)
            shown = state
        if job["status"] not in ("queued", "running"):
            break
        time.sleep(0.05)
        job = _checked(client.get(job["location"]))
    if job["error"]:
        sys.exit(f"curvestress: {job['error']['detail']}")
    _show_warnings(job)
    return job


def _simulated_file() -> bytes:
    sample = sample_curves()
    curve = sample.curves["USD"]
    lines = [",".join(["date", *map(to_label, curve.tenors)])]
    lines += [",".join([str(day), *map(str, row)]) for day, row in zip(sample.dates, curve.values, strict=True)]
    return "\n".join(lines).encode()


def _write_report(client: httpx.Client, run: dict[str, Any], path: Path) -> None:
    response = client.get(f"{run['location']}/report")
    if not response.is_success:
        sys.exit(f"curvestress: {response.json()['detail']}")
    try:
        path.write_bytes(response.content)
    except OSError as error:
        sys.exit(f"curvestress: cannot write {path}: {error.strerror}. Choose another place with --report.")
    print(f"\nWrote the report to {path.resolve()}. Open it in a browser.")


def demo(file: Path | None, options: dict[str, str], report: Path) -> None:
    content = _simulated_file() if file is None else file.read_bytes()
    with _service() as client:
        print(f"Uploading {file or 'a SIMULATED history (seeded; not market data)'}")
        upload = {"file": (file.name if file else "simulated.csv", content)}
        named = {"name": "demo"} if file else {"name": "simulated", "curve": "USD", "currency": "USD"}
        dataset = _checked(client.post("/v1/datasets", params=named | options, files=upload))
        name, curve = next(iter(dataset["curves"].items()))
        print(f"  {dataset['dates']:,} dates from {dataset['start']} to {dataset['end']}")
        print(f"  tenors {' '.join(map(to_label, curve['tenors']))}")
        hint = "" if file is None or "quote" in options else " (for par yields, add --option quote=par)"
        print(f"  read as {curve['quote']} rates in {dataset['unit']}{hint}")
        _show_warnings(dataset)

        print("Storing a made-up book of four bonds, a floater and a swap")
        portfolio = _checked(client.post("/v1/portfolios", json={"name": "demo", **sample_portfolio(name)}))

        horizon = min(_HORIZON, max(dataset["dates"] - 1, 1))
        method = "factor" if len(curve["tenors"]) >= 3 else "absolute"
        print(f"Pricing it under every change over {horizon} observations")
        shock = {"kind": "historical", "dataset": dataset["id"], "horizon": horizon, "method": method, "curves": [name]}
        request = {"market": {"dataset": dataset["id"]}, "shocks": [shock], "portfolio": portfolio["id"]}
        run = _job(client, "runs", {"name": "a made-up book" + ("" if file else " on simulated curves"), **request})
        base, summary = run["result"]["base"], run["result"]["summary"]
        print(f"\nValue on {base['as_of']}: {base['value']:,.0f}    DV01: {base['dv01']:,.0f}")
        for tail in summary["risk"]:
            if tail["var"] is not None:
                print(f"{tail['level']:6.1%}  VaR {tail['var']:12,.0f}    ES {tail['es']:12,.0f}")
        print(f"\nThe worst of {plural(summary['scenarios'], 'scenario' if file else 'simulated scenario')}:")
        for scenario in summary["worst_scenarios"][:5]:
            print(f"  {scenario['name']}  P&L {scenario['pnl']:14,.0f}")
        _write_report(client, run, report)
