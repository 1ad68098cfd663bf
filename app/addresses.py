"""The URLs of Postgres and Redis. No message here quotes any part of one, since any part may be a stray password."""

import re
from urllib.parse import urlsplit

from sqlalchemy import URL, make_url

_ENCODE = "If its password has any of / @ # ? %, write them as %2F %40 %23 %3F %25"
_AUTHORITY = re.compile(r"(?P<before>[\w+]+://(?:[^:/]*(?::[^@]*)?@)?)(?P<hosts>[^/?]*)(?P<after>.*)", re.DOTALL)
_HOST = re.compile(r"(?:\[(?P<address>[^\]]+)\]|(?P<name>[^:@\[\]]*))(?::(?P<port>\d{0,5}))?")


def postgres_url(address: str) -> URL:
    """It may list several hosts, as libpq's do. The one that takes writes is then used."""
    parts = _AUTHORITY.fullmatch(address)
    if parts is None or not address.startswith(("postgresql://", "postgres://", "postgresql+psycopg://")):
        raise ValueError("it must start with postgresql://. For SQLite leave it unset and set CURVESTRESS_HOME")
    hosts = [host for text in parts["hosts"].split(",") if (host := _HOST.fullmatch(text))]
    if len(hosts) <= parts["hosts"].count(",") or re.match(r"/[^?]*@|[^=]*\?[^=]*@", parts["after"]):
        raise ValueError(f"it must look like postgresql://USER:PASSWORD@HOST:PORT,HOST:PORT/DATABASE. {_ENCODE}")
    if len(hosts) == 1:
        url = make_url(address)
    else:
        listed = {
            "host": ",".join(host["address"] or host["name"] for host in hosts),
            "port": ",".join(host["port"] or "5432" for host in hosts),
        }
        url = make_url(parts["before"] + parts["after"]).update_query_dict(listed)
        url = url.update_query_dict({"target_session_attrs": "read-write", **url.query})
    return url.set(drivername="postgresql+psycopg")


def check_redis_url(address: str) -> None:
    if not address.startswith(("redis://", "rediss://", "unix://")):
        raise ValueError("it must start with redis://, rediss:// or unix://")
    from redis import ConnectionPool, RedisError  # slow, and most commands have no use for it

    try:
        parts = urlsplit(address)
        # A mark in the password ends the host early, and leaves the real one behind an @ further on.
        sound = "@" not in parts.fragment + parts.query.partition("=")[0]
        sound &= "@" not in parts.path or (parts.scheme == "unix" and not parts.netloc)
        ConnectionPool.from_url(address).make_connection()  # it checks the options, and does not connect
    except (ValueError, TypeError, RedisError):
        sound = False
    if not sound:
        raise ValueError(f"it must look like redis://:PASSWORD@HOST:PORT/0, with options that redis-py has. {_ENCODE}")
