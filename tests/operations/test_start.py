"""What an operator gets wrong ends in one line, which shows no part of a password."""

import psycopg
import pytest

from app.addresses import postgres_url
from app.settings import Settings
from tests.processes import free_port


@pytest.mark.parametrize(
    ("setting", "url"),
    [
        *(("redis_url", f"redis://:SECRET{mark}HIDDEN@127.0.0.1:1/0") for mark in "/#?["),
        ("redis_url", "redis://:4711/HIDDEN@127.0.0.1:1/0"),
        ("redis_url", "redis://:/HIDDEN@127.0.0.1:1/0"),
        ("redis_url", "redis://127.0.0.1:SECRET/0"),
        ("redis_url", "redis://127.0.0.1:1/0?SECRET=1"),
        ("redis_url", "redis://127.0.0.1:1/0?socket_timeout=SECRET"),
        ("database_url", "postgresql://user:SECRET@HIDDEN@127.0.0.1:1/db"),
        ("database_url", "postgresql://user:SECRET@HIDDEN/x@127.0.0.1:1/db"),
        ("database_url", "postgresql://user:SECRET@HIDDEN?x@127.0.0.1:1/db"),
        ("database_url", "postgresql://user:SECRET/db"),
        ("database_url", "postgresql://user:SECRET@127.0.0.1:1,127.0.0.1:HIDDEN/db"),
    ],
)
def test_a_malformed_url_is_named_and_not_quoted(command, setting, url):
    message = command("keys", "list", **{setting: url})
    assert message.startswith(f"curvestress: CURVESTRESS_{setting.upper()}: it must look like") and "%2F" in message
    assert not any(secret in message.upper() for secret in ("SECRET", "HIDDEN", "4711"))


@pytest.mark.parametrize(
    "url", ["redis://:a%2Fb@queue/0", "rediss://u:a@b@queue:1/2", "unix:///run/r@1.sock?db=1", "redis://q?password=a@b"]
)
def test_sound_redis_urls_pass(url):
    assert Settings(redis_url=url).redis_url == url


@pytest.mark.parametrize(
    ("address", "expected"),
    [
        ("postgres://u:a/b#c@db/x", {"user": "u", "password": "a/b#c", "host": "db", "dbname": "x"}),
        ("postgresql://u@tenant:p@db:1/x", {"user": "u@tenant", "host": "db", "port": 1}),
        ("postgresql:///x?host=/run/postgresql", {"host": "/run/postgresql"}),
        ("postgresql:///x?host=a:1&host=b:2", {"host": "a,b", "port": "1,2"}),
        ("postgresql://u:p@a:1,b,[::1]:3/x", {"host": "a,b,::1", "port": "1,5432,3", "password": "p"}),
        ("postgresql://a,b/x", {"target_session_attrs": "read-write"}),
        ("postgresql://a,b/x?target_session_attrs=primary", {"target_session_attrs": "primary"}),
    ],
)
def test_postgres_urls_reach_the_driver_whole(address, expected):
    url = postgres_url(address)
    assert url.get_dialect()().create_connect_args(url)[1].items() >= expected.items()


@pytest.mark.parametrize("query", ["", "?colour=red", "?sslmode=perhaps", "?connect_timeout=soon", "?port=x"])
def test_a_server_that_is_not_there_or_a_wrong_option_is_one_line(command, query):
    hosts = f"127.0.0.1:{free_port()}" + ("" if query else f",127.0.0.1:{free_port()}")
    message = command("migrate", database_url=f"postgresql://user:SECRET@{hosts}/db{query}")
    assert message.startswith("curvestress: the database cannot be") and "\n" not in message and "SECRET" not in message


def test_missing_rights_are_named(postgres, command):
    owner, guest = f"postgresql://postgres@127.0.0.1:{postgres.port}/rights", "postgresql://guest@"
    guest = owner.replace("postgresql://postgres@", guest)
    with psycopg.connect(postgres.url, autocommit=True) as connection:
        connection.execute("CREATE DATABASE rights")
        connection.execute("CREATE USER guest")
    assert "permission denied for schema public. Its user needs CREATE" in command("migrate", database_url=guest)
    assert command("migrate", database_url=owner) is None
    assert "permission denied for table" in command("keys", "list", database_url=guest)
    with psycopg.connect(owner, autocommit=True) as connection:
        connection.execute("REVOKE USAGE ON SCHEMA public FROM PUBLIC")
        for arguments in (["migrate"], ["keys", "list"]):
            assert "USAGE on it" in command(*arguments, database_url=guest)
        connection.execute("GRANT USAGE ON SCHEMA public TO guest")
        connection.execute("GRANT SELECT, INSERT, UPDATE, DELETE ON ALL TABLES IN SCHEMA public TO guest")
    assert command("prune", "--older-than", "1", database_url=guest) is None


def test_a_damaged_store_or_a_home_that_is_a_file_is_one_line(command, tmp_path):
    (tmp_path / "curvestress.db").write_text("not a database, though long enough to have been one")
    assert command("keys", "list") == "curvestress: the database cannot be used: file is not a database"
    assert "File exists" in command("keys", "list", home=tmp_path / "curvestress.db")
