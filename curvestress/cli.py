"""The command line. Each command imports what it needs, so that the small ones start quickly."""

import argparse
import gc
import re
import sys
import time
from datetime import UTC, datetime
from pathlib import Path

from app import VERSION, logs
from app.settings import MIB, PATH_PREFIX, Settings
from app.startup import open_database, plain_failures, read_settings
from app.store import keys, schema, sqlite
from app.store.backup import back_up
from app.store.database import Database
from app.store.prune import prune, shrink
from curvestress.run.arguments import add_flags


def _serve(arguments: argparse.Namespace, settings: Settings) -> None:
    from curvestress.serve import serve

    given = {"allow_open": arguments.allow_open, "root_path": arguments.root_path}
    settings = settings.model_copy(update={name: value for name, value in given.items() if value})
    workers = int(settings.redis_url is None) if arguments.workers is None else arguments.workers
    serve(settings, open_database(settings), arguments.host, arguments.port, workers)


def _worker(arguments: argparse.Namespace, settings: Settings) -> None:
    database = open_database(settings)
    from app.store.lanes import SORTS
    from workers.main import run_worker

    run_worker(settings, database, arguments.only or SORTS)


def _migrate(arguments: argparse.Namespace, settings: Settings) -> None:
    before, after = schema.migrate(Database(settings))
    print(
        f"The database is at schema {after} already."
        if before == after
        else f"Migrated the database to schema {after}."
    )


def _demo(arguments: argparse.Namespace, settings: Settings) -> None:
    from curvestress.demo import demo

    demo(arguments.file, dict(arguments.option), arguments.report)


def _run(arguments: argparse.Namespace, settings: Settings) -> None:
    from curvestress.run.command import run

    run(arguments, settings)


def _create_key(arguments: argparse.Namespace, settings: Settings) -> None:
    id, secret = keys.create(
        open_database(settings), arguments.name, arguments.workspace, can_write=arguments.scope == "write"
    )
    time.sleep(keys.CACHE_SECONDS)  # so that it is in force everywhere when this returns
    print(
        f"Created {id} ({arguments.scope}, workspace {arguments.workspace}). Its secret is shown once:", file=sys.stderr
    )
    print(secret)


def _revoke_key(arguments: argparse.Namespace, settings: Settings) -> None:
    if not keys.revoke(open_database(settings), arguments.id):
        sys.exit(f"curvestress: there is no key {arguments.id!r}. `curvestress keys list` shows their ids.")
    time.sleep(keys.CACHE_SECONDS)
    print(f"Revoked {arguments.id}.")


def _list_keys(arguments: argparse.Namespace, settings: Settings) -> None:
    for key in keys.every(open_database(settings)):
        created = datetime.fromtimestamp(key.created_at, UTC).date()
        scope, state = "write" if key.can_write else "read", "revoked" if key.revoked_at else "active"
        print(key.id, key.workspace, scope, state, created, key.name, sep="\t")


def _prune(arguments: argparse.Namespace, settings: Settings) -> None:
    database = Database(settings)
    if database.embedded and sqlite.free_bytes(database.file) < sqlite.RESERVE_BYTES:
        sqlite.spend_reserve(database.file)
    schema.prepare(database)
    counts = prune(database, arguments.older_than, arguments.workspace, dry_run=arguments.dry_run)
    listed = ", ".join(f"{resource} {count}" for resource, count in sorted(counts.items())) or "nothing"
    print(f"{'Would delete' if arguments.dry_run else 'Deleted'}: {listed}.")
    if database.embedded and not arguments.dry_run:
        sizes = shrink(database)
        sqlite.keep_reserve(database.file)
        note = f"The store's file went from {sizes.before / MIB:,.1f} to {sizes.after / MIB:,.1f} MiB."
        if sizes.needs:
            note += f" Its freed room will be reused. To shrink, it needs {sizes.needs / MIB:,.0f} MiB of disk, once."
        print(note, file=sys.stderr)


def _backup(arguments: argparse.Namespace, settings: Settings) -> None:
    back_up(settings, arguments.file)
    print(f"Wrote {arguments.file} ({arguments.file.stat().st_size / MIB:,.1f} MiB).")


