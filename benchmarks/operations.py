"""What months of running cost: a daily feed's memory and disk, uploads at once, and a file that is too large."""

import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import psutil

from benchmarks.harness import Figure
from tests.operations.soak import history, soak
from tests.processes import Deployment

TITLE = "Operations"

MB = 1e6


@contextmanager
def _served() -> Iterator[tuple[Deployment, psutil.Process]]:
    with tempfile.TemporaryDirectory() as home, Deployment(home) as deployment:
        process = psutil.Process(deployment.serve("--workers", "0").popen.pid)
        deployment.post("/v1/datasets", content=history(1, 10))
        yield deployment, process


def _cost(process: psutil.Process, work: Callable[[], object]) -> tuple[float, float]:
    """The process's peak size and its CPU seconds while the work runs."""
    peak, began = 0, sum(process.cpu_times()[:2])
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(work)
        while not running.done():
            peak = max(peak, process.memory_info().rss)
            time.sleep(0.01)
        running.result()
    return peak, sum(process.cpu_times()[:2]) - began


def _feed() -> list[Figure]:
    with _served() as (deployment, process):
        found = soak(deployment, process, rounds=120, curves=30)
    work = f"120 one-day appends to a dataset of {found.dataset_bytes / MB:.0f} MB, among 860 other requests"
    early, late, each = found.resident[10], found.resident[-1], found.stored_per_round
    sizes, day = f"{late / MB:.0f} MB against {early / MB:.0f} MB", found.day_bytes
    return [
        Figure(f"The API's memory after {work}", "after the first ten", late / early, sizes, at_most=1.25),
        Figure("What each stores", "its own numbers", each / day, f"{each:,.0f} bytes against {day:,}", at_most=3),
    ]


def _uploads() -> list[Figure]:
    body, too_many = history(50, 5_400), history(50, 16_000)
    with _served() as (deployment, process), ThreadPoolExecutor(4) as pool:

        def upload(content: bytes, status: int = 200) -> None:
            assert deployment.client.post("/v1/datasets?dry_run=true", content=content).status_code == status

        one, reading = _cost(process, lambda: upload(body))
        four, _ = _cost(process, lambda: list(pool.map(upload, [body] * 4)))
        peak, refusing = _cost(process, lambda: upload(too_many, 413))
    return [
        Figure(
            f"Peak memory of four uploads of {len(body) / MB:.0f} MB at once",
            "one",
            four / one,
            f"{four / MB:.0f} MB against {one / MB:.0f} MB",
            at_most=1.25,
        ),
        Figure(
            f"CPU time to refuse a CSV of 24 million cells, {len(too_many) / MB:.0f} MB",
            "reading the one of a third its size",
            refusing / reading,
            f"{refusing:.1f} s against {reading:.1f} s; a peak of {peak / MB:.0f} MB",
            at_most=1,
        ),
    ]


def run() -> list[Figure]:
    return [*_feed(), *_uploads()]
