"""Prometheus metrics: this process's requests, and the jobs of the whole deployment, read from the database."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import accumulate

from prometheus_client import CollectorRegistry, Histogram, generate_latest
from prometheus_client.core import GaugeMetricFamily, HistogramMetricFamily, Metric
from prometheus_client.registry import Collector

from app.store import jobs, sqlite
from app.store.database import Database


@dataclass(frozen=True)
class StoreState:
    statistics: jobs.Statistics
    workers: int
    free_bytes: int | None  # Postgres does not tell


def state_of_store(database: Database) -> StoreState:
    free = sqlite.free_bytes(database.file) if database.embedded else None
    return StoreState(jobs.statistics(database), jobs.live_workers(database), free)


class _Store(Collector):
    def __init__(self, state: StoreState | None) -> None:
        self._state = state

    def collect(self) -> Iterator[Metric]:
        yield GaugeMetricFamily("curvestress_database_up", "1 if the database answers.", self._state is not None)
        if self._state is None:
            return
        statistics, workers, free = self._state.statistics, self._state.workers, self._state.free_bytes
        if free is not None:
            yield GaugeMetricFamily("curvestress_store_free_bytes", "Free space on the embedded store's disk.", free)
        yield GaugeMetricFamily("curvestress_workers", "Workers that are alive.", workers)
        yield GaugeMetricFamily("curvestress_queue_depth", "Jobs that are queued.", statistics.depth["queued"])
        yield GaugeMetricFamily("curvestress_jobs_running", "Jobs that are running.", statistics.depth["running"])
        yield GaugeMetricFamily(
            "curvestress_queue_age_seconds", "The oldest queued job's age.", statistics.oldest_queued_seconds
        )
        counts: dict[tuple[str, str], dict[float, int]] = defaultdict(lambda: dict.fromkeys(jobs.TIME_BUCKETS, 0))
        totals: dict[tuple[str, str], float] = defaultdict(float)
        for kind, status, bucket, count, seconds in statistics.times:
            counts[kind, status][bucket] += count
            totals[kind, status] += seconds
        times = HistogramMetricFamily(
            "curvestress_job_seconds", "Running time of ended jobs.", labels=["kind", "status"]
        )
        bounds = [*map(str, jobs.TIME_BUCKETS[:-1]), "+Inf"]
        for labels, buckets in counts.items():
            times.add_metric(labels, list(zip(bounds, accumulate(buckets.values()), strict=True)), totals[labels])
        yield times


class Metrics:
    def __init__(self) -> None:
        self._registry = CollectorRegistry()
        self._latency = Histogram(
            "curvestress_request_seconds",
            "Time to answer a request.",
            ["method", "route", "status"],
            buckets=(0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10, 60),
            registry=self._registry,
        )

    def observe(self, method: str, route: str, status: int, seconds: float) -> None:
        self._latency.labels(method, route, status).observe(seconds)

    def text(self, state: StoreState | None) -> bytes:
        """`state` is None if the database does not answer."""
        return generate_latest(_Store(state)) + generate_latest(self._registry)
