"""A daily feed among other requests, good and bad, and what it leaves behind in memory and in the store."""

import sqlite3
from contextlib import closing
from dataclasses import dataclass

import numpy as np

from tests.markets import bond, book, market, parallel

START, DAYS, TENORS = np.datetime64("2000-01-01"), 2_500, 30


@dataclass(frozen=True)
class Soaked:
    dataset_bytes: int
    day_bytes: int
    resident: list[int]  # after each round
    stored_per_round: float

    @property
    def growth(self):
        """From the second quarter's level to the last's."""
        quarters = np.array_split(self.resident, 4)
        return np.median(quarters[3]) - np.median(quarters[1])


def history(curves, days, first=0):
    """A wide CSV, in which only the dates differ after the first hundred rows."""
    rates = 4 + np.random.default_rng(first).normal(0, 0.01, (min(days, 100), curves * TENORS))
    rows = [",".join(map("{:.4f}".format, row)) for row in rates]
    head = ",".join(f"C{curve} {year}Y" for curve in range(curves) for year in range(1, TENORS + 1))
    return "\n".join([f"date,{head}", *(f"{START + first + day},{rows[day % 100]}" for day in range(days))]).encode()


def _stored_bytes(deployment):
    with closing(sqlite3.connect(deployment.home / "curvestress.db")) as connection:
        used = "SELECT (page_count - freelist_count) * page_size"
        return connection.execute(f"{used} FROM pragma_page_count, pragma_freelist_count, pragma_page_size").fetchone()[
            0
        ]


def soak(deployment, process, rounds, curves):
    client = deployment.client
    first = deployment.post("/v1/datasets?name=feed", content=history(curves, DAYS))
    shocks = [{"kind": "historical", "dataset": "feed", "horizon": 10, "step": 50, "curves": ["C0"]}]
    on_feed = {"market": {"dataset": "feed"}, "shocks": shocks, "portfolio": book(bond(curve="C0"))}
    resident, stored = [], _stored_bytes(deployment)
    for day in range(DAYS, DAYS + rounds):
        deployment.post("/v1/datasets/feed/rows", content=history(curves, 1, day))
        assert client.post("/v1/datasets/feed/rows", content=history(curves, 1, 7)).status_code == 422  # it disagrees
        deployment.post("/v1/stress", json={"market": market(), "shocks": [parallel(day)], "portfolio": book()})
        kept = deployment.post("/v1/portfolios", json=book(*[bond()] * 20))
        assert client.delete(f"/v1/portfolios/{kept['id']}").is_success
        if day % 5 == 0:
            deployment.post("/v1/stress", json=on_feed)
        for path in (f"/v1/datasets/{first['id']}/rows?limit=10", "/v1/datasets/feed/rows?limit=10", "/metrics"):
            assert client.get(path).is_success
        resident.append(process.memory_info().rss)
    day_bytes = 8 * curves * TENORS
    return Soaked(DAYS * day_bytes, day_bytes, resident, (_stored_bytes(deployment) - stored) / rounds)
