"""Connections to Postgres that give up on a silent server, and keep no state that PgBouncer could lose."""

import time
from typing import Any, TypeVar

import psycopg
from psycopg.abc import PQGen
from sqlalchemy import Engine, create_engine, event

from app.addresses import postgres_url

T = TypeVar("T")

PING_SECONDS = 4.0
_OPTIONS = {
    "connect_timeout": "5",
    "keepalives_idle": "10",
    "keepalives_interval": "5",
    "keepalives_count": "3",
    "tcp_user_timeout": "30000",
}


class WatchedConnection(psycopg.Connection[Any]):
    """The kernel of a frozen server goes on acknowledging packets, so no TCP option notices it."""

    patience = PING_SECONDS  # how long the server may say nothing; `Database` allows more for real work

    def wait(self, gen: PQGen[T], *arguments: Any, **options: Any) -> T:
        return super().wait(self._watched(gen), *arguments, **options)

    def _watched(self, exchange: PQGen[T]) -> PQGen[T]:
        heard = time.monotonic()
        try:
            wanted = next(exchange)
            while True:
                if ready := (yield wanted):
                    heard = time.monotonic()
                elif time.monotonic() - heard > self.patience:
                    self.pgconn.finish()
                    raise psycopg.OperationalError(f"the server has said nothing for {self.patience:g} seconds")
                wanted = exchange.send(ready)
        except StopIteration as end:
            return end.value


def open_engine(address: str) -> Engine:
    url = postgres_url(address)
    url = url.update_query_pairs([pair for pair in _OPTIONS.items() if pair[0] not in url.query])
    engine = create_engine(url, pool_pre_ping=True, pool_size=5, max_overflow=15, pool_timeout=10, hide_parameters=True)

    @event.listens_for(engine, "do_connect")
    def connect(dialect: object, record: object, arguments: list[Any], options: dict[str, Any]) -> WatchedConnection:
        # A prepared statement lives in one session, and PgBouncer may give each transaction another.
        options["prepare_threshold"] = None
        connection = WatchedConnection.connect(*arguments, **options)
        connection.execute("SELECT 1")  # a pooler lets clients in whether or not its server answers
        connection.rollback()
        return connection

    return engine
