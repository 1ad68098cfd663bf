"""What a kind may use while it works: stored inputs, limits, warnings and progress."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import orjson

from app.engine import datasets
from app.engine.fields import Sampled
from app.errors import Refusal
from app.readers.curve_terms import terms_of
from app.settings import Settings
from app.store import codec, dataset_format
from app.store.cache import cached
from app.store.dataset import Dataset, DatasetKind
from app.store.records import Draft, JobResource, Record, Workspace
from models.arrays import PERCENT, Dates, Progress, Vector, no_progress
from models.curves.history import History, between
from models.curves.quotes import QuoteHistory
from models.errors import InputError, LimitError, Notice

T = TypeVar("T")


@dataclass(frozen=True)
class Finished:
    """A job that succeeded. Its contents are shared: do not change them."""

    workspace: Workspace
    record: Record

    def _decoded(self, part: str) -> dict[str, Any]:
        def load() -> tuple[dict[str, Any], int]:
            data = self.workspace.part(self.record, part)
            return codec.decode(data), len(data)

        return cached(self.record.id, part, load)

    @cached_property
    def request_json(self) -> bytes:
        """As accepted: the fields that were given, with ids for names."""
        return self.workspace.part(self.record, "request")

    @cached_property
    def outcome(self) -> dict[str, Any]:
        return orjson.loads(self.workspace.part(self.record, "outcome"))

    @property
    def result(self) -> dict[str, Any]:
        return self.outcome["result"]

    @property
    def state(self) -> dict[str, Any]:
        return self._decoded("state")

    @property
    def tables(self) -> dict[str, dict[str, Any]]:
        return self._decoded("tables")


def finished(workspace: Workspace, record: Record) -> Finished:
    assert record.job is not None
    if record.unfinished:
        raise Refusal("conflict", f"The {record} is still {record.job.status}. Try again when it ends.", retry_after=1)
    if record.job.status != "succeeded":
        cause = f": {record.job.error['detail']}" if record.job.error else "."
        raise Refusal("conflict", f"The {record} has no result, since its status is {record.job.status}{cause}")
    return Finished(workspace, record)


def load_dataset(workspace: Workspace, record: Record) -> Dataset:
    return dataset_format.load(workspace, record)


def choose(available: Mapping[str, T], names: Sequence[str] | None, what: str) -> dict[str, T]:
    """The named entries of a dataset, or all of them."""
    for name in names or ():
        if name not in available:
            raise InputError(f"The dataset has no {what} {name!r}. It has: {', '.join(available)}.")
    return {name: available[name] for name in names or available}


class Context:
    def __init__(
        self, workspace: Workspace, settings: Settings, progress: Progress = no_progress, *, synchronous: bool = False
    ) -> None:
        self.workspace = workspace
        self.settings = settings
        self.synchronous = synchronous  # serving /v1/stress, whose limits are lower
        self.progress = progress
        self.notices: list[Notice] = []
        self.created: list[Draft] = []
        self.admitted = 0  # scenarios
        self.read: dict[str, set[str]] = {}  # by dataset, the curves and series that were taken from it

    def warn(self, *notices: Notice, about: str | None = None) -> None:
        """`about` is put in front of each message, to say which curve or series it concerns."""
        self.notices += [replace(one, message=f"{about}: {one.message}") if about else one for one in notices]

    def stage(self, first: float, last: float) -> Progress:
        """Progress for a step that takes the work from one share done to another."""
        whole = self.progress
        return lambda share: whole(first + (last - first) * share)

    def limit(self, count: float, what: str, setting: str) -> None:
        """Refuse `count` of `what` beyond the setting `max_<setting>`, or its lower twin for /v1/stress."""
        settings = vars(self.settings)
        name, cure = f"max_{setting}", "Ask for less, or split the work."
        if self.synchronous and settings.get(lower := f"max_stress_{setting}", math.inf) < settings[name]:
            name, cure = lower, "POST the same request to /v1/runs, which takes far more."
        if count > settings[name]:
            raise LimitError(
                f"The request needs {count:,.0f} {what}, and the limit is {settings[name]:,} "
                f"(CURVESTRESS_{name.upper()}). {cure}"
            )

    def admit(self, scenarios: int, points: int) -> None:
        """Call before making scenarios, with the number of grid points that each has over all its curves."""
        self.limit(scenarios, "scenarios", "scenarios")
        self.limit(scenarios * points, "scenarios × grid points", "scenario_points")
        self.admitted += scenarios

    def dataset(self, reference: str, kind: DatasetKind) -> Dataset:
        """Its arrays are shared: do not change them."""
        record = self.workspace.get("datasets", reference)
        if record.kind != kind:
            raise InputError(f"The {record} holds {record.kind}, and {kind} are needed here.")
        if record.summary["simulated"]:
            self.warn(Notice("simulated_data", f"The dataset {record.name} is simulated, not market data."))
        return load_dataset(self.workspace, record)

    def quotes(
        self, sample: Sampled, names: Sequence[str] | None = None, *, credit: bool | None = False
    ) -> dict[str, QuoteHistory]:
        """Curves as quoted, in decimals, each on the dates and tenors that it has.

        They are rate curves; or CDS curves if `credit`; or either if that is None.
        """
        dataset = self.dataset(sample.dataset, "curves")
        rows = between(dataset.dates, sample.start, sample.end)
        histories = {}
        for name, curve in choose(dataset.curves, names, "curve").items():
            if credit not in (None, curve.quote == "cds"):
                if names is None and any((other.quote == "cds") == credit for other in dataset.curves.values()):
                    continue
                held, wanted = ("rates", "CDS spreads (quote=cds)") if credit else ("CDS spreads", "rates")
                raise InputError(f"Curve {name!r} holds {held}, and {wanted} are needed here.")
            quotes = History(dataset.dates[rows], curve.tenors, curve.values[rows] * PERCENT).observed()
            if not quotes.dates.size:
                raise _no_values(f"Curve {name!r}", dataset, sample.start, sample.end)
            compounding = "continuous" if curve.quote == "cds" else curve.compounding
            histories[name] = QuoteHistory(name, quotes, compounding, par=curve.quote == "par")
            if curve.quote == "par" and curve.terms:
                terms = terms_of(curve)
                convention, interpolation = terms.convention(compounding), terms.interpolation or "linear_zero"
                histories[name] = replace(histories[name], convention=convention, interpolation=interpolation)
                if terms.discount_curve:
                    message = f"its history is bootstrapped on its own discount factors, not {terms.discount_curve}'s."
                    self.warn(Notice("history_self_discounted", message), about=f"Curve {name!r}")
        self.note_read(sample.dataset, histories)
        return histories

    def histories(
        self, sample: Sampled, names: Sequence[str] | None = None, *, credit: bool = False
    ) -> dict[str, History]:
        """As `quotes`, converted to continuously compounded zero rates. CDS spreads stay spreads."""
        return {name: history.zeros() for name, history in self.quotes(sample, names, credit=credit).items()}

    def series(self, sample: Sampled, names: Sequence[str] | None = None) -> tuple[Dates, dict[str, Vector]]:
        """Series as given, on the dataset's dates, with NaN where one has no value."""
        dataset = self.dataset(sample.dataset, "series")
        rows = between(dataset.dates, sample.start, sample.end)
        chosen = {name: values[rows].copy() for name, values in choose(dataset.series, names, "series").items()}
        for name, values in chosen.items():
            if np.isnan(values).all():
                raise _no_values(f"Series {name!r}", dataset, sample.start, sample.end)
        self.note_read(sample.dataset, chosen)
        return dataset.dates[rows], chosen

    def note_read(self, dataset: str, names: Iterable[str]) -> None:
        self.read.setdefault(dataset, set()).update(names)

    def job(self, resource: JobResource, reference: str) -> Finished:
        return finished(self.workspace, self.workspace.get(resource, reference))

    def fit(self, reference: str, *kinds: str) -> Finished:
        """A fit of one of these kinds."""
        record = self.workspace.get("fits", reference)
        if record.kind not in kinds:
            raise InputError(f"The {record} is of kind {record.kind}, and a {' or '.join(kinds)} fit is needed here.")
        return finished(self.workspace, record)

    def save_dataset(self, name: str | None, dataset: Dataset, notices: Iterable[Notice] = ()) -> str:
        """Store a dataset together with the job's result, as the next version of `name`. Returns its id."""
        simulated = any(notice.code == "simulated_data" for notice in self.notices)
        self.created.append(datasets.draft(name, dataset, notices, simulated=simulated))
        return self.created[-1].id


def _no_values(what: str, dataset: Dataset, start: date | None, end: date | None) -> InputError:
    first, last = dataset.dates[0], dataset.dates[-1]
    return InputError(
        f"{what} has no values from {start or first} to {end or last}. The dataset runs from {first} to {last}."
    )
