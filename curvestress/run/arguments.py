"""The command's flags. Nothing slow is imported here, since every command builds its parser."""

import argparse
import json
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path
from typing import Any

FORMATS = {".html": "html", ".htm": "html", ".xlsx": "xlsx", ".csv": "csv", ".parquet": "parquet", ".zip": "ore"}
DEFAULT_REPORT = Path("curvestress-report.html")
OVER_LIMIT = 3  # the exit status

_EPILOG = f"""example:
  curvestress run --curves treasury.csv --portfolio holdings.csv --shock irrbb --report out.html

exit status:
  0 done; 1 the input was refused; 2 bad flags; {OVER_LIMIT} done, with a loss above --max-loss or an IRRBB outlier"""


@dataclass
class File:
    role: str  # its flag, without the dashes
    path: Path
    name: str | None = None  # given as NAME=FILE
    options: dict[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Option:
    name: str
    value: str
    after: File | None


class _AddFile(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, found: Any, text: Any, flag: str | None = None) -> None:
        role = self.option_strings[0].removeprefix("--")
        name, equals, rest = text.partition("=")
        if role == "fx" and re.fullmatch(r"[A-Z]{3}=\d*\.?\d+(?:[eE]-?\d+)?", text):
            found.rates = found.rates | {name: float(rest)}
            return
        if role == "portfolio" and any(file.role == role for file in found.files):
            parser.error("a run has one --portfolio")
        is_named = role in ("curves", "fixings") and equals and name and not Path(text).exists()
        found.files = [*found.files, File(role, Path(rest), name) if is_named else File(role, Path(text))]


class _AddOption(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, found: Any, text: Any, flag: str | None = None) -> None:
        name, equals, value = text.partition("=")
        if not equals:
            parser.error(f"--option {text!r} is not NAME=VALUE")
        found.options = [*found.options, Option(name, value, found.files[-1] if found.files else None)]


def _json(text: str) -> Any:
    try:
        return json.loads(Path(text[1:]).read_bytes() if text.startswith("@") else text)
    except OSError as error:
        raise argparse.ArgumentTypeError(f"cannot read {text[1:]}: {error.strerror}") from error
    except ValueError as error:
        raise argparse.ArgumentTypeError(f"{text[:60]!r} is not JSON: {error}") from error


def _shocks(text: str) -> Sequence[str | dict[str, Any]]:
    """A kind's name stays a text."""
    if re.fullmatch(r"\w+", text):
        return [text]
    found = _json(text)
    shocks = found if isinstance(found, list) else [found]
    if not all(isinstance(shock, dict) for shock in shocks):
        raise argparse.ArgumentTypeError('give a kind, such as irrbb, or JSON: {"kind": "parallel", "shift_bp": 100}')
    return shocks


def _object(text: str) -> dict[str, Any]:
    if not isinstance(found := _json(text), dict):
        raise argparse.ArgumentTypeError("give a JSON object")
    return found


def _report(text: str) -> Path:
    path = Path(text)
    if path.suffix.lower() not in (*FORMATS, ".json"):
        raise argparse.ArgumentTypeError(f"{text!r} must end in one of {', '.join(FORMATS)} and .json")
    if not path.parent.is_dir():
        raise argparse.ArgumentTypeError(f"there is no folder {path.parent}")
    return path


def _currency(text: str) -> str:
    if not re.fullmatch("[A-Za-z]{3}", text):
        raise argparse.ArgumentTypeError(f"{text!r} is not a currency, such as USD")
    return text.upper()


def _day(text: str) -> date:
    try:
        return date.fromisoformat(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a date, such as 2024-03-15") from None


def add_flags(parser: argparse.ArgumentParser) -> None:
    parser.epilog, parser.formatter_class = _EPILOG, argparse.RawDescriptionHelpFormatter
    parser.set_defaults(files=[], options=[], rates={})
    for flag, shape, text in (
        ("--curves", "[NAME=]FILE", "a history of curves; may repeat. A NAME such as EUR is also the curve's currency"),
        ("--portfolio", "FILE", "a holdings file, or a portfolio as JSON"),
        ("--prices", "FILE", "a price list, joined to the holdings by ISIN or CUSIP"),
        ("--fx", "FILE|CCY=RATE", "a history of exchange rates, or the value of one unit, as EUR=1.08; may repeat"),
        ("--fixings", "[INDEX=]FILE", "the past rates of an index such as SOFR; may repeat"),
    ):
        needed = flag in ("--curves", "--portfolio")
        parser.add_argument(flag, action=_AddFile, dest="files", required=needed, metavar=shape, help=text)
    parser.add_argument(
        "--option",
        action=_AddOption,
        dest="options",
        metavar="NAME=VALUE",
        help="how to read the file before it, such as quote=par or sheet=2; any option of an upload",
    )
    parser.add_argument(
        "--shock",
        type=_shocks,
        action="extend",
        metavar="KIND|JSON|@FILE",
        help="may repeat; default: irrbb. A shock that replays history takes that of --curves",
    )
    parser.add_argument("--as-of", type=_day, metavar="DATE", help="default: the book's date, or else the curves' last")
    parser.add_argument("--currency", type=_currency, metavar="CCY", help="to report in; default: the book's")
    parser.add_argument("--market", type=_object, default={}, metavar="JSON|@FILE", help="more fields of the market")
    parser.add_argument(
        "--report",
        type=_report,
        action="append",
        metavar="FILE",
        help=f"may repeat: .html, .xlsx, .csv, .parquet, .json, or .zip for ORE; default: {DEFAULT_REPORT}",
    )
    parser.add_argument(
        "--max-loss", type=float, metavar="AMOUNT", help=f"exit with {OVER_LIMIT} if a scenario loses more"
    )
    parser.add_argument("--quiet", action="store_true", help="show no progress; warnings and the summary remain")
