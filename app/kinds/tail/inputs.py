"""The daily returns that tail models take, from a series or from a portfolio replayed over a curve history."""

from dataclasses import dataclass, replace
from datetime import date
from typing import Annotated, Literal, Self, TypeAlias

import numpy as np
from pydantic import AfterValidator, Field, model_validator

from app.engine.context import Context
from app.engine.factor_models import DECAYS_TEXT, Decays
from app.engine.fields import DatasetRef, Label, Percent, Sampled, Schema
from app.engine.market import MarketSpec, build_market
from app.engine.portfolio.book import build_book, place
from app.engine.portfolio.coverage import Coverage
from app.engine.portfolio.spec import AnyPortfolio, PortfolioSpec
from app.engine.scenarios.unshocked import exchange_histories, unshocked
from app.kinds.shocks import historical
from app.kinds.shocks.history import check_method
from models.arrays import Dates, Matrix, Progress, Vector, no_progress
from models.curves.history import between
from models.errors import InputError, Notice
from models.factors.loadings import ModelName
from models.market import Market

Holds: TypeAlias = Literal["returns", "prices", "levels"]
ReturnUnit: TypeAlias = Literal["series", "percent", "currency"]

HOLDS_TEXT = "`returns` or P&L are taken as given; `prices` become log returns in percent; `levels` become changes."
UNIT_TEXT = "Of VaR, ES and tick loss: the series' own, percent (of prices), or the portfolio's reporting currency."
_LONG_WEEKEND, _LONG_CLOSURE = 4, 10  # calendar days


def _distinct(names: list[str]) -> list[str]:
    if len(set(names)) < len(names):
        raise ValueError("a series is named twice")
    return names


SeriesNames: TypeAlias = Annotated[list[Label], Field(min_length=1, max_length=12), AfterValidator(_distinct)]


class TailReplay(Schema):
    """How each day's change of the curves is put on the market, as in the `historical` shock."""

    method: Literal["absolute", "factor", "relative"] = "absolute"
    model: ModelName | None = Field(default=None, description="For `factor`. Default: the richest that fits.")
    decay: Decays | None = Field(default=None, description=DECAYS_TEXT)
    displacement_pct: Percent = Field(default=0, description="For `relative`: added to rates before taking ratios.")
    sources: dict[Label, Label] = Field(
        default={}, max_length=1_000, description="The dataset's curve for a market curve of another name."
    )

    @model_validator(mode="after")
    def _coherent(self) -> Self:
        check_method(self.method, self.model, self.decay, self.displacement_pct)
        return self


class Replayed(Schema):
    market: MarketSpec | None = Field(
        default=None, description="What a portfolio is valued on. Default: the dataset's curves on the last date used."
    )
    replay: TailReplay = TailReplay()


class Subject(Replayed):
    """Whose tail: one series of a `series` dataset, or a portfolio's P&L under each daily move of a `curves` one."""

    series: Label | None = Field(default=None, description="Default: the dataset's only series.")
    holds: Holds = Field(default="returns", description=HOLDS_TEXT)
    portfolio: AnyPortfolio | None = None

    @model_validator(mode="after")
    def _one_subject(self) -> Self:
        if self.portfolio is not None and (self.series is not None or self.holds != "returns"):
            raise ValueError("give either a portfolio, or a series and what it holds")
        if self.portfolio is None and (self.market is not None or self.replay != TailReplay()):
            raise ValueError("market and replay describe a portfolio, and there is none")
        return self


class TailCovariates(Schema):
    """Series such as volume or a bid-ask spread."""

    series: SeriesNames
    dataset: DatasetRef | None = Field(default=None, description="Default: the dataset of the returns.")
    log: bool = Field(default=False, description="Take natural logarithms first.")


@dataclass(frozen=True)
class Returns:
    dates: Dates
    values: Vector
    unit: ReturnUnit
    as_of: date | None = None  # of the market that a portfolio was valued on
    coverage: Coverage | None = None

    def rows(self, which: slice) -> "Returns":
        return replace(self, dates=self.dates[which], values=self.values[which])


def returns_of(subject: Subject, sample: Sampled, context: Context, progress: Progress = no_progress) -> Returns:
    if subject.portfolio is not None:
        return portfolio_returns(subject.portfolio, subject, sample, context, progress)
    if context.workspace.get("datasets", sample.dataset).kind == "curves":
        raise InputError(
            "The dataset holds curves. Give a `portfolio` to replay over them, or a dataset of kind `series`.",
            pointer="/dataset",
        )
    names = list(context.dataset(sample.dataset, "series").series)
    if subject.series is None and len(names) > 1:
        raise InputError(f"Name the `series` to model. The dataset has: {', '.join(names)}.", pointer="/series")
    return series_returns(subject.series or names[0], subject.holds, sample, context)


def vet(subject: Subject, sample: Sampled, context: Context) -> Returns | None:
    """The quick checks. Pricing is not quick, so a portfolio has no returns yet."""
    if subject.portfolio is None:
        return returns_of(subject, sample, context)
    place(subject.portfolio, market_of(subject, sample, context), context)
    return None


def series_returns(name: str, holds: Holds, sample: Sampled, context: Context) -> Returns:
    dates, columns = context.series(sample, [name])
    seen = np.flatnonzero(~np.isnan(columns[name]))
    if gaps := int(seen[-1] - seen[0] + 1 - len(seen)):
        message = f"Series {name!r} has no value on {gaps} of the dataset's dates, which are left out."
        context.warn(Notice("dates_dropped", message))
    dates, values = dates[seen], columns[name][seen]
    context.warn(*spacing_notices(dates[:-1], dates[1:], changes=holds != "returns"), about=f"Series {name!r}")
    if holds == "returns":
        return Returns(dates, values, "series")
    if len(values) < 2:
        raise InputError(f"Series {name!r} has one value in this span, and a change needs two. Use a longer span.")
    if holds == "levels":
        return Returns(dates[1:], np.diff(values), "series")
    logs = _logarithm(name, dates, values, "If it holds returns or levels, say so in `holds`.")
    return Returns(dates[1:], 100 * np.diff(logs), "percent")


