"""The workspace as it stood on an earlier date, for rolling a shock through history.

Every dataset is cut at that date and every fit is made again from what is left, so a kind that reads its inputs
through the context cannot see the future.
"""

from collections.abc import Hashable, Sequence
from dataclasses import asdict, dataclass, field, fields, replace
from datetime import date
from functools import cached_property
from typing import Any

import numpy as np
import orjson

from app.engine import registry
from app.engine.context import Context, Finished
from app.engine.fields import Sampled
from app.engine.kind import Outcome
from app.store.dataset import Dataset, DatasetKind
from models.arrays import Dates, Index, Matrix, no_progress
from models.curves.history import History, between, gap_patterns
from models.curves.quotes import QuoteHistory
from models.errors import InputError, Notice


@dataclass(frozen=True)
class _Refitted(Finished):
    """A fit that was made in memory, under the record of the stored one whose request it repeats."""

    made: Outcome
    notices: tuple[Notice, ...]

    @cached_property
    def outcome(self) -> dict[str, Any]:
        result = self.made.result
        return {
            "result": result if isinstance(result, dict) else result.model_dump(mode="json"),
            "warnings": [asdict(notice) for notice in self.notices],
        }

    def _decoded(self, part: str) -> dict[str, Any]:
        return self.made.state if part == "state" else dict(self.made.tables)


@dataclass
class _Whole:
    """One curve's whole history, with its zero rates for each set of tenors. A date's depend on that date alone."""

    history: QuoteHistory
    tables: dict[bytes, Matrix | None] = field(default_factory=dict)

    @cached_property
    def _counts(self) -> Index:
        """How many quotes each tenor has before each row."""
        return np.pad(~np.isnan(self.history.quotes.rates), ((1, 0), (0, 0))).cumsum(axis=0)

    def between(self, start: date | None, end: date) -> QuoteHistory:
        """With only the tenors quoted in that time."""
        quotes = self.history.quotes
        rows = between(quotes.dates, start, end)
        seen = self._counts[rows.stop] > self._counts[rows.start]
        rates = quotes.rates[rows].copy() if seen.all() else quotes.rates[rows].compress(seen, axis=1)
        stretch = replace(self.history, quotes=History(quotes.dates[rows], quotes.tenors[seen], rates))
        if not stretch.par:
            return stretch
        return _Remembered(**{one.name: getattr(stretch, one.name) for one in fields(stretch)}, whole=self)

    def zeros(self, columns: Index) -> Matrix | None:
        """None if some date has no solution, which need not be a date that is ever asked for."""
        if (key := columns.tobytes()) not in self.tables:
            quotes = self.history.quotes
            rows = ~np.isnan(quotes.rates[:, columns]).any(axis=1)
            kept, table = np.full((2, *quotes.rates.shape), np.nan)
            kept[:, columns] = quotes.rates[:, columns]
            try:
                table[rows] = self.history.convert(quotes.dates[rows], kept[rows])
                self.tables[key] = table
            except InputError:
                self.tables[key] = None
        return self.tables[key]


@dataclass(frozen=True, kw_only=True)
class _Remembered(QuoteHistory):
    """A stretch of a history, which looks up the zero rates of its own quotes instead of bootstrapping them again."""

    whole: _Whole

    def convert(self, dates: Dates, quotes: Matrix) -> Matrix:
        whole = self.whole.history.quotes
        rows, columns = np.searchsorted(whole.dates, dates), np.searchsorted(whole.tenors, self.quotes.tenors)
        zeros = np.full_like(quotes, np.nan)
        for seen, some in gap_patterns(quotes):
            if (table := self.whole.zeros(columns[seen])) is None:
                return super().convert(dates, quotes)
            zeros[some] = table[rows[some]][:, columns]
        return zeros


class Past(Context):
    """A context on `today`, whose fits are estimated on the data up to `fitted_on`. It keeps its own warnings."""

    def __init__(self, present: Context, today: date, fitted_on: date, memo: dict[Hashable, Any]) -> None:
        """`memo` is shared by all the dates of one piece of work."""
        super().__init__(present.workspace, present.settings, no_progress)
        self.present, self.today, self.fitted_on, self.memo = present, today, fitted_on, memo
        self._cut: dict[str, Dataset] = {}

    def dataset(self, reference: str, kind: DatasetKind) -> Dataset:
        if (key := ("dataset", reference, kind)) not in self.memo:
            self.memo[key] = self.present.dataset(reference, kind)
        if reference not in self._cut:
            whole = self.memo[key]
            rows = between(whole.dates, None, self.today)
            if not rows.stop:
                name = self.workspace.get("datasets", reference)
                raise InputError(f"The {name} starts only on {whole.dates[0]}. Start later.")
            self._cut[reference] = _rows(whole, rows)
        return self._cut[reference]

    def quotes(
        self, sample: Sampled, names: Sequence[str] | None = None, *, credit: bool | None = False
    ) -> dict[str, QuoteHistory]:
        """Cut from each whole history, which is read once."""
        if (key := ("quotes", sample.dataset, names and tuple(names), credit)) not in self.memo:
            wholes = self.present.quotes(Sampled(dataset=sample.dataset), names, credit=credit)
            self.memo[key] = {
                name: self.memo.setdefault(("history", sample.dataset, name), _Whole(one))
                for name, one in wholes.items()
            }
        end = min(sample.end or self.today, self.today)
        histories = {name: whole.between(sample.start, end) for name, whole in self.memo[key].items()}
        if all(history.quotes.dates.size for history in histories.values()):
            return histories
        return super().quotes(sample, names, credit=credit)  # which says what is lacking

    def fit(self, reference: str, *kinds: str) -> Finished:
        """The stored fit's request, run again. Only the latest is kept, since dates are taken in order."""
        if self.memo.get(key := ("fit", reference, kinds), (None,))[0] != self.fitted_on:
            self.memo[key] = self.fitted_on, self._refit(self.present.fit(reference, *kinds))
        fit: _Refitted = self.memo[key][1]
        self.warn(*fit.notices, about=f"The refit of {self.fitted_on}")
        return fit

    def _refit(self, stored: Finished) -> _Refitted:
        kind = registry.estimations("fits")[stored.record.kind]
        request = {name: value for name, value in orjson.loads(stored.request_json).items() if name != "end"}
        then = Past(self.present, self.fitted_on, self.fitted_on, self.memo)
        try:
            made = kind.run(kind.request.model_validate_json(orjson.dumps(request)), then)
        except InputError as error:
            raise InputError(f"The {stored.record} cannot be made from the data of then. {error}") from error
        return _Refitted(stored.workspace, stored.record, made, tuple(dict.fromkeys(then.notices)))


def _rows(dataset: Dataset, rows: slice) -> Dataset:
    curves = {
        name: replace(one, values=one.values[rows], filled=None if one.filled is None else one.filled[rows])
        for name, one in dataset.curves.items()
    }
    surfaces = {name: replace(one, values=one.values[rows]) for name, one in dataset.surfaces.items()}
    series = {name: values[rows] for name, values in dataset.series.items()}
    return replace(dataset, dates=dataset.dates[rows], curves=curves, series=series, surfaces=surfaces)


def memo_of(context: Context) -> dict[Hashable, Any]:
    """Where a kind that is being rolled through history may keep what one date can hand to the next."""
    return context.memo if isinstance(context, Past) else {}
