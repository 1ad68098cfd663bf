"""From the command's files to its summary and reports."""

import argparse
import json
import logging
import sys
from datetime import date
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from app.api.portfolios import CreateOptions
from app.errors import Refusal, explain
from app.readers.options import ReadOptions
from app.reports.wording import plural, printable
from app.settings import Settings
from curvestress.run import shocks
from curvestress.run.arguments import DEFAULT_REPORT, FORMATS, OVER_LIMIT, File, Option
from curvestress.run.market import Held, MarketFiles, valuation_date
from curvestress.run.service import LocalService, local_service, refusal
from curvestress.run.terminal import Terminal, outliers, summary
from models.errors import InputError


def _hand_out(options: list[Option], files: list[File]) -> None:
    """Each option goes to the file before it. One that means nothing there goes to the curves or to the book."""

    def takes(file: File, name: str) -> bool:
        schema = CreateOptions if file.role in ("portfolio", "prices") else ReadOptions
        return name in schema.model_fields and name != "dry_run"

    for option in options:
        takers = [file for file in files if file.role in ("curves", "portfolio") and takes(file, option.name)]
        if option.after and takes(option.after, option.name):
            takers = [option.after]
        elif len({file.role for file in takers}) > 1:
            raise InputError(f"--option {option.name} could be for the curves or the book. Put it after its file.")
        if not takers:
            known = sorted({*CreateOptions.model_fields, *ReadOptions.model_fields} - {"dry_run"})
            raise InputError(f"There is no option {option.name!r}. The options are: {', '.join(known)}.")
        for file in takers:
            file.options[option.name] = option.value


def _store_book(service: LocalService, terminal: Terminal, files: list[File], defaults: dict[str, str]) -> Held:
    book = next(file for file in files if file.role == "portfolio")
    sent = [book, *(file for file in files if file.role == "prices")]
    parts = [("file", (file.path.name, file.path.read_bytes())) for file in sent]
    options = {} if book.path.suffix == ".json" else dict(defaults)  # a JSON portfolio names its own curves
    options |= {name: value for file in sent for name, value in file.options.items()}
    stored = service.call("POST", "/v1/portfolios", params=options, files=parts).json()
    kinds = ", ".join(f"{count:,} {kind}" for kind, count in stored["kinds"].items())
    terminal.step(f"Read {book.path.name}: {plural(stored['positions'], 'position')} ({kinds})")
    terminal.warn(stored["warnings"])
    as_of = stored["as_of"] and date.fromisoformat(stored["as_of"])
    return Held(stored["id"], as_of, stored["currency"], stored["currencies"], stored["curves"])


def _request(service: LocalService, terminal: Terminal, arguments: argparse.Namespace) -> dict[str, Any]:
    files: list[File] = arguments.files
    wanted = arguments.shock or ["irrbb"]
    _hand_out(arguments.options, files)
    market = MarketFiles(service, terminal, any(map(shocks.replays_history, wanted)))
    rates = market.read_curves([file for file in files if file.role == "curves"])
    book = _store_book(service, terminal, files, market.book_options(rates))
    reporting = arguments.currency or arguments.market.get("reporting_currency") or book.currency or book.only_currency
    market.add_curves(rates, book, reporting)
    as_of = valuation_date(rates, arguments.as_of, book)
    market.add_exchange_rates([file for file in files if file.role == "fx"], arguments.rates, reporting, book, as_of)
    for file in (file for file in files if file.role == "fixings"):
        market.add_fixings(file)
    full = [shocks.completed(shock, market.fields["dataset"]) for shock in wanted]
    for shock in full:
        shown = {name: value for name, value in shock.items() if name not in ("kind", "dataset")}
        terminal.step(f"Pricing on {as_of} under {shock.get('kind')} {json.dumps(shown) if shown else ''}".rstrip())
    name = next(file for file in files if file.role == "portfolio").path.stem
    return {
        "name": printable(name)[:100],
        "market": market.fields | {"as_of": str(as_of)} | arguments.market,
        "shocks": full,
        "portfolio": book.id,
    }


def _write(service: LocalService, job: dict[str, Any], path: Path) -> None:
    if (format := FORMATS.get(path.suffix.lower())) is None:
        content = json.dumps(job, indent=2).encode()
    else:
        content = service.call("GET", f"{job['location']}/report", params={"format": format}).content
    path.write_bytes(content)


def run(arguments: argparse.Namespace, settings: Settings) -> None:
    terminal, reports = Terminal(quiet=arguments.quiet), arguments.report or [DEFAULT_REPORT]
    inputs = {file.path.resolve() for file in arguments.files}
    if settings.log_level != "debug":
        logging.getLogger("curvestress").setLevel(logging.ERROR)
    try:
        if clash := next((path for path in reports if path.resolve() in inputs), None):
            raise InputError(f"{clash} is an input, and the report would overwrite it. Choose another name.")
        with threadpool_limits(1), local_service(settings) as service:
            job = service.run(_request(service, terminal, arguments), terminal.progress)
            terminal.warn(job["warnings"])
            terminal.step("")
            print(summary(job), flush=True)
            for path in reports:
                _write(service, job, path)
                terminal.step(f"Wrote {path}")
    except (InputError, Refusal) as error:
        sys.exit(f"curvestress: {printable(str(refusal(explain(error).model_dump())))}")
    except KeyboardInterrupt:
        sys.exit(130)
    loss = -job["result"]["summary"]["worst"]["pnl"]
    if arguments.max_loss is not None and loss > arguments.max_loss:
        print(f"curvestress: the worst loss, {loss:,.0f}, is above {arguments.max_loss:,.0f}.", file=sys.stderr)
        sys.exit(OVER_LIMIT)
    if any(test["outlier"] for test in outliers(job["result"])):
        sys.exit(OVER_LIMIT)