def spacing_notices(starts: Dates, ends: Dates, *, changes: bool) -> list[Notice]:
    """A model's day is one step of the data. With `changes`, each return spans the whole step to its date."""
    steps = (ends - starts).astype(np.int64)
    if not len(steps):
        return []
    notices, usual, longest = [], float(np.median(steps)), int(steps.argmax())
    if usual > _LONG_WEEKEND:
        message = (
            f"The dates are typically {usual:g} days apart. VaR and ES are for one such step, not for one day, and "
            "every count of days is a count of steps."
        )
        notices.append(Notice("not_daily", message))
    if changes and (gaps := int((steps > 2 * usual + _LONG_CLOSURE).sum())):
        message = (
            f"{gaps} of the changes cross a gap in the history and count as one day's: the longest runs from "
            f"{starts[longest]} to {ends[longest]}. Fill the gap, or leave it out with `start` or `end`."
        )
        notices.append(Notice("long_windows", message))
    return notices


def market_of(options: Replayed, sample: Sampled, context: Context) -> Market:
    dates = context.dataset(sample.dataset, "curves").dates
    used = dates[between(dates, sample.start, sample.end)]
    if len(used) < 2:
        raise InputError(f"The span holds {len(used)} dates of a dataset that runs from {dates[0]} to {dates[-1]}.")
    return build_market(options.market or MarketSpec(dataset=sample.dataset, as_of=used[-1].item()), context)


def portfolio_returns(
    portfolio: str | PortfolioSpec, options: Replayed, sample: Sampled, context: Context, progress: Progress
) -> Returns:
    """What the book, frozen on one market, would make on each day's move: full repricing, with no carry or ageing."""
    market = market_of(options, sample, context)
    book = build_book(portfolio, market, context)
    if not book.curves:
        raise InputError("No position has anything left to pay, so the portfolio has no risk.", pointer="/portfolio")
    shock = historical.HistoricalShock.model_construct(
        kind="historical",
        dataset=sample.dataset,
        start=sample.start,
        end=sample.end,
        horizon=1,
        curves=book.curves,
        more_datasets=exchange_histories(book, context),
        **vars(options.replay),
    )
    known = len(context.notices)
    scenarios = historical.generate(shock, market, context).scenarios
    # Both name a cure that only a shock has. A backtest warns of its own look-ahead, and gaps are reported next.
    context.notices[known:] = [one for one in context.notices[known:] if one.code not in ("look_ahead", "long_windows")]
    starts, ends = (np.array(scenarios.details[side], dtype="datetime64[D]") for side in ("start", "end"))
    context.warn(*spacing_notices(starts, ends, changes=True))
    if book.surfaces:
        message = f"The volatilities of {', '.join(book.surfaces)} stay still, so the VaR leaves out their risk."
        context.warn(Notice("surface_not_shocked", message))
    context.warn(*unshocked(scenarios, book))
    context.limit(len(book) * len(scenarios), "valuations (positions × days)", "valuations")
    pnl = book.pnl(scenarios, progress)
    for _, pricer in book.pricers:
        context.warn(*pricer.notices(scenarios))
    return Returns(ends, pnl, "currency", market.as_of, Coverage(**book.standing["coverage"]))


def known_on(dates: Dates, covariates: TailCovariates | None, dataset: str, context: Context) -> Matrix:
    """(dates, covariates): each one's latest value on or before each date, and NaN before its first."""
    if covariates is None:
        return np.empty((len(dates), 0))
    if context.workspace.get("datasets", covariates.dataset or dataset).kind != "series":
        raise InputError("Covariates and controls come from a dataset of kind `series`. Name one in their `dataset`.")
    own_dates, columns = context.series(Sampled(dataset=covariates.dataset or dataset), covariates.series)
    table = np.full((len(dates), len(columns)), np.nan)
    for column, (name, values) in enumerate(columns.items()):
        seen = ~np.isnan(values)
        latest = np.searchsorted(own_dates[seen], dates, side="right") - 1
        known = latest >= 0
        if not known.any():
            raise InputError(f"Series {name!r} starts on {own_dates[seen][0]}, after the last return, {dates[-1]}.")
        quoted, values = own_dates[seen][latest[known]], values[seen][latest[known]]
        if (ages := (dates[known] - quoted).astype(np.int64)).any():
            message = (
                f"Series {name!r} has no value on {np.count_nonzero(ages)} of the dates, which take its last one "
                f"before them: at most {ages.max()} days old, and {ages[-1]} on the last date."
            )
            context.warn(Notice("stale_quotes", message))
        table[known, column] = _logarithm(name, quoted, values, "Unset `log`.") if covariates.log else values
    return table


def first_complete(dates: Dates, tables: list[Matrix], context: Context) -> int:
    """The first row from which every column of every table has a value."""
    first = max(int(np.isnan(table).any(axis=1).sum()) for table in tables)
    if first:
        message = f"The {first} days before {dates[first]} are left out, since a covariate or control starts then."
        context.warn(Notice("dates_dropped", message))
    return first


def _logarithm(name: str, dates: Dates, values: Vector, cure: str) -> Vector:
    if (values <= 0).any():
        row = int((values <= 0).argmax())
        raise InputError(f"Series {name!r} is {values[row]:g} on {dates[row]}, which has no logarithm. {cure}")
    return np.log(values)