def _port(text: str) -> int:
    if not (text.strip().isdecimal() and int(text) < 2**16):
        raise argparse.ArgumentTypeError(f"{text!r} is not a port, from 0 to 65535")
    return int(text)


def _path_prefix(text: str) -> str:
    if not re.fullmatch(PATH_PREFIX, text):
        raise argparse.ArgumentTypeError(f"{text!r} is not a path such as /risk/curvestress")
    return text


def _days(text: str) -> float:
    if not re.fullmatch(r"\d+(\.\d+)?d?", text):
        raise argparse.ArgumentTypeError(f"{text!r} is not a number of days, such as 90")
    return float(text.removesuffix("d"))


def _option(text: str) -> tuple[str, str]:
    name, equals, value = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"{text!r} is not NAME=VALUE")
    return name, value


def parser() -> argparse.ArgumentParser:
    top = argparse.ArgumentParser(
        prog="curvestress", description="Interest-rate stress scenarios and portfolio P&L over HTTP."
    )
    top.add_argument("--version", action="version", version=VERSION)
    commands = top.add_subparsers(required=True, metavar="COMMAND")

    once = commands.add_parser("run", help="stress a holdings file and write a report, with no service")
    add_flags(once)
    once.set_defaults(run=_run)

    serve = commands.add_parser("serve", help="start the service")
    serve.add_argument("--host", default="127.0.0.1", help="default: 127.0.0.1")
    serve.add_argument("--port", type=_port, default=8000, help="default: 8000")
    serve.add_argument(
        "--workers", type=int, metavar="N", help="job workers to start with it; default: 1, or 0 with Redis"
    )
    serve.add_argument("--allow-open", action="store_true", help="serve other machines even with no API keys")
    serve.add_argument("--root-path", type=_path_prefix, metavar="PATH", help="the prefix that a proxy serves it under")
    serve.set_defaults(run=_serve)

    worker = commands.add_parser("worker", help="run jobs")
    worker.add_argument(
        "--only", action="append", choices=("runs", "analyses", "fits"), help="take no other work; may be repeated"
    )
    worker.set_defaults(run=_worker)
    commands.add_parser("migrate", help="bring the database to this release's schema").set_defaults(run=_migrate)

    demo = commands.add_parser("demo", help="go from a curve file to P&L on a throwaway service")
    demo.add_argument(
        "file", nargs="?", type=Path, metavar="FILE", help="a history of curves; default: a simulated one"
    )
    demo.add_argument(
        "--option",
        type=_option,
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="how to read FILE, such as quote=par",
    )
    demo.add_argument("--report", type=Path, default=Path("curvestress-report.html"), help="default: %(default)s")
    demo.set_defaults(run=_demo)

    key = commands.add_parser("keys", help="create, list and revoke API keys").add_subparsers(
        required=True, metavar="ACTION"
    )
    create = key.add_parser("create", help="print a new key's secret")
    create.add_argument("--name", default="key", help="who or what will use it")
    create.add_argument("--workspace", default="default", help="default: default")
    create.add_argument("--scope", choices=("read", "write"), default="write", help="default: write")
    create.set_defaults(run=_create_key)
    key.add_parser("list", help="list keys, without their secrets").set_defaults(run=_list_keys)
    revoke = key.add_parser("revoke", help="end a key for good")
    revoke.add_argument("id")
    revoke.set_defaults(run=_revoke_key)

    old = commands.add_parser(
        "prune", help="delete old things that nothing refers to; each name keeps its newest version"
    )
    old.add_argument("--older-than", type=_days, required=True, metavar="DAYS")
    old.add_argument("--workspace", help="default: all")
    old.add_argument("--dry-run", action="store_true", help="count, and delete nothing")
    old.set_defaults(run=_prune)

    backup = commands.add_parser("backup", help="copy the store to one file, while the service runs")
    backup.add_argument("file", type=Path, metavar="FILE", help="a file that does not exist yet")
    backup.set_defaults(run=_backup)
    return top


def main() -> None:
    gc.set_threshold(50_000)  # imports and requests make few cycles, and looking for them takes a sixth of a start
    arguments, settings = parser().parse_args(), read_settings()
    logs.configure(settings.log_level)
    with plain_failures():
        arguments.run(arguments, settings)
